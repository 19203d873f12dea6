"""The impurity's many-body density matrix and the weights of its multiplets, with their errors."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._measure.fock import FockOperator
from .._measure.free_elements import FreeElements
from .._model.problem import ImpurityProblem
from .._model.symmetry import local_hamiltonian
from .._tensors.tensor import Array
from .estimate import Estimate, Function
from .statics import COUPLING, OCCUPATION, Value

_DEGENERATE = 1e-5
"""In units of T. Levels this close are one multiplet, since h_loc0 is seldom given more exactly."""
_MARGIN = 3.0
"""On the truncation error, which is scaled to fit G. Without it, weights were up to 2.8 bars off."""
_ROUNDING = 1e-13
"""Of an eigenvalue, relative to the largest."""


class Multiplet(NamedTuple):
    """An eigenspace of the local Hamiltonian, `h_loc0` and `h_int`, with one number of particles.

    Attributes:
        energy: Its eigenvalue, which includes the chemical potential.
        particles: The number of electrons.
        degeneracy: The number of states.
        weight: The probability of all those states together, as a pair (value, error).

    >>> energy, particles, degeneracy, (weight, error) = result.multiplets[0]
    """

    energy: float
    particles: int
    degeneracy: int
    weight: Value


class LocalState:
    def __init__(
        self, problem: ImpurityProblem, estimate: Estimate, elements: FreeElements, least_error: float
    ) -> None:
        """`least_error` is the largest of an occupation. It holds what no shift of these elements shows."""
        self._problem, self._estimate, self._elements, self._least = problem, estimate, elements, least_error

    def matrix(self) -> Array:
        return self._elements.matrix(self._free(self._estimate.mean))

    def errors(self) -> Array:
        return self._elements.errors(self._error(self._free))

    @cached_property
    def multiplets(self) -> list[Multiplet]:
        modes = [(block, i) for block, size in self._problem.gf_struct for i in range(size)]
        everything, sectors = np.arange(2 ** len(modes)), self._elements.sectors
        local = FockOperator(local_hamiltonian(self._problem), modes).matrix(everything, everything).toarray()
        spectra = [np.linalg.eigh(local[np.ix_(states, states)]) for states in sectors]
        energies = np.concatenate([values for values, _ in spectra])
        particles = np.concatenate([np.full(len(states), int(states[0]).bit_count()) for states in sectors])
        order = np.lexsort((energies, particles))
        slack = max(_DEGENERATE / self._problem.beta, _ROUNDING * np.abs(energies).max())
        begins = np.append(True, (np.diff(energies[order]) > slack) | (np.diff(particles[order]) > 0))
        labels = (np.cumsum(begins) - 1)[np.argsort(order)]

        def weights(vector: Array) -> Array:
            rho = self._elements.matrix(self._free(vector))
            each = [
                (u.conj() * (rho[np.ix_(states, states)] @ u)).sum(axis=0).real
                for states, (_, u) in zip(sectors, spectra, strict=True)
            ]
            return np.bincount(labels, np.concatenate(each))

        sizes = np.bincount(labels)
        columns = np.bincount(labels, energies) / sizes, particles[order][begins], sizes
        values = map(Value, weights(self._estimate.mean).tolist(), self._error(weights).tolist())
        return sorted(map(Multiplet, *(column.tolist() for column in columns), values))

    def _free(self, vector: Array) -> Array:
        return self._estimate.dyson.layout.view(vector, "density_matrix")

    def _error(self, function: Function) -> Array:
        return np.maximum(
            self._estimate.error(function, OCCUPATION, function, COUPLING, _MARGIN), self._least
        )
