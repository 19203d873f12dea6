"""Discrete baths on the real axis, against Lehmann sums, and large baths that stand for a band."""

import sys
from pathlib import Path

import numpy as np
import pytest
from problems import one_band, semicircle, solve

import lognmps_solver as ls
from lognmps_solver._spectra.ball import Neighbours, farthest

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))

from spectral_models import Lehmann, discrete  # noqa: E402

OMEGA = np.linspace(-6, 6, 121)
MESH = np.linspace(-1, 1, 1001)
TWO_LEVELS = one_band(30.0, 4.7, -2.1, delta=ls.Bath([0.1, 0.5], [0.6, 0.5]))


def compared(result, oracle, omega, broadening):
    """The exact values, the misses and the bands of A, G and Σ."""
    z = omega + 1j * broadening
    g, sigma = oracle.g_iw(z)["up"], oracle.sigma_iw(z)["up"]
    wanted = {"spectrum": 0.5j * (g - g.conj().swapaxes(1, 2)) / np.pi, "g_w": g, "sigma_w": sigma}
    for name, exact in wanted.items():
        found, band = (getattr(result, twin)(omega, broadening)["up"] for twin in (name, f"{name}_error"))
        yield np.abs(exact), np.abs(found - exact), band


@pytest.mark.parametrize("problem", [TWO_LEVELS, discrete(203), discrete(205)], ids=["one", "complex", "two"])
def test_a_diagonalised_model_has_its_exact_lines(problem, tmp_path):
    solve(problem, method="auto").save(tmp_path / "r.h5")
    result, oracle = ls.load(tmp_path / "r.h5"), Lehmann(problem)
    for broadening in (0.01, 0.3):
        for exact, misses, band in compared(result, oracle, OMEGA, broadening):
            assert np.all(misses <= band + 1e-12) and band.max() < 1e-6 * exact.max()
    constant, moment = result.sigma_moments["up"]
    np.testing.assert_allclose(1e6j * (result.sigma_w([0], 1e6)["up"][0] - constant), moment, atol=1e-4)


def test_very_many_lines_are_put_on_a_grid_within_the_band():
    problem = one_band(0.5, 3.0, -1.2, delta=ls.Bath([-0.9, -0.3, 0.1, 0.4, 1.2], [0.3, 0.4, 0.2, 0.5, 0.3]))
    for exact, misses, band in compared(solve(problem, method="auto"), Lehmann(problem), OMEGA[::12], 0.01):
        assert np.all(misses <= band) and misses.max() > 1e-9 and band.max() < 0.01 * exact.max()


@pytest.mark.parametrize("problem", [TWO_LEVELS, discrete(203)], ids=["one", "complex"])
def test_the_band_of_a_purification_holds_every_line(problem):
    result, oracle = solve(problem, tolerance=1e-4), Lehmann(problem)
    for broadening in (0.01, 0.3):
        for _, misses, band in compared(result, oracle, OMEGA, broadening):
            assert np.all(misses <= band) and np.max(misses / band) > 0.1
    for omega, broadening, widest in (([0.0], 0.1, 0.01), (OMEGA, 0.3, 1.0), (OMEGA, 3.0, 0.03)):
        (_, (exact, _, band), _) = compared(result, oracle, np.array(omega), broadening)
        assert band.max() < widest * exact.max()
    assert 0 < result.scattering_rate["up"][0] <= result.scattering_rate_error["up"][0] < 1


def test_no_causal_function_within_the_errors_leaves_the_ball():
    """Gauss's rules for a band are sums of lines, which its Matsubara data can hardly tell from it."""
    w, z = np.pi / 10 * (2 * np.arange(30) + 1), np.linspace(-2, 2, 201) + 0.05j
    angles = np.pi * np.arange(1, 7) / 7
    lines = ls.Bath(np.cos(angles), np.sin(angles) / np.sqrt(14))

    def band(z):
        return semicircle(z)[:, None, None]

    errors = np.abs(lines(1j * w) - band(1j * w)).ravel() + 1e-10
    for one, other in ((band, lines), (lines, band)):
        assert 0.3 < np.max(np.abs(other(z) - one(z)) / farthest(Neighbours(one, w, errors).balls(z))) <= 1


def band_of_levels(energies):
    weights = np.sqrt(1 - energies**2) * np.gradient(energies)
    return ls.Bath(energies, np.sqrt(weights / weights.sum() / 4))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "bath, allowed",
    [
        (band_of_levels(MESH), 1e-3),
        (ls.Bath.from_real_axis(MESH, -np.sqrt(1 - MESH**2) / 2), 1e-3),
        (band_of_levels(np.cos(np.linspace(np.pi, 0, 101))), 3e-3),
        (ls.Bath(2 * np.random.default_rng(0).beta(1.5, 1.5, 2000) - 1, np.full(2000, 8000**-0.5)), 0.28),
    ],
    ids=["even mesh", "Im delta", "few uneven levels", "random levels"],
)
def test_a_large_bath_has_a_smooth_spectrum(bath, allowed):
    """The random levels are allowed three times the scatter of the 48 that a hat averages."""
    result, omega = solve(one_band(10.0, 0.0, 0.0, delta=bath), method="auto"), np.linspace(-0.8, 0.8, 400)
    a, band = result.spectrum(omega)["up"].ravel(), result.spectrum_error(omega)["up"].ravel()
    assert np.abs(a - 2 / np.pi * np.sqrt(1 - omega**2)).max() < allowed and band.max() < min(
        3 * allowed, 0.4
    )


def test_the_band_holds_a_bath_from_a_coarse_k_mesh_where_the_broadening_hides_its_levels():
    cosines, z = np.cos(np.pi * (np.arange(40) + 0.5) / 40), OMEGA / 4 + 0.05j
    bath = ls.Bath(np.add.outer(cosines, cosines).ravel() / 2, np.full(1600, 1 / 80))
    result = solve(one_band(10.0, 0.0, 0.1, delta=bath), method="auto")
    g, band = (function(z.real, 0.05)["up"].ravel() for function in (result.g_w, result.g_w_error))
    assert (
        np.mean(np.abs(g - 1 / (z - 0.1 - bath(z).ravel())) <= band) > 0.9 and band.max() < 0.2 * abs(g).max()
    )
