"""Every path of a solve through the real scheduler, on 1, 4 and 64 simulated ranks."""

import math
import pickle

import numpy as np
import pytest
from cluster import Cluster
from exact import Exact
from problems import assert_agrees, matsubara, one_band, small_anderson

import lognmps_solver as ls
from lognmps_solver._accuracy.limits import BondLimit
from lognmps_solver._evolution.krylov import Stalled
from lognmps_solver._methods.metts import measurer, tasks
from lognmps_solver._methods.purification.trend import FORECAST_BOND, RUNG_RATIO
from lognmps_solver._runtime import checkpoint
from lognmps_solver._runtime.clock import Clock

TWO_LEVELS = ls.Bath([-0.5, 0.3], [0.35, 0.35])
SMALL = one_band(6.0, level=-0.8, delta=TWO_LEVELS)
SAMPLED = {"purify": 1, "tolerance": 3e-2, "seed": 1}


def noisy():
    iw = matsubara(6.0, 300)
    noise = 1e-3 * np.random.default_rng(1).normal(size=(len(iw), 2)) @ [1, 1j]
    return one_band(6.0, level=-0.8, delta=ls.MatsubaraData(iw, TWO_LEVELS(iw).ravel() + noise))


def two_orbitals():
    bath, levels = ls.Bath([-0.4, 0.3], [[0.5, 0.3], [0.2, -0.6]]), [[-1.5, 0.2], [0.2, -1.2]]
    h_int = ls.h_int_kanamori(2, 2.0, 0.4)
    return ls.ImpurityProblem(4.0, {"up": levels, "dn": levels}, h_int, {"up": bath, "dn": bath})


PATHS = {
    "exact": (SMALL, SMALL, {"tolerance": 1e-8}),
    "exact, with noise and a rough answer": (noisy(), SMALL, {"tolerance": 1e-2, "max_time": 1e6}),
    "purification, with noise": (noisy(), SMALL, {"method": "purification", "tolerance": 1e-2}),
    "purification, in the best order": (two_orbitals(), two_orbitals(), {"method": "purification"}),
    "purification, stepped": (SMALL, SMALL, {"method": "purification", "stepper": "trapezoid"}),
    "metts": (SMALL, SMALL, SAMPLED),
    "metts, with a delta that no pickle holds": (
        one_band(6.0, level=-0.8, delta=lambda z: TWO_LEVELS(z)),
        SMALL,
        SAMPLED,
    ),
    "metts, with every ancilla": (SMALL, SMALL, {"purify": "all"}),
}


@pytest.mark.parametrize("size", [1, 4, 64])
@pytest.mark.parametrize("path", PATHS)
def test_every_path(path, size):
    problem, clean, options = PATHS[path]
    result = Cluster(size).solve(problem, **options)
    assert result.converged and path.startswith(result.method)
    assert_agrees(result, Exact(clean), 4)


@pytest.mark.parametrize("size", [4, 64, 1000])
def test_the_samples_do_not_grow_with_the_ranks(size):
    result = Cluster(size).solve(SMALL, n_samples=48, **SAMPLED)
    assert result.converged and 32 <= result.n_samples <= 48
    assert_agrees(result, Exact(SMALL), 4, largest=SAMPLED["tolerance"])


def test_timing_changes_no_digit():
    """Tasks end in another order, and so are split up, taken ahead and dropped differently."""
    options, results = {"purify": "impurity", "tolerance": 4e-3, "seed": 2}, []
    for seed in range(2):
        cluster, rng = Cluster(12), np.random.default_rng(seed)

        def execute(*task, cluster=cluster, rng=rng):
            duration, outcome = Cluster.execute(cluster, *task)
            return duration * rng.lognormal(0, 1.5), outcome

        cluster.execute = execute
        results.append(cluster.solve(SMALL, **options))
    first, second = results
    assert first.converged and first.n_samples == second.n_samples > 32
    assert np.array_equal(first._record.mean, second._record.mean) and first.error == second.error
    assert_agrees(first, Exact(SMALL), 4, largest=options["tolerance"])


def test_the_summary_says_how_busy_the_ranks_were_and_a_file_keeps_that(tmp_path):
    few, many = (Cluster(size).solve(SMALL, **SAMPLED) for size in (4, 256))
    assert 0 < many._record.busy < few._record.busy / 4 < 0.25
    many.save(tmp_path / "result.h5")
    assert f"on 256 ranks, which were {many._record.busy:.0%} busy" in str(ls.load(tmp_path / "result.h5"))


def bonds_sent(cluster):
    return [arguments[0].stepping.max_bond for _, _, arguments in cluster.orders]


def test_spare_ranks_stop_where_the_method_is_chosen_and_what_they_finish_counts(monkeypatch):
    """Time runs out near the end of the largest rung, which the first rank holds."""
    problem, cluster, polls = small_anderson(beta=30.0), Cluster(64), []
    cluster.execute = lambda *task: (1, Cluster.execute(cluster, *task)[1])

    def left(clock):
        polls.extend(bond for bond in set(bonds_sent(cluster)) if bond >= FORECAST_BOND)
        return -1.0 if len(polls) > 20 else 1.0

    monkeypatch.setattr(Clock, "left", property(left))
    with pytest.warns(ls.ConvergenceWarning, match="raise max_time"):
        result = cluster.solve(problem, method="purification", tolerance=1e-8, max_time=1e6)
    *_, finished, unfinished = sorted(set(bonds_sent(cluster)))
    assert FORECAST_BOND <= unfinished < RUNG_RATIO * FORECAST_BOND
    assert result._record.stepping.max_bond == finished > 64
    assert_agrees(result, Exact(problem), 3, largest=1e-4)


def test_a_resumed_trajectory_is_sent_to_the_partner_alone(tmp_path, monkeypatch):
    options = {"method": "purification", "tolerance": 1e-5, "checkpoint": tmp_path / "work"}
    polls = iter(range(10**9))
    with monkeypatch.context() as patched, pytest.warns(ls.ConvergenceWarning):
        patched.setattr(Clock, "elapsed", property(lambda clock: next(polls)))
        Cluster(1).solve(small_anderson(30.0), max_time=800, **options)
    result = (cluster := Cluster(64)).solve(small_anderson(30.0), **options)
    resumed = [rank for rank, _, arguments in cluster.orders if len(pickle.dumps(arguments[1:])) > 1e3]
    assert result.converged and cluster.orders[0][0] == resumed[0] and len(set(resumed)) == 1


def test_the_largest_runs_may_take_the_memory_of_idle_ranks(monkeypatch):
    budgets, plain = [], BondLimit.__init__
    monkeypatch.setattr(BondLimit, "__init__", lambda *given: budgets.append(given[2]) or plain(*given))
    Cluster(64).solve(SMALL, method="purification")
    Cluster(64).solve(SMALL, purify="all")
    Cluster(64).solve(SMALL, purify="all", max_memory=0.5)
    assert budgets == [24e9 / 3, 24e9 / 3, 0.5e9]


def test_the_trajectories_of_a_correction_may_repeat_its_states_to_the_last_digit(monkeypatch):
    results = []
    for least in (math.inf, 100):
        monkeypatch.setattr(measurer, "_REPEATING_RANKS", least)
        results.append((cluster := Cluster(128)).solve(SMALL, **SAMPLED).g_iw(matsubara(6.0))["up"])
        starts = [arguments[1] for _, function, arguments in cluster.orders if function is tasks.branch]
        assert any(isinstance(start, list) for start in starts) == (least == 100)
    assert np.array_equal(*results)


def is_correction(function, arguments):
    return function is tasks.visit and arguments[1].stepping != arguments[0].setting.stepping


def test_spare_samples_do_not_pile_up_during_a_long_correction(tmp_path):
    def execute(function, arguments):
        duration, outcome = Cluster.execute(cluster, function, arguments)
        return duration * (1000 if is_correction(function, arguments) else 1), outcome

    (cluster := Cluster(20)).execute = execute
    result = cluster.solve(SMALL, checkpoint=tmp_path / "work", **SAMPLED)
    (channel,) = checkpoint.read_tree(tmp_path / "work")["states"]["metts"]["ensemble"]["channels"]
    assert result.converged and any(is_correction(*order[1:]) for order in cluster.orders)
    assert sum(len(each["ahead"]) for each in channel["series"]) <= 2 * result.n_samples


@pytest.mark.parametrize("needed", [False, True])
def test_a_stalled_sample_ends_a_solve_only_if_it_is_needed(needed, monkeypatch):
    """Four walks take eight samples each, after four moves that measure nothing."""
    stalls, visit = [], tasks.visit

    def stalling(*given):
        if (move := given[-1].move) and move.number == (9 if needed else 12):
            stalls.append(move)
            raise Stalled("stalled")
        return visit(*given)

    monkeypatch.setattr(tasks, "visit", stalling)
    if needed:
        with pytest.warns(ls.ConvergenceWarning, match="too much for the time evolution"):
            assert not Cluster(4).solve(SMALL, **SAMPLED).converged
    else:
        assert Cluster(4).solve(SMALL, **SAMPLED).converged and stalls
