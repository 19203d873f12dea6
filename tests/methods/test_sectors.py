"""Diagonalising only the particle numbers that matter, against the oracle, which keeps them all."""

import math

import numpy as np
import pytest
from exact import Exact
from problems import assert_agrees, assert_value, matsubara, random_problem, relative_error, solve
from scipy.special import softmax

import lognmps_solver as ls
from lognmps_solver._measure.prepared import prepare
from lognmps_solver._methods.exact import bounds, diagonaliser, memory, window
from lognmps_solver._methods.exact.method import is_small
from lognmps_solver._options import Options

pytestmark = pytest.mark.filterwarnings("error::lognmps_solver.ConvergenceWarning")


def f_shell(level, delta=None, basis="spherical"):
    levels = level * np.eye(14) + ls.spin_orbit_matrix("f", 0.1, basis=basis)
    h_int = ls.h_int_slater("f", 5.0, 0.7, basis=basis, spins=("f", "f"))
    return ls.ImpurityProblem(12.0, {"f": levels}, h_int, {"f": delta})


def dilute(holes=False, beta=6.0):
    """Three Kanamori orbitals with about one electron, or one hole, and 14 modes in all."""
    sign, level = (-1, -15.0) if holes else (1, -1.0)
    couplings = [[0.2, 0, 0, 0.1], [0, 0.25, 0, 0], [0, 0, 0.15, 0]]
    bath, levels = (
        ls.Bath(sign * np.array([1.3, 1.5, 1.2, 2.0]), couplings),
        np.diag([0, 0.1, 0.3]) + level * np.eye(3),
    )
    h_int = ls.h_int_kanamori(3, 4.0, 0.4)
    return ls.ImpurityProblem(
        beta, {"up": levels, "dn": levels + 0.05 * np.eye(3)}, h_int, {"up": bath, "dn": bath}
    )


def small(problem, tolerance=1e-3, **limits):
    prepared = prepare(problem, Options(tolerance=tolerance), **limits)
    return is_small(prepared, prepared.fitter.fit(1e-9))


def test_an_f_shell_with_one_electron():
    problem = f_shell(-1.5)
    result, exact = solve(problem, method="auto"), Exact(problem)
    assert result.method == "exact" and np.trace(result.density["f"]) == pytest.approx(1, abs=1e-3)
    assert_agrees(result, exact, 1)
    assert_value(result.entropy, exact.entropy, 1)


@pytest.mark.parametrize("level", [-11.0, -29.0, -58.0])
def test_an_f_shell_is_small_at_other_fillings(level):
    assert small(f_shell(level))


@pytest.mark.parametrize("holes", [False, True])
def test_the_bound_on_what_is_left_out_covers_every_output(holes, monkeypatch):
    """The window is made so narrow that its error is far above rounding."""
    monkeypatch.setattr(window, "_SHARE", 30.0)
    problem, pair = dilute(holes), ls.c("up", 0) * ls.c("dn", 1)
    count = sum(ls.n(spin, i) for spin in ("up", "dn") for i in range(3))
    measured = {"observables": {"square": count**2}, "correlators": {"pair": (pair, pair.dagger())}}
    result, exact = solve(problem, method="auto", tolerance=2e-2, **measured), Exact(problem)
    iw, tau = matsubara(6.0), np.linspace(0, 6.0, 7)
    assert result.method == "exact"
    assert 1e-8 < relative_error(result.g_iw(iw), exact.g_iw(iw)) < result.errors["truncation"] < 2e-2
    assert_agrees(result, exact, 1)
    assert_value(result.observables["square"], exact.expectation(count**2), 1, largest=0.5)
    assert_value(result.free_energy, exact.free_energy, 1, largest=0.1)
    assert_value(result.entropy, exact.entropy, 1, largest=0.1)
    ours = result.correlators["pair"]
    miss = np.abs(ours.tau(tau) - exact.correlator(pair, pair.dagger(), tau))
    assert (miss < ours.tau_error(tau)).all() and ours.tau_error(tau).max() < 2e-2


def test_a_warmer_temperature_widens_the_window():
    result = solve(dilute(beta=40.0), method="auto", scan_betas=[4.0])
    assert result.method == "exact"
    assert_value(result.scan[4.0].entropy, Exact(dilute(beta=4.0)).entropy, 1)


def test_a_checkpoint_of_a_narrower_window_is_not_reused(tmp_path):
    problem, iw = dilute(beta=4.0), matsubara(4.0)
    for tolerance in (0.5, 1e-7):
        result = solve(problem, method="auto", tolerance=tolerance, checkpoint=tmp_path / "work")
    assert result.method == "exact" and relative_error(result.g_iw(iw), Exact(problem).g_iw(iw)) < 1e-8


@pytest.mark.parametrize("diagonalised", [1, 400])
@pytest.mark.parametrize("seed", range(8))
def test_no_particle_number_weighs_more_than_its_bound(seed, diagonalised, monkeypatch):
    monkeypatch.setattr(bounds, "_DIAGONALISED", diagonalised)
    problem, betas = random_problem(seed), np.array([0.3, 5.0, 40.0])
    if len(modes := [(b, i) for b, size in problem.gf_struct for i in range(size)]) > 2:
        triple = math.prod(ls.n(*mode) for mode in modes[:3])
        problem = ls.ImpurityProblem(1.0, problem.h_loc0, problem.h_int - 0.7 * triple, problem.delta)
    baths = {name: bath for name, bath in problem.delta.items() if bath is not None}
    found, exact = np.exp(np.minimum(bounds.log_weights(problem, baths, betas), 0)), Exact(problem)
    levels = [exact.levels(n) for n in range(found.shape[1])]
    starts = np.cumsum([0, *map(len, levels)])[:-1]
    weights = np.add.reduceat(softmax(-np.outer(betas, np.concatenate(levels)), axis=1), starts, axis=1)
    assert (weights <= found * (1 + 1e-9)).all() and found.min() < 1e-2


def test_a_bath_at_the_fermi_level_is_too_much():
    assert not small(f_shell(-1.5, delta=ls.Bath(np.zeros(14), 0.2 * np.eye(14))))
    assert small(f_shell(-1.5, delta=ls.Bath(np.full(14, 1.5), 0.2 * np.eye(14))))


def test_a_window_that_does_not_fit_in_max_memory_is_not_chosen():
    with pytest.warns(ls.ConvergenceWarning, match="max_bond"):
        result = solve(dilute(), method="auto", max_memory=0.2, max_bond=4)
    assert result.method != "exact"
    assert solve(dilute(), method="auto", max_memory=0.5).method == "exact"


@pytest.mark.parametrize("free, method", [(2e8, "purification"), (5e8, "exact")])
def test_free_memory_limits_the_window_of_a_solve_and_a_forecast(free, method, monkeypatch):
    monkeypatch.setattr("lognmps_solver._runtime.nodes.free_on_node", lambda: free)
    assert solve(dilute(), method="auto", tolerance=0.3).method == method
    assert ls.forecast(dilute(), [0.3])[0].method == method


def test_the_memory_of_a_window_grows_with_its_sectors():
    """With seven electrons, the eigenvectors and LAPACK's workspace alone take over 0.4 GB in this basis."""
    assert small(f_shell(-1.5, basis="triqs"), memory=4e8)
    assert not small(f_shell(-29.0, basis="triqs"), memory=4e8)
    assert small(f_shell(-29.0, basis="triqs"), memory=1.5e9)


def test_narrow_strips_and_single_temperatures_give_the_same(monkeypatch):
    monkeypatch.setattr(diagonaliser, "STRIP", 5)
    monkeypatch.setattr(memory, "_BOLTZMANN_ELEMENTS", 1)
    result = solve(dilute(beta=8.0), method="auto", scan_betas=[4.0])
    assert result.method == "exact"
    assert_agrees(result, Exact(dilute(beta=8.0)), 1)
    warm = result.scan[4.0].density["up"]
    np.testing.assert_allclose(warm, Exact(dilute(beta=4.0)).density["up"], atol=1e-4)
