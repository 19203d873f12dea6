"""The truncation error of a purification, from its own inconsistencies and from the rungs below it.

The constants were fitted to the even seeds of benchmarks/calibration.py, which reports on the odd ones.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._accuracy.convergence import fitted_power, lost_to_cutoff
from ..._accuracy.statics import Floors, own_errors, uniform_floors
from ..._evolution.trajectory import SMALLEST_CUTOFF
from ..._measure.averages import Averages
from ..._measure.best_sigma import with_best_sigma
from ..._measure.prepared import Prepared
from ..._measure.readings import Readings, changes_by
from ..._measure.setting import Setting
from ..._results.checks import acausality
from ..._results.estimate import SIGMA_MARGIN, Estimate, largest_effect
from ..._tensors.tensor import Array

RUNG_RATIO = math.sqrt(2)
"""Of the bond dimensions of two rungs. Each then costs about as much as all those below it."""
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
"""`_NONLINEARITY` for Σ. Where G is far off, two multiplets may have swapped."""
_SWAPPING = 3
"""For that reason, any average may be off by this power of G's error."""
_OWN_CHANGE_WEIGHTS, _SLOWEST_FALL = ((0.65,), (0.5, 0.25)), 0.9
"""Of the changes of an average between rungs, if there is one, and if there are two. They are not scaled down
as those of G are, since an average can stall while all else converges. The last counts with the sum of its
geometric series, whose ratio is taken to be at most the other number."""
_POTENTIAL_WEIGHTS = (4.0,), (2.0, 1.0)
"""The same for the free energy and the entropy. They converge smoothly, so their changes are scaled down."""
_SPREAD_IN_AVERAGE, _SPREAD_IN_CORRELATOR = 0.05, 0.2
"""The spread is an error of ln Z, and over β one of the energy. A static average responds to that energy with
this part of |G|. A correlator has this part of the spread, since its two states lie far apart in time."""
_DISCARDED_IN_TAIL = 2.0
"""The tail of Σ is measured on ρ(β) itself, and so loses this multiple of the weight that that discards."""
_RESOLUTION = 8e-9
"""The least error of any average. A bond resolves no amplitude below 3e-8."""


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
    error = max(error, acausality(dyson, mean))
    error = min(top.margin * error * (1 + _NONLINEARITY * error), 1.0)
    # The shifts say how the error is shaped, and are scaled to its size.
    shifts = np.array([*changes[:1], *top.disagreements])
    seen = Estimate(dyson, mean, {"truncation": shifts}).by_source["truncation"]
    shifts *= min(error / max(seen, 1e-300), _LARGEST_SCALING)
    shape = Estimate(dyson, mean, {"truncation": shifts})
    # G is not linear in a large shift, which can so fall short of that size.
    uniform = error > _LARGEST_SCALING * seen or shape.by_source["truncation"] < error / (1 + error)
    cut_off = top.setting.stepping.cutoff > SMALLEST_CUTOFF and lost_to_cutoff(prepared, top.setting.stepping)
    least = max(_RESOLUTION, cut_off)
    return replace(
        shape,
        floors={"truncation": max(error * uniform, least)},
        sigma_margin=SIGMA_MARGIN * math.sqrt(1 + _FRAGILITY * error),
        own_errors={"truncation": _own_errors(prepared, rungs, shape, least + error**_SWAPPING)},
    )


def _own_errors(prepared: Prepared, rungs: Sequence[Rung], shape: Estimate, least: float) -> Readings:
    top, dyson = rungs[0], prepared.dyson
    shifts = np.array([top.margin * (a.vector - b.vector) for a, b in pairwise(rungs)])
    for k, (shift, lower) in enumerate(zip(shifts, rungs[1:], strict=True)):
        fall, potentials = top.fraction_of(lower), dyson.layout.view(shift, "potentials")
        smooth = _POTENTIAL_WEIGHTS[len(shifts) - 1][k] * fall * potentials
        # A rung that lies further down than its turn is scaled to where that would be.
        skipped = max(1 - (k + 1) / math.log(top.bond / lower.bond, RUNG_RATIO), 0.0)
        shift *= _OWN_CHANGE_WEIGHTS[len(shifts) - 1][k] * fall**skipped
        shift /= 1 if k else 1 - min(fall, _SLOWEST_FALL)
        potentials[:] = smooth
    spread, tail = top.averages.spread, _DISCARDED_IN_TAIL * top.averages.effort.discarded
    energy = spread / prepared.problem.beta
    average = _SPREAD_IN_AVERAGE * max(shape.g_scale.values()) * energy
    revealed = Floors(average, tail, _SPREAD_IN_CORRELATOR * spread, energy, spread)
    return own_errors(
        prepared,
        changes_by(dyson, shape.mean, shifts),
        revealed,
        uniform_floors(shape, least),
    )
