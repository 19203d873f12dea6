"""Which modes of a METTS get an ancilla. Each lowers the scatter of the samples and raises their cost."""

import math

from ..._model.anderson import AndersonModel, BathLevel
from ..._model.operators import Mode, largest_rate, largest_term

_THERMAL = 12.0
"""β|ε| up to which a level always gets one. Such levels make most of the scatter, and cost little."""
_METALLIC = 5.0
"""β|ε| up to which a level can exchange its spin with the impurity's."""
_SLOW = 0.05
"""The least β V² / U of those levels. Below it, the orbital would stay in one state for many
steps unless it had an ancilla itself."""
_MIXED = 0.1
"""Unless a collapse finds its electron on a level with an ancilla this often, which changes the state too."""
_TIGHT, _MOST_MODES = 2e-3, 6
"""Kugler's Σ loses less to truncation for up to three bands, though not for a d shell. Below this error that
saves a correction, which costs more than the trajectories of q."""


def candidates(model: AndersonModel, purify: str | int) -> list[list[int]]:
    """The sets of sites that the option `purify` allows, the smallest first."""
    few = few_ancillas(model) if purify == "auto" else purified_modes(model, purify)
    # A walk could not move a displaced boson to another well. Unless that is thermal, its ancilla is free.
    few += list(model.digits) * (purify != "none")
    sets = [few, few + many_ancillas(model)] if purify == "auto" else [few]
    return list(map(list, dict.fromkeys(tuple(sorted(set(map(model.modes.index, modes)))) for modes in sets)))


def carried_over(sites: list[int], old: AndersonModel, new: AndersonModel, purify: str | int) -> list[int]:
    """The same choice with another bath: the same candidate, and for each further level the nearest one."""
    before, after = candidates(old, purify), candidates(new, purify)
    kind = max((k for k, each in enumerate(before) if set(each) <= set(sites)), default=0)
    further = {old.modes[site] for site in set(sites) - set(before[kind])}
    modes = further & set(old.orbitals)
    for level in (level for level in old.levels if level.mode in further):
        near = sorted(levels_of(new, level.host), key=lambda other: abs(other.energy - level.energy))
        modes |= {other.mode for other in near[:1]}
    return sorted({*after[min(kind, len(after) - 1)], *map(new.modes.index, modes)})


def repays_q(model: AndersonModel, sites: list[int], error: float) -> bool:
    """Whether Kugler's Σ is worth its trajectories with these ancillas, for this error. It had a sixth of the
    scatter of F G⁻¹ for one purified orbital, and half where a thermal level had no ancilla."""
    if model.dressing.digits:  # as `Prepared.trusts_kugler` says
        return False
    if len(model.orbitals) <= (_MOST_MODES if error < _TIGHT else 2):
        return True
    bare = [mode for site, mode in enumerate(model.modes) if site not in sites]
    thermal = (level.mode for level in model.levels if model.problem.beta * abs(level.energy) <= _THERMAL)
    return set(bare).isdisjoint(model.orbitals) or not set(bare).isdisjoint(thermal)


def purified_modes(model: AndersonModel, purify: str | int) -> list[Mode]:
    """The impurity and, for each orbital, `purify` levels nearest zero; or as a word for it says."""
    if purify == "none":
        return []
    count = {"impurity": 0, "all": len(model.levels)}[purify] if isinstance(purify, str) else purify
    return model.orbitals + [
        level.mode for host in model.orbitals for level in levels_of(model, host)[:count]
    ]


def few_ancillas(model: AndersonModel) -> list[Mode]:
    """Each orbital's level nearest zero, and all thermal ones. The impurity carries the entanglement of the
    ground state, which an ancilla there would double. So an orbital gets one only if its levels cannot
    change its state: if it has no bath, or that of an insulator."""
    beta, energy, modes = model.problem.beta, largest_term(model.problem.h_int), []
    dressing = 1.0  # of V², by the bosons that must follow each hop
    if retardation := model.problem._retardation:
        energy = largest_term(model.problem.h_int + retardation.screening)
        members = model.problem._oscillators.members
        dressing = math.exp(-sum((largest_rate(each.coupling) / each.frequency) ** 2 for each in members))
    for block, i in model.orbitals:
        levels, couplings = levels_of(model, (block, i)), model.baths[block].couplings[i]
        chosen = [level for level in levels if level is levels[0] or beta * abs(level.energy) <= _THERMAL]
        squares = [(dressing * abs(couplings[level.index]) ** 2, abs(level.energy)) for level in chosen]
        exchange = beta * sum(square for square, size in squares if beta * size <= _METALLIC)
        mixing = sum(square / (square + (size + energy / 2) ** 2) for square, size in squares)
        modes += [level.mode for level in chosen] + [(block, i)] * bool(
            exchange <= _SLOW * energy and mixing < _MIXED
        )
    return modes


def many_ancillas(model: AndersonModel) -> list[Mode]:
    """The impurity and the lower half of each orbital's levels, three at most."""
    by_orbital = [levels_of(model, host) for host in model.orbitals]
    return model.orbitals + [
        level.mode for levels in by_orbital for level in levels[: min(len(levels) // 2, 3)]
    ]


def levels_of(model: AndersonModel, host: Mode) -> list[BathLevel]:
    return sorted(
        (level for level in model.levels if level.host == host), key=lambda level: abs(level.energy)
    )
