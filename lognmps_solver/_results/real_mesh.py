"""The points above the real axis at which a user asks for a function."""

import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._tensors.tensor import Array
from .._validation.arrays import finite_array
from .real_axis import RealAxis
from .solution import Solution

_JUST_ABOVE = 1e-10
"""Stands for a broadening of zero, relative to the first Matsubara frequency."""
_CHUNK = 2**14
"""Frequencies times matrix elements for which all the alternatives are held at once."""


def points_above(solution: Solution, omega: ArrayLike, broadening: float) -> Array:
    if (x := solution._mesh(omega, "omega")).imag.any():
        raise InputError("omega must hold real frequencies; give their imaginary part as `broadening`")
    return x.real + 1j * max(checked_broadening(broadening), _JUST_ABOVE * np.pi / solution.problem.beta)


def checked_broadening(broadening: float) -> float:
    height = finite_array(broadening, "broadening")
    if height.ndim or height.imag or height.real < 0:
        raise InputError(f"broadening must be one real number, zero or positive, not {broadening!r:.60}")
    return float(height.real)


def in_chunks(function: Callable[[Array], Array], z: Array, orbitals: int) -> Array:
    return np.concatenate([function(x) for x in np.array_split(z, 1 + len(z) * orbitals**2 // _CHUNK)])


def warn_of_lines(axis: RealAxis, broadening: float) -> None:
    if np.ndim(broadening) == 0 and broadening == 0 and axis.is_discrete:
        message = "every bath is discrete, so a mesh misses the lines of the spectrum: pass a broadening"
        warnings.warn(message, stacklevel=3)
