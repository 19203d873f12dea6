"""The bars of moments, static averages, correlators, free energy and entropy: honest, and narrow."""

import numpy as np
import pytest
from exact import Exact
from problems import assert_value, error_bars, matsubara, one_band, solve
from scipy.special import expit

import lognmps_solver as ls
from lognmps_solver._measure import dlr
from lognmps_solver._measure.prepared import prepare
from lognmps_solver._options import Options
from lognmps_solver._results.checks import acausality

UP, DOWN = ls.n("up", 0), ls.n("dn", 0)


def band(half_width, weight):
    def delta(z):
        return 2 * weight / (z + np.sqrt(z - half_width) * np.sqrt(z + half_width))

    return delta


@pytest.mark.parametrize("beta, level", [(25.0, -0.9), (120.0, -0.45)])
def test_correlators_and_moments_of_a_purification(beta, level):
    bath = ls.Bath([-0.8, -0.2, 0.55, 0.9], [0.3, 0.35, 0.4, 0.3])
    problem = ls.ImpurityProblem(beta, {"up": level, "dn": level}, 2.1 * UP * DOWN, {"up": bath, "dn": bath})
    pairs = {"spin": (UP - DOWN,) * 2, "charge": (UP + DOWN,) * 2}
    result, exact = solve(problem, tolerance=1e-3, correlators=pairs), Exact(problem)
    tau, weights = np.polynomial.legendre.leggauss(300)
    tau = beta * (tau + 1) / 2
    for name, pair in pairs.items():
        found, right = result.correlators[name], exact.correlator(*pair, tau)
        assert np.all(np.abs(found.tau(tau) - right) < 2 * found.tau_error(tau))
        assert found.tau_error(tau).max() < 5e-3
        for nu in 2j * np.pi / beta * np.array([0, 1, 6]):
            assert abs(found.iw([nu]) - beta / 2 * weights @ (np.exp(nu * tau) * right)) < 2 * found.iw_error(
                [nu]
            )
    assert error_bars(result.sigma_moments, exact.sigma_moments, result.sigma_moments_error) < 2
    assert result.sigma_moments_error["up"].max() < 1e-3


def test_static_averages_of_two_bands_have_bars_far_below_that_of_g():
    bath = ls.Bath([-0.4, 0.3] * 2, np.kron(np.eye(2), [0.35, 0.3]))
    levels, h_int = np.diag([-1.7, -1.5]), ls.h_int_kanamori(2, 2.0, 0.3)
    problem = ls.ImpurityProblem(30.0, {"up": levels, "dn": levels}, h_int, {"up": bath, "dn": bath})
    result, exact = solve(problem, tolerance=1e-2, observables={"h_int": h_int}), Exact(problem)
    assert result.error > 1e-3
    assert_value(result.observables["h_int"], exact.expectation(h_int), 2, result.error / 2)
    assert_value(result.free_energy, exact.free_energy, 2, result.error / 2)
    assert_value(result.entropy, exact.entropy, 2, 5 * result.error)
    assert error_bars(result.density, exact.density, result.density_error) < 2
    assert result.density_error["up"].max() < result.error / 10


@pytest.mark.parametrize("half_width", [1.0, 12.0])
def test_potentials_at_every_temperature_of_a_band_that_few_levels_stand_for(half_width):
    """Spin down has no bath, so each of its two states leaves free electrons."""
    angles, betas, u, up, down = np.pi * np.arange(1, 301) / 301, [0.3, 3.0, 15.0], 1.8, -1.0, -0.6
    levels, couplings = 0.2 + half_width * np.cos(angles), 0.04 * np.sin(angles)

    def free(energies, beta):
        return np.array([np.logaddexp(0, -beta * energies).sum(), energies @ expit(-beta * energies)])

    problem = ls.ImpurityProblem(
        15.0, {"up": up, "dn": down}, u * UP * DOWN, {"up": ls.Bath(levels, couplings)}
    )
    result = ls.solve(problem, tolerance=1e-4, scan_betas=betas[:-1], verbosity=0)
    assert result.bath.n_modes < 20
    spectra = []
    for level in (up, up + u):
        matrix = np.diag([level, *levels])
        matrix[1:, 0] = couplings
        spectra.append(np.linalg.eigvalsh(matrix))
    for beta, statics in zip(betas, [*result.scan.values(), result], strict=True):
        logs, energies = np.transpose([free(each, beta) - free(levels, beta) for each in spectra])
        logs, energies = logs - [0, beta * down], energies + [0, down]
        log_z = np.logaddexp(*logs)
        assert_value(statics.free_energy, -log_z / beta, 2, 3e-4)
        assert_value(statics.entropy, log_z + beta * np.exp(logs - log_z) @ energies, 2, 1e-3)


def test_static_averages_at_other_temperatures():
    bath, levels = ls.Bath([-0.4, 0.3] * 2, np.kron(np.eye(2), [0.35, 0.3])), np.diag([-1.7, -1.5])

    def at(beta):
        h_int = ls.h_int_kanamori(2, 2.0, 0.3)
        return ls.ImpurityProblem(beta, {"up": levels, "dn": levels}, h_int, {"up": bath, "dn": bath})

    result = solve(at(30.0), tolerance=1e-2, observables={"d": UP * DOWN}, scan_betas=[1.0, 10.0])
    for beta, statics in result.scan.items():
        exact = Exact(at(beta))
        assert error_bars(statics.density, exact.density, statics.density_error) < 2
        assert_value(statics.observables["d"], exact.expectation(UP * DOWN), 2, 2 * result.error / beta)
        assert_value(statics.free_energy, exact.free_energy, 2, 5 * result.error / beta)
        assert_value(statics.entropy, exact.entropy, 2, 5 * result.error)


@pytest.mark.filterwarnings("ignore::lognmps_solver.ConvergenceWarning")
@pytest.mark.parametrize("field", [0.0, 2e-5])
def test_static_averages_of_a_kondo_impurity_whose_g_is_far_off(field):
    """A field makes the density depend on the screening. Without one, no static average does."""
    sizes = np.array([0.7, 0.7, 0.06, 0.06, 0.005])
    bath = ls.Bath(sizes * [1, -1, 1, -1, 0], np.sqrt(0.15 * sizes))
    problem = ls.ImpurityProblem(
        3e4, {"up": -1.2 - field, "dn": -1.2 + field}, 3.0 * UP * DOWN, {"up": bath, "dn": bath}
    )
    result, exact = solve(problem, max_bond=45, observables={"d": UP * DOWN}), Exact(problem)
    assert result.error > 0.3 and error_bars(result.density, exact.density, result.density_error) < 2
    assert_value(result.observables["d"], exact.expectation(UP * DOWN), 2, 2.0 if field else 5e-3)


@pytest.mark.filterwarnings("ignore::lognmps_solver.ConvergenceWarning")
@pytest.mark.parametrize(
    "beta, u, j, bath, bond",
    [
        (400.0, 4.0, 0.6, ls.Bath([-1.0, 1.0, 0.0], [[0.5, 0.5, 0.3], [0, 0, 0]]), 64),
        (200.0, 3.0, 0.4, ls.Bath([-1.4, 1.4, 0.0], [[0.3, 0.3, 0], [0, 0, 0.7]]), 91),
    ],
)
def test_the_self_energy_of_a_gapped_orbital_beside_a_metallic_one(beta, u, j, bath, bond, tmp_path):
    levels, iw = (2.5 * j - 1.5 * u) * np.eye(2), matsubara(beta)
    problem = ls.ImpurityProblem(
        beta, {"up": levels, "dn": levels}, ls.h_int_kanamori(2, u, j), {"up": bath, "dn": bath}
    )
    solve(problem, tolerance=1e-5, max_bond=bond).save(tmp_path / "result.h5")
    result = ls.load(tmp_path / "result.h5")
    assert 0.05 < error_bars(result.sigma_iw(iw), Exact(problem).sigma_iw(iw), result.sigma_iw_error(iw)) < 2


def test_a_correlator_of_free_electrons_feels_the_fitted_bath():
    delta, beta = band(1.0, 0.1), 40.0
    problem = ls.ImpurityProblem(beta, {"up": 0.15}, 0, {"up": delta})
    found = ls.solve(problem, correlators={"n": (UP, UP)}, verbosity=0).correlators["n"]
    iw = 1j * np.pi / beta * (2 * np.arange(-200_000, 200_000) + 1)
    g = 1 / (iw - 0.15 - delta(iw))
    for k in (1, 3, 20):
        bubble = -(g[k:] @ g[:-k]) / beta + 1 / (np.pi * iw[-1].imag)
        error = found.iw_error([2j * np.pi * k / beta])
        assert abs(found.iw([2j * np.pi * k / beta]) - bubble) < 2 * error < 0.01


@pytest.mark.filterwarnings("ignore::lognmps_solver.ConvergenceWarning")
@pytest.mark.parametrize("beta, u, bond", [(1e4, 4.0, 45), (1e4, 2.5, 64), (1e5, 3.0, 45)])
def test_a_kondo_impurity_that_the_bond_cannot_screen_has_an_error_that_says_so(beta, u, bond):
    """Far below the Kondo temperature, Friedel's sum rule fixes G at the first frequency."""
    delta, iw = band(1.0, 0.25), np.array([1j * np.pi / beta])
    problem = ls.ImpurityProblem(
        beta, {"up": -u / 2, "dn": -u / 2}, u * UP * DOWN, {"up": delta, "dn": delta}
    )
    result = solve(problem, tolerance=0.1, max_bond=bond)
    deviation = abs(result.g_iw(iw)["up"].item() * (iw - delta(iw)).item() - 1)
    assert not result.converged and deviation < 2 * result.error


def test_an_acausal_self_energy_proves_an_error():
    prepared = prepare(problem := one_band(10.0), Options())
    dyson, result = prepared.dyson, ls.solve(problem, verbosity=0)
    mean, iw = result._record.mean, dyson.dlr.frequencies
    assert acausality(dyson, mean) < 100 * dlr.ACCURACY
    sigma = dyson.sigma(mean, "up", iw)
    mirrored = mean + dyson.shift_of_sigma([-1.1 * (sigma - dyson.hartree(mean, "up"))] * 2)
    g = dyson.g_on_grid(mirrored, "up")
    assert acausality(dyson, mirrored) == pytest.approx(abs(0.1 * sigma[0].imag * g[0]).item(), rel=0.05)
