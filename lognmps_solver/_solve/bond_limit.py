"""What keeps a solve from its tolerance, in words that say which limit to raise."""

import math
from collections.abc import Mapping

from .._evolution.trajectory import Stepping
from .calculation import Calculation
from .rungs import rung_bond

_OVERHEAD = 6.0
"""Peak memory per byte of stored states. Five was measured with three bands."""


class BondLimit:
    """The largest bond dimension allowed: `max_bond`, or less if memory would run out."""

    def __init__(self, calculation: Calculation) -> None:
        self._campaign = calculation
        self.bond = self._requested = calculation.worker.options.max_bond or Stepping.max_bond

    def learn(self, bond: int, nbytes: int) -> None:
        """Extrapolates from a finished calculation, before a larger one allocates anything."""
        fits = max(int(bond * math.sqrt(self._campaign.memory / (_OVERHEAD * nbytes))), bond)
        if fits < min(2 * bond, self.bond):
            self._campaign.progress.say(f"a bond dimension above {fits} would not fit in {self._memory}")
        self.bond = min(self._requested, fits, self.bond if self.bond < 2 * bond else fits)

    def first_rung(self, wanted: int) -> int:
        """The highest rung up to `wanted` that has one with clearly smaller bonds below it."""
        while rung_bond(wanted - 1) > 0.7 * self.bond:
            wanted -= 1
        return wanted

    @property
    def _memory(self) -> str:
        return f"{self._campaign.memory / 1e9:.3g} GB of memory"

    @property
    def advice(self) -> str:
        if self.bond == self._requested:
            return f"raise max_bond, which is {self.bond}"
        return f"a bond dimension above {self.bond} does not fit in {self._memory}; raise it, or max_memory"


def explain(errors: Mapping[str, float], limit: BondLimit, capped: bool) -> str:
    """The remedy for the largest of the systematic errors."""
    source = max(("bath", "step", "truncation"), key=errors.__getitem__)
    if source == "bath":
        return (
            "no bath fits delta more closely, so it is noisy or not causal; improve delta or raise tolerance"
        )
    if source == "step":
        return "the time steps cannot be refined further; use the default stepper or raise tolerance"
    return limit.advice if capped else "rounding prevents a finer truncation; raise tolerance"
