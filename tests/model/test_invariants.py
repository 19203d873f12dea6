"""An operator's mean over the symmetries has its thermal average, and is blind to a state that breaks
them."""

import numpy as np
import pytest
from exact import Exact
from problems import assert_value, solve, t2g_with_spin_orbit

import lognmps_solver as ls
from lognmps_solver._model.invariants import symmetric_parts
from lognmps_solver._model.operators import largest_term
from lognmps_solver._model.spin_rotations import rotating_spins

S_Z = sum(ls.n("up", a) - ls.n("dn", a) for a in range(2)) / 2
S_PLUS = sum(ls.c_dag("up", a) * ls.c("dn", a) for a in range(2))
BATH = ls.Bath([0.02, -0.6, 0.05, 0.7], np.kron(np.eye(2), [0.1, 0.3]))
KANAMORI = ls.h_int_kanamori(2, 3.0, 0.6)


def two_orbitals(h_int=KANAMORI, field=0.0, down_bath=BATH, beta=3.0):
    levels = np.array([[-3.1, 0.05], [0.05, -2.9]])
    h_loc0 = {"up": levels - field * np.eye(2), "dn": levels + field * np.eye(2)}
    return ls.ImpurityProblem(beta, h_loc0, h_int, {"up": BATH, "dn": down_bath})


def random_operator(problem, length):
    modes, rng = [(block, i) for block, n in problem.gf_struct for i in range(n)], np.random.default_rng(0)
    operator = ls.Operator()
    for created, removed in rng.integers(len(modes), size=(40, 2, length)).tolist():
        term = complex(*rng.normal(size=2))
        for i, j in zip(created, removed, strict=True):
            term = term * ls.c_dag(*modes[i]) * ls.c(*modes[j])
        operator += term
    return operator


@pytest.mark.parametrize("problem", [t2g_with_spin_orbit(bath=None), two_orbitals()], ids=["phases", "spin"])
def test_the_mean_has_the_same_average(problem):
    exact, operators = Exact(problem), [random_operator(problem, length) for length in (1, 2, 3)]
    for operator, part in zip(operators, symmetric_parts(operators, problem), strict=True):
        assert part != operator and exact.expectation(part) == pytest.approx(exact.expectation(operator))


def test_a_component_of_a_conserved_spin_becomes_a_third_of_its_square():
    moment, square, h_int = symmetric_parts([S_Z, S_Z * S_Z, KANAMORI], two_orbitals())
    total = S_PLUS.dagger() * S_PLUS + S_Z * S_Z + S_Z
    assert not moment and largest_term(square - total / 3) < 1e-14 and h_int == KANAMORI


@pytest.mark.parametrize(
    "change",
    [
        {"field": 1e-7},
        {"h_int": KANAMORI + 1e-7 * S_Z * S_Z},
        {"down_bath": ls.Bath(BATH.energies + 1e-7, BATH.couplings)},
    ],
    ids=["field", "anisotropy", "bath"],
)
def test_the_weakest_anisotropy_is_kept(change):
    assert symmetric_parts([S_Z * S_Z], two_orbitals(**change)) == [S_Z * S_Z]


def test_blocks_of_the_two_spins_may_alternate():
    modes = [(f"{spin}_{a}", 0) for a in range(2) for spin in ("up", "dn")]
    h_int = 2 * sum(ls.n(*a) * ls.n(*b) for a, b in (modes[:2], modes[2:]))
    problem = ls.ImpurityProblem(
        2.0, {block: [[0.3 * (k // 2)]] for k, (block, _) in enumerate(modes)}, h_int
    )
    assert rotating_spins(problem) == [tuple(modes[:2]), tuple(modes[2:])]


def test_a_coarse_purification_has_the_moment_of_a_cold_triplet():
    """Its truncation favours S_z = ±1 over S_z = 0."""
    problem = two_orbitals(beta=300.0)
    result = solve(problem, method="purification", tolerance=0.1, observables={"square": S_Z * S_Z})
    assert_value(result.observables["square"], Exact(problem).expectation(S_Z * S_Z), largest=0.01)
