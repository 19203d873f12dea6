"""The truncation error of a purification, from its own inconsistencies and from the rungs below it.

The constants were fitted to the even seeds of benchmarks/calibration.py, which reports on the odd ones.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._accuracy.convergence import fitted_power, lost_to_cutoff
from ..._accuracy.statics import static_shift
from ..._evolution.trajectory import SMALLEST_CUTOFF
from ..._measure.averages import Averages
from ..._measure.best_sigma import with_best_sigma
from ..._measure.prepared import Prepared
from ..._measure.setting import Setting
from ..._results.estimate import SIGMA_MARGIN, Estimate, largest_effect
from ..._tensors.tensor import Array

_CHANGE_WEIGHTS = 0.9, 0.15
"""Of the last change between rungs and of the one before, which tells if the last was small by chance."""
_DISAGREEMENT_WEIGHTS = 0.75, 0.65
"""Of the two differences between estimators of Σ. They predict the error better than any change does."""
_SPREAD_WEIGHT = 0.045
"""Of the spread, which alone would show an error that all estimators share."""
_NONLINEARITY = 1.5
"""An error e counts as e (1 + this * e): far from convergence, all signs of error understate it."""
_DISCARDED_POWER = 0.6
"""The error of G falls as about this power of the discarded weight."""
_EXTRAPOLATION = 0.5
"""About this much of a slowly falling error is smooth in the bond dimension, and is extrapolated away."""
_LARGEST_SCALING = 5.0
"""Shifts that much smaller than the error say nothing of its shape, so it is taken to be uniform."""
_FRAGILITY = 8.0
"""`_NONLINEARITY` for Σ and the static averages. Where G is far off, two multiplets may have swapped."""
_RESOLUTION, _STATIC_RESOLUTION = 8e-9, 1e-7
"""The least error of G, and as the static averages feel it. A bond resolves no amplitude below 3e-8."""


class Rung(NamedTuple):
    """A finished purification."""

    setting: Setting
    averages: Averages
    vector: Array
    """With equivalent elements averaged, and the best estimator of Σ."""
    disagreements: Array
    """The shifts to the other estimators."""
    inconsistency: float
    """The part of the error of G that this run reveals by itself."""
    margin: float = 1.0
    """On its truncation error, if it was truncated in a way on which that was not calibrated."""

    @classmethod
    def of(cls, prepared: Prepared, setting: Setting, averages: Averages) -> "Rung":
        dyson, symmetrised = prepared.dyson, prepared.quantities.symmetrised
        vector, shifts = with_best_sigma(prepared, setting.bath, symmetrised(averages.vector))
        vector, shifts = symmetrised(vector), np.array([symmetrised(shift) for shift in shifts])
        sizes = [largest_effect(dyson, vector, shift) for shift in shifts]
        # Where Σ is G0⁻¹ - G⁻¹, no other estimator can be compared with it, and the spread counts in full.
        direct = dyson.direct_share(max(Estimate(dyson, vector).g_scale.values()))
        error = np.dot(_DISAGREEMENT_WEIGHTS, sizes) + (_SPREAD_WEIGHT + direct) * averages.spread
        return cls(setting, averages, vector, shifts, float(error))

    @property
    def bond(self) -> int:
        return self.setting.stepping.max_bond

    def fraction_of(self, lower: "Rung") -> float:
        """How much of the lower rung's error this one has, by their spreads and their discarded weights."""
        ours, theirs = self.averages, lower.averages
        spreads = ours.spread / max(theirs.spread, ours.spread, 1e-300)
        if not (discarded := ours.effort.discarded):
            return spreads
        return math.sqrt(spreads * (discarded / max(theirs.effort.discarded, discarded)) ** _DISCARDED_POWER)


def power_of(rungs: Sequence[Rung]) -> float:
    """That of their `Convergence`."""
    return fitted_power([(rungs[0].bond / lower.bond, rungs[0].fraction_of(lower)) for lower in rungs[1:]])


def extrapolated(prepared: Prepared, rungs: Sequence[Rung]) -> Estimate:
    """The best averages and their truncation error, from one to three rungs of falling bond dimension."""
    dyson, top, mean = prepared.dyson, rungs[0], rungs[0].vector
    fractions = [top.fraction_of(lower) for lower in rungs[1:]]
    changes = [f * (a.vector - b.vector) for f, a, b in zip(fractions, rungs, rungs[1:], strict=False)]
    if changes and (ratio := top.averages.effort.bond / rungs[1].averages.effort.bond) > 1:
        mean = mean + _EXTRAPOLATION * math.sqrt(fractions[0] ** (1 / math.log2(ratio))) * changes[0]
    error = top.inconsistency + sum(
        weight * largest_effect(dyson, mean, change)
        for weight, change in zip(_CHANGE_WEIGHTS, changes, strict=False)
    )
    error = min(top.margin * error * (1 + _NONLINEARITY * error), 1.0)
    # The shifts say how the error is shaped, and are scaled to its size.
    shifts = np.array([*changes[:1], *top.disagreements])
    shape = Estimate(dyson, mean, {"truncation": shifts})
    seen = shape.by_source["truncation"]
    shifts *= min(error / max(seen, 1e-300), _LARGEST_SCALING)
    fragile, change = 1 + _FRAGILITY * error, top.margin * changes[0] if changes else 0 * mean
    static = static_shift(shape, prepared.quantities, change, fragile * error + _STATIC_RESOLUTION)
    cut_off = top.setting.stepping.cutoff > SMALLEST_CUTOFF and lost_to_cutoff(prepared, top.setting.stepping)
    return Estimate(
        dyson,
        mean,
        {"truncation": np.array([*shifts, static])},
        {"truncation": max(error * (error > _LARGEST_SCALING * seen), _RESOLUTION, cut_off)},
        sigma_margin=SIGMA_MARGIN * math.sqrt(fragile),
    )
