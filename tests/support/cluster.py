"""Many ranks in one process: the real solve and scheduler, with messages on a virtual clock."""

import heapq
import pickle
from importlib import import_module
from unittest.mock import patch

import lognmps_solver as ls
from lognmps_solver._evolution.sweep import Abandoned, Stopped, SweepHooks
from lognmps_solver._runtime.nodes import Loan, Seat
from lognmps_solver._runtime.ranks import Ranks
from lognmps_solver._runtime.serving import CANCEL, DISMISS


class Cluster(Ranks):
    """Each rank has a core. A task is run as it is sent, and its reply comes once its time has passed. Time
    is counted in visits to a site, so nothing depends on the machine. Of a pair, the first does all the
    work."""

    def __init__(self, size, context=None, per_node=64, memory=24e9):
        super().__init__(False)
        self.size, self.context, self._ticks, self._replies = size, context, 0, []
        self.seats = [Seat(str(k // per_node), frozenset([k % per_node]), memory) for k in range(size)]
        self.orders, self.loans = [], []
        """The rank, the function and the arguments of every task that was sent; the rank and its `Loan`."""

    def solve(self, problem, **options):
        entry = import_module("lognmps_solver._solve.solve")
        with (
            patch.object(entry, "Ranks", lambda comm: self),
            patch.object(Seat, "here", lambda: self.seats[0]),
        ):
            return ls.solve(problem, **{"verbosity": 0} | options)

    @property
    def now(self):
        return self._ticks

    def skip(self, time):
        self._ticks += time

    def execute(self, function, arguments):
        """The duration and the outcome of a task on another rank."""
        visits = []
        try:
            outcome = function(self.context, SweepHooks(lambda: visits.append(1)), *arguments)
        except Stopped as cause:
            outcome = cause
        return len(visits) + 1, outcome

    def bcast(self, message):
        if hasattr(message, "engine"):
            self.context = pickle.loads(pickle.dumps(message))
        return message

    def allgather(self, message):
        if isinstance(message, tuple) and isinstance(message[0], Seat):
            return [(seat, *message[1:]) for seat in self.seats]
        return [message] * self.size

    def partner(self, other):
        return None

    def send(self, order, rank):
        if isinstance(order, Loan):
            self.loans.append((rank, order))
        elif order == CANCEL:
            self._replies = [
                (self.now, r, Abandoned()) if r == rank else (t, r, x) for t, r, x in self._replies
            ]
            heapq.heapify(self._replies)
        elif order != DISMISS:
            function, arguments, team = order
            self.orders.append((rank, function, arguments))
            sent = pickle.loads(pickle.dumps(arguments))
            duration, outcome = self.execute(function, sent) if rank == team[0] else (0, None)
            heapq.heappush(self._replies, (self.now + duration, rank, outcome))

    def has_message(self):
        self._ticks += 1
        return bool(self._replies) and self._replies[0][0] <= self.now

    def await_message(self, poll=lambda: None):
        self.skip(min(max(self._replies[0][0] - self.now, 0), 1))
        poll()
        self.skip(max(self._replies[0][0] - self.now, 0))

    def receive(self):
        _, rank, outcome = heapq.heappop(self._replies)
        return rank, outcome, 0
