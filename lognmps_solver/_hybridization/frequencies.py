"""Fermionic Matsubara frequencies."""

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._validation.arrays import finite_array, largest

SIX_DIGITS = 1e-5
"""Relative mismatch allowed in a frequency or time that was printed with six digits."""

INDEX_HINT = (
    'if they are the index of a table, pass `beta` to from_file, or set index = "n" in a problem file'
)


def imaginary_parts(iw: np.ndarray) -> np.ndarray:
    if np.any(np.abs(iw.real) > 1e-8 * np.abs(iw)):
        raise InputError("iw must hold imaginary numbers: pass 1j * w, not the real frequencies w")
    return iw.imag


def matsubara(beta: float, index: ArrayLike) -> np.ndarray:
    """The real frequencies ω_n."""
    return (2 * np.asarray(index, dtype=float) + 1) * np.pi / beta


def matsubara_index(beta: float, iw: ArrayLike, slack: np.ndarray | float = 0.0) -> np.ndarray:
    """The n of each iω_n, allowing for rounding to six digits or by `slack`. Others are refused."""
    w = imaginary_parts(finite_array(iw, "iw").ravel())
    index = np.rint((w * beta / np.pi - 1) / 2)
    exact = matsubara(beta, index)
    wrong = np.abs(w - exact) > SIX_DIGITS * np.abs(exact) + np.minimum(1e-6 + slack, 0.1 / beta)
    if wrong.any():
        lowest = np.abs(w).min()
        hint = "a zero frequency is bosonic"
        if lowest > 0:
            hint = f"if {lowest:.6g} is the first one, beta is {np.pi / lowest:.6g}"
        if len(w) > 1 and not (w % 1).any():
            hint += f"; {INDEX_HINT}"
        raise InputError(
            f"{wrong.sum()} of {len(w)} frequencies, such as {w[wrong][0]:.6g}, are not fermionic "
            f"Matsubara frequencies (2n+1)π/β of beta = {beta:.6g}; {hint}"
        )
    if largest(index) > 2**62:
        raise InputError(f"the frequency {largest(w):.3g} is too high for beta = {beta:.6g}")
    return index.astype(np.int64)


def log_frequencies(beta: float, top: float, step: float, continuous: bool = False) -> np.ndarray:
    """Frequencies from π/β to `top`, in relative steps of `step`.

    Unless `continuous`, they are Matsubara frequencies, and the lowest 1/step are all there.
    """
    ratio = max(top * beta / np.pi, 3.0)
    multiples = np.geomspace(1, ratio, int(np.log(ratio) / step) + 2)
    return (
        multiples * np.pi / beta if continuous else matsubara(beta, np.unique(np.rint((multiples - 1) / 2)))
    )
