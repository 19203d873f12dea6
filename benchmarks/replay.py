"""A simulated cluster: the real solve and scheduler on a virtual clock, with measured tasks replayed.

Each task is really run, and timed, when a cluster first needs it, and replayed for the later clusters.
Warm-ups and corrections also repeat within a solve. Samples do not, since that would hide their scatter.
No rank reuses its work on an earlier configuration, since all would share one memory here.
A purification takes as long on a pair of ranks as on one. Messages take no time, and all that rank 0 does
besides takes the CPU time that it really does.
"""

import itertools
import math
import sys
import time
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import lognmps_solver as ls
from lognmps_solver._evolution.sweep import SweepHooks
from lognmps_solver._methods.metts import tasks, walker
from lognmps_solver._methods.purification import runs

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from cluster import Cluster  # noqa: E402

MOVES, CONFIGURATIONS = 16, 6
"""How many moves of the warm-up and corrected configurations are really run."""
SITE_SECONDS = 1e-3
"""Between two looks of rank 0 at its messages: a few sites of a sweep."""


@dataclass
class Recording:
    """The seconds and the outcome of each task, by what it depends on."""

    tasks: dict[Any, tuple[float, Any]] = field(default_factory=dict)
    configurations: dict[Any, list[int]] = field(default_factory=dict)


class Replay(Cluster):
    def __init__(self, size: int, recording: Recording) -> None:
        super().__init__(size)
        self._recording, self._offset, self._samples = recording, -time.process_time(), itertools.count()
        self.first_task = math.inf
        """When the first METTS task began."""

    @property
    def now(self) -> float:
        return time.process_time() + self._offset

    def skip(self, seconds: float) -> None:
        self._offset += seconds

    def execute(self, function: Callable, arguments: tuple) -> tuple[float, Any]:
        return function(self.context, None, *arguments)

    def solve(self, problem: ls.ImpurityProblem, **options: Any) -> ls.Result:
        visit, measure, weigh = tasks.visit, tasks.measure, tasks.weigh

        def metts(key: Any, task: Callable, hooks: SweepHooks | None, recipe: Any, *arguments: Any) -> Any:
            self.first_task = min(self.first_task, self.now)
            return self._replay((_name(recipe), key), task, hooks, recipe, *arguments)

        def replayed_visit(workshop, hooks, recipe, configuration, turn, channels, move):
            kind = (
                ("sample", next(self._samples), *channels)
                if channels
                else (move.number > 0, move.walk % MOVES)
            )
            return metts((*kind, move is None), visit, hooks, recipe, configuration, turn, channels, move)

        def replayed_measure(workshop, hooks, recipe, what, share=slice(0, None)):
            turn = what.turn % CONFIGURATIONS
            first = self._recording.configurations.setdefault((_name(recipe), turn), what.configuration)
            what = what._replace(configuration=first, turn=turn)
            return metts((*what[1:], repr(share)), measure, hooks, recipe, what, share)

        def replayed_weigh(workshop, hooks, recipe, configuration):
            return metts(tuple(configuration), weigh, hooks, recipe, configuration)

        def replayed_run(task, workshop, hooks, setting, *under_way, **own):
            return self._replay(setting.key(task.__name__), task, hooks, setting)

        replayed = {"visit": replayed_visit, "measure": replayed_measure, "weigh": replayed_weigh}
        purifications = {
            name: partial(replayed_run, getattr(runs, name)) for name in ("_purify", "_free_energy")
        }
        with (
            patch.multiple(tasks, **replayed),
            patch.object(walker, "_MEMORY", 0),
            patch.multiple(runs, **purifications),
        ):
            return super().solve(problem, **options)

    def _replay(self, key: Any, task: Callable, hooks: SweepHooks | None, *arguments: Any) -> Any:
        """With `hooks` the task is rank 0's, which serves the others while the time passes. Without, its
        seconds are returned too. The virtual clock stands still while a task is really run."""
        if key not in self._recording.tasks:
            start = time.process_time()
            outcome = task(self.context, SweepHooks(), *arguments)
            self._recording.tasks[key] = (seconds := time.process_time() - start), outcome
            self.skip(-seconds)
        seconds, outcome = deepcopy(self._recording.tasks[key])
        if hooks is None:
            return seconds, outcome
        # Counted site by site, since a poll may drop the task.
        for _ in range(steps := math.ceil(seconds / SITE_SECONDS)):
            self.skip(seconds / steps)
            hooks.poll()
        return outcome


def _name(recipe: Any) -> tuple:
    return recipe.setting.key("metts"), recipe.ancillas, recipe.groups
