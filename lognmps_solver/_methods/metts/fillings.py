"""Configurations in a form that suits any bath and any order of the modes."""

from ..._model.anderson import AndersonModel, BathLevel
from ..._model.operators import Mode
from .ancillas import few_ancillas, levels_of
from .walks import Configuration

Filling = list[int]
"""For each orbital, the electrons in it and its bath, counted from the bath's Fermi sea. The levels next to
zero are left out, since they have ancillas."""


def filling_of(configuration: Configuration, model: AndersonModel) -> Filling:
    occupations = {mode: outcome % 2 for mode, outcome in zip(model.modes, configuration, strict=True)}
    return [
        occupations[host] + sum(occupations[level.mode] - (level.energy < 0) for level in levels)
        for host, levels in _cold_levels(model).items()
    ]


def configuration_of(filling: Filling, model: AndersonModel) -> Configuration:
    """What an orbital cannot hold goes to its levels, those nearest zero first."""
    occupations = {level.mode: int(level.energy < 0) for level in model.levels} | dict.fromkeys(
        model.digits, 0
    )
    for (host, levels), electrons in zip(_cold_levels(model).items(), filling, strict=True):
        occupations[host] = min(max(electrons, 0), 1)
        excess = electrons - occupations[host]
        for level in [level for level in levels if (level.energy < 0) == (excess < 0)][: abs(excess)]:
            occupations[level.mode] = int(excess > 0)
    return [occupations[mode] for mode in model.modes]


def _cold_levels(model: AndersonModel) -> dict[Mode, list[BathLevel]]:
    purified = few_ancillas(model)
    return {
        host: [level for level in levels_of(model, host) if level.mode not in purified]
        for host in model.orbitals
    }
