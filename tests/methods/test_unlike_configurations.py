"""Hund's moments in a field, where the first few METTS configurations say little of the others."""

import numpy as np
from exact import Exact
from problems import error_bars, matsubara, solve
from scipy.linalg import block_diag

import lognmps_solver as ls


def in_a_field(beta, levels, field, u, j, bath):
    h_loc0 = {"up": np.diag(levels) - field * np.eye(3), "dn": np.diag(levels) + field * np.eye(3)}
    return ls.ImpurityProblem(beta, h_loc0, ls.h_int_kanamori(3, u, j), {"up": bath, "dn": bath})


def assert_within_two_bars(problem, seed):
    result = solve(problem, method="metts", tolerance=3e-3, seed=seed)
    exact, iw = Exact(problem), matsubara(problem.beta, 8)
    assert result.converged and result.density_error["up"].max() < 3e-3
    assert error_bars(result.density, exact.density, result.density_error) < 2
    assert error_bars(result.sigma_iw(iw), exact.sigma_iw(iw), result.sigma_iw_error(iw)) < 2


def test_a_quiet_orbital_allows_for_the_rare_moment_against_the_field():
    """That has 2% of the weight, and moves its density a hundred times as much as the common ones do."""
    bath = ls.Bath(np.zeros(3), np.diag([0.6275, 0.6275, 0.0757]))
    assert_within_two_bars(in_a_field(96.1, [-4.4766] * 3, 0.0144, 2.792, 0.5007, bath), seed=13)


def test_a_correction_goes_beyond_the_commonest_configuration():
    """Truncation changes the others a hundred times as much. This seed picks none of them at first."""
    bath = ls.Bath([0.9024, -1.1915, -0.0404, 0.0608], block_diag([0.5354, 0.3889], 0.5575, 0.0618))
    problem = in_a_field(114.7, [-3.8256, -3.5637, -3.9964], 0.0105, 3.7564, 0.5996, bath)
    assert_within_two_bars(problem, seed=0)
