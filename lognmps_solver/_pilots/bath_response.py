"""How G responds to the error of a bath, from cheap runs with a coarse one and with a much finer one."""

from typing import Any

from .._accuracy.costs import largest_bond
from .._bath.fit import BathFit
from .._measure.prepared import ROUNDING, Prepared
from .._measure.setting import bath_from, bath_tree
from .._model.anderson import Arrangement
from .._results.estimate import largest_effect
from .bath_choice import BETTER, LEAST_RESPONSE, Baths, is_final
from .pilot import PILOT_BOND, Pilot, PilotRun

_FINER = 8.0
"""How much better the second bath is."""
SAFETY = 1.5
"""On the measured response, since a finer bath's error has another shape."""
_RESOLVED = 3.0
"""A response this many times a run's own error is more than its noise."""


class BathResponse:
    """It runs the pilot only when it is told to, or first asked for `baths`."""

    def __init__(
        self, prepared: Prepared, pilot: Pilot, coarse: BathFit, arrangement: Arrangement, memory: float
    ) -> None:
        self._prepared, self.pilot, self._coarse, self.arrangement = prepared, pilot, coarse, arrangement
        self._memory, self._bond = memory, PILOT_BOND
        self._finer: BathFit | None = None
        self._run: PilotRun | None = None
        self.known = Baths(prepared, coarse) if is_final(coarse) else None
        """As of the last measurement."""

    def baths(self) -> Baths:
        if self.known is None:
            self.measure(self._bond, self._finer)
        assert self.known is not None
        return self.known

    def sharpen(self, bond: int, finer: BathFit | None = None) -> None:
        """Measures again at this bond dimension, or at what fits in memory, if the response so far could be
        truncation noise. That would call for levels that are not needed."""
        if bond <= self._bond or (response := self.baths().response) is None or self._run is None:
            return
        size = largest_effect(self._prepared.dyson, *response)
        bond = min(bond, largest_bond(self._run.effort, self._memory))
        if bond > self._bond and LEAST_RESPONSE * self._coarse.error < size < _RESOLVED * self._run.error:
            self.measure(bond, finer)

    def measure(self, bond: int, finer: BathFit | None) -> None:
        """Measures in any case. A run with the `finer` bath at this bond may be at hand."""
        if is_final(coarse := self._coarse):
            return
        if finer is None or _FINER * finer.error > coarse.error:
            finer = self._prepared.fitter.fit(coarse.error / _FINER)
        rough, fine = self.pilot.averages([coarse, finer], self.arrangement, bond, "sizing the bath")
        removed = max(1 - finer._reducible / max(coarse._reducible, ROUNDING), 1 - BETTER)
        response = fine.vector, SAFETY * (rough.vector - fine.vector) / removed
        self._bond, self._finer, self._run = bond, finer, fine
        self.known = Baths(self._prepared, coarse, response)

    def state(self) -> Any:
        return [self._bond, self._finer and bath_tree(self._finer)]

    def restore(self, state: Any) -> None:
        """The next measurement is the one that was last made, whose runs the checkpoint holds."""
        if not is_final(self._coarse):
            self._bond, self._finer, self.known = state[0], state[1] and bath_from(state[1]), None
