"""The models of shells and clusters, and their sparse oracle against full diagonalisation."""

import importlib
from pathlib import Path

import numpy as np
import pytest
import sparse_exact
from exact import Exact
from scipy.linalg import hadamard

import lognmps_solver as ls


@pytest.fixture
def models(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    monkeypatch.setattr(sparse_exact, "DENSE", 0)  # so that these small sectors are iterated too
    return importlib.import_module("shell_models")


def assert_exact(answer, problem, models):
    exact, iw = Exact(problem), models.frequencies_of(problem)
    expected = {
        "g": list(exact.g_iw(iw).values()),
        "sigma": list(exact.sigma_iw(iw).values()),
        "density": list(exact.density.values()),
        "observables": [exact.expectation(operator) for operator in models.observables_of(problem).values()],
        "potentials": [exact.free_energy, exact.entropy],
    }
    assert answer.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(answer[name], values, rtol=0, atol=2e-5, err_msg=name)


def test_the_answer_with_spin_orbit_coupling(models, tmp_path):
    answer = models.exact_answer(0, tmp_path)
    assert np.abs(answer["density"].imag).max() > 0.01
    assert_exact(answer, models.draw_model(0), models)


@pytest.mark.parametrize("mixing", [0.0, 0.1])
def test_the_answer_with_degenerate_levels_or_mixed_orbitals(models, mixing):
    bath = ls.Bath([0.05] * 3, 0.4 * np.eye(3) + mixing * np.eye(3, k=1))
    levels, delta = (dict.fromkeys(("up", "dn"), x) for x in (-2.5 * np.eye(3), bath))
    problem = ls.ImpurityProblem(30.0, levels, ls.h_int_kanamori(3, 2.5, 0.4), delta)
    assert_exact(models.diagonalise(problem), problem, models)


def test_a_complex_hamiltonian_needs_its_real_basis(models):
    with pytest.raises(ValueError, match="must be real"):
        sparse_exact.SparseExact(models.draw_model(0))


def test_the_plaquette_has_u_on_each_site(models):
    h_int, waves = models.draw_model(1).h_int, hadamard(4) / 2
    sites = [[sum(x * ls.c(s, k) for k, x in enumerate(wave)) for s in ("up", "dn")] for wave in waves]
    hubbard = dict(sum(up.dagger() * up * dn.dagger() * dn for up, dn in sites))
    ratios = [value / hubbard.pop(word) for word, value in h_int]
    assert not hubbard and np.ptp(ratios) < 1e-14 and 1 < ratios[0] < 2


def test_the_models_have_the_stated_sizes(models):
    problems = [models.draw_model(seed) for seed in range(12)]
    modes = [sum(sum(bath.couplings.shape) for bath in problem.delta.values()) for problem in problems]
    assert (modes[::3], modes[1::3], modes[2::3]) == ([12, 18, 14, 16], [16, 20] * 2, [20] * 4)
    assert all(15 <= problem.beta <= 50 for problem in problems)
