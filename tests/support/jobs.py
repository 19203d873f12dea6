"""A small problem file for the command line, and the comparison with its exact answer."""

from functools import cache

import numpy as np
from exact import Exact

import lognmps_solver as ls

DOCC = ls.n("up", 0) * ls.n("dn", 0)
BATH = ls.Bath([-0.8, 0.6], [0.4, 0.35])
PROBLEM = ls.ImpurityProblem(4.0, {"up": [[-0.8]], "dn": [[-0.6]]}, 2 * DOCC, {"up": BATH, "dn": BATH})
TOML = """
beta = 4.0
h_loc0 = {up = -0.8, dn = -0.6}
interaction = {type = "hubbard", U = 2.0}
delta = {energies = [-0.8, 0.6], couplings = [0.4, 0.35]}
observables = {docc = "n(up,0) n(dn,0)"}
"""
# A purification of that problem is exact at once. With a third level it climbs several rungs.
LONGER_BATH = ls.Bath([-0.8, 0.6, 0.1], [0.4, 0.35, 0.5])
LONGER_TOML = TOML.replace("0.6], c", "0.6, 0.1], c").replace("0.35]", "0.35, 0.5]")
IW = 1j * np.pi * (2 * np.arange(20) + 1) / PROBLEM.beta


@cache
def _exact(longer):
    bath = LONGER_BATH if longer else BATH
    exact = Exact(ls.ImpurityProblem(PROBLEM.beta, PROBLEM.h_loc0, PROBLEM.h_int, {"up": bath, "dn": bath}))
    return exact.g_iw(IW), exact.expectation(DOCC)


def assert_right(result, longer=False):
    assert result.converged and result.error <= result.options["tolerance"]
    assert_honest(result, longer)


def assert_honest(result, longer=False):
    """Within four of its error bars of exact diagonalisation, and those are narrow."""
    g, docc = _exact(longer)
    assert result.error < 0.05 and result.observables["docc"].error < 0.02
    for block, values in result.g_iw(IW).items():
        assert np.abs(values - g[block]).max() <= 4 * result.error * np.abs(g[block]).max()
    assert abs(result.observables["docc"].value - docc) <= 4 * result.observables["docc"].error
