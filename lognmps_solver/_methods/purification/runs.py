"""Purifications as tasks: those of the ladder, and the cheap ones that serve as a `Pilot`."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from ..._accuracy.answer import Answer
from ..._accuracy.limits import Limits
from ..._accuracy.statics import unknown_error
from ..._bath.fit import BathFit
from ..._evolution.effort import Effort
from ..._evolution.sweep import SweepHooks
from ..._measure.averages import Averages
from ..._measure.prepared import Prepared
from ..._measure.setting import Setting, base_stepping
from ..._model.anderson import PLAIN, AndersonModel, Arrangement
from ..._pilots.pilot import PILOT_BOND, ROUGH_BOND, PilotRun
from ..._runtime.pool import Pool
from ..._runtime.progress import Progress
from ..._runtime.tasks import Task
from ..keyed import keyed_task
from ..workshop import Workshop
from .partial_run import PartialRun
from .purifier import Purifier, rough_free_energy
from .rung import Rung

NAME = "purification"
_BOND_TAPER = 0.3
"""Early steps can have smaller bonds: a quarter less error for the cost. It tripled that of METTS."""


class Purifications:
    def __init__(self, prepared: Prepared, limits: Limits, pool: Pool, progress: Progress) -> None:
        self._prepared, self._limits, self._pool, self._progress = prepared, limits, pool, progress

    @property
    def seconds_left(self) -> float:
        return self._pool.seconds_left

    def setting(
        self, bath: BathFit, arrangement: Arrangement, bond: float, stepper: str = "exponential"
    ) -> Setting:
        """The bond dimension alone sets the truncation, so no state is dropped needlessly."""
        grid, bond = base_stepping(stepper, self._prepared.problem, bath), min(round(bond), self._limits.bond)
        return Setting(bath, arrangement, replace(grid, max_bond=bond, bond_taper=_BOND_TAPER))

    def finished(self, setting: Setting) -> Rung | None:
        averages = self._pool.checkpoint.finished.get(setting.key(NAME))
        return None if averages is None else Rung.of(self._prepared, setting, averages)

    def is_finished(self, setting: Setting) -> bool:
        return setting.key(NAME) in self._pool.checkpoint.finished

    def rungs(
        self, settings: Sequence[Setting], label: str, under_way: PartialRun | None = None
    ) -> list[Rung]:
        """The settings fall in cost. The first continues `under_way`, which the checkpoint can then save."""
        tasks = [self._task(NAME, _purify, setting) for setting in settings]
        if under_way is not None:

            def after_step() -> None:
                self._pool.checkpoint.save()
                self._progress.update(f"{label}, bond {under_way.effort.bond}")

            tasks[0] = tasks[0]._replace(arguments=(settings[0], under_way), own={"after_step": after_step})
        runs = self._run(tasks, label)
        return [Rung.of(self._prepared, setting, run) for setting, run in zip(settings, runs, strict=True)]

    def averages(
        self, baths: Sequence[BathFit], arrangement: Arrangement, bond: int, label: str
    ) -> list[PilotRun]:
        rungs = self.rungs([self.setting(bath, arrangement, bond) for bath in baths], label)
        return [PilotRun(rung.vector, rung.inconsistency, rung.averages.effort) for rung in rungs]

    def scores(self, bath: BathFit, trials: Sequence[tuple[Arrangement, float]]) -> list[float]:
        """-log Z."""
        tasks = [self._task("free energy", _free_energy, self.setting(bath, *trial)) for trial in trials]
        return [run.vector[0] * self._prepared.problem.beta for run in self._run(tasks, "ordering the modes")]

    def sketch(self, bath: BathFit, arrangement: Arrangement) -> Effort:
        """That of the cheapest run, as far as β/2. It is at hand if this arrangement won a comparison."""
        task = self._task("free energy", _free_energy, self.setting(bath, arrangement, PILOT_BOND))
        return self._run([task], "choosing the method")[0].effort

    def rough_answer(self, bath: BathFit) -> Answer:
        """One run tells little of its own error, which is given as 100%."""
        setting = self.setting(bath, PLAIN, ROUGH_BOND)
        (run,) = self._run([self._task(NAME, _purify, setting)], "a first answer", timed=False)
        estimate = unknown_error(self._prepared, Rung.of(self._prepared, setting, run).vector)
        return Answer(NAME, estimate, setting, run.effort.bond, reliable=False, arranged=False)

    def _task(self, kind: str, function: Callable[..., Averages], setting: Setting) -> Task:
        return keyed_task(self._prepared, self._progress, kind, function, setting)

    def _run(self, tasks: list[Task], label: str, timed: bool = True) -> list[Averages]:
        """Two ranks share each run, if there are enough."""
        self._progress.update(label)
        paired = len(tasks) <= self._limits.ranks // 2
        return self._pool.run([task._replace(paired=paired) for task in tasks], timed)


def _purify(
    workshop: Workshop,
    hooks: SweepHooks,
    setting: Setting,
    partial_run: PartialRun | None = None,
    after_step: Callable[[], None] = lambda: None,
) -> Averages:
    return workshop.engine(Purifier, setting).run(
        setting.stepping, hooks, partial_run or PartialRun(), after_step
    )


def _free_energy(workshop: Workshop, hooks: SweepHooks, setting: Setting) -> Averages:
    model = AndersonModel(workshop.problem, setting.bath, setting.arrangement)
    return rough_free_energy(model, workshop.problem.beta, setting.stepping, hooks)
