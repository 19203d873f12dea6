"""METTS against exact diagonalisation and closed forms, judged by its error bars."""

import numpy as np
import pytest
from exact import Exact
from problems import (
    DOCC,
    SZ,
    assert_agrees,
    assert_value,
    falicov_kimball,
    matsubara,
    one_band,
    random_problem,
    solve,
)

import lognmps_solver as ls

pytestmark = pytest.mark.filterwarnings("ignore:.*raise n_samples")


def two_levels(field=0.1):
    return one_band(6.0, level=-0.7, field=field, delta=ls.Bath([-0.5, 0.2], [0.4, 0.3]))


@pytest.mark.parametrize("purify", ["none", "impurity", "auto"])
def test_every_kind_of_purification(purify):
    problem = (
        two_levels()
        if purify != "auto"
        else one_band(6.0, level=-0.7, delta=ls.Bath([-2.5, 0.2], [0.8, 0.3]))
    )
    options = {"observables": {"docc": DOCC}, "correlators": {"mixed": (SZ, DOCC)}}
    result = solve(problem, method="metts", purify=purify, tolerance=2e-3, n_samples=120, seed=1, **options)
    exact, tau = Exact(problem), np.linspace(0, 6, 7)
    assert result.errors["sampling"] > 0 and result.error < 0.15
    assert_agrees(result, exact, 4)
    assert_value(result.observables["docc"], exact.expectation(DOCC), 4)
    mixed = result.correlators["mixed"]
    assert np.all(np.abs(mixed.tau(tau) - exact.correlator(SZ, DOCC, tau)) < 4 * mixed.tau_error(tau))
    assert result.entropy is None and result.autocorrelation_time >= 0.5
    assert result.effective_samples == pytest.approx(result.n_samples / (2 * result.autocorrelation_time))


def test_complex_off_diagonal_elements():
    bath = ls.Bath([-0.3, 0.4], [[0.4, 0.2j], [0.1 - 0.2j, 0.4]])
    problem = ls.ImpurityProblem(
        4.0, {"b": [[-0.5, 0.3j], [-0.3j, -0.9]]}, 1.5 * ls.n("b", 0) * ls.n("b", 1), {"b": bath}
    )
    result = solve(problem, purify="impurity", tolerance=1e-2, seed=2)
    assert result.method == "metts" and result.converged
    assert_agrees(result, Exact(problem), 4)


@pytest.mark.parametrize("seed", range(3))
def test_random_models(seed):
    problem = random_problem(seed, max_modes=6)
    assert_agrees(solve(problem, method="metts", tolerance=1e-2, n_samples=32, seed=seed), Exact(problem), 5)


def test_a_level_without_a_bath_is_sampled_ergodically():
    problem, g, density = falicov_kimball(20.0)
    result, iw = solve(problem, method="metts", tolerance=2e-2, seed=3), matsubara(20.0)
    assert result.converged
    assert np.all(np.abs(result.g_iw(iw)["up"][:, 0, 0] - g(iw)) < 4 * result.g_iw_error(iw)["up"][:, 0, 0])
    assert abs(result.density["dn"][0, 0] - density) < 4 * result.density_error["dn"][0, 0]


def test_sampling_stops_at_the_tolerance():
    result = solve(two_levels(), purify="impurity", tolerance=3e-2, seed=4)
    assert result.converged and result.n_samples > 64 and 1.5e-2 < result.error <= 3e-2


def test_the_seed_reproduces_the_result():
    def run(seed):
        with pytest.warns(ls.ConvergenceWarning, match="raise n_samples"):
            return solve(two_levels(0.0), purify=1, tolerance=1e-2, n_samples=5, seed=seed)

    first, iw = run(None), matsubara(6.0)
    g = first.g_iw(iw)
    assert first.n_samples == 5 and not first.converged
    assert np.array_equal(g["up"], g["dn"]), "equivalent blocks are averaged"
    assert np.array_equal(run(first.seed).g_iw(iw)["up"], g["up"])
    assert not np.array_equal(run(5).g_iw(iw)["up"], run(6).g_iw(iw)["up"])


@pytest.mark.parametrize("seed", [1, 3])
def test_error_bars_allow_for_configurations_that_were_missed(seed):
    problem = one_band(6.0, level=-0.75, field=0.15, delta=ls.Bath([-0.6, 0.4], [0.4, 0.35]))
    assert_agrees(
        solve(problem, purify="impurity", tolerance=4e-2, n_samples=24, seed=seed), Exact(problem), 4
    )


@pytest.mark.parametrize(("beta", "u"), [(10.0, 2.0), (15.0, 2.0), (1.0, 0.0)])
def test_the_atom(beta, u):
    problem = one_band(beta, u=u, level=-u / 2, delta=None)
    assert_agrees(solve(problem, method="metts", seed=0), Exact(problem), 3)
