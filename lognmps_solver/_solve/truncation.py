"""The truncation error of a purification, from its own inconsistencies and from the rungs below it.

The constants were fitted to the even seeds of benchmarks/calibration.py, which reports on the odd ones.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._results.estimate import SIGMA_MARGIN, UNKNOWN, Estimate, largest_effect
from .._tensors.tensor import Array
from .._thermal.green import Dyson
from .._thermal.probes import Probes
from .._thermal.run import Run

_CHANGE_WEIGHTS = 0.9, 0.15
"""Of the last change between rungs and of the one before, which tells if the last was small by chance."""
_DISAGREEMENT_WEIGHTS = 0.75, 0.65
"""Of the two differences between estimators of Σ. They predict the error better than any change does."""
_SPREAD_WEIGHT = 0.045
_DIRECT_SPREAD_WEIGHT = 1.0
"""Added where Σ is G0⁻¹ - G⁻¹. No other estimator is good enough there to be compared with it."""
_NONLINEARITY = 1.5
"""An error e counts as e (1 + this * e): far from convergence, all signs of error understate it."""
_DISCARDED_POWER = 0.6
"""The error of G falls as about this power of the discarded weight."""
_EXTRAPOLATION = 0.5
"""About this much of a slowly falling error is smooth in the bond dimension, and is extrapolated away."""
_LARGEST_SCALING = 5.0
"""Shifts that much smaller than the error say nothing of its shape, so it is taken to be uniform."""

_STATIC_CHANGE, _STATIC_SHARE = 4.0, 0.1
"""A static average is uncertain by this multiple of the largest change in any, and this part of G's error."""
_POTENTIAL_SHARES = 0.4, 1.0
"""The same part for the free energy, in units of 1 / |G|, and for the entropy."""
_FRAGILITY = 8.0
"""`_NONLINEARITY` for Σ and the static averages. Where G is far off, two multiplets may have swapped."""
_RESOLUTION, _STATIC_RESOLUTION = 8e-9, 1e-7
"""The least error of G, and as the static averages feel it. A bond resolves no amplitude below 3e-8."""


class Rung(NamedTuple):
    run: Run
    vector: Array
    """With equivalent elements averaged, and the best estimator of Σ."""
    disagreements: Array
    """The shifts to the other estimators."""


def inconsistency(dyson: Dyson, rung: Rung) -> float:
    """The part of the error of G that one run reveals by itself."""
    sizes = [largest_effect(dyson, rung.vector, shift) for shift in rung.disagreements]
    direct = dyson.direct_share(max(Estimate(dyson, rung.vector).g_scale.values()))
    weight = _SPREAD_WEIGHT + _DIRECT_SPREAD_WEIGHT * direct
    return float(np.dot(_DISAGREEMENT_WEIGHTS, sizes) + weight * rung.run.spread)


def remaining_fraction(top: Run, lower: Run) -> float:
    """How much of the lower run's error the top one has, by their spreads and their discarded weights."""
    spreads = top.spread / max(lower.spread, top.spread, 1e-300)
    if not top.discarded:
        return spreads
    return math.sqrt(spreads * (top.discarded / max(lower.discarded, top.discarded)) ** _DISCARDED_POWER)


def extrapolated(dyson: Dyson, probes: Probes, rungs: Sequence[Rung]) -> Estimate:
    """The best averages and their truncation error, from one to three rungs of falling bond dimension."""
    top, mean = rungs[0], rungs[0].vector
    fractions = [remaining_fraction(top.run, lower.run) for lower in rungs[1:]]
    changes = [f * (a.vector - b.vector) for f, a, b in zip(fractions, rungs, rungs[1:], strict=False)]
    if changes and top.run.bond > rungs[1].run.bond:
        per_doubling = fractions[0] ** (1 / math.log2(top.run.bond / rungs[1].run.bond))
        mean = mean + _EXTRAPOLATION * math.sqrt(per_doubling) * changes[0]
    error = inconsistency(dyson, top) + sum(
        weight * largest_effect(dyson, mean, change)
        for weight, change in zip(_CHANGE_WEIGHTS, changes, strict=False)
    )
    error = min(error * (1 + _NONLINEARITY * error), 1.0)
    # The shifts say how the error is shaped, and are scaled to its size.
    shifts = np.array([*changes[:1], *top.disagreements])
    shape = Estimate(dyson, mean, {"truncation": shifts})
    seen = shape.by_source["truncation"]
    shifts *= min(error / max(seen, 1e-300), _LARGEST_SCALING)
    fragile = 1 + _FRAGILITY * error
    static = static_shift(
        shape, probes, changes[0] if changes else 0 * mean, fragile * error + _STATIC_RESOLUTION
    )
    return Estimate(
        dyson,
        mean,
        {"truncation": np.array([*shifts, static])},
        {"truncation": max(error * (error > _LARGEST_SCALING * seen), _RESOLUTION)},
        sigma_margin=SIGMA_MARGIN * math.sqrt(fragile),
    )


def unknown_error(dyson: Dyson, probes: Probes, mean: Array) -> Estimate:
    """For a run of which nothing is known. Σ could be as large as its tail allows, as in a Mott insulator."""
    floors = dict.fromkeys(("bath", "step", "truncation"), UNKNOWN)
    estimate, pole = Estimate(dyson, mean, floors=floors), dyson.layout.zeros()
    for b, (block, level) in enumerate(dyson.h_loc0.items()):
        n, largest = len(level), dyson.sigma_tail(mean, block) / dyson.dlr.frequencies[:, None, None]
        dyson.layout.view(pole, ("green", b))[:, n:, n:] = dyson.dlr.fit_fermionic(largest / SIGMA_MARGIN)
    static = static_shift(estimate, probes, 0 * mean, 0.5 / _STATIC_SHARE)
    return replace(estimate, shifts={"truncation": np.array([pole, static])})


def static_shift(estimate: Estimate, probes: Probes, change: Array, error: float) -> Array:
    """Moves the static averages by their errors, and leaves G alone."""
    layout = probes.layout
    shift, densities = layout.zeros(), [("density", b) for b in range(len(layout.sizes))]
    sizes = np.array([sum(abs(x) for monomial, x in op if monomial) or 1.0 for op in probes.observables])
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
