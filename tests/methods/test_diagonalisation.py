"""The solver's own exact diagonalisation against the tests' oracle, with which it shares no code."""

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
    relative_error,
    small_anderson,
    solve,
)

import lognmps_solver as ls

pytestmark = pytest.mark.filterwarnings("error::lognmps_solver.ConvergenceWarning")

FLIP = ls.c_dag("up", 0) * ls.c("dn", 0)
PAIR = ls.c("up", 0) * ls.c("dn", 0)


@pytest.mark.parametrize("seed", range(12))
def test_random_models(seed):
    problem = random_problem(seed)
    result, exact = solve(problem, method="auto", tolerance=1e-8), Exact(problem)
    assert result.method == "exact" and result.converged
    assert_agrees(result, exact, 1)


def test_every_output():
    observables = {"docc": DOCC, "odd one": 2 + 1j * DOCC + FLIP}
    correlators = {"zz": (SZ, SZ), "pair": (PAIR, PAIR.dagger()), "mixed": (FLIP + DOCC, 1j * FLIP.dagger())}
    options = {"observables": observables, "correlators": correlators, "scan_betas": [0.5, 3.0]}
    result, tau = solve(small_anderson(), method="auto", **options), np.linspace(0, 8, 9)
    assert "exact diagonalisation" in str(result) and result.bond_dimension == 0
    for name, pair in correlators.items():
        wanted = Exact(small_anderson()).correlator(*pair, tau)
        np.testing.assert_allclose(result.correlators[name].tau(tau), wanted, atol=1e-9)
    for beta, statics in {8.0: result, **result.scan}.items():
        exact = Exact(small_anderson(beta))
        assert_value(statics.free_energy, exact.free_energy, 1)
        assert_value(statics.entropy, exact.entropy, 1)
        for name, operator in observables.items():
            assert_value(statics.observables[name], exact.expectation(operator), 1)


@pytest.mark.parametrize(("levels", "method"), [(5, "exact"), (6, "purification")])
def test_twelve_modes_are_the_limit(levels, method):
    problem = one_band(30.0, level=-0.7, delta=ls.Bath(np.linspace(-1, 1, levels), np.full(levels, 0.2)))
    assert solve(problem, method="auto", tolerance=1e-2).method == method


def test_a_fitted_bath_keeps_its_error():
    problem, g, density = falicov_kimball(40.0)
    result, iw = solve(problem, method="auto", tolerance=1e-3), matsubara(40.0)
    assert result.method == "exact" and result.errors["bath"] > 1e-7
    assert relative_error(result.g_iw(iw), {"up": g(iw)[:, None, None]}) < result.error <= 1e-3
    assert abs(result.density["dn"][0, 0] - density) < 2 * result.density_error["dn"][0, 0]


@pytest.mark.parametrize("field", [1e-5, 1e-9])
def test_a_tiny_field_is_not_symmetrised_away(field):
    problem = one_band(50.0, field=field, delta=ls.Bath([-0.5, 0.5], [0.1, 0.1]))
    result, exact, iw = solve(problem, method="auto"), Exact(problem), matsubara(50.0, 1)
    for ours, theirs in ((result.density, exact.density), (result.g_iw(iw), exact.g_iw(iw))):
        assert ours["up"] - ours["dn"] == pytest.approx(theirs["up"] - theirs["dn"], rel=1e-2)
