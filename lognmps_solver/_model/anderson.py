"""The Anderson Hamiltonian of a problem and a bath, in a chosen orbital basis and order of modes."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple, cast

import numpy as np

from .._hybridization.bath import Bath
from .dressing import Dressing
from .lattice import Lattice
from .mode_order import chain, with_bosons
from .operators import (
    Mode,
    Operator,
    anticommutator,
    c,
    c_dag,
    commutator,
    from_terms,
    largest_rate,
    particles_added,
)
from .orbital_basis import rotated_problem, rotations_for
from .problem import ImpurityProblem
from .symmetry import local_hamiltonian, mode_charges


class Arrangement(NamedTuple):
    """How a model is laid out on the chain. It changes no answer, but the error at a given bond dimension."""

    order: str = "pairs"
    """As `mode_order.chain` takes it."""
    basis: str = "given"
    """One of `orbital_basis.BASES`."""


PLAIN = Arrangement()


@dataclass(frozen=True)
class BathLevel:
    """A bath mode. Its index continues those of its block's orbitals."""

    mode: Mode
    energy: float
    host: Mode
    """The orbital that it couples to most strongly."""
    index: int
    """In its block's `Bath`."""


class AndersonModel:
    """H = h_loc0 + h_int + bath levels + hybridization + oscillators, as a star.

    `problem` and `baths` are those in the basis of the arrangement, which `rotations` leads to.
    """

    def __init__(
        self, problem: ImpurityProblem, baths: Mapping[str, Bath], arrangement: Arrangement = PLAIN
    ) -> None:
        assert not problem._retardation or problem._oscillators.errors, "`prepare` chooses the oscillators"
        self.rotations = rotations_for(arrangement.basis, problem, baths)
        problem = self.problem = rotated_problem(problem, baths, self.rotations)
        baths = self.baths = {name: cast(Bath, bath) for name, bath in problem.delta.items()}
        self.orbitals = [(block, i) for block, size in problem.gf_struct for i in range(size)]
        self.levels: list[BathLevel] = []
        quadratic: dict[tuple[Mode, Mode], complex] = {}
        for block, size in problem.gf_struct:
            for k, energy in enumerate(baths[block].energies):
                couplings, mode = baths[block].couplings[:, k], (block, size + k)
                if not couplings.any():
                    continue
                self.levels.append(
                    BathLevel(mode, float(energy), (block, int(np.argmax(np.abs(couplings)))), k)
                )
                quadratic[mode, mode] = energy
                for i, value in enumerate(couplings):
                    quadratic[(block, i), mode], quadratic[mode, (block, i)] = value, np.conj(value)
        self._fermionic = local_hamiltonian(problem) + from_terms(
            (((True, a), (False, b)), complex(value)) for (a, b), value in quadratic.items() if value
        )
        oscillators = problem._oscillators
        self.digits = oscillators.energies
        """Those of all bosons, with their energies."""
        self.dressing = Dressing(self.orbitals, oscillators)
        self._static = oscillators.instantaneous(self.orbitals)
        self._dynamic = cache(partial(oscillators.dynamic, self.orbitals))
        self.hamiltonian: Operator = self._fermionic + self._static + self._dynamic(0)
        self.dtype = complex if any(value.imag for _, value in self.hamiltonian) else float
        # The levels nearest zero, which matter last, lie farthest from their orbital.
        ranked = sorted(self.levels, key=lambda level: round(abs(level.energy), 9))
        hosts = {level.mode: level.host for level in ranked}
        fermions = chain(arrangement.order, self.orbitals, hosts, problem.h_int)
        self.modes = with_bosons(fermions, self.orbitals, oscillators)
        sites = sorted(map(self.modes.index, self.orbitals))
        self.center = min(sites, key=lambda site: abs(2 * site + 1 - len(self.modes)))
        """The site of the most central orbital."""
        displaced = [(((True, mode),), 1.0) for mode in self.dressing.digits]
        self.charges = mode_charges([*self.hamiltonian, *displaced], self.modes)

    @property
    def energy_scale(self) -> float:
        """A bound on the energy that adding one particle can cost directly."""
        return largest_rate(self._fermionic) + self.problem._oscillators.energy_scale

    @property
    def conserves_particles(self) -> bool:
        """False if a boson couples to pairs."""
        return not any(particles_added(monomial) for monomial, _ in self.hamiltonian)

    def q(self, mode: Mode, rest: Operator) -> Operator:
        """[d, `rest` + the oscillators' Hamiltonian], for the fermionic terms `rest`."""
        d = c(*mode)
        return commutator(d, rest + self._static) + (d * self._dynamic(-0.5) - self._dynamic(0.5) * d)

    def hartree(self, first: Mode, second: Mode) -> Operator:
        """{q, d†} for h_int, whose mean is the limit of Σ."""
        d, d_dag, moved = c(*first), c_dag(*second), self._dynamic
        static = anticommutator(commutator(d, self.problem.h_int + self._static), d_dag)
        return static + ((d * moved(-1) - moved(0) * d) * d_dag + d_dag * (d * moved(0) - moved(1) * d))

    def lattice(self, purified: Collection[Mode], charges: bool = True) -> Lattice:
        conserved = self.charges if charges else [0] * len(self.modes)
        return Lattice(self.modes, conserved, purified, self.center, self.dtype, self.dressing)
