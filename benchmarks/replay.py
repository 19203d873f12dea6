"""A simulated cluster: the real solve and scheduler on a virtual clock, with measured tasks replayed.

Each METTS task is really run, and timed, when a cluster first needs it, and replayed for the later clusters.
Warm-ups and corrections also repeat within a solve. Samples do not, since that would hide their scatter.
No rank reuses its work on an earlier configuration, since all would share one memory here.
Purifications that run side by side take as long as the slowest does on one rank. Messages take no time, and
all that rank 0 does besides takes the CPU time that it really does.
"""

import heapq
import importlib
import itertools
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any
from unittest.mock import patch

import lognmps_solver as ls
from lognmps_solver._evolution.sweep import Control
from lognmps_solver._runtime.ranks import Ranks
from lognmps_solver._runtime.workers import Worker
from lognmps_solver._solve import runs, sample_tasks
from lognmps_solver._thermal.purification import PartialRun

MOVES, CONFIGURATIONS = 16, 6
"""How many moves of the warm-up and corrected configurations are really run."""
SITE_SECONDS = 1e-3
"""Between two looks of rank 0 at its messages: a few sites of a sweep."""


@dataclass
class Recording:
    """The seconds and the outcome of each task, by what it depends on."""

    tasks: dict[Any, tuple[float, Any]] = field(default_factory=dict)
    configurations: dict[Any, list[int]] = field(default_factory=dict)


class Cluster(Ranks):
    def __init__(self, size: int, recording: Recording) -> None:
        super().__init__(False)
        self.size, self._recording = size, recording
        self._offset = -time.process_time()
        self._replies: list[tuple[float, int, Any]] = []
        self._samples = itertools.count()
        self._worker: Any = None
        self._duration = 0.0
        self.busy = 0.0
        """Seconds of all ranks in METTS tasks."""
        self.first_task = math.inf

    @property
    def now(self) -> float:
        return time.process_time() + self._offset

    def send(self, order: Any, rank: int) -> None:
        if order is not None:
            outcome = order[0](self._worker, None, *order[1])
            heapq.heappush(self._replies, (self.now + self._duration, rank, outcome))
        for k, (end, other, _) in enumerate(self._replies if order is None else ()):
            if other == rank:
                self.busy -= max(end - self.now, 0.0)
                self._replies[k] = -math.inf, rank, None
        heapq.heapify(self._replies)

    def has_message(self) -> bool:
        return bool(self._replies) and self._replies[0][0] <= self.now

    def await_message(self) -> None:
        self._offset += max(self._replies[0][0] - self.now, 0.0)

    def receive(self) -> Any:
        _, rank, outcome = heapq.heappop(self._replies)
        return rank, outcome, 0

    def solve(self, problem: ls.ImpurityProblem, **options: Any) -> ls.Result:
        entry = importlib.import_module("lognmps_solver._solve.solve")
        lead = entry._lead

        def noting_worker(worker: Any, memory: float) -> Any:
            self._worker = worker
            return lead(worker, memory)

        with patch.multiple(entry, Ranks=lambda comm: self, _lead=noting_worker), self._replaying():
            return ls.solve(problem, verbosity=0, **options)

    @contextmanager
    def _replaying(self) -> Iterator[None]:
        move, measure, weigh = sample_tasks._move, sample_tasks._measure, sample_tasks._log_weight
        command = Worker.command

        def side_by_side(worker, task, *arguments, **own):
            if task is not runs._run:
                return command(worker, task, *arguments, **own)
            records = [
                self._recorded(job.key, task, worker, [job], PartialRun(), True) for job in arguments[0]
            ]
            self._offset += max(seconds for seconds, _ in records)
            return [deepcopy(run) for _, run in records for _ in range(2)]

        def replayed_move(worker, control, setup, stepping, seed, chain, index, measuring, configuration):
            kind = ("sample", next(self._samples)) if measuring else (index > 0, chain % MOVES)
            arguments = stepping, seed, chain, index, measuring, configuration
            return self._replay((kind, stepping), move, control, setup, *arguments)

        def replayed_measure(worker, control, setup, what, part, parts):
            turn = what.turn % CONFIGURATIONS
            first = self._recording.configurations.setdefault((_name(setup), turn), what.configuration)
            what = what._replace(configuration=first, turn=turn)
            return self._replay(
                (what.stepping, turn, part, parts), measure, control, setup, what, part, parts
            )

        def replayed_weigh(worker, control, setup, configuration, stepping):
            return self._replay((*configuration, stepping), weigh, control, setup, configuration, stepping)

        tasks = {"_move": replayed_move, "_measure": replayed_measure, "_log_weight": replayed_weigh}
        with patch.multiple(sample_tasks, **tasks, _MEMORY=0), patch.object(Worker, "command", side_by_side):
            yield

    def _replay(self, key: Any, task: Callable, control: Control | None, setup: Any, *arguments: Any) -> Any:
        """With a `control` the task is rank 0's, which serves the others while the time passes."""
        self.first_task = min(self.first_task, self.now)
        seconds, outcome = self._recorded(
            (_name(setup), key), task, self._worker, Control(), setup, *arguments
        )
        if control:
            # Counted site by site, since a poll may drop the task.
            for _ in range(steps := math.ceil(seconds / SITE_SECONDS)):
                self._offset += seconds / steps
                self.busy += seconds / steps
                control.poll()
        else:
            self.busy += seconds
        self._duration = seconds
        return outcome

    def _recorded(self, key: Any, task: Callable, *arguments: Any) -> tuple[float, Any]:
        """The virtual clock stands still while a task is really run."""
        if key not in self._recording.tasks:
            start = time.process_time()
            outcome = task(*arguments)
            self._recording.tasks[key] = (seconds := time.process_time() - start), outcome
            self._offset -= seconds
        return self._recording.tasks[key]


def _name(setup: sample_tasks.Setup) -> tuple:
    return setup.bath.n_modes, setup.arrangement, setup.ancillas
