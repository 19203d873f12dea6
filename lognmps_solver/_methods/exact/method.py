"""Diagonalisation as a method. Its errors, of the bath and of the sectors left out, are chosen before."""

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
from ..._runtime.tasks import Task
from ..keyed import keyed_task
from ..workshop import Workshop
from .diagonaliser import Diagonaliser
from .window import Window, affordable_window, with_left_out

MOST_MODES = 12
"""Of impurity and bath together, up to which all states are kept. At half filling two more would cost 40
times as much, and more than a purification of one band."""
_MORE_STATES = 10
"""A larger problem may keep this many times as many states, if its sectors are small."""
_BATH_SHARE = 0.5
"""Of the tolerance. The bath is the main error, and cheap to lower."""


def is_small(prepared: Prepared, bath: BathFit) -> bool:
    """Whether the sectors that matter are few and small enough."""
    return _window(prepared, bath) is not None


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
        tasks = [self._task(bath) for bath in baths]
        symmetrised = self.prepared.quantities.symmetrised
        return [PilotRun(symmetrised(each.vector), 0.0, each.effort) for each in self._pool.run(tasks)]

    def scores(self, bath: BathFit, trials: Sequence[tuple[Arrangement, float]]) -> list[float]:
        """Nothing is truncated in any arrangement."""
        return [0.0] * len(trials)

    def window(self, bath: BathFit) -> Window:
        window = _window(self.prepared, bath)
        assert window is not None, "only a small problem is diagonalised"
        return window

    def _task(self, bath: BathFit) -> Task:
        """A run that leaves out states is kept under its window, which another tolerance may change."""
        (numbers, left_out), setting = self.window(bath), self.setting(bath)
        kind = f"exact for {numbers[0]} to {numbers[-1]} particles" if left_out else "exact"
        task = keyed_task(self.prepared, self._progress, kind, _run, setting)
        return task._replace(arguments=(setting, numbers))


class Exact:
    name = "exact"

    def __init__(self, runs: Diagonalisations, bath: BathChoice) -> None:
        self._runs, self._bath = runs, bath

    def start(self) -> None:
        (self._run,) = self._runs.averages([self._bath.fit], PLAIN, 0, "diagonalising")

    def answer(self) -> Answer:
        bath, prepared = self._bath, self._runs.prepared
        estimate = bath.added_to(Estimate(prepared.dyson, self._run.vector))
        window, modes = self._runs.window(bath.fit), prepared.n_modes(bath.fit)
        estimate = with_left_out(estimate, prepared.quantities, window, modes)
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


def _window(prepared: Prepared, bath: BathFit) -> Window | None:
    if (modes := prepared.n_modes(bath)) <= MOST_MODES:
        return Window(range(modes + 1))
    return affordable_window(prepared, bath, _MORE_STATES * 2**MOST_MODES)


def _run(workshop: Workshop, hooks: SweepHooks, setting: Setting, occupied: range) -> Averages:
    return workshop.engine(Diagonaliser, setting, occupied).run(hooks.poll)
