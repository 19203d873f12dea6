"""The errors of the static averages that go with an error of G, and all errors where nothing is known."""

import math
from dataclasses import replace

import numpy as np

from .._measure.prepared import Prepared
from .._measure.quantities import Quantities
from .._results.estimate import SIGMA_MARGIN, UNKNOWN, Estimate
from .._tensors.tensor import Array

_STATIC_CHANGE, _STATIC_SHARE = 4.0, 0.1
"""A static average is uncertain by this multiple of the largest change in any, and this part of G's error."""
_POTENTIAL_SHARES = 0.4, 1.0
"""The same part for the free energy, in units of 1 / |G|, and for the entropy."""


def static_shift(estimate: Estimate, quantities: Quantities, change: Array, error: float) -> Array:
    """Moves the static averages by their errors, and leaves G alone."""
    layout = quantities.layout
    shift, densities = layout.zeros(), [("density", b) for b in range(len(layout.sizes))]
    sizes = np.array([sum(abs(x) for monomial, x in op if monomial) or 1.0 for op in quantities.observables])
    changes = [layout.view(change, key) for key in densities] + [layout.view(change, "observables") / sizes]
    largest = max(np.abs(part).max(initial=0.0) for part in changes)
    amount = math.hypot(_STATIC_CHANGE * largest, _STATIC_SHARE * error)
    for key in densities:
        layout.view(shift, key)[:] = amount
    layout.view(shift, "observables")[:] = amount * sizes
    units = np.array([1 / max(estimate.g_scale.values()), 1.0])
    layout.view(shift, "potentials")[:] = np.hypot(
        _STATIC_CHANGE * np.abs(layout.view(change, "potentials")), error * units * _POTENTIAL_SHARES
    )
    return shift


def unknown_error(prepared: Prepared, mean: Array) -> Estimate:
    """For a run of which nothing is known. Σ could be as large as its tail allows, as in a Mott insulator."""
    dyson, iw = prepared.dyson, prepared.dyson.dlr.frequencies[:, None, None]
    estimate = Estimate(dyson, mean, floors=dict.fromkeys(("bath", "step", "truncation"), UNKNOWN))
    pole = dyson.shift_of_sigma(dyson.sigma_tail(mean, block) / iw / SIGMA_MARGIN for block in dyson.h_loc0)
    static = static_shift(estimate, prepared.quantities, 0 * mean, 0.5 / _STATIC_SHARE)
    return replace(estimate, shifts={"truncation": np.array([pole, static])})
