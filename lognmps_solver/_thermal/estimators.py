"""The three ways from a purification's correlators to Σ. They agree only without truncation."""

from collections.abc import Mapping

import numpy as np

from .._hybridization.bath import Bath
from .._tensors.tensor import Array
from .green import Dyson

_RATIO_SHARE = 0.85
"""The weight of F G⁻¹ at low frequency. It has a quarter less error than Kugler's formula there, since q
acts across the bonds between orbitals and I feels twice what they discard. The rest averages out noise."""


def blended(dyson: Dyson, baths: Mapping[str, Bath], vector: Array, crossover: float) -> tuple[Array, Array]:
    """The vector with the best Σ, and two shifts of it: from Kugler's Σ to F G⁻¹, and from the best Σ to
    G0⁻¹ - G⁻¹.

    Above the energy `crossover` Kugler's formula takes over, which alone has the right tail. Changes of Σ
    are made to the correlator I, so that Kugler's formula gives the new Σ from then on.
    """
    iw, shifts = dyson.dlr.frequencies, np.array([dyson.layout.zeros()] * 2)
    low = (crossover**2 / (crossover**2 + iw.imag**2))[:, None, None]
    for b, (block, level) in enumerate(dyson.h_loc0.items()):
        n, kugler = len(level), dyson.kugler(vector, block, iw)
        parts = dyson.correlators(vector, block, iw)
        inverse = np.linalg.inv(parts[:, :n, :n])
        ratio = low * ((parts[:, n:, :n] @ inverse + inverse @ parts[:, :n, n:]) / 2 - kugler)
        direct = iw[:, None, None] * np.eye(n) - level - baths[block](iw) - inverse
        changes = ratio, low**2 * (direct - kugler - _RATIO_SHARE * ratio)
        for shift, change in zip(shifts, changes, strict=True):
            dyson.layout.view(shift, ("green", b))[:, n:, n:] = dyson.dlr.fit_fermionic(change)
    return vector + _RATIO_SHARE * shifts[0], shifts
