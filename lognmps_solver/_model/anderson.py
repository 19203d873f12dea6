"""The Anderson Hamiltonian of a problem and a bath, in a chosen orbital basis and order of modes."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from .._hybridization.bath import Bath
from .lattice import Lattice
from .mode_order import chain
from .operators import Mode, Operator, from_terms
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


def largest_rate(operator: Operator) -> float:
    """The largest sum of |coefficients| over the terms that annihilate one mode."""
    rates: dict[Mode, float] = {}
    for monomial, value in operator:
        for dagger, mode in monomial:
            rates[mode] = rates.get(mode, 0.0) + (0.0 if dagger else abs(value))
    return max(rates.values(), default=0.0)


class AndersonModel:
    """H = h_loc0 + h_int + bath levels + hybridization, as a star.

    `problem` and `baths` are those in the basis of the arrangement, which `rotations` leads to.
    """

    def __init__(
        self, problem: ImpurityProblem, baths: Mapping[str, Bath], arrangement: Arrangement = PLAIN
    ) -> None:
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
        self.hamiltonian: Operator = local_hamiltonian(problem) + from_terms(
            (((True, a), (False, b)), complex(value)) for (a, b), value in quadratic.items() if value
        )
        self.dtype = complex if any(value.imag for _, value in self.hamiltonian) else float
        # The levels nearest zero, which matter last, lie farthest from their orbital.
        ranked = sorted(self.levels, key=lambda level: round(abs(level.energy), 9))
        hosts = {level.mode: level.host for level in ranked}
        self.modes, self.center = chain(arrangement.order, self.orbitals, hosts, problem.h_int)
        self.charges = mode_charges(self.hamiltonian, self.modes)

    @property
    def energy_scale(self) -> float:
        """A bound on the energy that adding one particle can cost directly."""
        return largest_rate(self.hamiltonian)

    def lattice(self, purified: Collection[Mode], charges: bool = True) -> Lattice:
        conserved = self.charges if charges else [0] * len(self.modes)
        return Lattice(self.modes, conserved, purified, self.center, self.dtype)
