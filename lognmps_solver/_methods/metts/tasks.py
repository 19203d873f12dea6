"""The work of a METTS calculation as tasks for any rank."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._accuracy.limits import Limits
from ..._accuracy.statistics import DECORRELATED, MIN_SAMPLES
from ..._evolution.effort import Effort
from ..._evolution.krylov import Stalled
from ..._evolution.sweep import SweepHooks
from ..._evolution.trajectory import Stepping
from ..._measure.averages import Averages
from ..._measure.dyson import Dyson
from ..._measure.prepared import Prepared
from ..._measure.setting import Setting
from ..._runtime.pool import Pool, Task
from ..._runtime.progress import Progress
from ..._tensors.tensor import Array
from ..workshop import Workshop
from .sampler import Sampler, measuring_trajectories
from .walks import Configuration, Ensemble

_MEMORY, _MEMORY_SHARE = 6e7, 0.02
"""Bytes in which a sampler keeps the work on earlier configurations, one or two hundred of them; and their
largest share of a rank's memory. A rank holds a few samplers, and the bond limit does not count them."""


class _Recipe(NamedTuple):
    """What makes a `Sampler`."""

    setting: Setting
    ancillas: tuple[int, ...]
    memory: float

    def sampler(self, workshop: Workshop, hooks: SweepHooks) -> Sampler:
        sampler = workshop.engine(Sampler, *self)
        sampler.hooks = hooks
        return sampler


class Measurement(NamedTuple):
    configuration: Configuration
    stepping: Stepping
    turn: int


class Walker:
    """A walk belongs to no rank. A free rank takes whichever is furthest behind, and goes on beyond what is
    asked for; such samples count only once they are asked for, so timing does not affect the result."""

    def __init__(
        self, prepared: Prepared, limits: Limits, pool: Pool, progress: Progress, ensemble: Ensemble
    ) -> None:
        self._prepared, self._pool, self.progress, self._ensemble = prepared, pool, progress, ensemble
        memory = min(_MEMORY, _MEMORY_SHARE * limits.memory)
        self._recipe = _Recipe(ensemble.setting, tuple(ensemble.ancillas), memory)
        self._most_parts = measuring_trajectories(prepared.problem, prepared.quantities)
        self.side_by_side = pool.hands // self._most_parts
        """How many measurements it takes to keep all ranks busy."""
        self._moving: set[int] = set()
        self._stalled: dict[int, Stalled] = {}
        allowed = limits.samples if ensemble.is_sampled else 2
        self._quotas, self._label = self._shares(ensemble.count), "METTS"
        self._limits = self._shares(int(allowed)) if allowed < math.inf else [allowed] * len(ensemble.walks)

    def sample(self, count: int, label: str) -> None:
        """Brings the number of samples to `count`. A stall ends that only if its sample is needed."""
        walks, self._quotas, self._label = self._ensemble.walks, self._shares(count), label
        for k in range(len(walks)):
            self._advance(k)

        def stall() -> Stalled | None:
            return next((each for k, each in self._stalled.items() if walks[k].count < self._quotas[k]), None)

        self._pool.wait(lambda: self._ensemble.count >= count or stall() is not None)
        if needed := stall():
            raise needed

    def stop(self) -> None:
        """Abandons the moves under way."""
        self._pool.cancel()
        self._moving.clear()

    def count_all(self) -> None:
        self.stop()
        for k, limit in enumerate(self._limits):
            self._count_up_to(k, limit)

    def measure(self, measurements: Sequence[Measurement]) -> list[Averages]:
        """With ranks to spare, the trajectories of one measurement go to several."""
        count = min(max(self._pool.hands // max(len(measurements), 1), 1), self._most_parts)
        shares = [slice(k, None, count) for k in range(count)]
        parts = self._pool.run([Task(_measure, (self._recipe, m, s)) for m in measurements for s in shares])
        return [_joined(parts[k : k + count]) for k in range(0, len(parts), count)]

    def log_weights(self, configurations: Sequence[Configuration]) -> list[float]:
        return self._pool.run([Task(_log_weight, (self._recipe, each)) for each in configurations])

    def _advance(self, k: int) -> None:
        """Counts what is asked for, and submits the next move. No round more than doubles the samples, so a
        walk that is further ahead waits."""
        ensemble, walk, least = self._ensemble, self._ensemble.walks[k], MIN_SAMPLES / len(self._quotas)
        self._count_up_to(k, self._quotas[k])
        taken = walk.count + len(walk.ahead)
        far_enough = min(self._limits[k], 2 * max(self._quotas[k], least, DECORRELATED))
        if taken < far_enough and k not in self._moving and k not in self._stalled:
            self._moving.add(k)
            # Without sampling, only the orbitals that the corrections measure take a turn.
            turn = (k + walk.moves) * ensemble.is_sampled if walk.moves > ensemble.warm_up else None
            move = ensemble.seed, k, walk.moves, turn, walk.configuration
            task = Task(_move, (self._recipe, *move), priority=(taken, walk.moves, k), spare=taken >= least)
            self._pool.submit(task, partial(self._moved, k))

    def _moved(self, k: int, outcome: tuple[Averages | None, Configuration] | Stalled) -> None:
        self._moving.remove(k)
        if isinstance(outcome, Stalled):
            self._stalled[k] = outcome
            return
        walk, (sample, following) = self._ensemble.walks[k], outcome
        if sample is not None:
            walk.ahead.append(sample)
            walk.visited.append(walk.configuration)
        walk.moves, walk.configuration = walk.moves + 1, following
        self._advance(k)
        count = self._ensemble.count
        self.progress.update(f"{self._label}, {count} samples" if count else "METTS, warming up")

    def _shares(self, total: int) -> list[float]:
        """The lengths of the walks at this many samples, always adding to the shortest."""
        lengths = np.array([walk.count for walk in self._ensemble.walks])
        while (missing := total - int(lengths.sum())) > 0:
            shortest = np.flatnonzero(lengths == lengths.min())[:missing]
            gap = lengths[lengths > lengths.min()].min(initial=total) - lengths.min()
            lengths[shortest] += min(missing // len(shortest), gap)
        return lengths.tolist()

    def _count_up_to(self, k: int, length: float) -> None:
        walk = self._ensemble.walks[k]
        while walk.ahead and walk.count < length:
            self._ensemble.effort += (sample := walk.ahead.pop(0)).effort
            vector = self._prepared.quantities.symmetrised(sample.vector)
            walk.tally.add(vector, _monitored(self._prepared.dyson, vector))


def _monitored(dyson: Dyson, vector: Array) -> Array:
    """The numbers whose autocorrelation is followed: occupations, G(β/2) and the observables."""
    layout, basis = dyson.layout, dyson.dlr
    middle = basis.at_times(basis.half[-1:])[0]
    parts = [layout.view(vector, "observables")[0]]
    for b, size in enumerate(layout.sizes):
        parts.append(np.diagonal(layout.view(vector, ("density", b))[0]))
        parts.append(np.einsum("k,kii->", middle, layout.view(vector, ("green", b))[:, :size, :size])[None])
    return np.concatenate(parts).real


def _joined(parts: Sequence[Averages]) -> Averages:
    vector, effort = np.sum([part.vector for part in parts], axis=0), sum((p.effort for p in parts), Effort())
    return replace(parts[0], vector=vector, effort=effort)


def _move(
    workshop: Workshop,
    hooks: SweepHooks,
    recipe: _Recipe,
    seed: int,
    walk: int,
    move: int,
    turn: int | None,
    configuration: Configuration,
) -> tuple[Averages | None, Configuration]:
    sampler, stepping = recipe.sampler(workshop, hooks), recipe.setting.stepping
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(walk, move)))
    if not move:
        return None, sampler.seed(rng)
    if turn is None:
        return None, sampler.advance(configuration, stepping, rng)
    return sampler.measure(configuration, stepping, turn, rng)


def _measure(
    workshop: Workshop, hooks: SweepHooks, recipe: _Recipe, what: Measurement, share: slice
) -> Averages:
    return recipe.sampler(workshop, hooks).measure(*what, share=share)[0]


def _log_weight(
    workshop: Workshop, hooks: SweepHooks, recipe: _Recipe, configuration: Configuration
) -> float:
    return recipe.sampler(workshop, hooks).log_weight(configuration, recipe.setting.stepping)
