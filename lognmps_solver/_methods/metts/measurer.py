"""Measurements of configurations as tasks: each is done once, on one rank or on many."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from ..._accuracy.costs import MEMORY_OVERHEAD
from ..._evolution.krylov import Stalled
from ..._measure.averages import Averages
from ..._runtime.pool import Pool
from ..._runtime.tasks import Job, Task
from . import tasks
from .memo import Memo
from .sampler import joined
from .tasks import Measurement, Recipe, Visit, Visited
from .walks import Configuration

_PAIRED_BOND, _PAIRED_RANKS = 256, 30
"""Corrections from this bond dimension on have few pairs, and set the wall time. From so many ranks on, two
share each of their trajectories. That truncates a little differently, so it holds for all of a correction or
none."""
_REPEATING_RANKS = 100
"""From so many on, each trajectory of a correction repeats that of its configuration. Rank 0 would need a
hundredth of that time to send it the states, and sends to one rank after the other."""

Receiver = Callable[[Averages | Stalled], None]


class Urgency(NamedTuple):
    spare: bool = False
    """As a `Task` has it."""
    place: float = -1.0
    """Among work of the same bond dimension, the least goes first."""
    holds_up: bool = False
    """Whether many ranks wait for it, so that it goes before any longer task."""


_NEEDED = Urgency()


@dataclass(eq=False)
class Work:
    """A `Visit` under way."""

    visit: Visit
    urgency: Urgency
    moved: Callable[[Configuration | Stalled], None] | None
    jobs: list[Job] = field(default_factory=list)
    parts: dict[int, dict[int, Averages | Stalled]] = field(default_factory=dict)
    """By channel and trajectory, with the visit's own first."""


_Pending = dict[Hashable, tuple[Work, dict[Hashable, Receiver]]]
"""For each sample, the work that yields it, and by ticket those who wait for it."""


class Measurer:
    """A sample depends on neither the rank nor how it is split up. So it can be taken before it is needed,
    and a configuration that recurs costs nothing."""

    def __init__(
        self, pool: Pool, recipe: Recipe, columns: Callable[[int, int], Hashable] = lambda *given: given
    ) -> None:
        """Two turns of a channel are the same if they have the same `columns(channel, turn)`."""
        self._pool, self._recipe, self._columns = pool, recipe, columns
        self._samples, self._finer = Memo[Averages](recipe.memory / 2), dict[Hashable, Averages]()
        self._under_way: tuple[int, _Pending] = pool.cancellations, {}
        self._stale: set[Work] = set()
        self._branches: dict[Hashable, int] = {}
        """The trajectories that measure these columns, as far as they have been counted."""
        self._density = 0.0
        """The most bytes of states so far, over the square of their bond dimension."""

    def request(
        self,
        visit: Visit,
        receivers: Sequence[Receiver],
        urgency: Urgency = _NEEDED,
        ticket: Hashable = None,
        moved: Callable[[Configuration | Stalled], None] | None = None,
    ) -> Work:
        """The sample of each channel goes to its receiver, and the configuration after a move to `moved`. To
        ask again with the same `ticket` only changes the urgency."""
        work, fresh = Work(visit, urgency, moved), []
        for g, receive in zip(visit.channels, receivers, strict=True):
            key = self._key(visit, g)
            if known := self._finer.get(key) or self._samples.get(key):
                receive(known)
                continue
            fresh += [g] * (key not in self._pending)
            other, waiting = self._pending.setdefault(key, (work, {}))
            waiting[ticket or receive] = receive
            self._stale.discard(other)
            if not urgency.spare:
                self.need(other)
        counted = all(self._columns(g, visit.turn) in self._branches for g in fresh)
        repeats = counted and self._pool.hands >= _REPEATING_RANKS and self._is_correction(visit)
        work.visit = visit._replace(channels=fresh, sends=not repeats)
        if fresh or visit.move:
            length = float("inf") if urgency.holds_up else visit.stepping.max_bond
            task = Task(tasks.visit, (self._recipe, work.visit), length=length, priority=(urgency.place,))
            self._submit(work, task, partial(self._visited, work))
        for g in fresh * repeats:
            self._branch(work, g, visit.configuration, urgency.place)
        return work

    def need(self, work: Work) -> None:
        work.urgency = work.urgency._replace(spare=False)
        for job in work.jobs:
            self._pool.need(job)

    def measure(self, measurements: Sequence[Measurement]) -> list[Averages]:
        def ask(deliver: Callable[[int, Averages | Stalled], None]) -> None:
            for visit, places in self._visits(measurements):
                self.request(visit, [partial(deliver, place) for place in places])

        return self._pool.gather(ask, len(measurements))

    def expect(self, measurements: Sequence[Measurement]) -> None:
        """Ranks that would be idle take these, the earliest turns first."""
        for visit, _ in self._visits(measurements):
            self.request(
                visit, [lambda sample: None] * len(visit.channels), Urgency(True, visit.turn), "ahead"
            )

    @contextmanager
    def replanning(self) -> Iterator[None]:
        """Spare measurements that are not asked for again within this block are dropped."""
        self._stale = {work for work, _ in self._pending.values() if work.urgency.spare and not work.moved}
        yield
        for job in (job for work in self._stale for job in work.jobs):
            self._pool.withdraw(job)
        for key in [key for key, (work, _) in self._pending.items() if work in self._stale]:
            del self._pending[key]

    @property
    def _pending(self) -> _Pending:
        if self._under_way[0] != self._pool.cancellations:
            self._under_way = self._pool.cancellations, {}
        return self._under_way[1]

    def _visits(self, measurements: Sequence[Measurement]) -> Iterator[tuple[Visit, list[int]]]:
        """The channels of one configuration share its trajectory. Each visit comes with their places."""
        groups: dict[Hashable, list[int]] = {}
        for place, (configuration, stepping, turn, _) in enumerate(measurements):
            groups.setdefault((*configuration, stepping, turn), []).append(place)
        for places in groups.values():
            channels = [measurements[place].channel for place in places]
            yield Visit(*measurements[places[0]][:3], channels, None, self._pool.hands > 1), places

    def _key(self, visit: Visit, g: int) -> Hashable:
        occupations = visit.configuration.copy()
        for site in self._recipe.ancillas:
            occupations[site] = 0
        return visit.stepping, tuple(occupations), self._columns(g, visit.turn)

    def _submit(self, work: Work, task: Task, deliver: Callable[..., None]) -> None:
        stepping = work.visit.stepping
        nbytes = MEMORY_OVERHEAD * self._density * stepping.max_bond**2
        paired = self._is_correction(work.visit) and stepping.max_bond >= _PAIRED_BOND
        task = task._replace(
            spare=work.urgency.spare, nbytes=nbytes, paired=paired and self._pool.hands >= _PAIRED_RANKS
        )
        work.jobs.append(self._pool.submit(task, deliver))

    def _is_correction(self, visit: Visit) -> bool:
        return visit.stepping != self._recipe.setting.stepping

    def _visited(self, work: Work, outcome: Visited | Stalled) -> None:
        """Its trajectories go before further visits, so that few states wait on rank 0."""
        visit = work.visit
        for k, g in enumerate(visit.channels):
            part = outcome if isinstance(outcome, Stalled) else outcome.samples[k]
            if not visit.sends:
                self._add(work, g, -1, part)
            elif isinstance(outcome, Stalled) or not outcome.branches[k]:
                self._finish(work, g, part)
            else:
                self._branches[self._columns(g, visit.turn)] = outcome.branches[k]
                self._add(work, g, -1, part)
                self._branch(work, g, outcome.states, -2.0)
        if work.moved:
            work.moved(outcome if isinstance(outcome, Stalled) else outcome.following)

    def _branch(self, work: Work, g: int, start: bytes | Configuration, place: float) -> None:
        _, stepping, turn, *_ = work.visit
        for number in range(self._branches[self._columns(g, turn)]):
            arguments = self._recipe, start, stepping, turn, g, number
            task = Task(tasks.branch, arguments, length=work.visit.stepping.max_bond, priority=(place,))
            self._submit(work, task, partial(self._add, work, g, number))

    def _add(self, work: Work, g: int, number: int, part: Averages | Stalled) -> None:
        parts = work.parts.setdefault(g, {})
        parts[number], work.jobs = part, [job for job in work.jobs if job.deliveries]
        if len(parts) > self._branches[self._columns(g, work.visit.turn)]:
            runs = [each for _, each in sorted(work.parts.pop(g).items()) if isinstance(each, Averages)]
            stalls = [each for each in parts.values() if isinstance(each, Stalled)]
            self._finish(work, g, stalls[0] if stalls else joined(runs))

    def _finish(self, work: Work, g: int, sample: Averages | Stalled) -> None:
        key = self._key(work.visit, g)
        if isinstance(sample, Averages):
            self._density = max(self._density, sample.effort.nbytes / work.visit.stepping.max_bond**2)
            if self._is_correction(work.visit):
                self._finer[key] = sample
            else:
                self._samples.put(key, sample, sample.vector.nbytes)
        for receive in self._pending.pop(key)[1].values():
            receive(sample)
