"""Time-ordered averages of three and four operators in a small model, as plain sums over its eigenstates."""

from itertools import permutations

import numpy as np
from exact import Exact, operator_matrix
from scipy.linalg import expm


class Dense:
    """An integral over ordered times is a corner of the exponential of a block matrix."""

    def __init__(self, problem, states=()):
        exact = Exact(problem, states)
        self.exact, self.beta = exact, problem.beta
        energies, self._vectors = np.linalg.eigh(exact._h.toarray())
        self._energies = energies - energies[0]
        self._z = np.exp(-self.beta * self._energies).sum()

    def _orderings(self, operators):
        matrices = [
            self._vectors.conj().T @ operator_matrix(x, self.exact.modes) @ self._vectors for x in operators
        ]
        odd = [len(next(iter(x))[0]) % 2 for x in operators]
        for order in permutations(range(len(operators) - 1)):
            swaps = sum(a > b and odd[a] and odd[b] for k, a in enumerate(order) for b in order[k:])
            yield order, (-1) ** swaps, [matrices[k] for k in order], matrices[-1]

    def iw(self, operators, frequencies):
        """∫ exp(Σ z_k τ_k) <T A(τ1) B(τ2) ... Z(0)>, for one imaginary z for each operator but the last."""
        total, size = 0, len(self._energies)
        for order, sign, matrices, last in self._orderings(operators):
            sums = np.cumsum([0, *(frequencies[k] for k in order)])
            generator = np.diag(np.subtract.outer(sums, self._energies).ravel()) + 0j
            for k, matrix in enumerate(matrices):
                generator[k * size : (k + 1) * size, (k + 1) * size : (k + 2) * size] = matrix
            total += sign * np.trace(expm(self.beta * generator)[:size, -size:] @ last)
        return total / self._z

    def tau(self, operators, times):
        wanted = tuple(np.argsort(-np.array(times), kind="stable"))
        order, sign, matrices, last = next(each for each in self._orderings(operators) if each[0] == wanted)
        lengths, product = -np.diff([self.beta, *(times[k] for k in order), 0]), np.eye(len(last))
        for length, matrix in zip(lengths, [*matrices, last], strict=True):
            product = product * np.exp(-length * self._energies) @ matrix
        return sign * np.trace(product) / self._z
