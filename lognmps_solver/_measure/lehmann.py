"""The lines of a small Anderson model, from all its eigenstates."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix

from .._hybridization.bath import Bath
from .._model.anderson import AndersonModel
from .._model.operators import Operator
from .._model.problem import ImpurityProblem
from .._spectra.lines import Lines, collected
from .._tensors.tensor import Array
from .._validation.arrays import largest
from .fock import FockOperator, by_charge

_PRECISION = 1e-14
"""Of a difference of two eigenvalues, relative to the largest."""
_NEGLIGIBLE = 1e-18
"""A Boltzmann weight, or a line's part of its operator's weight, that is lost in rounding."""
_CHUNK = 2**14
"""Lines whose matrices are made at once, which bounds the memory."""


class Lehmann:
    def __init__(self, problem: ImpurityProblem, baths: Mapping[str, Bath]) -> None:
        self._problem, self._baths = problem, baths

    def lines(self, operators: Sequence[Operator], sign: int) -> Lines:
        """Of the retarded ⟨A_i A_j† + `sign` A_j† A_i⟩: 1 is for fermions, and -1 for bosons."""
        rounding = _PRECISION * max(largest(energies) for _, energies, _ in self._sectors)
        parts = self._transitions(operators, sign, rounding)
        return collected(parts, len(operators), np.pi / self._problem.beta, rounding)

    @cached_property
    def _model(self) -> AndersonModel:
        return AndersonModel(self._problem, self._baths)

    @cached_property
    def _sectors(self) -> list[tuple[Array, Array, Array]]:
        """The states, energies and eigenvectors of each."""
        modes = self._model.modes
        hamiltonian = self._matrix(self._model.hamiltonian)
        return [
            (states, *np.linalg.eigh(hamiltonian[states][:, states].toarray()))
            for states in by_charge(np.arange(2 ** len(modes)), self._model.charges).values()
        ]

    def _matrix(self, operator: Operator) -> csr_matrix:
        states = np.arange(2 ** len(self._model.modes))
        return FockOperator(operator, self._model.modes).matrix(states, states)

    def _transitions(
        self, operators: Sequence[Operator], sign: int, rounding: float
    ) -> Iterator[tuple[Array, Array]]:
        sectors, matrices = self._sectors, [self._matrix(operator.dagger()) for operator in operators]
        ground = min(energies[0] for _, energies, _ in sectors)
        factors = [np.exp(-self._problem.beta * (energies - ground)) for _, energies, _ in sectors]
        z, owner = sum(map(np.sum, factors)), np.empty(matrices[0].shape[0], int)
        for k, (states, _, _) in enumerate(sectors):
            owner[states] = k
        links = np.hstack([owner[np.array(matrix.nonzero())] for matrix in matrices])
        least = np.array([_NEGLIGIBLE * largest(matrix.data) ** 2 for matrix in matrices])
        for to, start in np.unique(links, axis=1).T:
            if max(factors[to][0], factors[start][0]) < _NEGLIGIBLE:
                continue
            (rows, above, bras), (columns, below, kets) = sectors[to], sectors[start]
            elements = np.stack([bras.conj().T @ (m[rows][:, columns] @ kets) for m in matrices], axis=-1)
            gaps, weights = above[:, None] - below, (factors[start] + sign * factors[to][:, None]) / z
            kept = (np.abs(elements**2 * weights[:, :, None]) > least).any(axis=2)
            if sign < 0:  # between degenerate states there is only the static part
                kept &= np.abs(gaps) > rounding
            gaps, weights, elements = gaps[kept], weights[kept], elements[kept]
            for some in (slice(k, k + _CHUNK) for k in range(0, len(gaps), _CHUNK)):
                left = elements[some].conj() * weights[some, None]
                yield gaps[some], left[:, :, None] * elements[some, None]
