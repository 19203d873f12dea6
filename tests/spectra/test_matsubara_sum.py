"""Matsubara sums, against Fermi functions and exact diagonalisation."""

import numpy as np
import pytest
from exact import Exact
from problems import matsubara, small_anderson
from scipy.special import expit

import lognmps_solver as ls

pytestmark = pytest.mark.filterwarnings("error::lognmps_solver.ConvergenceWarning")

BETA = 40.0
IW = matsubara(BETA, 400)
LEVELS, WEIGHTS = np.array([-3.0, 0.05, 2.0]), np.array([0.2, 0.5, 0.3])
FILLING = WEIGHTS @ expit(-BETA * LEVELS)


def lines(iw):
    return 1 / (iw[:, None] - LEVELS) @ WEIGHTS


def test_the_filling_of_a_scalar_from_either_mesh_in_any_order():
    both = np.random.default_rng(0).permutation(np.append(IW, -IW))
    for iw in (IW, both):
        found = ls.matsubara_sum(BETA, iw, lines(iw))
        assert isinstance(found, float) and found == pytest.approx(FILLING, abs=1e-11)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_any_unit(unit):
    assert ls.matsubara_sum(BETA / unit, IW * unit, lines(IW) / unit) == pytest.approx(FILLING, abs=1e-11)


def test_complex_matrices_stacked_over_k():
    h = np.random.default_rng(1).normal(0, 0.3, (5, 3, 3, 2)) @ [1, 1j]
    levels, vectors = np.linalg.eigh(h := h + h.conj().swapaxes(1, 2))
    exact = vectors * expit(-BETA * levels)[:, None] @ vectors.conj().swapaxes(1, 2)
    g = np.linalg.inv(IW[:, None, None, None] * np.eye(3) - h)
    for moments in ((), [1], [1, h, h @ h]):
        np.testing.assert_allclose(ls.matsubara_sum(BETA, IW, g, moments=moments), exact, atol=1e-11)


def test_a_function_without_symmetry_takes_both_signs():
    iw = np.append(-IW[::-1], IW)
    assert ls.matsubara_sum(BETA, iw, (2 + 1j) * lines(iw)) == pytest.approx((2 + 1j) * FILLING, abs=1e-10)


def test_known_moments_make_up_for_few_frequencies():
    iw, moments = IW[:40], [WEIGHTS @ LEVELS**k for k in range(4)]
    with pytest.warns(ls.ConvergenceWarning, match="more frequencies"):
        ls.matsubara_sum(BETA, iw, lines(iw), tolerance=1e-6)
    assert ls.matsubara_sum(BETA, iw, lines(iw), moments=moments) == pytest.approx(FILLING, abs=1e-6)


def test_the_energies_of_an_impurity():
    """Each bath level holds V <c† b> = T Σ V² G / (iω - e), which is the slope of the free energy."""
    problem, iw = small_anderson(), matsubara(8.0, 200)
    result, exact, bath = ls.solve(problem, verbosity=0), Exact(problem), problem.delta["up"]
    g, sigma = result.g_iw(iw), result.sigma_iw(iw)
    interaction = sum(ls.matsubara_sum(8.0, iw, sigma[s] @ g[s]).item() for s in g) / 2
    assert interaction == pytest.approx(exact.expectation(problem.h_int), abs=1e-7)
    assert ls.matsubara_sum(8.0, iw, g["up"]) == pytest.approx(exact.density["up"], abs=1e-7)

    def free_energy(factor):
        delta = dict.fromkeys(g, ls.Bath(bath.energies, factor * bath.couplings))
        return Exact(ls.ImpurityProblem(8.0, problem.h_loc0, problem.h_int, delta)).free_energy

    hopping = 2 * sum(ls.matsubara_sum(8.0, iw, bath(iw) @ g[s]).item() for s in g)
    assert hopping == pytest.approx((free_energy(1.0001) - free_energy(0.9999)) / 2e-4, abs=1e-7)


@pytest.mark.parametrize("moments", [(), [1]])
def test_a_sum_is_right_or_says_so(moments):
    """Only the first moment reveals a faint line far above the frequencies."""
    rng, silent = np.random.default_rng(5), 0
    for _ in range(200):
        levels, weights = rng.normal(size=4) * 10 ** rng.uniform(-1, 2, 4), rng.dirichlet([0.3] * 4)
        iw = matsubara(beta := 10 ** rng.uniform(0, 2), int(10 ** rng.uniform(1.3, 3)))
        try:
            found = ls.matsubara_sum(beta, iw, 1 / (iw[:, None] - levels) @ weights, moments=moments)
        except (ls.InputError, ls.ConvergenceWarning):
            assert abs(iw[-1]) < 10 * np.abs(levels).max()
        else:
            silent, beyond = silent + 1, 1 if moments else max(1, np.abs(levels).max() / abs(iw[-1]))
            assert found == pytest.approx(weights @ expit(-beta * levels), abs=3e-5 * beyond)
    assert 60 < silent < 180


@pytest.mark.parametrize(
    "values, moments, cause",
    [
        (lines(IW) + 1e-4, (), "constant"),
        (lines(IW), [1.01], "check the moments"),
        (lines(IW), [1, 0.3], "check the moments"),
        (lines(IW) + 1e-3 * np.random.default_rng(2).normal(size=len(IW)), (), "noisy"),
        (1 / (IW[:, None, None] - [[0.0, 0.1], [0.3, 0.2]]), (), "read as a matrix"),
    ],
)
def test_a_doubtful_tail_warns(values, moments, cause):
    with pytest.warns(ls.ConvergenceWarning, match=cause):
        ls.matsubara_sum(BETA, IW, values, moments=moments)


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"values": lines(IW) + 1}, "do not decay"),
        ({"iw": IW.imag}, "imaginary"),
        ({"iw": IW - IW[0]}, "bosonic"),
        ({"beta": 30.0}, "beta is 40"),
        ({"beta": 3 * BETA}, "gaps"),
        ({"beta": -1}, "beta"),
        ({"iw": IW + 2 * IW[0]}, "from the first"),
        ({"iw": IW - 20 * IW[0]}, "negatives"),
        ({"iw": IW[:5], "values": lines(IW[:5])}, "at least 16"),
        ({"iw": [], "values": []}, "at least 16"),
        ({"values": np.ones((3, len(IW)))}, "frequencies first"),
        ({"values": lines(IW) * np.nan}, "NaN"),
        ({"moments": 1.0}, "list"),
        ({"moments": [[1, 2]]}, "shape"),
    ],
)
def test_bad_input_is_refused(changes, cause):
    with pytest.raises(ls.InputError, match=cause):
        ls.matsubara_sum(**{"beta": BETA, "iw": IW, "values": lines(IW)} | changes)
