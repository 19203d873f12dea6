"""Recognises Δ(iω) whose two columns are not its real and imaginary parts, or which does not decay.

For a causal Δ, and any positive frequencies, Pick's matrix

    P_ab = i [Δ(iω_a) - Δ(iω_b)*] √(ω_a ω_b) / (ω_a + ω_b)

has no negative eigenvalue. Its diagonal is -Im Δ. A real part that decays as 1/ω breaks this. P is linear in
Δ, so noise moves its eigenvalues only in proportion.
"""

import warnings

import numpy as np

from .._errors import ConvergenceWarning, InputError
from .._validation.arrays import largest, scatter

STEP = 1.3
"""Ratio of successive frequencies in Pick's matrix. Closer ones add more noise than information."""

SUSPECT = 0.02
"""Negative eigenvalue, relative to the largest |Δ|, from which other readings are tried."""

GROSS = 0.2
"""The same, from which even few or noisy data that fit another reading are refused, not just reported."""

NOISIEST = 0.03
"""Relative scatter beyond which second differences are taken to show curvature, not noise."""

BETTER = 5
"""Factor by which another reading must shrink the negative eigenvalue. Noise adds to that of both."""

_SWAPPED = (
    "it is not causal as Re Δ and then Im Δ, but would be as Im Δ and then Re Δ: if it comes from a table, "
    'swap the two with `columns`, or set layout="edipack"'
)

_TWO_FLAVOURS = (
    "it is not causal as Re Δ and Im Δ, but would be as Im Δ of two flavours: if it comes from a table, "
    "check what its columns hold"
)


def _acausality(w: np.ndarray, diagonal: np.ndarray) -> float:
    """Minus the lowest eigenvalue of Pick's matrix over the orbitals of `diagonal` (N, n)."""
    kernel = np.sqrt(w[:, None] * w) / (w[:, None] + w)
    pick = 1j * (diagonal.T[:, :, None] - diagonal.T.conj()[:, None]) * kernel
    return -float(np.linalg.eigvalsh(pick).min())


def check_parts(w: np.ndarray, values: np.ndarray, rounding: float) -> None:
    """Objects to data at ascending ω > 0 that are no Δ, but would be with their columns read otherwise."""
    targets = np.geomspace(w[0], w[-1], 2 + int(np.log(w[-1] / w[0]) / np.log(STEP)))
    rows = np.unique(np.minimum(np.searchsorted(w, targets), len(w) - 1))
    diagonal = np.einsum("mii->mi", values)
    x, y = w[rows], diagonal[rows]
    # A sparse mesh overstates the noise, and a long one understates that of its first points.
    noise = min(max(largest(scatter(diagonal)), largest(scatter(diagonal[:16]))), NOISIEST * largest(y))
    fault = _acausality(x, y)
    excess = fault - 6 * noise - 10 * rounding
    if len(rows) < 4 or excess <= SUSPECT * largest(y):
        return

    if BETTER * min(_acausality(x, -y), _acausality(x, y.conj())) < fault:
        return  # a fault of sign alone has its own message
    message, remaining = _SWAPPED, min(_acausality(x, sign * 1j * y.conj()) for sign in (1, -1))
    if BETTER * remaining >= fault:
        message, remaining = _TWO_FLAVOURS, _acausality(x, 1j * np.hstack([y.real, y.imag]))
    if BETTER * remaining >= fault:
        return
    clean = len(rows) >= 8 and noise < NOISIEST * largest(y) / 2
    if excess > GROSS * largest(y) or clean:
        raise InputError(message)
    warnings.warn(f"Δ is taken as given, although {message}", ConvergenceWarning, stacklevel=5)


def growth_hint(w: np.ndarray, values: np.ndarray) -> str:
    """Words for a message if Im Δ ends in a rising straight line, as iω - 1/G does unless G → 1/iω."""
    tail = w >= w[-1] / 2
    if tail.sum() < 4:
        return ""
    for damping in np.einsum("mii->im", values).imag:
        slope, offset = np.polyfit(w[tail], damping[tail], 1)
        if (
            damping[0] < 0 < damping[-1]
            and abs(offset) < slope * w[-1]
            and slope * w[-1] > 8 * scatter(damping)
        ):
            return f"Im Δ grows as {slope:.1g} ω, so check the normalisation of the G that it was taken from"
    return ""
