"""A finished purification, and the signs of error that it shows by itself."""

import math
from typing import NamedTuple

import numpy as np

from ..._measure.averages import Averages
from ..._measure.best_sigma import with_best_sigma
from ..._measure.prepared import Prepared
from ..._measure.setting import Setting
from ..._results.estimate import Estimate, largest_effect
from ..._tensors.tensor import Array

RUNG_RATIO = math.sqrt(2)
"""Of the bond dimensions of two rungs. Each then costs about as much as all those below it."""
_DISAGREEMENT_WEIGHTS = 0.75, 0.65
"""Of the two differences between estimators of Σ. They predict the error better than any change does."""
_SPREAD_WEIGHT = 0.045
"""Of the spread, which alone would show an error that all estimators share."""
_DISCARDED_POWER = 0.6
"""The error of G falls as about this power of the discarded weight."""


class Rung(NamedTuple):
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

    def fall_from(self, lower: "Rung") -> float:
        """The same by all three signs, with the `inconsistency`."""
        inconsistencies = self.inconsistency / max(lower.inconsistency, self.inconsistency, 1e-300)
        return (self.fraction_of(lower) ** 2 * inconsistencies) ** (1 / 3)
