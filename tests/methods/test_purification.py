"""Purification against exact diagonalisation and closed forms."""

import numpy as np
import pytest
from exact import Exact
from hypothesis import given, settings, strategies
from problems import (
    DOCC,
    SZ,
    assert_agrees,
    assert_value,
    error_bars,
    falicov_kimball,
    matsubara,
    one_band,
    random_problem,
    relative_error,
    semicircle,
    small_anderson,
    solve,
)
from scipy.integrate import quad

import lognmps_solver as ls
from lognmps_solver._methods.purification.purifier import Purifier

pytestmark = pytest.mark.filterwarnings("error::lognmps_solver.ConvergenceWarning")

FLIP = ls.c_dag("up", 0) * ls.c("dn", 0)
PAIR = ls.c("up", 0) * ls.c("dn", 0)
OBSERVABLES = {"docc": DOCC, "sz": SZ, "flip": FLIP, "odd one": 2 + 1j * DOCC + FLIP}
CORRELATORS = {
    "zz": (SZ, SZ),
    "transverse": (FLIP + FLIP.dagger(), 1j * (FLIP - FLIP.dagger())),
    "pair": (PAIR, PAIR.dagger()),
    "mixed": (DOCC, SZ),
}


@pytest.fixture(scope="module")
def solved():
    problem = small_anderson()
    options = {"observables": OBSERVABLES, "correlators": CORRELATORS, "scan_betas": [0.5, 3.0]}
    return solve(problem, tolerance=1e-5, **options), Exact(problem)


def test_green_function_self_energy_and_density(solved):
    result, exact = solved
    assert result.converged and result.method == "purification" and result.error <= 1e-5
    iw = matsubara(8.0)
    assert relative_error(result.g_iw(iw), exact.g_iw(iw)) < 1e-5
    assert_agrees(result, exact, 3)


def test_negative_and_huge_frequencies(solved):
    result, exact = solved
    iw = 1j * np.pi / 8 * np.array([-1, -7, 2001, 200_001])
    assert error_bars(result.sigma_iw(iw), exact.sigma_iw(iw), result.sigma_iw_error(iw)) < 3
    n = exact.density["dn"][0, 0]
    assert result.sigma_moments["up"][:, 0, 0] == pytest.approx([2 * n, 4 * n * (1 - n)], abs=1e-3)


def test_observables_of_any_charge(solved):
    result, exact = solved
    for name, operator in OBSERVABLES.items():
        assert_value(result.observables[name], exact.expectation(operator))
    assert isinstance(result.observables["docc"].value, float)


@pytest.mark.parametrize("name", CORRELATORS)
def test_correlators(solved, name):
    result, exact = solved
    correlator = result.correlators[name]
    x, weights = np.polynomial.legendre.leggauss(60)
    tau, inu = 4 * (x + 1), 2j * np.pi / 8 * np.array([0, 1, -1, 4])
    values = exact.correlator(*CORRELATORS[name], tau)
    assert np.all(np.abs(correlator.tau(tau) - values) < 3 * correlator.tau_error(tau))
    assert correlator.tau_error(tau).max() < 1e-3
    transform = np.exp(inu[:, None] * tau) @ (4 * weights * values)
    assert np.all(np.abs(correlator.iw(inu) - transform) < 3 * correlator.iw_error(inu))


def test_thermodynamics_at_every_scanned_temperature(solved):
    result, _ = solved
    for beta, statics in {8.0: result, **result.scan}.items():
        exact = Exact(small_anderson(beta))
        assert_value(statics.free_energy, exact.free_energy)
        assert_value(statics.entropy, exact.entropy)
        assert_value(statics.observables["docc"], exact.expectation(DOCC))
        assert statics.entropy.error < 1e-3


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(strategies.integers(0, 10**6), strategies.sampled_from([1e-2, 1e-3, 1e-4]))
def test_random_models(seed, tolerance):
    problem = random_problem(seed, max_modes=7)
    result, exact, iw = solve(problem, tolerance=tolerance), Exact(problem), matsubara(problem.beta)
    assert result.converged
    assert relative_error(result.g_iw(iw), exact.g_iw(iw)) < 2 * tolerance
    assert_agrees(result, exact, 5)


def test_kanamori_with_hopping_and_a_shared_bath():
    bath, hopping = ls.Bath([-0.4, 0.3], [[0.5, 0.3], [0.2, -0.6]]), [[-1.5, 0.2], [0.2, -1.2]]
    h_int = ls.h_int_kanamori(2, 2.0, 0.4)
    problem = ls.ImpurityProblem(6.0, {"up": hopping, "dn": hopping}, h_int, {"up": bath, "dn": bath})
    assert_agrees(solve(problem, tolerance=1e-4), Exact(problem), 3)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
def test_bath_error_is_honest_where_beta_amplifies_it(tolerance):
    problem, g, density = falicov_kimball(60.0)
    result, iw = solve(problem, tolerance=tolerance), matsubara(60.0)
    assert 0.1 < density < 0.9
    assert relative_error(result.g_iw(iw), {"up": g(iw)[:, None, None]}) < 2 * result.error <= 2 * tolerance
    assert abs(result.density["dn"][0, 0] - density) < 3 * result.density_error["dn"][0, 0]


def resonant_level_entropy(beta, level):
    """Of one spin, from the phase shift."""

    def integrand(w):
        z, x = w + 1e-12j, beta * w
        return -np.angle(level + semicircle(z) - z) / np.pi * beta * x / (4 * np.cosh(x / 2) ** 2)

    return quad(integrand, -40 / beta, 40 / beta, points=[-1, 0, 1], limit=200)[0]


def test_entropy_is_that_of_delta_and_not_of_its_fit():
    entropy = solve(one_band(20.0, u=0.0, level=0.2), tolerance=1e-5).entropy
    assert entropy.error < 5e-3
    assert_value(entropy, 2 * resonant_level_entropy(20.0, 0.2))


def test_errors_admit_that_data_leave_other_temperatures_uncertain():
    iw = matsubara(20.0, 200)
    result = solve(
        one_band(20.0, u=0.0, level=0.2, delta=ls.MatsubaraData(iw, semicircle(iw))), scan_betas=[9.0]
    )
    assert_value(result.entropy, 2 * resonant_level_entropy(20.0, 0.2), 2, largest=0.4)
    assert_value(result.scan[9.0].entropy, 2 * resonant_level_entropy(9.0, 0.2), 2, largest=0.4)


def test_nothing_overflows_at_beta_1e5():
    problem = one_band(1e5, level=-0.7, field=0.05, delta=ls.Bath([-0.5, 0.4], [0.4, 0.3]))
    assert_agrees(solve(problem, tolerance=1e-4), Exact(problem), 3)


def test_particle_hole_symmetry_is_kept_exactly():
    problem = one_band(10.0, delta=ls.Bath([-0.5, 0.0, 0.5], [0.3, 0.2, 0.3]))
    result = solve(problem)
    assert np.abs(result.g_iw(matsubara(10.0))["up"].real).max() < 1e-15
    assert_agrees(result, Exact(problem), 3)


@pytest.mark.parametrize("stepper", ["spectral", "trapezoid"])
def test_the_papers_steppers_meet_the_tolerance(stepper):
    problem = one_band(8.0, level=-0.7, delta=ls.Bath([-0.5, 0.4], [0.4, 0.3]))
    result = solve(problem, stepper=stepper, tolerance=3e-4)
    assert result.converged
    assert_agrees(result, Exact(problem), 3)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_the_energy_unit_does_not_matter(unit):
    bath = ls.Bath(unit * np.array([-0.5, 0.4]), unit * np.array([0.4, 0.3]))
    problem = one_band(8.0 / unit, u=2 * unit, level=-0.7 * unit, delta=bath)
    assert_agrees(solve(problem, tolerance=1e-4), Exact(problem), 3)


def test_one_free_level():
    result = solve(ls.ImpurityProblem(3.0, {"f": [[0.4]]}))
    assert result.g_tau([1.0])["f"].item() == pytest.approx(-np.exp(-0.4) / (1 + np.exp(-1.2)), abs=1e-8)
    assert result.free_energy.value == pytest.approx(-np.log1p(np.exp(-1.2)) / 3, abs=1e-8)


@pytest.mark.parametrize(
    ("u", "v", "beta"), [(8, 0.08, 100), (4, 0.04, 300), (8, 0.02, 1e3), (2, 0.005, 1e4)]
)
@pytest.mark.parametrize("options", [{}, {"tolerance": 1e-2}, {"purify": "all", "tolerance": 1e-2}])
def test_a_weak_superexchange_is_not_truncated_away(u, v, beta, options):
    problem = one_band(beta, u=u, level=-u / 2, delta=ls.Bath([0], [v]))
    assert_agrees(solve(problem, **options), Exact(problem), 3)


def test_an_antisymmetric_delta_is_not_taken_for_particle_hole_symmetry():
    bath = ls.Bath([0.5, -0.5], 0.4 * np.array([[1, 1], [1j, -1j]]))
    problem = ls.ImpurityProblem(10, {"a": -np.eye(2)}, 2 * ls.n("a", 0) * ls.n("a", 1), {"a": bath})
    assert_agrees(solve(problem), Exact(problem), 3)


def test_a_discretised_band_is_compressed():
    bath, iw = ls.Bath(np.linspace(-1, 1.2, 300), np.full(300, 0.03)), matsubara(5.0)
    result = solve(one_band(5.0, u=0.0, level=0.2, delta=bath))
    assert result.bath.n_modes < 12
    z = matsubara(5.0, 20_000)
    log_z = np.log1p(np.exp(-5 * 0.2)) + 2 * np.log(np.abs(1 - bath(z).ravel() / (z - 0.2))).sum()
    assert_value(result.free_energy, -2 * log_z / 5)
    assert relative_error(result.g_iw(iw), {"up": 1 / (iw[:, None, None] - 0.2 - bath(iw))}) < 1e-9


@pytest.mark.parametrize("seconds", [1e-9, 1e5])
def test_under_a_tight_time_limit_a_warm_start_skips_rungs_only_if_its_own_will_finish(seconds, monkeypatch):
    problem, options, bonds = small_anderson(30.0), {"method": "purification", "tolerance": 1e-7}, []
    first = solve(problem, **options)
    run, task = Purifier.run, lambda *given: bonds.append(given[1].max_bond) or run(*given)
    monkeypatch.setattr(Purifier, "run", task)
    monkeypatch.setattr("lognmps_solver._pilots.warm_start._HARDER", np.inf)
    monkeypatch.setattr("lognmps_solver._runtime.pool.Pool.seconds_left", seconds)
    result = solve(problem, start_from=first, max_time=1e6, **options)
    steps = np.diff(np.log2(sorted(set(bonds[1:]))))
    assert result.converged and bonds[:2] == [18, 45] and (steps.max() > 0.7) == (seconds > 1)
    assert_agrees(result, Exact(problem), 3)
