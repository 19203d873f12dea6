"""Diagonalisation as a method. Only the bath has an error, and that is chosen before."""

from collections.abc import Sequence
from typing import Any

from ..._accuracy.answer import Answer
from ..._accuracy.limits import OBSTACLES
from ..._accuracy.loop import Refinement
from ..._bath.fit import BathFit
from ..._evolution.sweep import SweepHooks
from ..._measure.averages import Averages
from ..._measure.prepared import Prepared
from ..._measure.setting import Setting, base_stepping
from ..._model.anderson import PLAIN, Arrangement
from ..._pilots.bath_choice import BathChoice, Baths
from ..._pilots.pilot import PilotRun
from ..._results.estimate import Estimate
from ..._runtime.pool import Pool
from ..._runtime.progress import Progress
from ..keyed import keyed_task
from ..workshop import Workshop
from .diagonaliser import MOST_MODES, Diagonaliser

_BATH_SHARE = 0.5
"""Of the tolerance. The bath is the only error, and cheap to lower."""


def is_small(prepared: Prepared, bath: BathFit) -> bool:
    return prepared.n_modes(bath) <= MOST_MODES


def is_fast(prepared: Prepared, bath: BathFit) -> bool:
    """Whether diagonalising takes less than a cheap purification."""
    return prepared.n_modes(bath) <= MOST_MODES - 2


def bath_to_diagonalise(baths: Baths, tolerance: float, at_most: float = float("inf")) -> BathChoice | None:
    """The bath for this tolerance, if it is small enough."""
    bath = baths.smallest(_BATH_SHARE * tolerance, at_most)
    return bath if is_small(baths.prepared, bath.fit) else None


class Diagonalisations:
    """They serve as a `Pilot`."""

    def __init__(self, prepared: Prepared, pool: Pool, progress: Progress) -> None:
        self.prepared, self._pool, self._progress = prepared, pool, progress

    def setting(self, bath: BathFit) -> Setting:
        return Setting(bath, PLAIN, base_stepping("exponential", self.prepared.problem, bath))

    def averages(
        self, baths: Sequence[BathFit], arrangement: Arrangement, bond: int, label: str
    ) -> list[PilotRun]:
        self._progress.update(label)
        tasks = [keyed_task(self.prepared, self._progress, "exact", _run, self.setting(b)) for b in baths]
        symmetrised = self.prepared.quantities.symmetrised
        return [PilotRun(symmetrised(each.vector), 0.0, each.effort) for each in self._pool.run(tasks)]

    def scores(self, bath: BathFit, trials: Sequence[tuple[Arrangement, float]]) -> list[float]:
        """Nothing is truncated in any arrangement."""
        return [0.0] * len(trials)


class Exact:
    name = "exact"

    def __init__(self, runs: Diagonalisations, bath: BathChoice) -> None:
        self._runs, self._bath = runs, bath

    def start(self) -> None:
        (self._run,) = self._runs.averages([self._bath.fit], PLAIN, 0, "diagonalising")

    def answer(self) -> Answer:
        bath, dyson = self._bath, self._runs.prepared.dyson
        estimate = Estimate(dyson, self._run.vector, {"bath": bath.shifts}, {"bath": bath.floor})
        return Answer(self.name, estimate, self._runs.setting(bath.fit), 0, final=True, arranged=False)

    def refinements(self, answer: Answer) -> list[Refinement]:
        return []

    def obstacle(self, source: str) -> str:
        return OBSTACLES[source]

    def trend(self, answer: Answer) -> None:
        return None

    def salvage(self) -> None:
        return None

    def state(self) -> Any:
        return {}


def _run(workshop: Workshop, hooks: SweepHooks, setting: Setting) -> Averages:
    return workshop.engine(Diagonaliser, setting).run(hooks.poll)
