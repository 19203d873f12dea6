"""The accuracy control on models of several orbitals, against exact diagonalisation."""

from functools import cache

import numpy as np
import pytest
from exact import Exact
from problems import assert_agrees, matsubara, relative_error, solve

import lognmps_solver as ls
from lognmps_solver._runtime.clock import Clock

BETA = 12.0
IW = matsubara(BETA)


def kanamori(bath, levels):
    h_int = ls.h_int_kanamori(len(levels), 2.4, 0.4)
    return ls.ImpurityProblem(BETA, {"up": levels, "dn": levels}, h_int, {"up": bath, "dn": bath})


def two_orbitals(splitting=0.0):
    bath = ls.Bath([-0.5, 0.3] * 2, np.kron(np.eye(2), [0.45, 0.35]))
    return kanamori(bath, np.diag([-2.0, -2.0 + splitting]))


@cache
def exact_g():
    return Exact(two_orbitals()).g_iw(IW)


def test_equivalent_orbitals_come_back_equal_and_others_do_not():
    result = solve(two_orbitals(), tolerance=3e-2)
    for values in (result.sigma_iw(IW), result.density):
        assert np.array_equal(values["up"], values["dn"])
        assert np.array_equal(values["up"][..., 0, 0], values["up"][..., 1, 1])
    assert relative_error(result.g_iw(IW), exact_g()) < result.error
    density = solve(two_orbitals(1e-9), tolerance=3e-2).density["up"]
    assert density[0, 0] != density[1, 1]


@pytest.mark.parametrize("method", ["purification", "metts"])
def test_a_better_basis_is_found_and_results_are_in_the_given_one(method):
    u = np.array([[np.cos(0.6), -np.sin(0.6)], [np.sin(0.6), np.cos(0.6)]])
    bath = ls.Bath([-0.4, 0.5, 0.1], u @ [[0.7, 0.6, 0], [0, 0, 0.1]])
    problem, docc = kanamori(bath, u @ np.diag([-1.0, -2.5]) @ u.T), ls.n("up", 0) * ls.n("dn", 0)
    result, exact = (
        solve(problem, method=method, tolerance=2e-2, observables={"d": docc}, seed=1),
        Exact(problem),
    )
    assert result._record.arrangement.basis != "given"
    assert_agrees(result, exact, 2 if method == "purification" else 4)
    assert abs(result.observables["d"].value - exact.expectation(docc)) < 3 * result.observables["d"].error


@pytest.mark.filterwarnings("ignore:.*raise max_time", "ignore:.*would take")
def test_asking_for_more_never_gives_less(monkeypatch):
    """The clock counts how often it is polled, so that the test does not depend on the machine."""
    polls = []
    monkeypatch.setattr(Clock, "poll_signals", lambda self: polls.append(None))
    monkeypatch.setattr(Clock, "elapsed", property(lambda self: len(polls)))

    def run(tolerance, ticks):
        polls.clear()
        return solve(two_orbitals(), tolerance=tolerance, max_time=ticks)

    # Each limit falls just after the end of a run.
    ticks = [1.05 * run(each, 10**6).wall_time for each in (5e-2, 1e-2)]
    short, loose, tight = run(1e-7, ticks[0]), run(1e-3, ticks[1]), run(1e-7, ticks[1])
    assert not loose.converged and tight.error == loose.error < short.error < 1
    errors = [relative_error(result.g_iw(IW), exact_g()) for result in (short, loose, tight)]
    assert errors[2] == errors[1] < errors[0] < 2 * short.error


def test_a_warm_start_makes_few_runs(capsys):
    first = solve(two_orbitals(), tolerance=5e-3, verbosity=2)
    cold = capsys.readouterr().out.count("bath modes in the order")
    problem = two_orbitals(0.05)
    second = solve(problem, tolerance=5e-3, verbosity=2, start_from=first)
    assert capsys.readouterr().out.count("bath modes in the order") <= cold / 2
    assert second.converged and relative_error(second.g_iw(IW), Exact(problem).g_iw(IW)) < 1.5 * second.error
