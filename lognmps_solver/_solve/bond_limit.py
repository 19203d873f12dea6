"""What keeps a solve from its tolerance, in words that say which limit to raise."""

import math

from .._evolution.trajectory import Stepping
from .calculation import Calculation
from .costs import MEMORY_OVERHEAD

OBSTACLES = {
    "bath": "no bath fits delta more closely, so it is rough or not causal; improve delta or raise tolerance",
    "step": "the time steps cannot be refined further; use the default stepper or raise tolerance",
    "truncation": "rounding prevents a finer truncation; raise tolerance",
    "noise": "delta is too noisy; sample it for longer, or raise tolerance",
    "rounding": "the energies are too far above the temperature for double precision; lower the largest, or "
    "raise tolerance",
}


class BondLimit:
    """The largest bond dimension allowed: `max_bond`, or less if memory would run out."""

    def __init__(self, calculation: Calculation) -> None:
        self._calculation = calculation
        self.bond = self._requested = calculation.worker.options.max_bond or Stepping.max_bond

    def learn(self, bond: int, nbytes: int) -> None:
        """Extrapolates from a finished calculation, before a larger one allocates anything."""
        fits = max(int(bond * math.sqrt(self._calculation.memory / (MEMORY_OVERHEAD * nbytes))), bond)
        if fits < min(2 * bond, self.bond):
            self._calculation.progress.say(f"a bond dimension above {fits} would not fit in {self._memory}")
        self.bond = min(self._requested, fits, self.bond if self.bond < 2 * bond else fits)

    @property
    def _memory(self) -> str:
        return f"{self._calculation.memory / 1e9:.3g} GB of memory"

    def obstacle(self, source: str, capped: bool) -> str:
        if source != "truncation" or not capped:
            return OBSTACLES[source]
        if self.bond == self._requested:
            return f"raise max_bond, which is {self.bond}"
        return f"a bond dimension above {self.bond} does not fit in {self._memory}; raise it, or max_memory"
