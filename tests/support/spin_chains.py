"""Small random chains and their dense forms: the oracle for the tests of the tensor engine."""

from functools import reduce
from itertools import product

import numpy as np
from scipy.special import logsumexp

from lognmps_solver._tensors import mpo, mps
from lognmps_solver._tensors.charges import pack

# For each basis state of a site: its U(1) charges, and its parities.
SYMMETRIES = {
    "none": [((), ())] * 3,
    "one": [((1,), ()), ((0,), ()), ((-1,), ())],
    "several": [((0, 0), ()), ((1, 0), ()), ((0, 1), ()), ((1, 1), ())],
    "parity": [((), (0,)), ((), (1,)), ((), (1,))],
    "mixed": [((0,), (0, 0)), ((1,), (1, 0)), ((1,), (0, 1))],
}


def noise(rng, shape, dtype):
    return rng.normal(size=shape) + (1j * rng.normal(size=shape) if dtype is complex else 0)


class Chain:
    """Sites with one kind of symmetry, and seeded random states and Hamiltonians that respect it."""

    def __init__(self, symmetry="one", length=5, dtype=float, seed=0):
        self.labels, self.length, self.dtype = SYMMETRIES[symmetry], length, dtype
        self.size, self.rng = len(self.labels), np.random.default_rng(seed)
        self.sites = [[pack(*label) for label in self.labels]] * length
        self.pattern = [k % self.size for k in range(length)]

    def charge(self, states):
        numbers, parities = (zip(*(self.labels[s][kind] for s in states), strict=True) for kind in (0, 1))
        return (*map(sum, numbers), *(sum(bits) % 2 for bits in parities))

    def vector(self, pattern=None):
        """A random vector in the sector of a product state."""
        wanted = self.charge(pattern or self.pattern)
        allowed = [self.charge(states) == wanted for states in product(range(self.size), repeat=self.length)]
        return noise(self.rng, len(allowed), self.dtype) * allowed

    def mps(self, vector, center=None):
        center = self.length // 2 if center is None else center
        return mps.from_dense(self.sites, split(vector, [self.size] * self.length), center)

    def product_state(self):
        return mps.product_state(self.sites, np.eye(self.size)[self.pattern], self.length // 2, self.dtype)

    def hamiltonian(self, pairs=None):
        """(MPO, matrix) of random Hermitian terms on these pairs of sites, by default on all pairs."""
        d, terms = self.size, []
        alphabet = [np.eye(d), *np.eye(d * d).reshape(-1, d, d)]
        if pairs is None:
            pairs = [(i, j) for j in range(self.length) for i in range(j)]
        for where in [*pairs, *((i,) for i in range(self.length))]:
            states = list(product(range(d), repeat=len(where)))
            values = noise(self.rng, (len(states), len(states)), self.dtype) / (2 * d)
            for (row, bra), (column, ket) in product(enumerate(states), repeat=2):
                if self.charge(bra) == self.charge(ket):
                    word = [0] * self.length
                    for site, s, t in zip(where, bra, ket, strict=True):
                        word[site] = 1 + s * d + t
                    terms.append((values[row, column] + np.conj(values[column, row]), word))
        matrix = sum(value * reduce(np.kron, [alphabet[k] for k in word]) for value, word in terms)
        return mpo.from_products(self.sites, alphabet, terms, self.dtype), matrix


def split(vector, sizes):
    """A[left, state, right] of a vector, by QR decompositions that know of no charges."""
    arrays, rest = [], vector.reshape(1, -1)
    for size in sizes:
        q, rest = np.linalg.qr(rest.reshape(len(rest) * size, -1))
        arrays.append(q.reshape(-1, size, q.shape[1]))
    arrays[-1] = arrays[-1] * rest[0, 0]
    return arrays


def regauged(arrays, right_axis, rng, decades=0):
    """The same MPS or MPO with a random matrix, and its inverse, on every bond."""
    arrays = list(arrays)
    for k in range(len(arrays) - 1):
        size = len(arrays[k + 1])
        rotation = np.linalg.qr(rng.normal(size=(size, size)))[0]
        scales = 10 ** rng.uniform(-decades, decades, size)
        gauge = (rng.uniform(0.5, 2, size)[:, None] * rotation) * scales
        arrays[k] = np.moveaxis(np.tensordot(arrays[k], gauge, (right_axis, 0)), -1, right_axis)
        arrays[k + 1] = np.tensordot(np.linalg.inv(gauge / scales) / scales[:, None], arrays[k + 1], 1)
    return arrays


def unit_vector(state):
    return reduce(lambda a, b: np.tensordot(a, b, 1), state.dense_tensors()).ravel()


def full_vector(state):
    return np.exp(state.log_norm) * unit_vector(state)


def full_matrix(operator):
    out = np.ones((1, 1, 1))
    for w in operator.arrays:
        out = np.einsum("aij,abst->bisjt", out, w, optimize=True)
        out = out.reshape(len(out), out.shape[1] * out.shape[2], -1)
    return out[0]


def propagate(matrix, vector, time):
    """exp(-time matrix) vector, as (unit vector, log norm, energy). Only basis states that the matrix
    connects to the vector take part, so rounding cannot lead to another sector."""
    reached = np.abs(vector) > 1e-13 * np.abs(vector).max()
    while (wider := reached | (np.abs(matrix) @ reached > 1e-12)).sum() > reached.sum():
        reached = wider
    values, vectors = np.linalg.eigh(matrix[np.ix_(reached, reached)])
    amplitudes = vectors.conj().T @ vector[reached]
    log_norm = logsumexp(-2 * time * values, b=np.abs(amplitudes) ** 2) / 2
    amplitudes = amplitudes * np.exp(-time * (values - values[0]))
    amplitudes /= np.linalg.norm(amplitudes)
    out = np.zeros(len(vector), amplitudes.dtype)
    out[reached] = vectors @ amplitudes
    return out, log_norm, np.abs(amplitudes) ** 2 @ values
