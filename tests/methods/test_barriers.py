"""States that a Markov chain cannot reach, and averages that a frozen chain gets right by symmetry."""

import numpy as np
import pytest
from exact import Exact
from problems import assert_value, solve

import lognmps_solver as ls
from lognmps_solver._methods.metts import ancillas
from lognmps_solver._model.invariants import is_symmetric_pair

MOMENT = sum(ls.n("up", a) - ls.n("dn", a) for a in range(2))
CHARGE = sum(ls.n("up", a) + ls.n("dn", a) for a in range(2))
POLARISATION = ls.n("up", 0) + ls.n("dn", 0) - ls.n("up", 1) - ls.n("dn", 1)
BATH = ls.Bath([0.01, 0.01], 0.1 * np.eye(2))


def ising(field, crystal_field=0.0):
    """To turn its moment over, this impurity must pass a state that costs 80 T."""
    other = 1 - np.eye(2)
    h_int = ls.h_int_density(1.5 * other, 2.5 * other + 4.0 * np.eye(2))
    levels = {
        spin: np.diag([-crystal_field, crystal_field]) - (4.0 + sign * field) * np.eye(2)
        for spin, sign in (("up", 1), ("dn", -1))
    }
    return ls.ImpurityProblem(80.0, levels, h_int, {"up": BATH, "dn": BATH})


@pytest.mark.parametrize("field", [0.0, 1e-7, 4e-3])
def test_a_moment_does_not_freeze(field):
    result = solve(ising(field), method="metts", tolerance=1e-2, observables={"m": MOMENT}, seed=2)
    assert result.converged
    assert_value(result.observables["m"], Exact(ising(field)).expectation(MOMENT), largest=0.02)


def test_the_bar_of_a_squared_moment_allows_for_a_multiplet_that_truncation_splits():
    bath = ls.Bath([-0.0183, -1.1624] * 2, np.kron(np.eye(2), [0.0455, 0.3643]))
    levels = {"up": np.diag([-4.6549, -4.7987]), "dn": np.diag([-4.6531, -4.7968])}
    problem = ls.ImpurityProblem(41.6, levels, ls.h_int_kanamori(2, 4.99, 1.1267), {"up": bath, "dn": bath})
    result = solve(problem, method="metts", tolerance=1e-2, observables={"m2": MOMENT * MOMENT}, seed=2)
    assert_value(result.observables["m2"], Exact(problem).expectation(MOMENT * MOMENT), 1.5, 2e-3)


def test_a_correlator_that_breaks_the_symmetry_makes_the_chain_cross():
    pair, tau = (ls.n("up", 0),) * 2, [0.0, 40.0]
    found = solve(ising(0.0), method="metts", tolerance=1e-2, correlators={"n": pair}, seed=2).correlators[
        "n"
    ]
    errors = found.tau_error(tau)
    assert np.all(np.abs(found.tau(tau) - Exact(ising(0.0)).correlator(*pair, tau)) < 3 * errors)
    assert errors.max() < 0.02


def test_low_spin_and_high_spin_compete_without_a_symmetry():
    problem = ising(0.05, 1.295)
    right = Exact(problem).expectation(POLARISATION)
    result = solve(problem, method="metts", tolerance=1e-2, observables={"p": POLARISATION}, seed=2)
    assert 0.2 < right < 1.8 and result.converged
    assert_value(result.observables["p"], right, largest=0.05)


def test_chains_that_may_not_change_their_ancillas_say_that_they_are_stuck(monkeypatch):
    monkeypatch.setattr(ancillas, "purified_modes", lambda model, purify: [x.mode for x in model.levels])
    with pytest.warns(ls.ConvergenceWarning, match="cannot reach a state"):
        result = solve(ising(1e-7), purify=1, tolerance=1e-2, observables={"m": MOMENT}, seed=2)
    assert abs(result.observables["m"].value) < 3 * result.observables["m"].error


def test_a_pair_is_symmetric_if_its_phases_cancel():
    assert is_symmetric_pair(MOMENT, MOMENT, ising(0.0))
    assert not is_symmetric_pair(MOMENT, CHARGE, ising(0.0))
    assert is_symmetric_pair(MOMENT, MOMENT, ising(0.1))
