"""The one scheduler. Rank 0 queues tasks, and each goes to the next rank that is free."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from .._evolution.krylov import Stalled
from .._evolution.sweep import Abandoned, Stopped
from .checkpoint import Checkpoint
from .clock import Clock
from .nodes import Loan, Nodes, Seat
from .ranks import Ranks
from .serving import CANCEL, DISMISS, hooks_of
from .tasks import Job, Queue, Task
from .threads import borrowing

_MANY_RANKS = 16
"""From this many on, rank 0 takes no task. It would add little, and all would wait for it after a round."""
REVIEW_SECONDS = 0.05
"""Between two reviews of who borrows cores and who makes way. A younger task borrows none."""


class Pool:
    """Among few ranks, rank 0 works too, and serves the others whenever its own sweep reaches another site.

    Timing decides where and when a task runs, and on how many threads, but never what it returns.
    """

    def __init__(
        self, ranks: Ranks, clock: Clock, checkpoint: Checkpoint, context: Any, nodes: Nodes | None = None
    ) -> None:
        self._ranks, self._clock, self.checkpoint, self._context = ranks, clock, checkpoint, context
        self._nodes = nodes or Nodes([Seat()] * ranks.size)
        self.hands = ranks.size - (ranks.size >= _MANY_RANKS)
        """The number of ranks that take tasks."""
        self.busy_seconds = 0.0
        """Of all ranks together, in tasks that were finished or still ran when the work was stopped."""
        self.cancellations = 0
        """Whoever keeps a record of tasks under way can tell by this that they are gone."""
        self._queue, self._keyed = Queue(), dict[str, Job]()
        self._running: dict[int, Job] = {}
        """By rank, with rank 0's own."""
        self._loans: dict[int, Loan] = {}
        self._borrow: Callable[[Loan], None] = lambda loan: None
        self._reviewed = ranks.now

    @property
    def seconds_left(self) -> float:
        return self._clock.left

    def submit(self, task: Task, deliver: Callable[[Any], None] = lambda outcome: None) -> Job:
        """`deliver` gets the outcome, or the `Stalled` that ended the task, and may submit more."""
        job = Job(task, [deliver])
        if task.key in self.checkpoint.finished:
            job.deliveries.pop()(self.checkpoint.finished[task.key])
        elif task.key is None or self._keyed.setdefault(task.key, job) is job:
            self._queue.put(job)
        else:
            (job := self._keyed[task.key]).deliveries.append(deliver)
            if not task.spare:
                self.need(job)
        return job

    def need(self, job: Job) -> None:
        """It is no longer spare."""
        if job.task.spare:
            job.task = job.task._replace(spare=False)
            if job in self._queue:
                self._queue.put(job)

    def withdraw(self, job: Job) -> None:
        """Drops a job that is still spare, even if it has started."""
        if job.task.spare and job.deliveries:
            job.deliveries = []
            self._keyed.pop(job.task.key or "", None)
            self._queue.remove(job) if job in self._queue else self._displace(job)

    def run(self, tasks: Sequence[Task], timed: bool = True) -> list[Any]:
        """The outcomes of these tasks."""

        def ask(deliver: Callable[[int, Any], None]) -> None:
            for k, task in enumerate(tasks):
                self.submit(task, partial(deliver, k))

        return self.gather(ask, len(tasks), timed)

    def gather(
        self, ask: Callable[[Callable[[int, Any], None]], None], count: int, timed: bool = True
    ) -> list[Any]:
        """The outcomes of the work that `ask` submits, given the function that takes each with its number. If
        any stalls, that is raised once the rest is done."""
        outcomes: dict[int, Any] = {}
        ask(outcomes.__setitem__)
        self.wait(lambda: len(outcomes) == count, timed)
        for outcome in outcomes.values():
            if isinstance(outcome, Stalled):
                raise outcome
        return [outcomes[k] for k in range(count)]

    def wait(self, until: Callable[[], bool], timed: bool = True) -> None:
        """Works until the condition holds, and may leave tasks under way. A signal, or if `timed` the time
        limit, cancels them all and raises."""
        watch = self._clock.poll if timed else self._clock.poll_signals

        def poll() -> None:
            watch()
            self._review()

        try:
            while not until():
                poll()
                if job := self._hand_out(myself=True):
                    self._take(job, poll, until)
                else:
                    assert self._running, "nothing is under way that could finish the work"
                    self._ranks.await_message(poll)
                self._collect()
                self.checkpoint.save(meanwhile=self.attend)
            self._hand_out()
        except Stopped:
            self.cancel()
            raise

    def meanwhile(self, tasks: Sequence[Task], chores: Iterator[Any]) -> None:
        """Has other ranks begin these tasks while rank 0 takes steps through `chores`. Those may only save
        time later, since they are dropped once the tasks are done."""
        jobs = [self.submit(task) for task in tasks]
        self.attend()
        while any(job.deliveries for job in jobs) and next(chores, self) is not self:
            self.attend()

    def attend(self) -> None:
        """Takes the replies that have come in, and gives those ranks new tasks. Rank 0 calls this during any
        long work of its own."""
        self._collect()
        self._hand_out()

    def cancel(self) -> None:
        """Drops every task. One that finishes before it hears of this is still delivered."""
        for rank in self._running:
            self._ranks.send(CANCEL, rank)
        while self._running:
            self._ranks.await_message()
            self._collect(refill=False)
        self._queue, self._keyed, self.cancellations = Queue(), {}, self.cancellations + 1

    def close(self) -> None:
        """Ends `serve` on the other ranks."""
        self.cancel()
        for rank in range(1, self._ranks.size):
            self._ranks.send(DISMISS, rank)

    def _hand_out(self, myself: bool = False) -> Job | None:
        """Returns the job that falls to rank 0, if that offers itself."""
        mine, size = None, self._ranks.size
        while job := self._queue.first:
            task, count = job.task, min(1 + job.task.paired, size)
            here = myself and mine is None and (task.own is not None or self.hands == size)
            team = self._nodes.team(count, task.nbytes, first=True) if here else None
            if team is None and task.own is None:
                team = self._nodes.team(count, task.nbytes, first=False)
            if team is None:
                break
            self._queue.remove(job)
            job.team, job.replies, job.is_displaced = team, {}, False
            job.started = self._ranks.now
            for rank in team:
                self._running[rank], mine = job, mine if rank else job
                self._nodes.occupy(rank, task.nbytes)
                if rank:
                    self._ranks.send((task.function, task.arguments, team), rank)
        return mine

    def _take(self, job: Job, watch: Callable[[], None], until: Callable[[], bool]) -> None:
        def poll() -> None:
            watch()
            if self._collect():
                self._hand_out()
            job.is_displaced |= job.task.spare and until()
            if job.is_displaced:
                raise Abandoned

        task, hooks = job.task, hooks_of(self._ranks, job.team, poll)
        try:
            with borrowing() as self._borrow:
                outcome = task.function(self._context, hooks, *task.arguments, **task.own or {})
        except Stopped as cause:
            outcome = cause
        self._note(0, outcome)
        if isinstance(outcome, Stopped) and not isinstance(outcome, Abandoned | Stalled):
            raise outcome

    def _collect(self, refill: bool = True) -> bool:
        """Takes the replies that have come in, and says whether any had. With `refill` and many ranks, each
        gets its next task at once, however many replies wait behind its own."""
        count, most = 0, len(self._running) - (0 in self._running)
        while count < most and self._ranks.has_message():
            rank, outcome, signal = self._ranks.receive()
            self._clock.signal, count = self._clock.signal or signal, count + 1
            self._note(rank, outcome)
            if refill and self.hands < self._ranks.size:
                self._hand_out()
        return count > 0

    def _note(self, rank: int, outcome: Any) -> None:
        job = self._running.pop(rank)
        job.replies[rank], task = outcome, job.task
        self._nodes.release(rank)
        self._loans.pop(rank, None)
        if not job.is_displaced:
            self.busy_seconds += self._ranks.now - job.started
        if len(job.replies) < len(job.team) or not job.deliveries:
            return
        stalls = [reply for reply in job.replies.values() if isinstance(reply, Stalled)]
        if not stalls and isinstance(outcome := job.replies[job.team[0]], Stopped):
            return self._queue.put(job) if job.is_displaced else None
        self._keyed.pop(task.key or "", None)
        outcome = stalls[0] if stalls else task.finish(outcome)
        if task.key is not None and not stalls:
            self.checkpoint.finished[task.key] = outcome
        deliveries, job.deliveries = job.deliveries, []
        for deliver in deliveries:
            deliver(outcome)

    def _review(self) -> None:
        if (now := self._ranks.now) - self._reviewed < REVIEW_SECONDS:
            return
        self._reviewed = now
        if (first := self._queue.first) and not first.task.spare:
            self._make_way(first.task)
        if self._loans or self._nodes.idle:
            self._lend(now)

    def _make_way(self, needed: Task) -> None:
        """Spare work is usually needed later, so it stops only if it keeps all needed work waiting."""
        jobs = list(self._running.values())
        if all(job.task.spare and not job.is_displaced for job in jobs):
            longer = [job for job in jobs if job.task.length > needed.length or needed.paired]
            for job in sorted(longer, key=lambda job: -job.started)[: None if needed.paired else 1]:
                self._displace(job)

    def _displace(self, job: Job) -> None:
        job.is_displaced = True
        for rank in job.team:
            if rank and self._running.get(rank) is job:
                self._ranks.send(CANCEL, rank)

    def _lend(self, now: float) -> None:
        """Needed tasks come first, and of those the longest."""
        jobs = {rank: job for rank, job in self._running.items() if now - job.started >= REVIEW_SECONDS}
        loans = self._nodes.loans(sorted(jobs, key=lambda k: (jobs[k].task.spare, -jobs[k].task.length)))
        for rank in loans.keys() | self._loans.keys():
            if (loan := loans.get(rank, Loan())) != self._loans.get(rank, Loan()):
                self._ranks.send(loan, rank) if rank else self._borrow(loan)
        self._loans = loans
