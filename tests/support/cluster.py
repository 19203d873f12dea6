"""Many ranks in one process: the real solve and scheduler, with messages on a virtual clock."""

import heapq
import pickle
from importlib import import_module
from unittest.mock import patch

import lognmps_solver as ls
from lognmps_solver._evolution.sweep import Abandoned, Stopped, SweepHooks
from lognmps_solver._methods.workshop import Workshop
from lognmps_solver._runtime.ranks import Ranks


class Cluster(Ranks):
    """All on one node. A task is run as it is sent, and its reply comes once its time has passed. Time is
    counted in visits to a site, so nothing depends on the machine. Of a pair, the first does all the work."""

    def __init__(self, size, context=None):
        super().__init__(False)
        self.size, self.context, self._ticks, self._replies = size, context, 0, []
        self.orders = []
        """The rank, the function and the arguments of every task that was sent."""

    def solve(self, problem, **options):
        def workshop(*arguments):
            self.context = Workshop(*arguments)
            return Workshop(*arguments)

        entry = import_module("lognmps_solver._solve.solve")
        with patch.multiple(entry, Ranks=lambda comm: self, Workshop=workshop):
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

    def allgather(self, message):
        return [message] * self.size

    def partner(self, other):
        return None

    def send(self, order, rank):
        if isinstance(order, str):
            self._replies = [
                (self.now, r, Abandoned()) if r == rank else (t, r, x) for t, r, x in self._replies
            ]
            heapq.heapify(self._replies)
            return
        function, arguments, team = order
        self.orders.append((rank, function, arguments))
        sent = pickle.loads(pickle.dumps(arguments))
        duration, outcome = self.execute(function, sent) if rank == team[0] else (0, None)
        heapq.heappush(self._replies, (self.now + duration, rank, outcome))

    def has_message(self):
        self._ticks += 1
        return bool(self._replies) and self._replies[0][0] <= self.now

    def await_message(self, poll=lambda: None):
        self.skip(max(self._replies[0][0] - self.now, 0))
        poll()

    def receive(self):
        _, rank, outcome = heapq.heappop(self._replies)
        return rank, outcome, 0
