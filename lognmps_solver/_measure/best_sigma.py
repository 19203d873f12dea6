"""Vectors of averages with the Σ that a method gets most nearly right, in place of Kugler's."""

from collections.abc import Mapping

import numpy as np

from .._hybridization.bath import Bath
from .._tensors.tensor import Array
from . import sigma
from .dyson import Dyson
from .prepared import Prepared

_RATIO_SHARE = 0.85
"""The weight of F G⁻¹ at low frequency. It has a quarter less error than Kugler's formula there, since q
acts across the bonds between orbitals and I feels twice what they discard. The rest averages out noise."""


def with_best_sigma(prepared: Prepared, baths: Mapping[str, Bath], vector: Array) -> tuple[Array, Array]:
    """For a truncated calculation without noise: the vector with the best mixture, and two shifts of it, from
    Kugler's Σ to F G⁻¹ and from the best Σ to G0⁻¹ - G⁻¹. Above the local energies Kugler's takes over."""
    dyson, changes = prepared.dyson, []
    iw, crossover = dyson.dlr.frequencies, prepared.correlation_energy / 2 + np.pi / dyson.dlr.beta
    low = (crossover**2 / (crossover**2 + iw.imag**2))[:, None, None]
    for block, level in dyson.h_loc0.items():
        kugler, parts = dyson.kugler(vector, block, iw), dyson.correlators(vector, block, iw)
        ratio = low * (sigma.ratio(parts) - kugler)
        direct = sigma.direct(sigma.inverse_g0(iw, level, baths[block](iw)), sigma.split(parts)[0])
        changes.append((ratio, low**2 * (direct - kugler - _RATIO_SHARE * ratio)))
    shifts = np.array([dyson.shift_of_sigma(each) for each in zip(*changes, strict=True)])
    return vector + _RATIO_SHARE * shifts[0], shifts


def with_ratio_sigma(dyson: Dyson, vector: Array) -> Array:
    """The vector with Σ = F G⁻¹, for a method that measures neither I nor Σ_H. The latter becomes the limit
    of that ratio, which is the ratio of the jumps at τ = 0."""
    vector, dlr = vector.copy(), dyson.dlr
    for b, block in enumerate(dyson.h_loc0):
        measured = dyson.layout.view(vector, ("green", b))
        sigma.split(measured)[3][:] = 0
        parts = dyson.correlators(vector, block, dlr.frequencies)
        hartree = dyson.layout.view(vector, ("hartree", b))[0] = sigma.ratio(
            np.tensordot(dlr.ends, measured, 1)
        )
        sigma.split(measured)[3][:] = dlr.fit_fermionic(sigma.ratio(parts) - hartree - sigma.kugler(parts))
    return vector
