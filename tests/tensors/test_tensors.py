"""Block-sparse tensors, MPS, MPO and the kernel against dense linear algebra."""

import pickle
import subprocess
import sys
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from scipy.stats import chisquare
from spin_chains import SYMMETRIES, Chain, full_matrix, full_vector, noise, regauged, split, unit_vector

from lognmps_solver import NumericalError
from lognmps_solver._tensors import mpo, mps
from lognmps_solver._tensors._kernel import Layout, Leg
from lognmps_solver._tensors.charges import fuse, negate, pack
from lognmps_solver._tensors.decompositions import svd
from lognmps_solver._tensors.overlaps import matrix_elements
from lognmps_solver._tensors.sampling import sample
from lognmps_solver._tensors.tensor import Tensor, kernel


@pytest.fixture(params=[(name, dtype) for name in SYMMETRIES for dtype in (float, complex)], ids=str)
def chain(request):
    return Chain(request.param[0], 4, request.param[1])


def test_packed_charges_add_like_their_parts():
    rng = np.random.default_rng(0)
    for a, b, p, q in rng.integers(-50, 50, (100, 4, 7)):
        assert fuse(pack(a, p), pack(b, q)) == pack(a + b, p + q)
        assert negate(pack(a, p)) == pack(-a, p)
    assert len({pack(numbers) for numbers in np.ndindex(9, 9, 9, 9)}) == 9**4


@pytest.mark.parametrize("center", range(4))
def test_a_state_keeps_its_vector_and_is_canonical(chain, center):
    vector = chain.vector()
    arrays = regauged(split(vector, [chain.size] * 4), 2, chain.rng, decades=6)
    state = mps.from_dense(chain.sites, arrays, center)
    assert_allclose(full_vector(state), vector, atol=1e-11)
    assert len(state.arms[mps.LEFT]) == center
    for tensor in (*state.arms[0], *state.arms[1]):
        matrix = tensor.dense().reshape(-1, tensor.layout.right.dim)
        assert_allclose(matrix.conj().T @ matrix, np.eye(matrix.shape[1]), atol=1e-12)
        assert_allclose(tensor.reversed().dense(), tensor.dense().T)
    assert_allclose(full_vector(pickle.loads(pickle.dumps(state))), vector, atol=1e-11)


def test_states_without_a_definite_charge_or_a_norm_are_refused():
    chain = Chain("one", 3)
    vector, other = chain.vector([0, 1, 2]), chain.vector([0, 0, 2])
    assert_allclose(full_vector(chain.mps(vector + 1e-11 * other)), vector, atol=1e-10)
    with pytest.raises(ValueError, match="no definite charge"):
        chain.mps(vector + 1e-6 * other)
    with pytest.raises(ValueError, match="zero"):
        chain.mps(0 * vector)


def test_an_mpo_from_products_or_from_any_gauge_is_its_matrix(chain):
    operator, matrix = chain.hamiltonian()
    assert_allclose(full_matrix(operator), matrix, atol=1e-12)
    again = mpo.from_dense(chain.sites, regauged(operator.arrays, 1, chain.rng, decades=8), chain.dtype)
    assert_allclose(full_matrix(again), matrix, atol=1e-11)
    assert again.max_bond <= operator.max_bond
    assert mpo.rms(operator.arrays) == pytest.approx(np.linalg.norm(matrix) / len(matrix) ** 0.5)
    assert mpo.rms(mpo.difference(again.arrays, operator.arrays)) < 1e-12


@pytest.mark.parametrize("unit", [1e-20, 1.0, 1e20])
def test_an_mpo_does_not_depend_on_the_unit_of_energy(unit):
    sites, alphabet = [[0, pack([1])]] * 5, [np.eye(2), np.eye(2, k=1), np.eye(2, k=-1)]
    words = [[0] * j + pair + [0] * (3 - j) for j in range(4) for pair in ([1, 2], [2, 1])]
    matrix = sum(reduce(np.kron, [alphabet[k] for k in word]) for word in words)
    operator = mpo.from_products(sites, alphabet, [(unit, word) for word in words], float)
    for built in (operator, mpo.from_dense(sites, operator.arrays, float)):
        assert built.max_bond == 4
        assert_allclose(full_matrix(built) / unit, matrix, atol=1e-13)


@pytest.mark.parametrize(
    "words",
    [
        ["00000"],
        ["11100"],
        ["11111"],
        ["01120"],
        ["11200", "11200", "11120"],
        ["00000", "00330", "00100"],
        ["33333", "33033"],
        ["31013", "01010", "01000"],
    ],
    ids=" ".join,
)
def test_an_mpo_with_sites_on_which_all_terms_act_alike(words):
    alphabet = [np.eye(2), np.diag([1.0, -1.0]), np.eye(2, k=1), np.diag([0.0, 1.0])]
    terms = [(3.0 + k, [int(letter) for letter in word]) for k, word in enumerate(words)]
    operator = mpo.from_products([[0, pack([1])]] * 5, alphabet, terms, float)
    expected = sum(value * reduce(np.kron, [alphabet[k] for k in word]) for value, word in terms)
    assert_allclose(full_matrix(operator), expected, atol=1e-13)


def test_long_ranged_terms_survive_on_a_long_chain():
    rng, length = np.random.default_rng(0), 150
    arrays = np.zeros((length, 8, 8, 2, 2))
    for w in arrays:
        w[0, 0] = w[7, 7] = np.eye(2)
        w[0, 1:7], w[1:7, 7] = rng.normal(size=(2, 6, 2, 2))
        w[1:7, 1:7] = np.linalg.qr(rng.normal(size=(6, 6)))[0][:, :, None, None] * np.eye(2)
    arrays = [arrays[0][:1], *arrays[1:-1], arrays[-1][:, 7:]]
    built = mpo.from_dense([[0, 0]] * length, arrays, float)
    assert built.max_bond == 8
    assert mpo.rms(mpo.difference(built.arrays, arrays)) < 1e-11 * mpo.rms(arrays)


def test_an_mpo_without_a_definite_charge_is_refused():
    free, charged = Chain("none", 3), Chain("one", 3)
    with pytest.raises(ValueError, match="no definite charge"):
        mpo.from_dense(charged.sites, free.hamiltonian()[0].arrays, float)


@pytest.mark.parametrize("center", [0, 2, 3])
def test_matrix_elements(chain, center):
    operators, matrices = zip(chain.hamiltonian(), chain.hamiltonian([(0, 3)]), strict=True)
    a, b = chain.mps(chain.vector(), center), chain.mps(chain.vector(), center)
    c = a.with_center(noise(chain.rng, a.center.data.shape, chain.dtype))
    bras, kets = [a, a, c, b], [a, b, a, c]
    expected = [
        [np.vdot(unit_vector(bra), m @ unit_vector(ket)) for bra, ket in zip(bras, kets, strict=True)]
        for m in matrices
    ]
    assert_allclose(matrix_elements(operators, bras, kets), expected, atol=1e-12)


@pytest.mark.parametrize("cutoff, max_bond", [(1e-15, 100), (0.1, 100), (1e-15, 3)])
def test_truncation_is_that_of_the_dense_svd(chain, cutoff, max_bond):
    layout, data = chain.mps(chain.vector(), 1).center
    matrix = Tensor(layout, data).dense().reshape(-1, layout.right.dim)
    density = kernel(chain.dtype).DensityMatrix(layout.left, layout.site)
    density.add_states(layout, data[None])
    *basis, discarded = density.truncate(cutoff, max_bond)
    isometry = Tensor(*basis).dense().reshape(len(matrix), -1)
    tails = np.append(np.cumsum(np.linalg.svd(matrix)[1][::-1] ** 2)[::-1], 0.0)
    kept = min(np.argmax(tails <= cutoff), max_bond)
    assert isometry.shape[1] == kept
    assert discarded == pytest.approx(tails[kept], abs=1e-14)
    assert np.linalg.norm(isometry.conj().T @ matrix) ** 2 == pytest.approx(1 - tails[kept])


@pytest.mark.parametrize("symmetry, dtype, rotated", [("one", complex, False), ("none", float, True)])
def test_samples_follow_the_born_rule(symmetry, dtype, rotated):
    chain = Chain(symmetry, 3, dtype)
    vector = chain.vector()
    state, bases = chain.mps(vector, 2), None
    if rotated:
        bases = list(np.linalg.qr(chain.rng.normal(size=(3, 3, 3)))[0])
        vector = reduce(np.kron, bases) @ vector
    draws = [np.ravel_multi_index(sample(state, chain.rng, bases), (3, 3, 3)) for _ in range(1500)]
    counts, odds = np.bincount(draws, minlength=27), np.abs(vector) ** 2 / np.linalg.norm(vector) ** 2
    assert not counts[odds == 0].any()
    assert chisquare(counts[odds > 0], 1500 * odds[odds > 0]).pvalue > 1e-3


def test_the_kernel_refuses_arrays_that_do_not_fit():
    layout = Layout(Leg([0], [2]), [0, 0], Leg([0], [3]))
    with pytest.raises(ValueError, match="size"):
        kernel(float).reverse(layout, np.zeros(11))
    with pytest.raises(ValueError, match="do not fit"):
        kernel(float).DensityMatrix(Leg([0], [3]), [0, 0]).add_states(layout, np.zeros((1, 12)))


def fail(*args, **kwargs):
    raise np.linalg.LinAlgError


def test_a_failed_svd_is_retried_with_the_safer_driver(monkeypatch):
    chain = Chain("one", 4, complex)
    vector = chain.vector()
    monkeypatch.setattr(np.linalg, "svd", fail)
    assert_allclose(full_vector(chain.mps(vector)), vector, atol=1e-12)
    operator, matrix = chain.hamiltonian()
    assert_allclose(full_matrix(operator), matrix, atol=1e-12)
    monkeypatch.setattr(scipy.linalg, "svd", fail)
    with pytest.raises(NumericalError, match="either driver"):
        svd(np.eye(2))
    with pytest.raises(NumericalError, match="NaN"):
        svd(np.full((2, 2), np.nan))


# The kernel takes LAPACK from SciPy's table when it is imported, so a new process can hand it stand-ins.
BROKEN_LAPACK = """
import ctypes as c, numpy as np
from scipy.linalg.cython_lapack import __pyx_capi__ as table
calls, new = [], c.pythonapi.PyCapsule_New
new.restype, new.argtypes = c.py_object, [c.c_void_p] * 3
def broken(*arguments):
    calls.append(1)
    c.cast(arguments[3], c.POINTER(c.c_double))[0] = 99.0
    c.cast(arguments[-1], c.POINTER(c.c_int))[0] = 1
counts = {"dsyevd": 11, "zheevd": 13, "zheev": 10}
stand_ins = {name: c.CFUNCTYPE(None, *[c.c_void_p] * count)(broken) for name, count in counts.items()}
table.update({name: new(c.cast(f, c.c_void_p), None, None) for name, f in stand_ins.items()})

from lognmps_solver import NumericalError
from lognmps_solver._tensors import _kernel as k
k.set_instructions("blas")
layout = k.Layout(k.Leg([0], [1]), [0, 0], k.Leg([0], [1]))
for routines, dtype in ((k.real, float), (k.complex, complex)):
    density = routines.DensityMatrix(layout.left, layout.site)
    density.add_states(layout, np.array([[0.6, 0.8]], dtype))
    try:
        print(abs(density.truncate(1e-10, 2)[1]).round(12).tolist(), len(calls))
    except NumericalError as error:
        print(error)
"""


def test_a_failed_eigensolver_in_the_kernel_is_retried():
    run = subprocess.run(
        [sys.executable, "-c", BROKEN_LAPACK],
        capture_output=True,
        text=True,
        cwd=Path(__file__).parents[1] / "support",
    )
    assert run.stdout.splitlines() == [
        "[0.6, 0.8] 1",
        "LAPACK could not diagonalise a density matrix with either driver",
    ], run.stderr
