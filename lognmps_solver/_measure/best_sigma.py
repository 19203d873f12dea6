"""The mixture of formulas for Σ that a truncated calculation without noise gets most nearly right."""

from collections.abc import Mapping

import numpy as np

from .._hybridization.bath import Bath
from .._tensors.tensor import Array
from . import sigma
from .dyson import Dyson

_RATIO_SHARE = 0.85
"""The weight of F G⁻¹ at low frequency. It has a quarter less error than Kugler's formula there, since q
acts across the bonds between orbitals and I feels twice what they discard. The rest averages out noise."""


def with_best_sigma(
    dyson: Dyson, baths: Mapping[str, Bath], vector: Array, crossover: float
) -> tuple[Array, Array]:
    """The vector with the best Σ, and two shifts of it: from Kugler's Σ to F G⁻¹, and from the best Σ to
    G0⁻¹ - G⁻¹. Above the energy `crossover` Kugler's formula takes over."""
    iw, changes = dyson.dlr.frequencies, []
    low = (crossover**2 / (crossover**2 + iw.imag**2))[:, None, None]
    for block, level in dyson.h_loc0.items():
        kugler, parts = dyson.kugler(vector, block, iw), dyson.correlators(vector, block, iw)
        ratio = low * (sigma.ratio(parts) - kugler)
        direct = sigma.direct(sigma.inverse_g0(iw, level, baths[block](iw)), sigma.split(parts)[0])
        changes.append((ratio, low**2 * (direct - kugler - _RATIO_SHARE * ratio)))
    shifts = np.array([dyson.shift_of_sigma(each) for each in zip(*changes, strict=True)])
    return vector + _RATIO_SHARE * shifts[0], shifts
