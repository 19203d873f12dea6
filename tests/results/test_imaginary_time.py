"""The error bars of G(τ)."""

import numpy as np
import pytest
from exact import Exact
from problems import error_bars, one_band, solve

import lognmps_solver as ls


@pytest.mark.filterwarnings("ignore:.*max_bond")
def test_the_bars_of_a_cold_g_narrow_towards_the_middle_and_still_cover_it():
    problem = one_band(200.0, level=-0.8, delta=ls.Bath([-0.5, 0.02, 0.4], [0.4, 0.1, 0.3]))
    result, tau = solve(problem, tolerance=1e-6, max_bond=48), np.linspace(0, 200, 41)
    bars = result.g_tau_error(tau)
    assert bars["up"][20] < 0.5 * bars["up"][0]
    assert error_bars(result.g_tau(tau), Exact(problem).g_tau(tau), bars) < 2
