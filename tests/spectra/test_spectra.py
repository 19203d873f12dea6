"""Real frequencies, against closed forms, perturbation theory and exact diagonalisation."""

import sys
from pathlib import Path

import numpy as np
import pytest
from exact import Exact
from problems import DOCC, matsubara, one_band, semicircle
from processes import python

import lognmps_solver as ls

ROOT = Path(__file__).parents[2]
sys.path += [str(ROOT / "benchmarks"), str(ROOT / "tests")]

from released import cases  # noqa: E402
from spectral_models import as_table, bethe_lattice, falicov_kimball, second_order, two_orbitals  # noqa: E402

OMEGA, STEP = np.linspace(-4, 4, 401, retstep=True)
Z = OMEGA + 0.05j


def solve(problem, **options):
    return ls.solve(problem, verbosity=0, **options)


def density_of(g):
    return 1j * (g - g.conj().swapaxes(1, 2)) / (2 * np.pi)


def assert_causal(result, block):
    """Also without a broadening, and far out."""
    omega = np.append(OMEGA, [-1e6, 1e3])
    assert np.linalg.eigvalsh(density_of(result.sigma_w(omega)[block])).min() > -1e-12
    assert np.linalg.eigvalsh(result.spectrum(omega, 1e-6)[block]).min() > -1e-12
    constant, moment = result.sigma_moments[block]
    far = result.sigma_w([0.0], 1e6)[block][0]
    np.testing.assert_allclose(1e6j * (far - constant), moment, atol=1e-4)


@pytest.mark.parametrize(
    "model, tolerance, allowed",
    [
        (lambda: falicov_kimball(100.0, 1.0, -0.5, 0.5), 1e-3, 0.1),
        (lambda: falicov_kimball(30.0, 2.2, -0.8, 0.7), 1e-5, 0.05),
        (lambda: as_table(bethe_lattice(30.0, 1.5, -0.75, 0.5)), 1e-3, 0.1),
        (lambda: two_orbitals(0.15 + 0.2j), 1e-3, 0.1),
    ],
    ids=["cold", "asymmetric", "insulator from a table", "complex matrix"],
)
def test_falicov_kimball(model, tolerance, allowed):
    problem, g = model()
    result, exact = solve(problem, tolerance=tolerance), g(Z)
    misses = np.abs(result.spectrum(OMEGA, 0.05)["up"] - density_of(exact))
    band = result.spectrum_error(OMEGA, 0.05)["up"]
    assert misses.sum(axis=0).max() * STEP < allowed and np.mean(misses <= band) > 0.9
    assert band.sum(axis=0).max() * STEP < 0.3, "a band that covers anything says nothing"
    assert np.mean(np.abs(result.g_w(OMEGA, 0.05)["up"] - exact) <= result.g_w_error(OMEGA, 0.05)["up"]) > 0.9
    assert_causal(result, "up")


def test_self_energy_and_scattering_rate_of_a_bad_metal(tmp_path):
    """At half filling Σ = U/2 + U²/4 / (z - Δ), and Δ(0) = -i/2."""
    solve(falicov_kimball(10.0, 1.2, -0.6, 0.5)[0]).save(tmp_path / "r.h5")
    result = ls.load(tmp_path / "r.h5")
    misses = np.abs(result.sigma_w(OMEGA, 0.05)["up"].ravel() - 0.6 - 0.36 / (Z - semicircle(Z)))
    assert misses.max() < 0.05 and np.mean(misses <= result.sigma_w_error(OMEGA, 0.05)["up"].ravel()) > 0.9
    assert abs(result.scattering_rate["up"][0] - 0.72) < result.scattering_rate_error["up"][0] < 0.1 * 0.72
    assert result.quasiparticle_weight_error["up"][0] > 0.9 * result.quasiparticle_weight["up"][0]


def test_a_weakly_correlated_metal_agrees_with_second_order():
    result, (z, rate) = solve(one_band(20.0, 0.2, -0.1), tolerance=1e-5), second_order(20.0, 0.2)
    assert (
        abs(result.quasiparticle_weight["up"][0] - z)
        < result.quasiparticle_weight_error["up"][0]
        < 0.3 * (1 - z)
    )
    assert abs(result.scattering_rate["up"][0] - rate) < result.scattering_rate_error["up"][0] < 0.3 * rate


def test_a_cold_metal_has_friedels_value():
    result = solve(one_band(150.0))
    assert result.spectrum([0.0])["up"].item() == pytest.approx(2 / np.pi, rel=0.03)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_the_atom_in_any_unit(unit):
    levels, beta = {"up": -0.7 * unit, "dn": -0.9 * unit}, 3 / unit
    problem = ls.ImpurityProblem(beta, levels, 2 * unit * DOCC)
    result, filled = solve(problem), Exact(problem).density["dn"].item().real
    exact = (1 - filled) / (Z + 0.7) + filled / (Z - 1.3)
    np.testing.assert_allclose(unit * result.g_w(unit * OMEGA, 0.05 * unit)["up"].ravel(), exact, rtol=1e-3)
    with pytest.warns(UserWarning, match="pass a broadening"):
        result.spectrum(OMEGA)


def test_without_interaction_the_spectrum_is_that_of_delta():
    result = solve(one_band(10.0, 0.0, 0.0))
    omega = np.linspace(-0.95, 0.95, 39)
    exact = 2 / np.pi * np.sqrt(1 - omega**2)
    np.testing.assert_allclose(result.spectrum(omega)["up"].ravel(), exact, atol=1e-3)
    assert result.quasiparticle_weight["up"][0] == pytest.approx(1) and result.scattering_rate["up"][0] < 1e-8
    for omega, broadening, cause in (
        ([1j], 0, "real frequencies"),
        ([0], -1, "broadening"),
        ([np.nan], 0, "omega"),
    ):
        with pytest.raises(ls.InputError, match=cause):
            result.spectrum(omega, broadening)


@pytest.mark.parametrize("case", ["purification", "metts"])
def test_results_of_version_1_are_continued(case):
    """Above the real axis, at the first Matsubara frequencies, the oracle knows G."""
    result = ls.load(cases.FOLDERS[1] / f"{case}.h5")
    iw = matsubara(cases.BETA, 2)
    for z, exact in zip(iw, Exact(cases.problem(case, cases.BATHS)).g_iw(iw)["up"], strict=True):
        assert (
            abs(result.g_w([0.0], z.imag)["up"] - exact)
            < 2 * result.g_w_error([0.0], z.imag)["up"]
            < 0.3 * abs(exact)
        )
    for block, _ in result.problem.gf_struct:
        assert_causal(result, block)


def test_the_example_and_the_benchmark_run(tmp_path):
    for script, figure in (
        ("examples/bethe_mott_spectra.py", "mott.png"),
        ("benchmarks/spectra.py", "spectra.png"),
    ):
        job = python(ROOT / script, "--quick", cwd=tmp_path)
        assert job.returncode == 0 and not job.stderr, job.stderr
        assert (tmp_path / figure).read_bytes().startswith(b"\x89PNG")
