"""All eigenstates of a small Anderson model."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from .._model.anderson import AndersonModel
from .._model.operators import Operator
from .._tensors.tensor import Array
from .fock import DressedOperator, by_charge


class Sector(NamedTuple):
    states: Array
    energies: Array
    vectors: Array


class Eigenstates:
    def __init__(self, model: AndersonModel, poll: Callable[[], None] = lambda: None) -> None:
        self._model, self._states = model, np.arange(2 ** len(model.modes))
        hamiltonian, self.sectors = self.matrix(model.hamiltonian), list[Sector]()
        self._owners = np.empty(len(self._states), int)
        for k, states in enumerate(by_charge(self._states, model.charges).values()):
            poll()
            self.sectors.append(Sector(states, *np.linalg.eigh(hamiltonian[states][:, states].toarray())))
            self._owners[states] = k

    def matrix(self, operator: Operator) -> csr_matrix:
        """Between the states of definite occupations."""
        dressed = DressedOperator(operator, self._model.modes, self._model.dressing)
        return dressed.matrix(self._states, self._states)

    def links(self, *matrices: csr_matrix) -> Iterator[tuple[int, int]]:
        """The pairs of sectors, to and from, that they connect."""
        pairs = np.hstack([self._owners[np.array(matrix.nonzero())] for matrix in matrices])
        return map(tuple, np.unique(pairs, axis=1).T.tolist())

    def block(self, matrix: csr_matrix, to: int, start: int) -> Array:
        """Between the eigenstates of two sectors."""
        (rows, _, bras), (columns, _, kets) = self.sectors[to], self.sectors[start]
        return bras.conj().T @ (matrix[rows][:, columns] @ kets)
