"""Dense diagonalisation of a model with pair terms, in the caller's own particles."""

from functools import reduce

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

import lognmps_solver as ls


def quadratic(block, matrix):
    return sum(x * ls.c_dag(block, i) * ls.c(block, j) for (i, j), x in np.ndenumerate(np.atleast_2d(matrix)))


def pair_terms(a, b, matrix):
    terms = sum(x * ls.c_dag(a, i) * ls.c_dag(b, j) for (i, j), x in np.ndenumerate(np.atleast_2d(matrix)))
    return terms + terms.dagger()


class Dense:
    """Bit k of a state is mode k, and any boson is the slowest index."""

    def __init__(self, beta, hamiltonian, sizes, boson=None, states=1):
        self.beta, self.modes = beta, [(block, i) for block, size in sizes.items() for i in range(size)]
        lower, sign, one = (
            sparse.csr_matrix([[0, 1.0], [0, 0]]),
            sparse.diags([1.0, -1.0]),
            sparse.identity(2),
        )
        self.one, self.c = sparse.identity(states * 2 ** len(self.modes), format="csr"), {}
        for k, mode in enumerate(self.modes):
            factors = [sparse.identity(states), *[one] * (len(self.modes) - 1 - k), lower, *[sign] * k]
            self.c[mode] = reduce(sparse.kron, factors).tocsr()
        h = self.matrix(hamiltonian)
        if boson:
            b = sparse.kron(
                sparse.diags(np.sqrt(np.arange(1, states)), 1), sparse.identity(2 ** len(self.modes))
            )
            h = h + boson.frequency * b.T @ b + self.matrix(boson.coupling) @ (b + b.T)
        self.energies, self.vectors = np.linalg.eigh(h.toarray())
        self.log_z = logsumexp(-beta * self.energies)
        self.weights = np.exp(-beta * self.energies - self.log_z)
        self.entropy = self.log_z + beta * self.weights @ self.energies

    def matrix(self, operator):
        factors = lambda word: (self.c[mode].T if dagger else self.c[mode] for dagger, mode in word)  # noqa: E731
        return sum(
            (x * reduce(lambda a, b: a @ b, factors(word), self.one) for word, x in operator), 0 * self.one
        )

    def turned(self, operator):
        return self.vectors.conj().T @ (self.matrix(operator) @ self.vectors)

    def mean(self, operator):
        return self.weights @ np.einsum("sk,sk->k", self.vectors.conj(), self.matrix(operator) @ self.vectors)

    def correlator(self, a, b, tau):
        products, e = self.turned(a) * self.turned(b).T, self.energies - self.energies[0]
        return self.weights[0] * np.array(
            [np.exp((t - self.beta) * e) @ products @ np.exp(-t * e) for t in tau]
        )

    def green(self, left, right, z):
        """The transform of -<T left_i(τ) right_j(0)>, as [z, i, j]."""
        gaps, weights = (
            -np.subtract.outer(self.energies, self.energies),
            np.add.outer(self.weights, self.weights),
        )
        a, b = (np.array([self.turned(x) for x in side]) for side in (left, right))
        a, b = (a * weights).reshape(len(a), -1), b.swapaxes(1, 2).reshape(len(b), -1)
        kept = np.abs(a).max(axis=0) > 1e-15
        return np.array([(a[:, kept] / (x - gaps.ravel()[kept])) @ b[:, kept].T for x in z])

    def g_tau(self, left, right, tau):
        return -np.array([[self.correlator(a, b, tau) for b in right] for a in left]).transpose(2, 0, 1)

    def reduced(self, count):
        """The density matrix of the first modes."""
        amplitudes = (self.vectors * np.sqrt(self.weights)).reshape(-1, 2**count, len(self.weights))
        return np.einsum("bsk,btk->st", amplitudes, amplitudes.conj())


class Model:
    """Blocks "up" and "dn" with a paired bath, and any further blocks without a bath."""

    def __init__(self, beta, levels, h_int, baths, gaps, field=0.0, boson=None, states=1):
        self.arguments = beta, levels, h_int
        self.sizes = {block: len(np.atleast_2d(matrix)) for block, matrix in levels.items()}
        self.local = h_int + sum(quadratic(block, matrix) for block, matrix in levels.items())
        field = field * np.ones((self.sizes["up"],) * 2)
        self.keywords = {"pair_field": {("up", "dn"): field}, "bosons": [boson] if boson else None}
        self.problem = self.with_delta(baths, ls.BathPairing(gaps))
        sizes = {f"bath {block}": len(bath.energies) for block, bath in baths.items()}
        bath = pair_terms("bath up", "bath dn", gaps)
        bath += sum(quadratic(f"bath {block}", np.diag(each.energies)) for block, each in baths.items())
        hopping = sum(
            v * ls.c_dag(block, i) * ls.c(f"bath {block}", k)
            for block, each in baths.items()
            for (i, k), v in np.ndenumerate(each.couplings)
        )
        rest = pair_terms("up", "dn", field) + bath + hopping + hopping.dagger()
        self.exact = Dense(beta, self.local + rest, self.sizes | sizes, boson, states)
        self.free = Dense(beta, self.local - h_int + rest, self.sizes | sizes)
        self.bath = Dense(beta, bath, sizes)
        # What hops onto the impurity: its Green's functions in the bath alone are the Δ.
        self.hops = {
            block: [sum(v * ls.c(f"bath {block}", k) for k, v in enumerate(row)) for row in each.couplings]
            for block, each in baths.items()
        }

    def with_delta(self, delta, anomalous):
        return ls.ImpurityProblem(
            *self.arguments, delta, anomalous={("up", "dn"): anomalous}, **self.keywords
        )

    def c(self, block):
        return [ls.c(block, i) for i in range(self.sizes[block])]

    def c_dag(self, block):
        return [ls.c_dag(block, i) for i in range(self.sizes[block])]

    def delta(self, part, points, in_time=False):
        """`part` is a block, or "anomalous"."""
        function = self.bath.g_tau if in_time else self.bath.green
        if part == "anomalous":
            return -function(self.hops["up"], self.hops["dn"], points)
        return function(self.hops[part], [x.dagger() for x in self.hops[part]], points)

    def sigma(self, first, second, z):
        """The Nambu matrix of (c_first, c†_second)."""
        psi = self.c(first) + self.c_dag(second)
        free, full = (each.green(psi, [x.dagger() for x in psi], z) for each in (self.free, self.exact))
        return np.linalg.inv(free) - np.linalg.inv(full)
