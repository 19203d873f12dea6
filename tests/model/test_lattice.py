"""Fermionic MPOs and conserved charges against Jordan-Wigner matrices."""

import numpy as np
import pytest
from exact import annihilators, operator_matrix
from numpy.testing import assert_allclose
from spin_chains import full_matrix, full_vector

from lognmps_solver import Operator, c, c_dag, n
from lognmps_solver._model.lattice import Lattice
from lognmps_solver._model.symmetry import mode_charges
from lognmps_solver._tensors.charges import fuse, negate

MODES = [("up", 0), ("dn", 0), ("up", 1), ("dn", 1)]


def hop(a, b, value=1.0):
    term = value * c_dag(*a) * c(*b)
    return term + term.dagger()


PAIR = c_dag("up", 0) * c_dag("dn", 0) * c("dn", 1) * c("up", 1)
DENSITY = 2 * n("up", 0) * n("dn", 0) + 0.7 * n("up", 0) * n("dn", 1) - 0.4 * n("up", 1) + 0.3
HOPPING = hop(MODES[0], MODES[2], 0.5) + hop(MODES[1], MODES[3], -0.8)
# Each with the number of sectors of its conserved charges.
HAMILTONIANS = {
    "every occupation": (DENSITY, 16),
    "two numbers": (DENSITY + HOPPING, 9),
    "pair hopping": (DENSITY + PAIR + PAIR.dagger(), 15),
    "one number": (DENSITY + HOPPING + hop(MODES[0], MODES[3], 0.2 + 0.6j), 5),
}
cases = pytest.mark.parametrize("name", HAMILTONIANS)


def matrix(operator):
    """With the first mode as the most significant bit, as in an MPS."""
    order = np.arange(16).reshape(2, 2, 2, 2).T.ravel()
    return operator_matrix(operator, dict(zip(MODES, annihilators(4), strict=True))).toarray()[order][
        :, order
    ]


def lattice(name, purified=()):
    dtype = complex if name == "one number" else float
    return Lattice(MODES, mode_charges(HAMILTONIANS[name][0], MODES), purified, 1, dtype)


def interleaved(x):
    """The state of a purified lattice that holds the matrix x."""
    return x.reshape((2,) * 8).transpose(0, 4, 1, 5, 2, 6, 3, 7).ravel()


@cases
def test_the_charges_are_conserved_and_none_is_missed(name):
    hamiltonian, sectors = HAMILTONIANS[name]
    totals = [0]
    for charge in mode_charges(hamiltonian, MODES):
        totals = [value for total in totals for value in (total, fuse(total, charge))]
    assert all(totals[i] == totals[j] for i, j in np.argwhere(matrix(hamiltonian)))
    assert len(set(totals)) == sectors


def test_a_parity_is_found_where_no_number_is_conserved():
    pairing = c_dag("up", 0) * c_dag("dn", 0)
    (a, b) = mode_charges(pairing + pairing.dagger() + hop(*MODES[:2]), MODES[:2])
    assert a == b != 0 == fuse(a, b)


@cases
def test_operators_become_their_matrices(name):
    sites = lattice(name)
    for operator in (HAMILTONIANS[name][0], c(*MODES[2]), c_dag(*MODES[3]) * n(*MODES[1]), PAIR, Operator(0)):
        assert_allclose(full_matrix(sites.mpo(operator)), matrix(operator), atol=1e-13)
    assert sites.mpo(c(*MODES[2])).charge == negate(sites.sites[2][1])


@cases
def test_any_operator_splits_into_parts_with_a_charge(name):
    sites, operator = lattice(name), (1 + 2j) * c(*MODES[0]) + hop(MODES[1], MODES[2], 0.3j) + n(*MODES[3])
    total = sum(factor * full_matrix(sites.mpo(part)) for factor, _, part in sites.parts(operator))
    assert_allclose(total, matrix(operator), atol=1e-13)


@cases
def test_a_purified_lattice_multiplies_from_both_sides(name):
    sites, hamiltonian = lattice(name, MODES), HAMILTONIANS[name][0]
    x, h = np.random.default_rng(0).normal(size=(16, 16)), matrix(hamiltonian)
    a, b = c(*MODES[1]), c_dag(*MODES[2]) * n(*MODES[0])
    assert_allclose(full_vector(sites.product({})), interleaved(np.eye(16)), atol=1e-13)
    for operator, expected in [
        (sites.two_sided(hamiltonian), (h @ x + x @ h) / 2),
        (sites.mpo(hamiltonian), h @ x),
        (sites.mpo(a, b), matrix(a) @ x @ matrix(b)),
        (sites.mpo(a, hamiltonian), matrix(a) @ x @ h),
    ]:
        assert_allclose(full_matrix(operator) @ interleaved(x), interleaved(expected), atol=1e-12)
