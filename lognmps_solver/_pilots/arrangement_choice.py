"""The orbital basis and the order of modes that lose least to truncation."""

import numpy as np

from .._bath.fit import BathFit
from .._model.anderson import AndersonModel, Arrangement
from .._model.equivalence import equivalent_modes
from .._model.mode_order import candidate_orders, exchanged_orders
from .._model.orbital_basis import BASES, Rotations, rotations_for
from .._model.problem import ImpurityProblem
from .._validation.arrays import adjoint
from .pilot import PILOT_BOND, Pilot

_SAME_BASIS = 0.02
"""Rotations that differ by less than this entangle alike."""
_TERM_POWER = 0.2
"""A rotated interaction has more terms and is slower to apply. So its trial gets a smaller bond, by this
power of the ratio of terms: the MPO grows as about their root, and the cost as the bond squared."""
_COMPLEX = 8
"""Complex numbers take about three times as long, as this many times the terms would."""
_EXCHANGES = 3
"""So many reach nearly any order of five orbitals, or its mirror image."""


def choose_arrangement(problem: ImpurityProblem, bath: BathFit, pilot: Pilot, max_bond: int) -> Arrangement:
    """The one with the best score. The first order of each family is tried in each
    basis, and then the rest of the best family."""
    models = _distinct_models(problem, bath)
    fewest = min(map(_size, models.values()))
    bond, families = min(PILOT_BOND, max_bond), []
    for basis, model in models.items():
        for orders in candidate_orders(model.orbitals, model.problem.h_int, _kinds(model)):
            families.append([Arrangement(order, basis) for order in orders])

    def best(candidates: list[Arrangement]) -> int:
        if len(candidates) == 1:
            return 0
        trials = [(each, bond * (fewest / _size(models[each.basis])) ** _TERM_POWER) for each in candidates]
        return int(np.argmin(np.round(pilot.scores(bath, trials), 6)))

    family = families[best([family[0] for family in families])]
    return family[best(family)]


def improved_order(problem: ImpurityProblem, bath: BathFit, pilot: Pilot, start: Arrangement) -> Arrangement:
    """Exchanges two orbitals, with their spins and baths, for as long as that lowers the score."""
    model, best = AndersonModel(problem, bath, start), start
    for _ in range(_EXCHANGES):
        orders = exchanged_orders(best.order, model.orbitals, model.problem.h_int, _kinds(model))
        trials = [
            (each, PILOT_BOND) for each in (best, *(Arrangement(order, best.basis) for order in orders))
        ]
        if not orders or not (k := int(np.argmin(np.round(pilot.scores(bath, trials), 6)))):
            break
        best = trials[k][0]
    return best


def _kinds(model: AndersonModel) -> list[int]:
    """The number of each orbital's class of equivalent ones."""
    kinds = {mode: k for k, modes in enumerate(equivalent_modes(model.problem)) for mode in modes}
    return [kinds[mode] for mode in model.orbitals]


def _distinct_models(problem: ImpurityProblem, bath: BathFit) -> dict[str, AndersonModel]:
    """Of two bases that are nearly the same but for phases and order, the cheaper one is kept."""

    def alike(first: Rotations, second: Rotations) -> bool:
        overlaps = (
            adjoint(first.get(name, np.eye(size))) @ second.get(name, np.eye(size))
            for name, size in problem.gf_struct
        )
        return all((np.abs(overlap) > _SAME_BASIS).sum() == len(overlap) for overlap in overlaps)

    models: dict[str, AndersonModel] = {}
    for basis in BASES:
        rotations = rotations_for(basis, problem, bath)
        if not any(_equal(rotations, model.rotations) for model in models.values()):
            models[basis] = AndersonModel(problem, bath, Arrangement(basis=basis))
    kept: dict[str, AndersonModel] = {}
    for basis, model in sorted(models.items(), key=lambda item: _size(item[1])):
        if not any(alike(model.rotations, other.rotations) for other in kept.values()):
            kept[basis] = model
    return kept


def _equal(first: Rotations, second: Rotations) -> bool:
    return first.keys() == second.keys() and all(np.array_equal(u, second[name]) for name, u in first.items())


def _size(model: AndersonModel) -> int:
    """The number of terms, or that of real ones which would cost as much."""
    return max(len(list(model.hamiltonian)), 1) * (_COMPLEX if model.dtype is complex else 1)
