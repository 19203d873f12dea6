"""Tasks of unequal length, each given to the next rank that is free."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

from .._evolution.sweep import Control, Stopped
from .workers import Worker

_MANY_RANKS = 16
"""From this many on, rank 0 takes no task. It would add little, and all would wait for it after a round."""


class Task(NamedTuple):
    function: Callable[..., Any]
    """Called as function(worker, control, *arguments) on some rank. It must not return None."""
    arguments: tuple[Any, ...]
    deliver: Callable[[Any], None]
    """Called on rank 0 with what the function returned."""
    withdraw: Callable[[], None] | None = None
    """Only for a task that may never be needed. Called instead of `deliver` if rank 0 drops it half done."""


class _Overtaken(Exception):
    """The other ranks have finished all that was asked for."""


class TaskSource(Protocol):
    def next_task(self) -> Task | None:
        """The most urgent task that is not under way. It may be one that is not needed yet."""


class TaskPool:
    """Among few ranks, rank 0 works too, and serves the others whenever its own sweep reaches another site.

    They go on while rank 0 looks at the results, so no rank waits for the end of a round.
    """

    def __init__(self, worker: Worker) -> None:
        self._worker, self._open = worker, False
        self._running: dict[int, Task] = {}
        self.hands = worker.ranks.size - (worker.ranks.size >= _MANY_RANKS)
        """The number of ranks that take tasks."""

    def work(self, source: TaskSource, done: Callable[[], bool]) -> None:
        """Returns once `done`, with tasks still under way. Raises Stopped at the time limit or a signal."""
        worker, ranks = self._worker, self._worker.ranks
        if not self._open:
            ranks.bcast((_serve, ()))
            self._open = True

        def poll() -> None:
            worker.clock.poll()
            if ranks.size > 1 and self._collect():
                self._hand_out(source)

        def poll_until_done() -> None:
            poll()
            if done():
                raise _Overtaken

        while not done():
            poll()
            own = None if done() or self.hands < ranks.size else source.next_task()
            self._hand_out(source)
            if own is not None:
                control = Control(poll_until_done if own.withdraw else poll)
                try:
                    own.deliver(own.function(worker, control, *own.arguments))
                except _Overtaken:
                    assert own.withdraw
                    own.withdraw()
            elif not done():
                assert self._running, "nothing is under way that could finish the work"
                ranks.await_message()

    def close(self) -> None:
        """Abandons the tasks under way, and frees the ranks for other work."""
        if not self._open:
            return
        ranks, self._open = self._worker.ranks, False
        for rank in range(1, ranks.size):
            ranks.send(None, rank)
        while self._running:
            ranks.await_message()
            with suppress(Stopped):
                self._collect()
        self._worker.gather(None)

    def _hand_out(self, source: TaskSource) -> None:
        for rank in range(1, self._worker.ranks.size):
            if rank not in self._running:
                if (task := source.next_task()) is None:
                    return
                self._running[rank] = task
                self._worker.ranks.send((task.function, task.arguments), rank)

    def _collect(self) -> bool:
        """Delivers what has come in, and says whether anything had."""
        ranks, clock, count = self._worker.ranks, self._worker.clock, len(self._running)
        while ranks.has_message():
            rank, outcome, signal = ranks.receive()
            task, clock.signal = self._running.pop(rank), clock.signal or signal
            if outcome is None:
                raise Stopped
            task.deliver(outcome)
        return len(self._running) < count


def _serve(worker: Worker) -> None:
    """A message that comes during a task can only be the one that closes the pool."""
    ranks = worker.ranks

    def poll() -> None:
        worker.clock.poll()
        if ranks.has_message():
            raise Stopped

    while (order := ranks.receive()) is not None:
        outcome = None
        with suppress(Stopped):
            outcome = order[0](worker, Control(poll), *order[1])
        ranks.send((ranks.rank, outcome, worker.clock.signal), 0)
