"""The truncation error of a purification, from its own inconsistencies and from the rungs below it.

The constants were fitted to the first five rounds of models in benchmarks/calibration.py, which reports on
others.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._accuracy.convergence import fitted_power, lost_to_cutoff
from ..._evolution.trajectory import SMALLEST_CUTOFF
from ..._measure.prepared import Prepared
from ..._results.checks import acausality
from ..._results.estimate import SIGMA_MARGIN, Errors, Estimate, largest_effect
from .rung import Rung
from .statics import static_errors

_CHANGE_WEIGHTS = 0.9, 0.15
"""Of the last change between rungs and of the one before, which tells if the last was small by chance."""
_NONLINEARITY = 1.5
"""An error e counts as e (1 + this * e): far from convergence, all signs of error understate it."""
_EXTRAPOLATION = 0.5
"""About this much of a slowly falling error is smooth in the bond dimension, and is extrapolated away."""
_LARGEST_SCALING = 5.0
"""Shifts that much smaller than the error say nothing of its shape, so it is taken to be uniform."""
_NONLINEAR = 0.5
"""G is not linear in a shift this large, which so says nothing of the error's shape either."""
_FRAGILITY = 8.0
"""`_NONLINEARITY` for Σ. Where G is far off, two multiplets may have swapped."""
_RESOLUTION = 8e-9
"""The least error of any average. A bond resolves no amplitude below 3e-8."""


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
    error = max(error, proven := acausality(dyson, mean))
    error = min(top.margin * error * (1 + _NONLINEARITY * error), 1.0)
    # The shifts say how the error is shaped, and are scaled to its size.
    shifts = np.array([*changes, *top.disagreements])
    seen = Estimate(dyson, mean, {"truncation": shifts}).by_source["truncation"]
    shifts *= min(error / max(seen, 1e-300), _LARGEST_SCALING)
    uniform = error * (1.0 if error > _LARGEST_SCALING * seen else min(error / _NONLINEAR, 1.0))
    cut_off = top.setting.stepping.cutoff > SMALLEST_CUTOFF and lost_to_cutoff(prepared, top.setting.stepping)
    least = max(_RESOLUTION, cut_off)
    # A slow fall is that of a few states, and they weigh more in Σ than in the largest G.
    margin = SIGMA_MARGIN * math.sqrt(1 + _FRAGILITY * error) * (1 + sum(fractions[:1]))
    bare = Estimate(dyson, mean, sigma_margin=margin)
    own = static_errors(prepared, rungs, bare, error, least)
    floor = max(uniform, least, proven * (proven > error))  # only a proof takes it beyond 100%
    return bare.including(Errors({"truncation": shifts}, {"truncation": floor}, {"truncation": own}))
