"""The truncation error of a purification, from its own inconsistencies and from the rungs below it.

The constants were fitted to the first round of models in benchmarks/calibration.py, which reports on another.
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
_SWAPPING = 3
"""For that reason, any average may be off by this power of G's error."""
_OWN_CHANGE_WEIGHTS = (3.0,), (2.0, 0.8)
"""Of the changes of an average between rungs, if there is one, and if there are two. Each is first scaled to
the top rung. They exceed those of G, since nothing else reveals that an average has stalled."""
_SLOWEST_FALL = 0.9
"""The last change counts more if the error falls slowly, up to this part of it left by a rung."""
_OF_TAIL, _OF_POTENTIALS = 4.0, 0.6
"""On those weights. The tail of Σ is measured on ρ(β) against the identity, and converges erratically. The
free energy and the entropy converge smoothly."""
_SPREAD_IN_AVERAGE, _SPREAD_IN_CORRELATOR, _SPREAD_IN_POTENTIALS = 0.5, 0.12, 2.0
"""The spread is an error of ln Z, and over β one of the energy. A static average responds to that energy with
this part of |G|. A correlator has this part of the spread, since its two states lie far apart in time."""
_ONE_ORBITAL = 0.7, 0.15
"""On the changes of the static averages, and on their response to the spread. With one orbital, truncation
falls on the bath, and with several on the bonds between them."""
_DISCARDED_WHEN_WARMER = 3.0
"""An average at another temperature comes from an early state with a smaller bond, and may be off by this
multiple of the discarded weight. The tail of Σ may be off by that weight itself."""
_UNCHECKED = 0.2
"""The part of G's error that an observable of several orbitals has if there is only one change. Between the
first two rungs, its correlations between orbitals often stand still."""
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
    """What larger bonds would still change."""
    top, falls = rungs[0], np.array([rungs[0].fraction_of(lower) for lower in rungs[1:]])
    weights = top.margin * falls * _OWN_CHANGE_WEIGHTS[len(falls) - 1][: len(falls)]
    weights[:1] /= np.sqrt(1 - np.minimum(falls[:1], _SLOWEST_FALL))
    shifts = [weight * (a.vector - b.vector) for weight, (a, b) in zip(weights, pairwise(rungs), strict=True)]
    static = _ONE_ORBITAL[0] if _has_one_orbital(prepared) else 1.0
    # A single change of a density has too often been small by chance.
    density = static if len(falls) > 1 else 1.0
    factors = {"density": density, "observables": static, "moments": np.array([[density], [_OF_TAIL]])}
    factors |= {"potentials": _OF_POTENTIALS, "correlators": 1.0}
    changes = changes_by(prepared.dyson, mean, shifts)
    return {name: factors[name] * each for name, each in changes.items()}


def _revealed(prepared: Prepared, rungs: Sequence[Rung], estimate: Estimate, error: float) -> Floors:
    """What the top rung's spread, its discarded weight and the `error` of G imply."""
    spread, discarded = rungs[0].averages.spread, rungs[0].averages.effort.discarded
    energies, g = spread / np.array(prepared.quantities.betas), max(estimate.g_scale.values())
    alone, swapped = _has_one_orbital(prepared), error**_SWAPPING
    # One orbital with equivalent spins has a single multiplet of each charge.
    static = 0.0 if alone and len(equivalent_modes(prepared.problem)) == 1 else swapped
    response = _SPREAD_IN_AVERAGE * (_ONE_ORBITAL[1] if alone else 1.0) * g * energies
    warmer = _DISCARDED_WHEN_WARMER * discarded * (np.arange(len(energies)) > 0)
    return Floors(
        average=np.sqrt(response**2 + warmer**2 + static**2),
        tail=math.hypot(discarded, static),
        correlator=math.hypot(_SPREAD_IN_CORRELATOR * spread, swapped),
        free_energy=np.hypot(_SPREAD_IN_POTENTIALS * energies, static / g),
        entropy=math.hypot(_SPREAD_IN_POTENTIALS * spread, swapped),
        observable=_UNCHECKED * error * (len(rungs) == 2 and not alone),
    )


def _has_one_orbital(prepared: Prepared) -> bool:
    """And no boson, whose bond to it is like that of another."""
    return sum(prepared.dyson.layout.sizes) <= 2 and not prepared.problem._oscillators.members
