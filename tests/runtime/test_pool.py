"""The scheduler, with tasks that only count their visits to sites."""

import time
from types import SimpleNamespace

import pytest
from cluster import Cluster

from lognmps_solver._evolution.krylov import Stalled
from lognmps_solver._runtime.clock import Clock, OutOfTime
from lognmps_solver._runtime.nodes import MOST_THREADS, Nodes, Seat
from lognmps_solver._runtime.pool import Pool
from lognmps_solver._runtime.tasks import Task


def pool_of(size, max_time=None, **layout):
    cluster, checkpoint = (
        Cluster(size, [], **layout),
        SimpleNamespace(finished={}, save=lambda meanwhile: None),
    )
    clock = Clock(time.monotonic(), max_time)
    return Pool(cluster, clock, checkpoint, own := [], Nodes(cluster.seats)), cluster, own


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


def test_the_longest_needed_task_goes_first_and_a_spare_one_last_until_it_is_needed():
    (pool, _, _), done = pool_of(1), []
    jobs = {
        name: pool.submit(Task(sweep, (name,), length=length, spare=spare), done.append)
        for name, length, spare in (
            ("a", 1, False),
            ("b", 9, True),
            ("c", 2, False),
            ("d", 3, True),
            ("e", 8, True),
        )
    }
    pool.need(jobs["d"])
    pool.withdraw(jobs["e"])
    pool.withdraw(jobs["d"])
    pool.wait(lambda: len(done) == 4)
    assert done == ["d", "c", "a", "b"]


def test_a_task_that_was_begun_ahead_is_not_run_again():
    pool, cluster, _ = pool_of(64)
    pool.submit(Task(sweep, ("ahead", 50), "key", spare=True))
    pool.run([Task(sweep, ("first",))])
    assert pool.run([Task(sweep, ("ahead", 50), "key")]) == ["ahead"] and len(cluster.orders) == 2


@pytest.mark.parametrize("paired", [False, True])
def test_long_spare_tasks_that_hold_every_rank_make_way_and_are_run_later(paired):
    (pool, cluster, _), done = pool_of(16), []
    for k in range(15):
        pool.submit(Task(sweep, (k, 1000), length=9, spare=True), done.append)
    pool.attend()
    assert pool.run([Task(sweep, ("needed",), paired=paired)]) == ["needed"] and cluster.now < 100
    pool.wait(lambda: len(done) == 15)
    assert sorted(done) == list(range(15))


def test_a_withdrawn_task_frees_its_rank_and_is_never_delivered():
    (pool, cluster, _), done = pool_of(16), []
    job = pool.submit(Task(sweep, ("long", 1000), spare=True), done.append)
    pool.attend()
    pool.withdraw(job)
    assert pool.run([Task(sweep, (k, 100)) for k in range(15)]) == list(range(15))
    assert not done and cluster.now < 200


@pytest.mark.parametrize(("nodes", "rounds"), [(1, 4), (2, 2), (4, 1)])
def test_no_node_runs_more_than_its_memory_holds(nodes, rounds):
    pool, cluster, _ = pool_of(32, per_node=32 // nodes, memory=10.0)
    pool.run([Task(sweep, (k, 1000), nbytes=3.0) for k in range(12)])
    assert cluster.now // 1000 == rounds
    assert pool.run([Task(sweep, ("too large",), nbytes=11.0)]) == ["too large"]


def test_long_tasks_spread_over_the_nodes_and_borrow_the_idle_cores_of_their_own():
    pool, cluster, _ = pool_of(16, per_node=4)
    pool.run([Task(sweep, (k, 100)) for k in range(4)])
    assert {rank // 4: loan.threads for rank, loan in cluster.loans[:4]} == {0: 2, 1: 3, 2: 3, 3: 3}
    assert all(loan.cores == {0, 1, 2, 3} for _, loan in cluster.loans[:4])


def test_only_cores_that_exist_are_lent_and_no_more_than_pay():
    def lent(cores, ranks, busy):
        nodes = Nodes([Seat("node", frozenset(range(cores)))] * ranks)
        for rank in range(busy):
            nodes.occupy(rank, 0.0)
        return [loan.threads for loan in nodes.loans(range(busy)).values()]

    assert (lent(2, 16, 2), lent(2, 16, 1), lent(64, 2, 2), lent(7, 7, 2)) == ([], [1], [], [3, 2])
    assert lent(64, 64, 2) == [MOST_THREADS - 1] * 2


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
