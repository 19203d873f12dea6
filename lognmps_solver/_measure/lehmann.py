"""The lines of a small Anderson model, from all its eigenstates."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from .._hybridization.bath import Bath
from .._model.anderson import AndersonModel
from .._model.operators import Operator
from .._model.problem import ImpurityProblem
from .._spectra.lines import Lines, collected
from .._tensors.tensor import Array
from .._validation.arrays import largest
from .eigenstates import Eigenstates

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
        rounding = _PRECISION * max(largest(energies) for _, energies, _ in self._eigenstates.sectors)
        parts = self._transitions(operators, sign, rounding)
        return collected(parts, len(operators), np.pi / self._problem.beta, rounding)

    @cached_property
    def _eigenstates(self) -> Eigenstates:
        return Eigenstates(AndersonModel(self._problem, self._baths))

    def _transitions(
        self, operators: Sequence[Operator], sign: int, rounding: float
    ) -> Iterator[tuple[Array, Array]]:
        states = self._eigenstates
        sectors, matrices = states.sectors, [states.matrix(operator.dagger()) for operator in operators]
        ground = min(energies[0] for _, energies, _ in sectors)
        factors = [np.exp(-self._problem.beta * (energies - ground)) for _, energies, _ in sectors]
        z = sum(map(np.sum, factors))
        least = np.array([_NEGLIGIBLE * largest(matrix.data) ** 2 for matrix in matrices])
        for to, start in states.links(*matrices):
            if max(factors[to][0], factors[start][0]) < _NEGLIGIBLE:
                continue
            above, below = sectors[to].energies, sectors[start].energies
            elements = np.stack([states.block(m, to, start) for m in matrices], axis=-1)
            gaps, weights = above[:, None] - below, (factors[start] + sign * factors[to][:, None]) / z
            kept = (np.abs(elements**2 * weights[:, :, None]) > least).any(axis=2)
            if sign < 0:  # between degenerate states there is only the static part
                kept &= np.abs(gaps) > rounding
            gaps, weights, elements = gaps[kept], weights[kept], elements[kept]
            for some in (slice(k, k + _CHUNK) for k in range(0, len(gaps), _CHUNK)):
                left = elements[some].conj() * weights[some, None]
                yield gaps[some], left[:, :, None] * elements[some, None]
