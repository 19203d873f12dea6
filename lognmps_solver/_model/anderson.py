"""The Anderson Hamiltonian of a problem and a bath, and the order of its modes in the MPS."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from .._hybridization.bath import Bath
from .lattice import Lattice
from .operators import Mode, Operator, from_terms
from .problem import ImpurityProblem
from .symmetry import local_hamiltonian, mode_charges

ORDERS = ("pairs", "halves")
"""Keeping spin partners together suits orbitals that mainly interact. Keeping the first and the second
half of the orbitals together, which are usually the two spins, suits those that mainly hop."""

_Group = tuple[list[Mode], list[Mode]]


@dataclass(frozen=True)
class Level:
    """A bath mode. Its index continues those of its block's orbitals."""

    mode: Mode
    energy: float
    host: Mode
    """The orbital that it couples to most strongly."""


def largest_rate(operator: Operator) -> float:
    """The largest sum of |coefficients| over the terms that annihilate one mode."""
    rates: dict[Mode, float] = {}
    for monomial, value in operator:
        for dagger, mode in monomial:
            rates[mode] = rates.get(mode, 0.0) + (0.0 if dagger else abs(value))
    return max(rates.values(), default=0.0)


class AndersonModel:
    """H = h_loc0 + h_int + bath levels + hybridization, as a star."""

    def __init__(self, problem: ImpurityProblem, baths: Mapping[str, Bath], order: str = ORDERS[0]) -> None:
        self.orbitals = [(block, i) for block, size in problem.gf_struct for i in range(size)]
        self.levels: list[Level] = []
        quadratic: dict[tuple[Mode, Mode], complex] = {}
        for block, size in problem.gf_struct:
            for k, energy in enumerate(baths[block].energies):
                couplings, mode = baths[block].couplings[:, k], (block, size + k)
                if not couplings.any():
                    continue
                self.levels.append(Level(mode, float(energy), (block, int(np.argmax(np.abs(couplings))))))
                quadratic[mode, mode] = energy
                for i, value in enumerate(couplings):
                    quadratic[(block, i), mode], quadratic[mode, (block, i)] = value, np.conj(value)
        self.hamiltonian: Operator = local_hamiltonian(problem) + from_terms(
            (((True, a), (False, b)), complex(value)) for (a, b), value in quadratic.items() if value
        )
        self.dtype = complex if any(value.imag for _, value in self.hamiltonian) else float
        half = (len(self.orbitals) + 1) // 2
        groups = (
            _partners(self.orbitals, problem.h_int)
            if order == "pairs"
            else [(self.orbitals[:half], self.orbitals[half:])]
        )
        self.modes, self.center = _chain(groups, self.levels)
        self.charges = mode_charges(self.hamiltonian, self.modes)

    @property
    def energy_scale(self) -> float:
        """A bound on the energy that adding one particle can cost directly."""
        return largest_rate(self.hamiltonian)

    def lattice(self, purified: Collection[Mode], charges: bool = True) -> Lattice:
        conserved = self.charges if charges else [0] * len(self.modes)
        return Lattice(self.modes, conserved, purified, self.center, self.dtype)


def _chain(groups: list[_Group], levels: list[Level]) -> tuple[list[Mode], int]:
    """The modes in the order of the MPS, and the site of a central orbital.

    The two sides of a group are neighbours, each with its bath on the outside. The levels nearest zero,
    which matter last, lie farthest out.
    """
    ranked = sorted(levels, key=lambda level: round(abs(level.energy), 9))
    modes, centers = [], []
    for left, right in groups:
        modes += [*(level.mode for level in ranked if level.host in left), *left]
        centers.append(len(modes) - 1)
        modes += [*right, *(level.mode for level in ranked[::-1] if level.host in right)]
    return modes, min(centers, key=lambda site: abs(2 * site + 1 - len(modes)))


def _partners(orbitals: list[Mode], h_int: Operator) -> list[_Group]:
    """Pairs the orbitals that interact most strongly. Block names say nothing reliable about spin."""
    repulsion = dict.fromkeys(map(frozenset, combinations(orbitals, 2)), 0.0)
    for monomial, value in h_int:
        if len(monomial) == 4 and len(pair := frozenset(mode for _, mode in monomial)) == 2:
            repulsion[pair] += abs(value)
    groups: list[_Group] = []
    single = list(orbitals)
    for pair in sorted(repulsion, key=lambda pair: -round(repulsion[pair], 9)):
        if pair <= set(single):
            first, second = (mode for mode in single if mode in pair)
            groups.append(([first], [second]))
            single = [mode for mode in single if mode not in pair]
    groups += [([mode], []) for mode in single]
    return sorted(groups, key=lambda group: orbitals.index(group[0][0]))
