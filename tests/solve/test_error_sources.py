"""Errors that no finer run reveals: noise in Δ, states that never mix, and what was not measured."""

from pathlib import Path

import numpy as np
import pytest
from exact import Exact
from problems import (
    assert_agrees,
    error_bars,
    falicov_kimball,
    matsubara,
    relative_error,
    semicircle,
    small_anderson,
    solve,
)
from processes import python
from random_models import NOISES, bathless_problem, noisy_problem

import lognmps_solver as ls


@pytest.mark.filterwarnings("ignore::lognmps_solver.ConvergenceWarning")
@pytest.mark.parametrize("kind", NOISES)
def test_the_bars_of_a_noisy_table_are_neither_too_small_nor_too_wide(kind):
    ratios = []
    for seed in range(100, 104):
        clean, noisy = noisy_problem(seed, kind)
        result, exact, iw = solve(noisy, method="auto"), Exact(clean), matsubara(clean.beta)
        assert_agrees(result, exact, 3, largest=1.5e-3)
        assert result.converged == (result.error <= 1e-3)
        ratios.append(relative_error(result.g_iw(iw), exact.g_iw(iw)) / result.error)
    assert 0.2 < np.mean(ratios) < 1.2


@pytest.mark.parametrize("method", ["auto", "purification"])
def test_noise_above_the_tolerance_is_a_warning(method):
    beta, bath, level = 30.0, ls.Bath([-0.7, 0.4], [[0.3, 0.35], [0.2, -0.25]]), np.diag([-0.1, 0.2])
    tau, iw, v = np.linspace(0, beta, 801), matsubara(beta), bath.couplings
    kernel = np.exp(-np.outer(tau, bath.energies)) / (1 + np.exp(-beta * bath.energies))
    noise = 4e-3 * np.random.default_rng(3).normal(size=(len(tau), 2, 2))
    table = ls.TauData(tau, noise + noise.swapaxes(1, 2) - np.einsum("tk,ik,jk->tij", kernel, v, v))
    with pytest.warns(ls.ConvergenceWarning) as caught:
        result = solve(ls.ImpurityProblem(beta, {"a": level}, delta={"a": table}), method=method)
    assert not result.converged and any("noise in delta alone" in str(each.message) for each in caught)
    exact = {"a": np.linalg.inv(iw[:, None, None] * np.eye(2) - level - bath(iw))}
    assert 0.2 < error_bars(result.g_iw(iw), exact, result.g_iw_error(iw)) < 3


def test_a_coarse_bath_that_is_right_by_chance_hides_no_error():
    """Here the first fit shifts both states of the frozen level alike, and the next one does not."""

    def delta(z):
        return 0.093 * semicircle((z - 0.466) / 0.870) + 0.153 * semicircle((z - 0.216) / 0.865)

    problem, g, density = falicov_kimball(47.9, 3.574, -2.575, -2.53, delta)
    result, iw = solve(problem, method="auto", tolerance=1e-2), matsubara(47.9)
    assert result.converged and 0.1 < density < 0.9
    assert error_bars(result.g_iw(iw), {"up": g(iw)[:, None, None]}, result.g_iw_error(iw)) < 1.5


@pytest.mark.parametrize("seed", range(4))
def test_an_interacting_orbital_without_a_bath(seed):
    problem = bathless_problem(seed)
    result = solve(problem, tolerance=3e-3)
    assert result.converged
    assert_agrees(result, Exact(problem), 2)


def test_an_error_that_was_not_measured_is_unknown(tmp_path):
    with pytest.warns(ls.ConvergenceWarning, match="the error is unknown"):
        solve(small_anderson(), max_time=1e-6).save(tmp_path / "rough.h5")
    result = ls.load(tmp_path / "rough.h5")
    assert np.isnan([result.errors[source] for source in ("bath", "step", "truncation")]).all()
    assert result.error >= 1 and "truncation unknown" in str(result) and "e-09" not in str(result)
    assert_agrees(result, Exact(result.problem), 1, largest=1.5)


def test_the_benchmark_of_hard_models(tmp_path):
    script = Path(__file__).parents[2] / "benchmarks" / "hard_models.py"
    job = python(script, "--quick", cwd=tmp_path, timeout=180)
    assert job.returncode == 0, job.stderr
    assert job.stdout.count(" 0 wrong") == 6 and (tmp_path / "hard_models.png").exists()
