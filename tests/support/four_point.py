"""What the tests of three- and four-point functions share."""

import numpy as np
from problems import one_band

import lognmps_solver as ls

BETA = 6.0
POINTS = np.array([(0, 0, 0), (0, 0, -1), (0, 1, -3), (1, 0, 0), (1, -1, 2), (-2, 1, 0), (9, -14, 5)])
FROM_UP = [("up", "up"), ("up", "dn")]
SMALL = one_band(BETA, level=-0.7, field=0.1, delta=ls.Bath([0.2], [0.5]))


def frequencies(m, first, second, beta=BETA):
    return [1j * np.pi / beta * (2 * np.asarray(k) + odd) for k, odd in ((m, 0), (first, 1), (second, 1))]


def legs(*modes):
    return [kind(*mode) for kind, mode in zip((ls.c_dag, ls.c) * 2, modes, strict=True)]


def exact_ph(dense, modes, points=POINTS):
    rows = zip(*frequencies(*points.T, dense.beta), strict=True)
    return np.array([dense.iw(legs(*modes), (-nu, nu + w, -nu2 - w)) for w, nu, nu2 in rows])


def assert_within_bars(values, exact, bars, largest):
    assert (np.abs(values - exact) <= 2 * bars).all() and np.max(bars) <= largest


def solve(problem, **options):
    result = ls.solve(problem, verbosity=0, **options)
    assert result.converged and result.multipoint_error <= result.options["tolerance"]
    return result


def complex_orbitals():
    levels = np.array([[-0.6, 0.2j], [-0.2j, -0.3]])
    bath = ls.Bath([0.3, -0.2], [[0.4, 0.2j], [0.1 + 0.3j, 0.5]])
    h_int = 1.5 * ls.n("a", 0) * ls.n("a", 1) + ls.n("b", 0) * (ls.n("a", 0) - 0.4)
    return ls.ImpurityProblem(4.0, {"a": levels, "b": 0.0}, h_int, {"a": bath})
