"""Vectors of averages with the Σ that a method gets most nearly right, in place of Kugler's."""

from collections.abc import Mapping

import numpy as np

from .._hybridization.bath import Bath
from .._tensors.tensor import Array
from . import sigma
from .block_averages import square, transformed
from .dyson import Dyson
from .prepared import Prepared

_RATIO_SHARE = 0.85
"""The weight of F G⁻¹ at low frequency. It has a quarter less error than Kugler's formula there, since q
acts across the bonds between orbitals and I feels twice what they discard. The rest averages out noise."""


def with_best_sigma(prepared: Prepared, baths: Mapping[str, Bath], vector: Array) -> tuple[Array, Array]:
    """For a truncated calculation without noise: the vector with the best mixture, and two shifts of it, from
    Kugler's Σ to F G⁻¹ and from the best Σ to G0⁻¹ - G⁻¹. Above the local energies Kugler's takes over.
    Where that is not to be trusted, the second shift stands for both."""
    dyson, changes, share = prepared.dyson, [], _RATIO_SHARE if prepared.trusts_kugler else 1.0
    iw, crossover = dyson.dlr.frequencies, prepared.correlation_energy / 2 + np.pi / dyson.dlr.beta
    low = (crossover**2 / (crossover**2 + iw.imag**2))[:, None, None]
    for block, level in dyson.h_loc0.items():
        kugler, parts = dyson.kugler(vector, block, iw), dyson.correlators(vector, block, iw)
        ratio = low * (sigma.ratio(parts) - kugler)
        direct = sigma.direct(sigma.inverse_g0(iw, level, baths[block](iw)), sigma.split(parts)[0])
        changes.append((ratio, low**2 * (direct - kugler - share * ratio)))
    shifts = np.array([dyson.shift_of_sigma(each) for each in zip(*changes, strict=True)])
    return vector + share * shifts[0], shifts if prepared.trusts_kugler else shifts[[1, 1]]


def with_ratio_sigma(dyson: Dyson, vectors: Array) -> Array:
    """One vector or a stack of them with Σ = F G⁻¹, for a method that measures neither I nor Σ_H. The latter
    becomes the limit of that ratio, which is the ratio of the jumps at τ = 0."""
    vectors, dlr = vectors.copy(), dyson.dlr
    for block in dyson.h_loc0:
        of_i, of_hartree = sigma.split(dyson.places("green", block))[3], dyson.places("hartree", block)[:1]
        vectors[..., of_i] = vectors[..., of_hartree] = 0
        for rows, own in dyson.averages(vectors, block).separated():
            parts = transformed(dlr.on_grid, own.green)
            hartree = sigma.ratio(transformed(dlr.ends[None], own.green))
            both = np.moveaxis(sigma.ratio(parts) - hartree - sigma.kugler(parts), -3, 0)
            vectors[..., square(of_i, rows)] = np.moveaxis(dlr.fit_fermionic(both), 0, -3)
            vectors[..., square(of_hartree, rows)] = hartree
    return vectors
