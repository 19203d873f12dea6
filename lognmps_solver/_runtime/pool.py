"""The one scheduler. Rank 0 queues tasks, and each goes to the next rank that is free."""

import heapq
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from .._evolution.krylov import Stalled
from .._evolution.sweep import Abandoned, Stopped, SweepHooks
from .checkpoint import Checkpoint
from .clock import Clock
from .ranks import Ranks

_MANY_RANKS = 16
"""From this many on, rank 0 takes no task. It would add little, and all would wait for it after a round."""
_CANCEL, _DISMISS = "cancel", "dismiss"


class Task(NamedTuple):
    function: Callable[..., Any]
    """Called on some rank as function(context, hooks, *arguments), with that rank's context."""
    arguments: tuple[Any, ...]
    key: str | None = None
    """If given, the outcome is `Averages` that the checkpoint keeps, and the task is never run twice."""
    finish: Callable[[Any], Any] = lambda outcome: outcome
    """What rank 0 makes of the outcome, before that is kept."""
    paired: bool = False
    """Whether two ranks share it, if there are two."""
    priority: tuple[int, ...] = ()
    """The least goes first, and of equal ones the earliest."""
    spare: bool = False
    """Whether it may never be needed. Rank 0 puts it back in the queue rather than keep others waiting."""
    own: Mapping[str, Any] | None = None
    """Keywords that cannot be sent. Rank 0 then takes the task itself."""


@dataclass(order=True)
class _Job:
    place: tuple[tuple[int, ...], int]
    task: Task = field(compare=False)
    deliver: Callable[[Any], None] = field(compare=False)
    team: list[int] = field(compare=False, default_factory=list)
    replies: dict[int, Any] = field(compare=False, default_factory=dict)


class Pool:
    """Among few ranks, rank 0 works too, and serves the others whenever its own sweep reaches another site.

    They go on while rank 0 looks at the results, so no rank waits for the end of a round.
    """

    def __init__(self, ranks: Ranks, clock: Clock, checkpoint: Checkpoint, context: Any) -> None:
        self._ranks, self._clock, self.checkpoint, self._context = ranks, clock, checkpoint, context
        self.hands = ranks.size - (ranks.size >= _MANY_RANKS)
        """The number of ranks that take tasks."""
        self._queue: list[_Job] = []
        self._running: dict[int, _Job] = {}
        self._idle, self._tickets = list(range(ranks.size - 1, 0, -1)), itertools.count()

    @property
    def seconds_left(self) -> float:
        return self._clock.left

    def submit(self, task: Task, deliver: Callable[[Any], None]) -> None:
        """`deliver` gets the outcome, or the `Stalled` that ended the task, and may submit more."""
        if task.key in self.checkpoint.finished:
            deliver(self.checkpoint.finished[task.key])
        else:
            heapq.heappush(self._queue, _Job((task.priority, next(self._tickets)), task, deliver))

    def run(self, tasks: Sequence[Task], timed: bool = True) -> list[Any]:
        """The outcomes of these tasks. If one stalls, that is raised once the others are done."""
        outcomes: dict[int, Any] = {}
        for k, task in enumerate(tasks):
            self.submit(task, partial(outcomes.__setitem__, k))
        self.wait(lambda: len(outcomes) == len(tasks), timed)
        for outcome in outcomes.values():
            if isinstance(outcome, Stalled):
                raise outcome
        return [outcomes[k] for k in range(len(tasks))]

    def wait(self, until: Callable[[], bool], timed: bool = True) -> None:
        """Works until the condition holds, and may leave tasks under way. A signal, or if `timed` the time
        limit, cancels them all and raises."""
        poll = self._clock.poll if timed else self._clock.poll_signals
        try:
            while not until():
                poll()
                if job := self._hand_out(myself=True):
                    self._take(job, poll, until)
                else:
                    assert self._running, "nothing is under way that could finish the work"
                    self._ranks.await_message(poll)
                self._collect()
            self._hand_out()
        except Stopped:
            self.cancel()
            raise

    def cancel(self) -> None:
        """Drops every task. One that finishes before it hears of this is still delivered."""
        for rank in self._running:
            self._ranks.send(_CANCEL, rank)
        while self._running:
            self._ranks.await_message()
            self._collect()
        self._queue.clear()

    def close(self) -> None:
        """Ends `serve` on the other ranks."""
        self.cancel()
        for rank in self._idle:
            self._ranks.send(_DISMISS, rank)

    def _hand_out(self, myself: bool = False) -> _Job | None:
        """Returns the job that falls to rank 0, if that offers itself."""
        mine, size = None, self._ranks.size
        while self._queue:
            task = (job := self._queue[0]).task
            here = myself and mine is None and (task.own is not None or self.hands == size)
            others = min(1 + task.paired, size) - here
            if len(self._idle) < others or task.own is not None and not here:
                break
            heapq.heappop(self._queue)
            job.team, mine = [0] * here + [self._idle.pop() for _ in range(others)], job if here else mine
            for rank in job.team[here:]:
                self._running[rank] = job
                self._ranks.send((task.function, task.arguments, job.team), rank)
        return mine

    def _take(self, job: _Job, watch: Callable[[], None], until: Callable[[], bool]) -> None:
        def poll() -> None:
            watch()
            if self._collect():
                self._hand_out()
            if task.spare and until():
                raise Abandoned

        task = job.task
        hooks = _hooks(self._ranks, job.team, poll)
        try:
            self._note(job, 0, task.function(self._context, hooks, *task.arguments, **task.own or {}))
        except (Abandoned, Stalled) as cause:
            if task.spare and isinstance(cause, Abandoned):
                heapq.heappush(self._queue, job)
            else:
                self._note(job, 0, cause)

    def _collect(self) -> bool:
        """Takes the replies that have come in, and says whether any had."""
        count = len(self._idle)
        while self._running and self._ranks.has_message():
            rank, outcome, signal = self._ranks.receive()
            self._clock.signal = self._clock.signal or signal
            self._idle.append(rank)
            self._note(self._running.pop(rank), rank, outcome)
        return len(self._idle) > count

    def _note(self, job: _Job, rank: int, outcome: Any) -> None:
        job.replies[rank] = outcome
        if len(job.replies) < len(job.team):
            return
        if stalls := [reply for reply in job.replies.values() if isinstance(reply, Stalled)]:
            job.deliver(stalls[0])
        elif not isinstance(outcome := job.replies[job.team[0]], Stopped):
            outcome = job.task.finish(outcome)
            if job.task.key is not None:
                self.checkpoint.finished[job.task.key] = outcome
            job.deliver(outcome)
            self.checkpoint.save()


def serve(ranks: Ranks, clock: Clock, context: Any) -> None:
    """What the other ranks do. Only rank 0 watches the time, and a message during a task cancels it."""

    def poll() -> None:
        clock.poll_signals()
        if ranks.has_message():
            raise Abandoned

    while (order := ranks.receive()) != _DISMISS:
        if order != _CANCEL:
            function, arguments, team = order
            try:
                outcome = function(context, _hooks(ranks, team, poll), *arguments)
            except Stopped as cause:
                outcome = cause.with_traceback(None)
            ranks.send((ranks.rank, outcome, clock.signal), 0)


def _hooks(ranks: Ranks, team: list[int], poll: Callable[[], None]) -> SweepHooks:
    return SweepHooks(poll, *(ranks.partner(other) for other in team if other != ranks.rank))
