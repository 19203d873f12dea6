"""The interface of the cheap runs on which the set-up of a solve rests."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from .._bath.fit import BathFit
from .._evolution.effort import Effort
from .._model.anderson import Arrangement
from .._tensors.tensor import Array

PILOT_BOND = 45
"""Of the cheap runs, unless they need more. Below it a sweep is hardly faster."""
ROUGH_BOND = 18
"""Of the run that `max_time` cannot stop."""


class PilotRun(NamedTuple):
    vector: Array
    """With equivalent elements averaged."""
    error: float
    """The part of the error of G that the run reveals by itself."""
    effort: Effort


class Pilot(Protocol):
    def averages(
        self, baths: Sequence[BathFit], arrangement: Arrangement, bond: int, label: str
    ) -> list[PilotRun]:
        """One run for each bath, whose differences show what the baths change. `label` is for the user."""

    def scores(self, bath: BathFit, trials: Sequence[tuple[Arrangement, float]]) -> list[float]:
        """For each arrangement and bond dimension, a number that is the larger the more truncation loses."""
