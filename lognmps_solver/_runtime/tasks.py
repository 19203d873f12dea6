"""What the scheduler is given, and the queue in which that waits."""

import heapq
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple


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
    length: float = 0.0
    """Any number that is larger for longer tasks, such as the bond dimension. Those start first."""
    priority: tuple[float, ...] = ()
    """Of equally long ones the least goes first, and then the earliest."""
    spare: bool = False
    """Whether it may never be needed. It then gets only a rank that would be idle, and may have to give that
    up and start again."""
    nbytes: float = 0.0
    """Its peak on each of its ranks, if that could matter."""
    own: Mapping[str, Any] | None = None
    """Keywords that cannot be sent. Rank 0 then takes the task itself."""


@dataclass(eq=False)
class Job:
    """A task that has been submitted."""

    task: Task
    deliveries: list[Callable[[Any], None]]
    """Empty once it is finished or withdrawn."""
    team: list[int] = field(default_factory=list)
    replies: dict[int, Any] = field(default_factory=dict)
    started: float = 0.0
    is_displaced: bool = False
    """Whether it has been told to stop while the others go on."""


class Queue:
    """Needed jobs go before spare ones."""

    def __init__(self) -> None:
        self._heap: list[tuple[Any, ...]] = []
        self._tickets, self._valid = itertools.count(), dict[Job, int]()

    def __contains__(self, job: Job) -> bool:
        return job in self._valid

    @property
    def first(self) -> Job | None:
        while self._heap:
            *_, ticket, job = self._heap[0]
            if self._valid.get(job) == ticket:
                return job  # type: ignore[no-any-return]
            heapq.heappop(self._heap)
        return None

    def put(self, job: Job) -> None:
        """A job that is in the queue moves to the place that its task now calls for."""
        task, self._valid[job] = job.task, next(self._tickets)
        heapq.heappush(self._heap, (task.spare, -task.length, task.priority, self._valid[job], job))

    def remove(self, job: Job) -> None:
        del self._valid[job]
