"""Every average from the eigenstates of H, sector by sector."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from ..._evolution.effort import Effort
from ..._measure.averages import Averages
from ..._measure.expectations import neutral_products
from ..._measure.fock import DressedOperator, by_charge, states_with
from ..._measure.plan import MeasurementPlan
from ..._measure.potentials import potentials
from ..._measure.quantities import Quantities
from ..._measure.reduced_state import add_matrix
from ..._model.anderson import AndersonModel
from ..._model.operators import Operator, from_terms, particles_added
from ..._tensors.charges import fuse
from ..._tensors.tensor import Array
from .memory import STRIP, temperatures_at_once
from .window import reached_from

_UNOCCUPIED = 45.0
"""β times the excitation energy above which a Boltzmann weight is lost in rounding."""


class _Sector(NamedTuple):
    span: slice
    """Of its states, among all with its number of particles."""
    energies: Array
    vectors: Array


class _Shell(NamedTuple):
    """All states with one number of fermions, or with one parity if that number is not conserved."""

    states: Array
    sectors: dict[int, _Sector]
    """By charge."""


class _Products(NamedTuple):
    """The terms of the correlators whose A† and B add one number of particles and one charge."""

    parts: dict[Operator, int]
    terms: list[tuple[int, complex, int, int]]
    """The pair, the factor, and which parts are A† and B."""


class Diagonaliser:
    def __init__(self, model: AndersonModel, quantities: Quantities, occupied: range | None = None) -> None:
        """The thermal state holds only the `occupied` numbers of particles, by default all."""
        self._model, self._quantities = model, quantities
        self._operators = MeasurementPlan(quantities, model, lambda members: members[:1])
        self._modes = [*model.orbitals, *(level.mode for level in model.levels), *model.digits]
        self._in_fock = partial(DressedOperator, modes=self._modes, dressing=model.dressing)
        self._period = 2 * len(self._modes) + 1 if model.conserves_particles else 2
        self._occupied = occupied or range(len(self._modes) + 1)

    def run(self, poll: Callable[[], None]) -> Averages:
        started, betas = time.perf_counter(), np.array(self._quantities.betas)
        shells = self._shells(poll)
        thermal = [shell for n, shell in shells.items() if n in self._occupied]
        energies = np.concatenate([s.energies for shell in thermal for s in shell.sectors.values()])
        ground, nbytes = energies.min(), 0
        for sector in (s for shell in shells.values() for s in shell.sectors.values()):
            sector.energies[:] -= ground
            nbytes += sector.vectors.nbytes
        weights = np.exp(-np.outer(betas, energies - ground))
        z = weights.sum(axis=1)
        statics, correlations = self._statics(thermal, poll), self._correlations(shells, poll)
        vector = self._operators.pack(statics / z[:, None], correlations / z[0])
        self._quantities.layout.view(vector, "potentials")[:] = potentials(
            self._model, betas, np.log(z) - betas * ground, ground + weights @ (energies - ground) / z
        )
        if self._quantities.free_elements is not None:
            add_matrix(
                vector, self._quantities, self._model, self._model.orbitals, self._reduced(thermal) / z[0]
            )
        return Averages(vector, Effort(nbytes=nbytes, seconds=time.perf_counter() - started))

    def _shells(self, poll: Callable[[], None]) -> dict[int, _Shell]:
        size, shells = len(self._modes) - len(self._model.digits), {}
        hamiltonian = self._in_fock(self._model.hamiltonian)
        charges = [self._model.charges[self._model.modes.index(mode)] for mode in self._modes]
        bosons = np.arange(2 ** len(self._model.digits)) << size
        for n in reached_from(self._occupied, size, self._quantities)[: self._period]:
            fermions = np.concatenate([states_with(size, k) for k in range(n, size + 1, self._period)])
            groups = by_charge(np.add.outer(bosons, fermions).ravel(), charges)
            shell = shells[n] = _Shell(np.concatenate(list(groups.values())), {})
            matrix, stop = hamiltonian.matrix(shell.states, shell.states), 0
            for charge, states in groups.items():
                poll()
                span = slice(stop, stop := stop + len(states))
                shell.sectors[charge] = _Sector(span, *np.linalg.eigh(matrix[span, span].toarray()))
        return shells

    def _statics(self, shells: list[_Shell], poll: Callable[[], None]) -> Array:
        """Tr[exp(-βH) O] as [temperature, operator]."""
        operators = [self._in_fock(operator) for operator in self._operators.statics]
        betas = self._quantities.betas
        traces = np.zeros((len(betas), len(operators)), complex)
        for shell in shells:
            sectors = [s for s in shell.sectors.values() if _warm(s, min(betas))]
            if not sectors:
                continue
            states = np.concatenate([shell.states[s.span] for s in sectors])
            # The blocks of exp(-βH) lie in one flat array, where element (i, j) is at first[i] + place[j].
            sizes = np.array([len(s.energies) for s in sectors])
            owner = np.repeat(np.arange(len(sizes)), sizes)
            place = np.arange(len(states)) - (np.cumsum(sizes) - sizes)[owner]
            first = (np.cumsum(sizes**2) - sizes**2)[owner] + place * sizes[owner]
            for batch in _slices(len(betas), temperatures_at_once(int(sizes @ sizes))):
                flat = _flat_boltzmann(sectors, betas[batch])
                for k, operator in enumerate(operators):
                    poll()
                    matrix = operator.matrix(states, states).tocoo()
                    within = owner[matrix.row] == owner[matrix.col]
                    where = first[matrix.col[within]] + place[matrix.row[within]]
                    traces[batch, k] += [matrix.data[within] @ row[where] for row in flat]
                del flat  # before the next is made
        return traces

    def _reduced(self, shells: list[_Shell]) -> Array:
        """exp(-βH), traced over the bath. That needs no signs, since the impurity's modes come first."""
        size, beta = 2 ** len(self._model.orbitals), self._quantities.dlr.beta
        matrix = np.zeros((size, size), complex)
        for shell in shells:
            for sector in (s for s in shell.sectors.values() if _warm(s, beta)):
                bath, impurity = np.divmod(shell.states[sector.span], size)
                rows, columns = np.nonzero(bath[:, None] == bath)
                np.add.at(
                    matrix, (impurity[rows], impurity[columns]), _boltzmann(sector, beta)[rows, columns]
                )
        return matrix

    def _correlations(self, shells: dict[int, _Shell], poll: Callable[[], None]) -> Array:
        """Tr[exp(-(β-τ)H) A exp(-τH) B] as [time, pair].

        A transition of energy ε from state m to n weighs p(m) + p(n), times exp(-τε) / (1 + exp(-βε)).
        A state outside the thermal ones loses its part of that, which keeps the equations of motion exact.
        """
        beta, times = self._quantities.dlr.beta, self._quantities.dlr.times
        out = np.zeros((len(times), len(self._operators.pairs)), complex)
        for (particles, added), (parts, terms) in self._products().items():
            operators = [self._in_fock(part) for part in parts]
            for n, source in shells.items():
                if (target := shells.get(reached := (n + particles) % self._period)) is None:
                    continue
                matrices = None
                for charge, outer in source.sectors.items():
                    if (inner := target.sectors.get(fuse(charge, added))) is None:
                        continue
                    rows = _warm(inner, beta) * (reached in self._occupied)
                    columns = _warm(outer, beta) * (n in self._occupied)
                    if not rows and not columns:
                        continue
                    poll()
                    matrices = matrices or [each.matrix(target.states, source.states) for each in operators]
                    blocks = [matrix[inner.span, outer.span] for matrix in matrices]
                    for elements, weigh in _transitions(blocks, inner, outer, rows, columns, beta, times):
                        for k, factor, a, b in terms:
                            out[:, k] += factor * weigh(elements[a].conj() * elements[b])
        return out

    def _products(self) -> dict[tuple[int, int], _Products]:
        lattice, groups = self._model.lattice([]), dict[tuple[int, int], _Products]()
        for k, factor, a, b in neutral_products(lattice, self._operators.pairs):
            word, _ = next(iter(b))
            key = particles_added(word), next(lattice.parts(from_terms([(word, 1.0)])))[1]
            parts, terms = groups.setdefault(key, _Products({}, []))
            terms.append(
                (k, factor, parts.setdefault(a.dagger(), len(parts)), parts.setdefault(b, len(parts)))
            )
        return groups


def _warm(sector: _Sector, beta: float) -> int:
    """How many of its states have a weight."""
    return int(sector.energies.searchsorted(_UNOCCUPIED / beta))


def _boltzmann(sector: _Sector, beta: float) -> Array:
    """exp(-βH) among its states."""
    vectors = sector.vectors[:, : (count := _warm(sector, beta))]
    return (vectors * np.exp(-beta * sector.energies[:count])) @ vectors.conj().T


def _flat_boltzmann(sectors: list[_Sector], betas: list[float]) -> Array:
    """[temperature, element] of exp(-βH), one sector after the other."""
    stops = np.cumsum([s.vectors.size for s in sectors])
    flat = np.empty((len(betas), stops[-1]), np.result_type(*{s.vectors.dtype for s in sectors}))
    for row, beta in zip(flat, betas, strict=True):
        for sector, part in zip(sectors, np.split(row, stops[:-1]), strict=True):
            part[:] = _boltzmann(sector, beta).ravel()
    return flat


def _slices(count: int, width: int) -> list[slice]:
    return [slice(start, min(start + width, count)) for start in range(0, count, width)]


def _transitions(
    blocks: list[Any], inner: _Sector, outer: _Sector, rows: int, columns: int, beta: float, times: Array
) -> Iterator[tuple[list[Array], Callable[[Array], Array]]]:
    """The elements of the blocks that touch one of the first `rows` and `columns` eigenstates, in strips.
    Each comes with the sum over it that gives a function of time."""
    upright = [(slice(None), strip) for strip in _slices(columns, STRIP)]
    for left, right in upright + [(strip, slice(columns, None)) for strip in _slices(rows, STRIP)]:
        bras, kets = inner.vectors[:, left], outer.vectors[:, right]
        if not bras.size or not kets.size:
            continue
        if bras.shape[1] < kets.shape[1]:
            elements = [(block.T @ bras.conj()).T @ kets for block in blocks]
        else:
            elements = [(bras.T @ (block @ kets).conj()).conj() for block in blocks]
        gaps = beta * (inner.energies[left, None] - outer.energies[right])
        shares = expit(gaps) if right.start < columns else np.zeros(gaps.shape)
        shares[:rows] += expit(-gaps[:rows])
        between = np.exp(-np.outer(times, inner.energies[left]))
        around = np.exp(-np.outer(beta - times, outer.energies[right]))
        yield elements, partial(_in_time, between, shares, around)


def _in_time(between: Array, shares: Array, around: Array, products: Array) -> Array:
    return ((between @ (shares * products)) * around).sum(axis=1)
