"""χ on the real axis, against Lehmann sums, the bubble of free electrons and sum rules."""

import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from problems import DOCC, SZ, falicov_kimball, matsubara, one_band, semicircle, solve

import lognmps_solver as ls
from lognmps_solver._plots.figures import result_figure

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))

from spectral_models import Lehmann, bubble  # noqa: E402

UP, DN = ls.n("up", 0), ls.n("dn", 0)
FLIP, PAIR = ls.c_dag("up", 0) * ls.c("dn", 0), ls.c("up", 0) * ls.c("dn", 0)
OMEGA = np.linspace(-3, 3, 121)
SMALL = one_band(8.0, 2.0, -0.7, 0.1, ls.Bath([-0.5, 0.3], [0.4, 0.35]))
ADJOINT = {"spin": (SZ, SZ), "flip": (FLIP, FLIP.dagger()), "pair": (PAIR, PAIR.dagger())}
ADJOINT |= {"scaled": (DOCC - 0.3, 2j * DOCC + 1)}
GENERAL = {"mixed": (UP, DN), "current": (DOCC, 1j * FLIP + UP), "constant": (UP, ls.Operator(2))}


def misses_and_band(correlator, exact, broadening, omega=OMEGA):
    return np.abs(correlator.w(omega, broadening) - exact), correlator.w_error(omega, broadening)


def test_any_pair_of_a_diagonalised_model():
    result, oracle = solve(SMALL, method="auto", correlators=ADJOINT | GENERAL), Lehmann(SMALL)
    for name, pair in (ADJOINT | GENERAL).items():
        correlator = result.correlators[name]
        misses, band = misses_and_band(correlator, oracle.chi(*pair, OMEGA + 0.02j), 0.02)
        assert np.all(misses <= band + 1e-12) and band.max() < 1e-6
        assert correlator.w([0], np.pi / 4) == pytest.approx(correlator.iw([0.25j * np.pi]), abs=1e-7)
    with pytest.warns(UserWarning, match="pass a broadening"):
        result.correlators["spin"].w(OMEGA)


@pytest.fixture(scope="module")
def purified():
    return solve(SMALL, tolerance=1e-4, correlators=ADJOINT | GENERAL)


@pytest.mark.parametrize("name", ADJOINT)
def test_the_band_of_a_purification_holds_every_line(purified, name):
    for broadening in (0.02, 0.3, 2.0):
        exact = Lehmann(SMALL).chi(*ADJOINT[name], OMEGA + 1j * broadening)
        misses, band = misses_and_band(purified.correlators[name], exact, broadening)
        assert np.all(misses <= band)
    assert band.max() < 0.1 * np.abs(exact).max()


def test_other_pairs_are_refused_and_left_out_of_tables_and_figures(purified, tmp_path):
    for method in (purified.correlators["mixed"].w, purified.correlators["mixed"].w_error):
        with pytest.raises(ls.InputError, match="A and A†"):
            method(OMEGA, 0.1)
    assert not purified.correlators["constant"].w(OMEGA, 0.1).any()
    mesh = {"n_w": len(OMEGA), "w_max": 3, "broadening": 0.1}
    paths = {path.stem: path for path in purified.export(tmp_path, n_iw=2, n_tau=2, **mesh)}
    assert "C_w_mixed" not in paths and "C_iw_mixed" in paths
    flip = purified.correlators["flip"]
    chi, band = flip.w(OMEGA, 0.1), flip.w_error(OMEGA, 0.1)
    np.testing.assert_allclose(np.loadtxt(paths["C_w_flip"]).T, [OMEGA, chi.real, chi.imag, band], atol=1e-12)
    panels = {axes.get_title(): axes for axes in result_figure(purified, **mesh).axes}
    lines = {line.get_label(): line for line in panels["Susceptibilities, imaginary part"].lines}
    assert "mixed" not in lines and np.allclose(lines["flip"].get_ydata(), chi.imag)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(flip)).w(OMEGA, 0.1), chi, atol=1e-9)


@pytest.mark.parametrize(
    "beta, strength, widest", [(30.0, 0.6, 0.2), (4.0, 0.1, 0.8)], ids=["cold", "narrower than T"]
)
def test_free_electrons(beta, strength, widest):
    def delta(z):
        return strength * semicircle(z)

    problem = ls.ImpurityProblem(beta, {"up": 0.2}, 0 * UP, {"up": delta})
    correlator = solve(problem, method="auto", tolerance=1e-5, correlators={"n": (UP, UP)}).correlators["n"]
    exact = bubble(beta, lambda z: 1 / (z - 0.2 - delta(z)), OMEGA + 0.02j)
    misses, band = misses_and_band(correlator, exact, 0.02)
    assert np.mean(misses <= band) > 0.9 and np.all(misses < 2 * band)
    assert band.max() < widest * np.abs(exact).max()

    # The sign, the static part, and the fluctuation-dissipation theorem.
    omega = np.sinh(np.linspace(-8, 8, 2000)) / 100
    absorbed, filled = correlator.w(omega).imag, correlator.tau([0])[0]
    assert np.all(omega * absorbed > -1e-9)
    assert correlator.w([0]) == pytest.approx(correlator.iw([0]) - beta * filled**2, rel=1e-3)
    variance = np.gradient(omega) @ (absorbed / -np.expm1(-beta * omega)) / np.pi
    assert variance == pytest.approx(filled * (1 - filled), rel=2e-3)


def test_a_conserved_density_is_left_out_and_widens_the_band_at_zero():
    """The density of the level without a bath never changes, so χ is the mean of two bubbles."""
    problem, _, filled = falicov_kimball(10.0, 0.6, -0.3, -0.25)
    correlator = solve(problem, method="auto", tolerance=1e-5, correlators={"n": (UP, UP)}).correlators["n"]
    z = OMEGA + 0.02j
    empty, full = (bubble(10.0, lambda z, e=e: 1 / (z - e - semicircle(z)), z) for e in (-0.3, 0.3))
    misses, band = misses_and_band(correlator, (1 - filled) * empty + filled * full, 0.02)
    assert np.mean(misses <= band) > 0.9 and misses.max() < 0.05
    assert band[np.abs(OMEGA) > 0.5].max() < 0.1 and correlator.w_error([0]) > 0.1


def test_the_spin_of_a_metal_has_the_sum_rules():
    """Its weight is the local moment, and its first moment a quarter of the energy of hybridization."""
    beta, omega = 20.0, np.sinh(np.linspace(0.001, 8, 1000)) / 100
    result = solve(one_band(beta), method="auto", observables={"docc": DOCC}, correlators={"spin": (SZ, SZ)})
    spin, iw = result.correlators["spin"], matsubara(beta, 300)
    weights = spin.w(omega).imag * np.gradient(omega) / np.pi
    hopping = 4 * ls.matsubara_sum(beta, iw, semicircle(iw) * result.g_iw(iw)["up"].ravel())
    moment = (1 - 2 * result.observables["docc"].value) / 4
    assert weights @ (1 / np.tanh(beta * omega / 2)) == pytest.approx(moment, rel=0.01)
    assert 2 * weights @ omega == pytest.approx(-hopping / 4, rel=0.03)
    assert abs(spin.w([0]) - spin.iw([0])) < spin.w_error([0]) < 0.1 * spin.iw([0]).real
