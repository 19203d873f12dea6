"""The truncation error of a purification, from its own inconsistencies and from the rungs below it.

The constants were fitted to the first three rounds of models in benchmarks/calibration.py, which reports on
another.
"""

import math
from collections.abc import Sequence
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
from ..._model.equivalence import equivalent_modes
from ..._results.checks import acausality
from ..._results.estimate import SIGMA_MARGIN, Errors, Estimate, largest_effect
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
_NONLINEAR = 0.5
"""G is not linear in a shift this large, which so says nothing of the error's shape either."""
_FRAGILITY = 8.0
"""`_NONLINEARITY` for Σ. Where G is far off, two multiplets may have swapped."""
_SWAPPING, _MULTIPLETS = 3, 5.0
"""For that reason, an average may be off by this power of G's error. One that tells multiplets apart has this
many times that, and a density, which hardly does, the next power."""
_FASTEST_FALL, _SLOWEST_FALL = 0.12, 0.8
"""The least and the most of its error that a rung is taken to leave. A steeper fall is a chance
cancellation."""
_OWN_WEIGHT = 0.8
_WIDER: dict[str, Array | float] = {
    "observables": 1.4,
    "correlators": 1.15,
    "moments": np.array([[1], [1.7]]),
}
"""Of the changes between rungs, and factors on that. The tail of Σ converges erratically."""
_SPREAD_IN_CORRELATOR, _SPREAD_IN_POTENTIALS = 0.2, 1.6
"""The spread is an error of ln Z. A correlator has a part of it, since its two states lie far apart in
time."""
_BY_G, _BY_MULTIPLETS = 0.014, 0.6
"""Over β, the spread is an error of the energy. A density responds to that with this part of |G|, and among
several orbitals with this part of 1 / U."""
_STALLED = 0.4, 0.15, 0.4
"""A single change says little, since an average often stands still between the first two rungs. A density
then has this part of the discarded weight and of G's error over √(βU). An observable of several orbitals has
the third of G's error."""
_OF_OBSERVABLES, _OF_TAIL = 2.1, 55.0
"""Their floors, over that of a density. The tail of Σ is measured on ρ(β) against the identity."""
_AMPLITUDE_IN_TAIL = 0.05
"""The tail of Σ feels the discarded weight, and with several orbitals this part of its root."""
_WHEN_WARMER = 0.5, 1.5
"""An average at another temperature comes from an early state with a smaller bond. It has this much of the
discarded weight, and of the geometric mean of that and the energy's error over U."""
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
    uniform = error * (1.0 if error > _LARGEST_SCALING * seen else min(error / _NONLINEAR, 1.0))
    cut_off = top.setting.stepping.cutoff > SMALLEST_CUTOFF and lost_to_cutoff(prepared, top.setting.stepping)
    least = max(_RESOLUTION, cut_off)
    # A slow fall is that of a few states, and they weigh more in Σ than in the largest G.
    margin = SIGMA_MARGIN * math.sqrt(1 + _FRAGILITY * error) * (1 + sum(fractions[:1]))
    bare = Estimate(dyson, mean, sigma_margin=margin)
    floors = uniform_floors(bare, least), _revealed(prepared, rungs, bare, error)
    own = own_errors(prepared, _own_changes(prepared, rungs, mean), *floors)
    return bare.including(
        Errors({"truncation": shifts}, {"truncation": max(uniform, least)}, {"truncation": own})
    )


def _own_changes(prepared: Prepared, rungs: Sequence[Rung], mean: Array) -> Readings:
    """What larger bonds would still change: the last change, and the one before as it would be by now.

    If a rung leaves the part f of the error, the rest of the series is f / (1 - f) times the last change.
    Signs of error fall faster than static averages do, so the numerator is √f.
    """
    top, weights = rungs[0], [rungs[0].fraction_of(lower) for lower in rungs[2:]]
    for lower in rungs[1:2]:
        signs = [(each.averages.spread, each.inconsistency) for each in (top, lower)]
        fall = math.sqrt(math.prod(a / max(a, b, 1e-300) for a, b in zip(*signs, strict=True)))
        weights.insert(0, math.sqrt(max(fall, _FASTEST_FALL)) / (1 - min(fall, _SLOWEST_FALL)))
    shifts = [weight * (a.vector - b.vector) for weight, (a, b) in zip(weights, pairwise(rungs), strict=True)]
    changes = changes_by(prepared.dyson, mean, [top.margin * each for each in shifts])
    return {name: _OWN_WEIGHT * _WIDER.get(name, 1.0) * each for name, each in changes.items()}


def _revealed(prepared: Prepared, rungs: Sequence[Rung], estimate: Estimate, error: float) -> Floors:
    """What the top rung's spread, its discarded weight and the `error` of G imply."""
    spread, discarded = rungs[0].averages.spread, rungs[0].averages.effort.discarded
    betas, g = np.array(prepared.quantities.betas), max(estimate.g_scale.values())
    energies, u = spread / betas, prepared.dyson.dlr.interaction or 1 / g
    several, is_unchecked = not _has_one_orbital(prepared), len(rungs) == 2
    response = energies * math.hypot(_BY_G * g, several * _BY_MULTIPLETS / u)
    stalled = is_unchecked * math.hypot(
        _STALLED[0] * discarded, _STALLED[1] * error / math.sqrt(1 + betas[0] * u)
    )
    warmer = np.hypot(_WHEN_WARMER[0] * discarded, _WHEN_WARMER[1] * np.sqrt(discarded * energies / u))
    warmer[0], swapped = 0.0, error**_SWAPPING
    # One orbital with equivalent spins has a single multiplet of each charge.
    static = swapped * (several or len(equivalent_modes(prepared.problem)) > 1)
    density = np.hypot(response, stalled)
    between = math.hypot(min(_MULTIPLETS * static, 1.0), _STALLED[2] * error * (several and is_unchecked))
    return Floors(
        density=np.hypot(np.hypot(density, warmer), static * error),
        observable=np.hypot(np.hypot(_OF_OBSERVABLES * density, warmer), between),
        tail=math.hypot(
            _OF_TAIL * response[0], discarded, several * _AMPLITUDE_IN_TAIL * math.sqrt(discarded)
        ),
        correlator=math.hypot(_SPREAD_IN_CORRELATOR * spread, min(_MULTIPLETS * swapped, 1.0)),
        free_energy=np.hypot(_SPREAD_IN_POTENTIALS * energies, static / g),
        entropy=math.hypot(_SPREAD_IN_POTENTIALS * spread, swapped),
    )


def _has_one_orbital(prepared: Prepared) -> bool:
    """And no boson, whose bond to it is like that of another."""
    return sum(prepared.dyson.layout.sizes) <= 2 and not prepared.problem._oscillators.members
