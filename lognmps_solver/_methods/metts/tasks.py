"""The work of a METTS calculation as tasks for any rank."""

import pickle
from typing import NamedTuple

import numpy as np

from ..._evolution.effort import Effort
from ..._evolution.sweep import SweepHooks
from ..._evolution.trajectory import Stepping
from ..._measure.averages import Averages
from ..._measure.setting import Setting
from ..workshop import Workshop
from .channels import Groups
from .sampler import Sampler
from .walks import Configuration

_MEMORY, _MEMORY_SHARE = 6e7, 0.02
"""Bytes in which a rank keeps the work on earlier configurations, one or two hundred of them; and their
largest share of its memory. A rank holds a few samplers, and the bond limit does not count them."""


def memo_bytes(memory: float) -> float:
    """The `memory` of a `Recipe`, for a rank that may use so many bytes."""
    return min(_MEMORY, _MEMORY_SHARE * memory)


class Recipe(NamedTuple):
    """What makes a `Sampler`."""

    setting: Setting
    ancillas: tuple[int, ...]
    groups: Groups = ()
    measures_q: bool = False
    memory: float = 0.0
    means: tuple[complex, ...] = ()

    def sampler(self, workshop: Workshop, hooks: SweepHooks) -> Sampler:
        sampler = workshop.engine(Sampler, *self)
        sampler.begin(hooks)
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


class Visit(NamedTuple):
    """Samples of some channels on a configuration, and perhaps the move that leaves it."""

    configuration: Configuration
    """Empty before the first move, which draws one from the ground state."""
    stepping: Stepping
    turn: int
    channels: list[int]
    move: Move | None
    split: bool
    """Whether the trajectories that only measure are left to other ranks."""
    sends: bool = True
    """Whether those need its states, or find them by themselves."""


class Visited(NamedTuple):
    samples: list[Averages]
    branches: list[int]
    """The number of trajectories that each sample still lacks."""
    states: bytes
    """What those start from, pickled, so that rank 0 only passes it on."""
    following: Configuration


def visit(workshop: Workshop, hooks: SweepHooks, recipe: Recipe, what: Visit) -> Visited:
    (configuration, stepping, turn, channels, move, split, sends), sampler = (
        what,
        recipe.sampler(workshop, hooks),
    )
    measure = sampler.statics if split else sampler.measure
    samples = [measure(configuration, stepping, turn, channel) for channel in channels]
    branches = [sampler.branches(turn, channel) * split for channel in channels]
    sends = sends and any(branches) and not (hooks.partner and hooks.partner.side)
    states = pickle.dumps(sampler.states(configuration, stepping), -1) if sends else b""
    if move:
        rng = np.random.default_rng(np.random.SeedSequence(move.seed, spawn_key=move[1:]))
        configuration = sampler.advance(configuration, stepping, rng) if configuration else sampler.seed(rng)
    return Visited(samples, branches, states, configuration)


def branch(
    workshop: Workshop,
    hooks: SweepHooks,
    recipe: Recipe,
    start: bytes | Configuration,
    stepping: Stepping,
    turn: int,
    channel: int,
    number: int,
) -> Averages:
    """One of the trajectories that a `visit` has left, from its states or from its configuration."""
    sampler, share = recipe.sampler(workshop, hooks), slice(number, number + 1)
    states = pickle.loads(start) if isinstance(start, bytes) else sampler.states(start, stepping)
    return next(sampler.excited(states, stepping, turn, channel, share))


def stroll(
    workshop: Workshop, hooks: SweepHooks, recipe: Recipe, start: Configuration, first: Move, moves: int
) -> Averages:
    """The vector holds the configurations after each of so many moves. Its random numbers are not those of
    any `visit`."""
    rng = np.random.default_rng(np.random.SeedSequence(first.seed, spawn_key=(*first[1:], 0)))
    sampler = recipe.sampler(workshop, hooks)
    visited = [start or sampler.seed(rng)]
    for _ in range(moves):
        visited.append(sampler.advance(visited[-1], recipe.setting.stepping, rng))
    return Averages(np.ravel(visited[1:]).astype(np.int8), Effort())


def weigh(workshop: Workshop, hooks: SweepHooks, recipe: Recipe, configuration: Configuration) -> Averages:
    return recipe.sampler(workshop, hooks).weigh(configuration, recipe.setting.stepping)
