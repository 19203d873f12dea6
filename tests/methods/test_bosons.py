"""Bosons on the chain, by every method, against diagonalisation in their bare states and closed forms."""

import pickle

import numpy as np
import pytest
from cluster import Cluster
from exact import Exact
from problems import DOCC, SZ, assert_agrees, assert_value, error_bars, matsubara, relative_error, solve

import lognmps_solver as ls

N = ls.n("up", 0) + ls.n("dn", 0)
FLIP, PAIR = ls.c_dag("up", 0) * ls.c("dn", 0), ls.c("up", 0) * ls.c("dn", 0)
SX, SY = (FLIP + FLIP.dagger()) / 2, (FLIP - FLIP.dagger()) / 2j
ONE_LEVEL, TWO_LEVELS = ls.Bath([0.1], [0.4]), ls.Bath([-0.4, 0.2], [0.35, 0.3])


def one_band(u, levels, bath, beta=10.0, **retarded):
    return ls.ImpurityProblem(
        beta, dict(zip(("up", "dn"), levels, strict=True)), u * DOCC, {"up": bath, "dn": bath}, **retarded
    )


def hund(coupling, frequency, beta=12.0):
    """Two orbitals, whose screened interaction is the Kanamori one."""
    bath, levels = ls.Bath([0.05, -0.1], np.diag([0.4, 0.5])), np.diag([-1.6, -1.4])
    h_int = ls.h_int_kanamori(2, 2.0, 0.3) + coupling**2 / frequency
    spins = {"up": levels, "dn": levels}, h_int, {"up": bath, "dn": bath}
    return ls.ImpurityProblem(beta, *spins, [ls.Boson(frequency, coupling)])


CHARGE = sum(ls.n(spin, a) for spin in ("up", "dn") for a in range(2)) - 2
MODELS = {
    "Holstein": (one_band(2.0, (-0.6, -0.55), TWO_LEVELS, bosons=[ls.Boson(1.0, 0.6 * N)]), [20]),
    "attractive": (one_band(1.0, (-0.45, -0.45), ONE_LEVEL, bosons=[ls.Boson(0.6, 0.8 * (N - 1))]), [24]),
    "spin bath": (
        one_band(2.0, (-1.1, -0.8), ONE_LEVEL, bosons=[ls.Boson(1.0, 0.6 * s) for s in (SX, SY)]),
        [8, 8],
    ),
    "pairs": (
        one_band(
            1.0, (-0.6, -0.3), ONE_LEVEL, bosons=[ls.Boson(1.5, 0.4 * (PAIR + PAIR.dagger()) + 0.2 * N)]
        ),
        [10],
    ),
    "Hund and a fast plasmon": (hund(3.0 * CHARGE + 0.2 * ls.n("up", 1), 9.0), [11]),
}


@pytest.fixture(scope="module", params=MODELS)
def model(request):
    problem, states = MODELS[request.param]
    return problem, Exact(problem, states)


def test_diagonalisation(model):
    problem, exact = model
    asked = {"observables": {"docc": DOCC}, "correlators": {"spin": (SZ, SZ)}, "density_matrix": True}
    result = ls.solve(problem, tolerance=1e-5, verbosity=0, **asked)
    assert result.method == "exact" and result.converged
    assert_agrees(result, exact, 3)
    assert_value(result.observables["docc"], exact.expectation(DOCC), largest=1e-5)
    assert_value(result.free_energy, exact.free_energy, largest=1e-4)
    assert_value(result.entropy, exact.entropy, largest=1e-3)
    assert result.correlators["spin"].tau([2.0]) == pytest.approx(exact.correlator(SZ, SZ, 2.0), abs=1e-5)
    assert error_bars(result.sigma_moments, exact.sigma_moments, result.sigma_moments_error) < 3
    assert relative_error(result.sigma_moments, exact.sigma_moments) < 1e-4
    if len(result.density_matrix) == 4:
        assert result.density_matrix[3, 0] == pytest.approx(-exact.expectation(PAIR), abs=1e-5)


def test_purification(model):
    problem, exact = model
    result = solve(problem, tolerance=1e-2, density_matrix=True)
    assert_agrees(result, exact, 3)
    empty = np.prod([1 - ls.n(block, i) for block, size in problem.gf_struct for i in range(size)])
    assert result.density_matrix[0, 0] == pytest.approx(exact.expectation(empty), abs=3e-3)
    if len(result.density_matrix) == 4:
        assert result.density_matrix[3, 0] == pytest.approx(-exact.expectation(PAIR), abs=3e-3)


@pytest.mark.parametrize("name", ["Holstein", "attractive", "spin bath"])
def test_metts(name):
    problem, states = MODELS[name]
    result = solve(problem, purify="impurity", tolerance=2e-2, seed=3)
    assert result.n_samples > 8 and result.converged
    assert_agrees(result, Exact(problem, states), 4)


def test_metts_with_a_boson_that_follows_the_charge():
    problem, states = MODELS["Hund and a fast plasmon"]
    result = solve(problem, method="metts", tolerance=5e-2, seed=1, max_bond=64)
    assert result.oscillators[0].following
    assert_agrees(result, Exact(problem, states), 4)


def test_the_limit_of_sigma_has_the_screened_interaction():
    problem, _ = MODELS["Holstein"]
    result, screening = ls.solve(problem, tolerance=1e-6, verbosity=0), -2 * 0.6**2
    up, dn = (result.density[spin][0, 0] for spin in ("up", "dn"))
    assert result.sigma_moments["up"][0, 0, 0] == pytest.approx(
        (2 + screening) * dn + screening * up, abs=1e-5
    )


def test_circular_bosons_keep_the_hamiltonian_real_and_sz_conserved():
    result = ls.solve(MODELS["spin bath"][0], verbosity=0)
    assert sorted(len(list(each.coupling)) for each in result.oscillators) == [1, 1]
    assert result.g_tau([1.0])["up"].dtype == float


def band_of_bosons(count):
    """Gauss's rule for g² = 0.2 ω dω between 1 and 3."""
    x, weights = np.polynomial.legendre.leggauss(count)
    return x + 2, 0.2 * (x + 2) * weights


def band_in_frequency(z):
    """Its closed form."""
    nu = np.abs(z.imag)
    return -0.4 * (2 - nu * (np.arctan2(3, nu) - np.arctan2(1, nu)))


@pytest.mark.parametrize("form", ["function", "frequencies", "times", "list"])
def test_an_atom_with_a_continuous_spectrum(form):
    """G(τ) is that of the screened atom times exp(-K(τ))."""
    beta, u, level, (w, squares) = 8.0, 2.5, -0.3, band_of_bosons(40)
    iw, tau = 2j * np.pi / beta * np.arange(200), np.linspace(0, beta, 801)
    cosh = np.cosh(np.outer(beta / 2 - tau, w)) / np.sinh(beta * w / 2)
    forms = {
        "function": band_in_frequency,
        "frequencies": ls.MatsubaraData(iw, band_in_frequency(iw)),
        "times": ls.TauData(tau, -cosh @ squares),
    }
    bosons = [ls.Boson(x, np.sqrt(square) * N) for x, square in zip(w, squares, strict=True)]
    given = {"bosons": bosons} if form == "list" else {"retarded": ls.RetardedInteraction(N, forms[form])}
    result = ls.solve(one_band(u, (level, level), None, beta, **given), tolerance=1e-3, verbosity=0)
    gain = squares @ (1 / w)
    energies = np.array([0, level - gain, 2 * level + u - 4 * gain])
    weights = np.exp(-beta * energies) / (np.exp(-beta * energies) @ [1, 2, 1])
    atom = -np.exp(-np.outer(tau, np.diff(energies))) @ weights[:2]
    exact = atom * np.exp((cosh - cosh[0]) @ (squares / w**2))
    deviation, bar = np.abs(result.g_tau(tau)["up"].ravel() - exact), result.g_tau_error(tau)["up"].ravel()
    assert result.converged and 1 < len(result.oscillators) <= 3 and result.errors["boson_fit"] > 0
    assert (deviation < 2 * bar).all() and bar.max() < 1e-3


def test_a_continuous_spectrum_with_a_bath():
    w, squares = band_of_bosons(3)
    bosons = [ls.Boson(x, np.sqrt(square) * (N - 1)) for x, square in zip(w, squares, strict=True)]
    exact = Exact(one_band(2.0, (-0.9, -0.8), ONE_LEVEL, bosons=bosons), [6, 6, 5])
    problem = one_band(
        2.0, (-0.9, -0.8), ONE_LEVEL, retarded=ls.RetardedInteraction(N - 1, band_in_frequency)
    )
    result = ls.solve(problem, tolerance=3e-3, verbosity=0)
    assert len(result.oscillators) == 2
    assert_agrees(result, exact, 3)
    assert error_bars(result.sigma_moments, exact.sigma_moments, result.sigma_moments_error) < 3


def test_a_distant_well_gets_its_states():
    """The atom is empty, but the bath fills it, which displaces the boson far."""
    bath = ls.Bath([0.6], [0.7])
    problem = one_band(0.0, (1.7, 1.7), bath, 30.0, bosons=[ls.Boson(0.3, 0.5 * N)])
    exact = Exact(problem, [48])
    assert exact.density["up"][0, 0] > 0.8
    assert_agrees(ls.solve(problem, verbosity=0), exact, 3)


def test_warmer_temperatures_get_their_states():
    problem = one_band(2.0, (-0.9, -0.9), ONE_LEVEL, bosons=[ls.Boson(1.0, 0.3 * (N - 1))])
    warm = Exact(one_band(2.0, (-0.9, -0.9), ONE_LEVEL, 0.7, bosons=problem.bosons), [40])
    scan = ls.solve(problem, tolerance=1e-5, scan_betas=[0.7], observables={"docc": DOCC}, verbosity=0).scan[
        0.7
    ]
    assert_value(scan.observables["docc"], warm.expectation(DOCC), largest=1e-5)
    assert_value(scan.free_energy, warm.free_energy, largest=1e-4)


def test_a_boson_can_break_the_symmetry_between_the_spins():
    problem = one_band(2.0, (-1.0, -1.0), ls.Bath([0.0], [0.4]), bosons=[ls.Boson(1.0, 0.4 * ls.n("up", 0))])
    exact = Exact(problem, [12])
    assert abs(exact.density["up"] - exact.density["dn"]) > 0.1
    assert_agrees(ls.solve(problem, tolerance=1e-6, verbosity=0), exact, 3)


def test_only_a_problem_with_bosons_has_their_errors():
    assert "boson_states" not in ls.solve(one_band(2.0, (-1, -1), ONE_LEVEL), verbosity=0).errors
    silent = one_band(2.0, (-1, -1), ONE_LEVEL, bosons=[ls.Boson(1.0, 0.0), ls.Boson(2.0, 1.0)])
    plain, result = (ls.solve(each, verbosity=0) for each in (one_band(2.0, (-1, -1), ONE_LEVEL), silent))
    assert not result.oscillators and result.free_energy.value == pytest.approx(plain.free_energy.value - 0.5)


def test_an_interaction_that_is_zero_adds_nothing():
    problem = one_band(2.0, (-1, -1), ONE_LEVEL, retarded=ls.RetardedInteraction(N, lambda z: 0 * z))
    assert not ls.solve(problem, verbosity=0).oscillators


@pytest.mark.parametrize("frequency, g", [(1e-3, 0.04), (5.0, 300.0)])
def test_a_boson_that_is_displaced_too_far_is_refused(frequency, g):
    with pytest.raises(ls.InputError, match="more than 256 states"):
        ls.solve(one_band(2.0, (-1, -1), ONE_LEVEL, bosons=[ls.Boson(frequency, g * (N - 1))]), verbosity=0)


def test_files_keep_the_bosons(tmp_path):
    retarded = ls.RetardedInteraction(N, band_in_frequency)
    problem = one_band(3.0, (-0.7, -0.7), ONE_LEVEL, bosons=[ls.Boson(2.0, 0.3 * SZ)], retarded=retarded)
    result, iw = ls.solve(problem, tolerance=1e-2, verbosity=0), matsubara(10.0)
    result.save(tmp_path / "result.h5")
    for copy in (ls.load(tmp_path / "result.h5"), pickle.loads(pickle.dumps(result))):
        assert copy.oscillators == result.oscillators and copy.problem.bosons == problem.bosons
        assert copy.errors == result.errors and str(copy) == str(result)
        np.testing.assert_array_equal(copy.sigma_iw_error(iw)["up"], result.sigma_iw_error(iw)["up"])
        assert copy.problem.retarded[0].values([0.0]).item() == pytest.approx(-0.8)


def test_checkpoints(tmp_path, capsys):
    (problem, states), path = MODELS["Holstein"], tmp_path / "work"
    first = solve(problem, tolerance=3e-3, checkpoint=path)
    assert solve(problem, tolerance=3e-2, checkpoint=path).oscillators == first.oscillators
    finer = solve(problem, method="auto", tolerance=1e-7, checkpoint=path)
    assert "finer bosons" in capsys.readouterr().err and finer.converged
    assert_agrees(finer, Exact(problem, states), 3)
    with pytest.raises(ls.InputError, match="another problem"):
        solve(one_band(2.0, (-0.6, -0.55), TWO_LEVELS, bosons=[ls.Boson(1.1, 0.6 * N)]), checkpoint=path)


def test_forecast():
    assert all(
        row.method == "exact" and row.seconds < 60 for row in ls.forecast(MODELS["Holstein"][0], [1e-2, 1e-5])
    )


def test_on_simulated_ranks():
    problem, states = MODELS["attractive"]
    result = Cluster(4).solve(problem, purify="impurity", tolerance=3e-2, seed=2)
    assert_agrees(result, Exact(problem, states), 4)
