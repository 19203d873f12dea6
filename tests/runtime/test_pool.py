"""The scheduler, with tasks that only count their visits to sites."""

import time
from types import SimpleNamespace

import pytest
from cluster import Cluster

from lognmps_solver._evolution.krylov import Stalled
from lognmps_solver._runtime.clock import Clock, OutOfTime
from lognmps_solver._runtime.pool import Pool, Task


def pool_of(size, max_time=None):
    cluster, checkpoint = Cluster(size, []), SimpleNamespace(finished={}, save=lambda: None)
    return Pool(cluster, Clock(time.monotonic(), max_time), checkpoint, own := []), cluster, own


def sweep(visited, hooks, name, sites=3, note=lambda: None):
    for _ in range(sites):
        visited.append(name)
        hooks.poll()
    note()
    return name


def stall(visited, hooks):
    raise Stalled("stalled")


@pytest.mark.parametrize("size", [1, 4, 64])
def test_outcomes_come_in_the_order_of_the_tasks_and_each_runs_once(size):
    pool, cluster, own = pool_of(size)
    tasks = [Task(sweep, (k, 1 + k % 7), paired=k % 5 == 0) for k in range(100)]
    assert pool.run(tasks) == list(range(100))
    assert sorted(own + cluster.context) == [k for k in range(100) for _ in range(1 + k % 7)]
    assert bool(own) == (size < 64), "among many ranks the first only hands out tasks"


def test_the_least_priority_goes_first():
    (pool, _, _), done = pool_of(1), []
    for name, priority in (("late", (2,)), ("early", (1,)), ("urgent", ()), ("later", (2,))):
        pool.submit(Task(sweep, (name,), priority=priority), done.append)
    pool.wait(lambda: len(done) == 4)
    assert done == ["urgent", "early", "late", "later"]


def test_a_task_with_a_key_is_run_and_finished_once():
    pool, _, own = pool_of(1)
    task = Task(sweep, ("a", 1), "key", str.upper)
    assert pool.run([task]) == pool.run([task]) == ["A"] and own == ["a"]


def test_what_cannot_be_sent_runs_on_the_first_rank_and_only_its_partner_hears_of_it():
    (pool, cluster, own), notes = pool_of(64), []
    pool.run([Task(sweep, ("a", 1), paired=True, own={"note": lambda: notes.append(1)})])
    assert own == ["a"] and notes == [1] and len(cluster.orders) == 1


@pytest.mark.parametrize("spare", [True, False])
def test_the_first_rank_drops_only_a_spare_task_when_the_others_have_done_the_work(spare):
    (pool, _, own), done = pool_of(2), []
    pool.submit(Task(sweep, ("own", 20), spare=spare), done.append)
    pool.submit(Task(sweep, ("other", 3)), done.append)
    pool.wait(lambda: "other" in done)
    assert (done, len(own) < 20) == ((["other"], True) if spare else (["other", "own"], False))
    pool.wait(lambda: "own" in done)
    assert done == ["other", "own"]


@pytest.mark.parametrize("size", [1, 4])
def test_a_stall_ends_only_the_work_that_needs_it(size):
    (pool, _, _), done = pool_of(size), []
    pool.submit(Task(stall, ()), done.append)
    assert pool.run([Task(sweep, (k,)) for k in range(5)]) == list(range(5))
    assert isinstance(done[0], Stalled)
    with pytest.raises(Stalled):
        pool.run([Task(stall, ()), Task(sweep, ("kept",), "key")])
    assert pool.checkpoint.finished == {"key": "kept"}


@pytest.mark.parametrize("size", [1, 4, 64])
def test_the_time_limit_stops_timed_work_alone_and_leaves_the_pool_usable(size):
    pool, _, _ = pool_of(size, max_time=1e-9)
    with pytest.raises(OutOfTime):
        pool.run([Task(sweep, (k,)) for k in range(9)])
    assert pool.run([Task(sweep, ("rough",))], timed=False) == ["rough"]
