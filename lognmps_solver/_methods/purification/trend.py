"""The bond dimensions of the rungs, and what those still to come would cost."""

import math
from typing import NamedTuple

from ..._accuracy.convergence import AIM, LEAST_STEP, Convergence
from ..._accuracy.costs import Prediction, grown, pace, peak_bytes, speed_of_a_pair, work
from ..._accuracy.limits import Limits
from ..._evolution.effort import Effort
from .rung import RUNG_RATIO
from .runs import NAME

FORECAST_BOND = 150
"""From this bond dimension on, the rungs so far tell how many more are needed. They cost a few samples."""


def rung_of(bond: float) -> int:
    """The highest rung within this bond dimension."""
    return math.floor(math.log(bond + 0.5, RUNG_RATIO))


def rungs_towards(law: Convergence, error: float) -> list[int]:
    """The bonds of the further rungs that should reach this error, and at least one."""
    count = math.ceil(math.log(max(law.bond_for(error) / law.bond, 1.0), RUNG_RATIO))
    first = rung_of(round(LEAST_STEP * law.bond)) + 1
    return [round(RUNG_RATIO ** (first + k)) for k in range(max(count, 1))]


class RungTrend(NamedTuple):
    """The top rung of a purification."""

    law: Convergence
    effort: Effort
    limits: Limits

    @property
    def is_early(self) -> bool:
        return self.law.bond < FORECAST_BOND

    def predict(self, error: float, ranks: int) -> Prediction:
        law = self.law.cautious()
        bond = min(law.bond_for(AIM * error), self.limits.bond) if law.error > error else law.bond
        last = max(bond / law.bond, 1.0)
        growths = [min(RUNG_RATIO**k, last) for k in range(1, math.ceil(math.log(last, RUNG_RATIO)) + 1)]
        return Prediction(
            NAME,
            f"a purification to bond {round(bond)}",
            round(bond),
            sum(work(grown(self.effort, growth)) for growth in growths)
            / speed_of_a_pair(ranks, self.limits.cores, bond),
            pace(self.effort),
            peak_bytes(grown(self.effort, last)),
            self.limits.memory_of_few,
        )

    def unstarted(self) -> "RungTrend":
        """Every solve passes the lower rungs."""
        return self
