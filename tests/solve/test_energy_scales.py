"""Energies and temperatures far apart: the answer is right, or says that it is not."""

import warnings

import numpy as np
import pytest
from exact import Exact
from problems import assert_agrees, matsubara, one_band, relative_error, solve
from random_models import METHODS, true_error, wide_options, wide_problem

import lognmps_solver as ls
from lognmps_solver._evolution import krylov
from lognmps_solver._model.orbital_basis import rotations_for

BATH = ls.Bath([-0.8, 0.05, 0.6], [0.3, 0.2, 0.35])


@pytest.mark.parametrize(
    ("method", "seeds"), [("auto", range(1, 17)), ("purification", range(1, 13)), ("metts", range(7, 10))]
)
def test_a_converged_result_lies_within_twice_the_tolerance(method, seeds):
    converged = 0
    for seed in seeds:
        options = wide_options(seed, method)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = ls.solve(wide_problem(seed), **options)
        assert true_error(result) < 2 * options["tolerance"] if result.converged else caught, seed
        converged += result.converged
    assert converged > 0.6 * len(seeds)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("level", [-0.5, 0.5 - 1e5], ids=["empty", "full"])
def test_a_large_u_stands_for_infinity(method, level):
    problem = one_band(40.0, 1e5, level, delta=ls.Bath([0.1], [0.3]))
    result = solve(problem, method=method, seed=1)
    assert result.converged and true_error(result) < 2 * result.error
    assert_agrees(result, Exact(problem), 3)


def test_a_u_of_ten_million():
    """Between this U and the reference's, the density changes by about V² / 1e5."""
    result = solve(one_band(20.0, 1e7, -0.5, delta=BATH), method="auto")
    exact, iw = Exact(one_band(20.0, 1e5, -0.5, delta=BATH)), matsubara(20.0)
    assert result.converged and relative_error(result.g_iw(iw), exact.g_iw(iw)) < 1e-4
    assert result.density["up"] == pytest.approx(exact.density["up"], abs=1e-5)


def test_sigma_of_an_orbital_that_u_blocks_has_a_bar_of_its_own():
    levels = {"up": np.diag([-2.0, 7e5]), "dn": np.diag([5.0, 7e5])}
    delta = dict.fromkeys(levels, ls.Bath([-11.0, -8.0], np.diag([0.1, 0.03])))
    problem = ls.ImpurityProblem(1.0, levels, ls.h_int_kanamori(2, 2.5e6, 6.0), delta)
    assert_agrees(solve(problem, method="auto"), Exact(problem), 3)


@pytest.mark.parametrize("beta", [1e-9, 1e7])
def test_a_purification_at_any_temperature(beta):
    result = solve(one_band(beta, level=-0.7, delta=BATH), tolerance=1e-2)
    assert result.converged and true_error(result) < 2 * result.error


@pytest.mark.parametrize("method", ["auto", "purification"])
def test_a_bath_level_too_far_to_matter(method):
    near, both = ls.Bath([0.1], [0.3]), ls.Bath([0.1, 1e9], [0.3, 0.3])
    result, iw = solve(one_band(20.0, level=-0.7, delta=both), method=method, tolerance=1e-2), matsubara(20.0)
    assert (
        relative_error(result.g_iw(iw), Exact(one_band(20.0, level=-0.7, delta=near)).g_iw(iw)) < result.error
    )


def test_a_tolerance_below_the_rounding_error_is_not_claimed():
    with pytest.warns(ls.ConvergenceWarning, match="double precision"):
        result = solve(one_band(40.0, 1e5, -0.5, delta=BATH), method="auto", tolerance=1e-8)
    assert not result.converged and true_error(result) < result.errors["rounding"]


def test_a_stalled_evolution_names_the_energy(monkeypatch):
    monkeypatch.setattr(krylov, "MAX_ITERATIONS", 30)
    with pytest.raises(ls.InputError, match=r"40 x 1e\+05, is too much for the time evolution"):
        solve(one_band(40.0, 1e5, -0.5, delta=BATH))


@pytest.mark.parametrize(
    "change", [{"u": 1e30}, {"level": -1e15}, {"beta": 1e13}, {"delta": ls.Bath([1e14], [1.0])}], ids=str
)
def test_what_double_precision_cannot_hold_is_refused(change):
    with pytest.raises(ls.InputError, match="too much for double precision"):
        solve(one_band(**{"beta": 20.0, "delta": BATH} | change))


@pytest.mark.parametrize(("level", "rotated"), [(1.0, True), (1e9, False)])
def test_a_huge_level_is_not_spread_over_other_orbitals(level, rotated):
    baths = {"a": ls.Bath([0.3], [[0.4], [0.2]])}
    problem = ls.ImpurityProblem(10.0, {"a": np.diag([0.005, level])}, delta=baths)
    assert bool(rotations_for("hybridization", problem, baths)) == rotated
