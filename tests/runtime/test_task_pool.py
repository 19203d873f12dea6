from types import SimpleNamespace

import pytest

from lognmps_solver._runtime.task_pool import Task, TaskPool

SITES, SITES_OF_THE_OTHER = 10, 3


class TwoRanks:
    """The other rank answers once rank 0 has swept a few sites."""

    size = 2

    def __init__(self):
        self.swept, self.answered = 0, False

    def bcast(self, message):
        pass

    def send(self, message, rank):
        pass

    def has_message(self):
        return self.swept >= SITES_OF_THE_OTHER and not self.answered

    def receive(self):
        self.answered = True
        return 1, "other", 0


def sweep(worker, control):
    for _ in range(SITES):
        worker.ranks.swept += 1
        control.poll()
    return "own"


@pytest.mark.parametrize(
    ("spare", "last", "swept"), [(True, "withdrawn", SITES_OF_THE_OTHER), (False, "own", SITES)]
)
def test_rank_0_drops_only_a_spare_task_when_the_others_have_done_the_work(spare, last, swept):
    events, ranks = [], TwoRanks()
    withdraw = (lambda: events.append("withdrawn")) if spare else None
    tasks = iter([Task(sweep, (), events.append, withdraw), Task(sweep, (), events.append)])
    pool = TaskPool(SimpleNamespace(ranks=ranks, clock=SimpleNamespace(poll=lambda: None, signal=0)))
    pool.work(SimpleNamespace(next_task=lambda: next(tasks, None)), lambda: "other" in events)
    assert events == ["other", last]
    assert ranks.swept == swept
