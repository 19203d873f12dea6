"""CT-SEG's conventions for retarded interactions, whether they come in containers or in an archive.

Its action has ½ ∬ Σ_ab D0_ab n_a n_b over all spin-orbitals, and ½ ∬ Jperp (Sx Sx + Sy Sy).
"""

from collections.abc import Mapping
from itertools import accumulate

import numpy as np

from .._hybridization.boson_poles import poles_of
from .._hybridization.forms import MatsubaraData, TauData
from .._tensors.tensor import Array
from .bosons import RetardedInteraction
from .operators import Operator

ABSENT = 1e-13
"""CT-SEG ignores a function that stays below this."""


def block_rows(sizes: Mapping[str, int]) -> dict[str, slice]:
    """Where each block lies in the matrix D0 over all spin-orbitals."""
    ends = zip(sizes, accumulate(sizes.values()), strict=True)
    return {block: slice(end - sizes[block], end) for block, end in ends}


def tabulated(operators: tuple[Operator, ...], x: Array, values: Array, beta: float) -> RetardedInteraction:
    """From matrices at `x`, which are imaginary frequencies or times."""
    data = (MatsubaraData if np.iscomplexobj(x) else TauData)(x, values)
    return RetardedInteraction(operators, poles_of(data, beta, len(operators)))


def transverse(raising: Operator, tau: Array, jperp: Array, beta: float) -> RetardedInteraction:
    """Between Sx and Sx, and Sy and Sy, given S⁺."""
    spins = (raising + raising.dagger()) / 2, (raising - raising.dagger()) / 2j
    return tabulated(spins, tau, jperp * np.eye(2), beta)
