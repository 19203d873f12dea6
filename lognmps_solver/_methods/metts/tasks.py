"""The work of a METTS calculation as tasks for any rank."""

from typing import NamedTuple

import numpy as np

from ..._evolution.sweep import SweepHooks
from ..._evolution.trajectory import Stepping
from ..._measure.averages import Averages
from ..._measure.setting import Setting
from ..workshop import Workshop
from .channels import Groups
from .sampler import Sampler
from .walks import Configuration


class Recipe(NamedTuple):
    """What makes a `Sampler`."""

    setting: Setting
    ancillas: tuple[int, ...]
    groups: Groups = ()
    measures_q: bool = False
    memory: float = 0.0

    def sampler(self, workshop: Workshop, hooks: SweepHooks) -> Sampler:
        sampler = workshop.engine(Sampler, *self)
        sampler.hooks = hooks
        return sampler


class Measurement(NamedTuple):
    configuration: Configuration
    stepping: Stepping
    turn: int
    channel: int = 0


class Move(NamedTuple):
    """With the seed, the walk and the number of the move give the random numbers."""

    seed: int
    walk: int
    number: int


def visit(
    workshop: Workshop,
    hooks: SweepHooks,
    recipe: Recipe,
    configuration: Configuration,
    turn: int,
    channels: list[int],
    move: Move | None,
) -> tuple[list[Averages], Configuration]:
    """Samples of these channels and, given a `move`, the next configuration. Without one to start from, that
    comes from the ground state."""
    sampler, stepping = recipe.sampler(workshop, hooks), recipe.setting.stepping
    samples = [sampler.measure(configuration, stepping, turn, channel) for channel in channels]
    if move is None:
        return samples, configuration
    rng = np.random.default_rng(np.random.SeedSequence(move.seed, spawn_key=move[1:]))
    return samples, sampler.advance(configuration, stepping, rng) if configuration else sampler.seed(rng)


def measure(
    workshop: Workshop, hooks: SweepHooks, recipe: Recipe, what: Measurement, share: slice = slice(0, None)
) -> Averages:
    return recipe.sampler(workshop, hooks).measure(*what, share=share)


def weigh(workshop: Workshop, hooks: SweepHooks, recipe: Recipe, configuration: Configuration) -> Averages:
    return recipe.sampler(workshop, hooks).weigh(configuration, recipe.setting.stepping)
