"""A simulated cluster: the real solve and scheduler on a virtual clock, with every task really run and timed.

All that rank 0 does besides its tasks takes the CPU time that it really does. A message costs `LATENCY`, and
keeps rank 0 for `OVERHEAD` and for its bytes at `BANDWIDTH`. A rank that has been idle wakes as late as a
real one. Each rank builds its own operators. A pair of ranks and borrowed cores speed a task up as they were
measured to on two cores, which for more threads is an extrapolation. Ranks slow each other as two did, by
`CROWDING`.
"""

import heapq
import math
import pickle
import sys
import time
from collections.abc import Callable
from contextlib import nullcontext
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import lognmps_solver as ls
from lognmps_solver._accuracy.costs import PAIR_SPEED, threaded_speed
from lognmps_solver._evolution.sweep import Abandoned, SweepHooks
from lognmps_solver._runtime import pool
from lognmps_solver._runtime.clock import Clock
from lognmps_solver._runtime.nodes import Loan
from lognmps_solver._runtime.ranks import nap_after
from lognmps_solver._runtime.serving import CANCEL, DISMISS
from lognmps_solver._runtime.tasks import Task

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from cluster import Cluster  # noqa: E402

LATENCY, OVERHEAD, BANDWIDTH = 1e-5, 5e-5, 3e9
"""Seconds, seconds and bytes per second: a modest InfiniBand, driven from Python."""
CROWDING = 1.13
"""The tasks of a d shell took so much longer on two real ranks than alone, since they share cache and
memory."""
SITE_SECONDS = 2e-3
"""Between two looks of a working rank at its messages."""
NODE, NODE_MEMORY = 64, 256e9


@dataclass
class Run:
    """A task on a rank."""

    task: Task
    outcome: Any
    start: float
    end: float
    speed: float = 1.0

    def lend(self, loan: Loan, now: float) -> None:
        speed = threaded_speed(1 + loan.threads, self.task.length if self.task.length < math.inf else 0)
        self.end, self.speed = now + max(self.end - now, 0.0) * self.speed / speed, speed


class Simulation(Cluster):
    def __init__(self, size: int) -> None:
        super().__init__(size, per_node=NODE, memory=NODE_MEMORY)
        self._offset, self._workshops = -time.process_time(), dict[int, Any]()
        self._runs, self._latest = dict[int, Run](), dict[int, float]()
        self.history: list[tuple[float, float, str, float]] = []
        """The start, end, function and length of what each rank has done."""
        self.waited = 0.0
        """The seconds in which rank 0 had nothing to do."""

    @property
    def now(self) -> float:
        return time.process_time() + self._offset

    def skip(self, seconds: float) -> None:
        self._offset += seconds

    def solve(self, problem: ls.ImpurityProblem, **options: Any) -> ls.Result:
        def submit(scheduler: pool.Pool, task: Task, *rest: Any, plain: Callable = pool.Pool.submit) -> Any:
            return plain(scheduler, task._replace(function=partial(self._on_first, task)), *rest)

        def borrow(loan: Loan) -> None:
            self._runs[0].lend(loan, self.now)

        with (
            patch.object(pool.Pool, "submit", submit),
            patch.object(pool, "borrowing", lambda: nullcontext(borrow)),
            patch.object(Clock, "elapsed", property(lambda clock: self.now)),
        ):
            return super().solve(problem, **options)

    def timed(self, rank: int, task: Task) -> tuple[float, Any]:
        """The seconds of a task on one core, and its outcome."""
        if rank not in self._workshops:
            self._workshops[rank] = deepcopy(self.context)
        start = time.process_time()
        outcome = task.function(self._workshops[rank], SweepHooks(), *task.arguments, **task.own or {})
        return time.process_time() - start, outcome

    def send(self, order: Any, rank: int) -> None:
        if isinstance(order, tuple) and not isinstance(order, Loan):
            task, team = order[0].args[0], order[2]
            self._transfer(task.arguments)
            delay = LATENCY + nap_after(self.now - self._latest.get(rank, 0.0)) / 2
            self._begin(rank, task, team, delay)
        elif order != DISMISS:
            self._transfer(order)
            if (run := self._runs[rank]).end > self.now + SITE_SECONDS:
                if order == CANCEL:
                    run.outcome, run.end = Abandoned(), self.now + SITE_SECONDS
                else:
                    run.lend(order, self.now)
                heapq.heappush(self._replies, (run.end, rank))

    def has_message(self) -> bool:
        return self._next_reply() <= self.now

    def await_message(self, poll: Callable[[], None] = lambda: None) -> None:
        started = self.now
        while not self.has_message():
            self.skip(min(self._next_reply() - self.now, pool.REVIEW_SECONDS))
            poll()
        self.skip(nap_after(self.now - started) / 2)
        self.waited += self.now - started

    def receive(self) -> Any:
        _, rank = heapq.heappop(self._replies)
        return rank, self._transfer(self._end(rank)), 0

    def _next_reply(self) -> float:
        while self._replies:
            end, rank = self._replies[0]
            if rank in self._runs and self._runs[rank].end == end:
                return end + LATENCY
            heapq.heappop(self._replies)
        return math.inf

    def _transfer(self, message: Any) -> Any:
        packed = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        self.skip(OVERHEAD + len(packed) / BANDWIDTH)
        return message

    def _begin(self, rank: int, task: Task, team: list[int], delay: float = 0.0) -> Run:
        """The clock stands still while the task is really run. The second of a pair ends with the first."""
        now = self.now
        if rank == team[0]:
            seconds, outcome = self.timed(rank, task)
            seconds *= (CROWDING if self.size > 1 else 1.0) / (PAIR_SPEED if team[1:] else 1.0)
        else:
            seconds, outcome = self._runs[team[0]].end - now if team[0] else math.inf, None
        self.skip(now - self.now)
        run = self._runs[rank] = Run(task, outcome, now, now + delay + seconds)
        if rank:
            heapq.heappush(self._replies, (run.end, rank))
        return run

    def _end(self, rank: int) -> Any:
        run = self._runs.pop(rank)
        self._latest[rank] = end = min(run.end, self.now)
        self.history.append((run.start, end, run.task.function.__name__, run.task.length))
        return run.outcome

    def _on_first(self, task: Task, context: Any, hooks: SweepHooks, *arguments: Any, **own: Any) -> Any:
        """Rank 0 serves the others while the time of its task passes, which makes that longer."""
        paired = task.paired and self.size > 1
        run = self._begin(0, task, [0, 1][: 1 + paired])
        try:
            while (left := run.end - self.now) > 0:
                self.skip(left if self.size == 1 else min(left, SITE_SECONDS))
                before = self.now
                hooks.poll()
                run.end += self.now - before
        finally:
            self._end(0)
            if paired:
                self._runs[1].end = self.now
                heapq.heappush(self._replies, (self._runs[1].end, 1))
        return run.outcome
