"""Every average from the eigenstates of H, sector by sector."""

import time
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..._evolution.effort import Effort
from ..._measure.averages import Averages
from ..._measure.expectations import neutral_products
from ..._measure.plan import MeasurementPlan
from ..._measure.potentials import potentials
from ..._measure.quantities import Quantities
from ..._model.anderson import AndersonModel
from ..._model.operators import Operator
from ..._tensors.charges import fuse
from ..._tensors.tensor import Array

MOST_MODES = 12
"""Of impurity and bath together. Two more would cost 40 times as much, and more than a purification."""
_UNOCCUPIED = 45.0
"""β times the excitation energy above which a Boltzmann weight is lost in rounding."""


class _Sector(NamedTuple):
    states: Array
    """Bit k of a state is the occupation of mode k."""
    energies: Array
    vectors: Array


class Diagonaliser:
    def __init__(self, model: AndersonModel, quantities: Quantities) -> None:
        self._model, self._quantities = model, quantities
        self._operators, self._lattice = (
            MeasurementPlan(quantities, model, lambda members: members[:1]),
            model.lattice([]),
        )

    def run(self, poll: Callable[[], None]) -> Averages:
        started, sectors = time.perf_counter(), {}
        hamiltonian = self._matrix(self._model.hamiltonian)
        for charge, states in self._states_by_charge().items():
            poll()
            sectors[charge] = _Sector(states, *np.linalg.eigh(hamiltonian[states][:, states].toarray()))
        ground = min(sector.energies[0] for sector in sectors.values())
        sectors = {charge: s._replace(energies=s.energies - ground) for charge, s in sectors.items()}
        betas, energies = (
            np.array(self._quantities.betas),
            np.concatenate([s.energies for s in sectors.values()]),
        )
        weights = np.exp(-np.outer(betas, energies))
        z = weights.sum(axis=1)
        statics, correlations = self._statics(sectors) / z[:, None], self._correlations(sectors, poll) / z[0]
        vector = self._operators.pack(statics, correlations)
        self._quantities.layout.view(vector, "potentials")[:] = potentials(
            self._model, betas, np.log(z) - betas * ground, ground + weights @ energies / z
        )
        nbytes = sum(sector.vectors.nbytes for sector in sectors.values())
        return Averages(vector, Effort(nbytes=nbytes, seconds=time.perf_counter() - started))

    def _states_by_charge(self) -> dict[int, Array]:
        charges = [0]
        for added in self._model.charges:
            charges += [fuse(charge, added) for charge in charges]
        words = np.array(charges, np.uint64)
        return {charge: np.flatnonzero(words == np.uint64(charge)) for charge in dict.fromkeys(charges)}

    def _matrix(self, operator: Operator) -> scipy.sparse.csr_matrix:
        size, signs = 2 ** len(self._model.modes), _signs(len(self._model.modes))
        rows, columns, values = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
        for monomial, coefficient in operator:
            kets, bras, amplitudes = np.arange(size), np.arange(size), np.full(size, coefficient)
            for dagger, mode in reversed(monomial):
                bit = 1 << self._model.modes.index(mode)
                alive = (bras & bit == 0) == dagger
                kets, bras = kets[alive], bras[alive] ^ bit
                amplitudes = amplitudes[alive] * signs[bras & bit - 1]
            rows.append(bras)
            columns.append(kets)
            values.append(amplitudes)
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        return scipy.sparse.csr_matrix(entries, shape=(size, size))

    def _statics(self, sectors: dict[int, _Sector]) -> Array:
        """Tr[exp(-βH) O] as [temperature, operator]."""
        sizes = np.array([len(sector.states) for sector in sectors.values()])
        states = np.concatenate([sector.states for sector in sectors.values()])
        # The blocks of exp(-βH) lie in one flat array, where element (i, j) is at first[i] + place[j].
        owner, place = np.empty((2, len(states)), int)
        owner[states] = np.repeat(np.arange(len(sizes)), sizes)
        place[states] = np.concatenate([np.arange(size) for size in sizes])
        first = (np.cumsum(sizes**2) - sizes**2)[owner] + place * sizes[owner]
        terms = []
        for matrix in (self._matrix(operator).tocoo() for operator in self._operators.statics):
            within = owner[matrix.row] == owner[matrix.col]
            terms.append((matrix.data[within], first[matrix.col[within]] + place[matrix.row[within]]))
        traces = []
        for beta in self._quantities.betas:
            blocks = [(s.vectors * np.exp(-beta * s.energies)) @ s.vectors.conj().T for s in sectors.values()]
            flat = np.concatenate([block.ravel() for block in blocks])
            traces.append([values @ flat[where] for values, where in terms])
        return np.array(traces, complex)

    def _correlations(self, sectors: dict[int, _Sector], poll: Callable[[], None]) -> Array:
        """Tr[exp(-(β-τ)H) A exp(-τH) B] as [time, pair]."""
        beta, times = self._quantities.dlr.beta, self._quantities.dlr.times
        # Each term as the elements of A† and B, which both add the same charge.
        by_charge: dict[int, list[tuple[int, complex, Operator, Operator]]] = {}
        for k, factor, a, b in neutral_products(self._lattice, self._operators.pairs):
            by_charge.setdefault(next(self._lattice.parts(b))[1], []).append((k, factor, a.dagger(), b))
        out = np.zeros((len(times), len(self._operators.pairs)), complex)
        for added, terms in by_charge.items():
            matrices = {part: self._matrix(part) for *_, a, b in terms for part in (a, b)}
            for charge, outer in sectors.items():
                inner = sectors.get(fuse(charge, added))
                if inner is None or beta * min(outer.energies[0], inner.energies[0]) > _UNOCCUPIED:
                    continue
                poll()
                elements = {
                    part: inner.vectors.conj().T @ (matrix[inner.states][:, outer.states] @ outer.vectors)
                    for part, matrix in matrices.items()
                }
                between = np.exp(-np.outer(times, inner.energies))
                around = np.exp(-np.outer(beta - times, outer.energies))
                for k, factor, a, b in terms:
                    out[:, k] += factor * ((between @ (elements[a].conj() * elements[b])) * around).sum(
                        axis=1
                    )
        return out


@cache
def _signs(modes: int) -> Array:
    """-1 for each state with an odd number of particles, and else 1."""
    signs = np.ones(1)
    for _ in range(modes):
        signs = np.concatenate([signs, -signs])
    return signs
