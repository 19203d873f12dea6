"""Which tasks an ensemble gives to the pool, and how their outcomes enter it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..._accuracy.limits import Limits
from ..._accuracy.statistics import DECORRELATED, MIN_SAMPLES
from ..._evolution.effort import Effort
from ..._evolution.krylov import Stalled
from ..._measure.averages import Averages
from ..._measure.dyson import Dyson
from ..._measure.prepared import Prepared
from ..._runtime.pool import Pool, Task
from ..._runtime.progress import Progress
from ..._tensors.tensor import Array
from . import tasks
from .channels import Partition
from .sample_plan import measuring_trajectories
from .tasks import Measurement, Move, Recipe
from .walks import Configuration, Ensemble, Series, Walk

_MEMORY, _MEMORY_SHARE = 6e7, 0.02
"""Bytes in which a sampler keeps the work on earlier configurations, one or two hundred of them; and their
largest share of a rank's memory. A rank holds a few samplers, and the bond limit does not count them."""


class Walker:
    """A walk belongs to no rank. A free rank takes whichever is furthest behind, and goes on beyond what is
    asked for; such samples count only once they are asked for, so timing does not affect the result.

    A channel measures the first configurations of each walk. Those that a walk has already left are tasks of
    their own.
    """

    def __init__(
        self, prepared: Prepared, limits: Limits, pool: Pool, progress: Progress, ensemble: Ensemble
    ) -> None:
        self._prepared, self._pool, self.progress, self._ensemble = prepared, pool, progress, ensemble
        ensemble.walks += [Walk() for _ in range(pool.hands - len(ensemble.walks))]
        for channel in ensemble.channels:
            channel.series += [Series() for _ in ensemble.walks[len(channel.series) :]]
        memory = min(_MEMORY, _MEMORY_SHARE * limits.memory)
        self._recipe = Recipe(
            ensemble.setting, tuple(ensemble.ancillas), ensemble.groups, ensemble.measures_q, memory
        )
        self.partition = Partition(prepared.quantities, ensemble.groups)
        trajectories = measuring_trajectories(prepared.problem, prepared.quantities)
        self._most_parts = math.ceil(trajectories / len(ensemble.channels))
        self.side_by_side = pool.hands // trajectories
        """How many configurations it takes to keep all ranks busy measuring."""
        self._moving: set[int] = set()
        self._asked: set[tuple[int, int, int]] = set()
        """The walk, position and channel of the samples under way."""
        self._stalled: dict[tuple[int, int], Stalled] = {}
        """By walk and position."""
        self._most = limits.samples if ensemble.is_sampled else 2
        self._set_quotas([channel.count for channel in ensemble.channels], "METTS")

    def sample(self, counts: Sequence[int], label: str) -> None:
        """Brings each channel to its number of samples. A stall ends that only if its sample is needed."""
        self._set_quotas(counts, label)
        for k in range(len(self._ensemble.walks)):
            self._catch_up(k)
            self._advance(k)

        def stall() -> Stalled | None:
            return next(
                (each for (k, at), each in self._stalled.items() if at < self._quotas[:, k].max()), None
            )

        self._pool.wait(lambda: self._missing <= 0 or stall() is not None)
        if needed := stall():
            raise needed

    def stop(self) -> None:
        """Abandons the tasks under way."""
        self._pool.cancel()
        self._moving.clear()
        self._asked.clear()

    def count_all(self) -> None:
        self.stop()
        for k, limit in enumerate(self._limits):
            self._count(k, [limit] * len(self._quotas))

    def measure(self, measurements: Sequence[Measurement]) -> list[Averages]:
        """With ranks to spare, the trajectories of one measurement go to several. The largest bonds start
        first, and the channels of one configuration in a row, since they share its trajectory."""
        count = min(max(self._pool.hands // max(len(measurements), 1), 1), self._most_parts)
        ranked = sorted(enumerate(measurements), key=lambda x: (-x[1].stepping.max_bond, x[1].configuration))
        shares = [slice(k, None, count) for k in range(count)]
        parts = self._pool.run([Task(tasks.measure, (self._recipe, m, s)) for _, m in ranked for s in shares])
        runs = {place: _joined(parts[k * count : (k + 1) * count]) for k, (place, _) in enumerate(ranked)}
        return [runs[place] for place in range(len(runs))]

    def log_weights(self, configurations: Sequence[Configuration]) -> list[float]:
        runs = self._pool.run([Task(tasks.weigh, (self._recipe, each)) for each in configurations])
        return [run.log_weight for run in runs]

    def _set_quotas(self, counts: Sequence[int], label: str) -> None:
        channels = self._ensemble.channels
        lengths = np.array([[each.count for each in channel.series] for channel in channels])
        self._quotas, self._label = np.array(list(map(_shares, lengths, counts))), label
        self._missing = int((self._quotas - lengths).sum())
        self._leading = np.flatnonzero(self._quotas.sum(axis=1) == self._quotas.sum(axis=1).max()).tolist()
        longest = lengths[self._leading[0]]
        self._limits = _shares(longest, int(self._most)) if self._most < math.inf else longest + math.inf

    def _catch_up(self, k: int) -> None:
        """Submits the samples that are due of configurations which the walk has left."""
        first = min(channel.series[k].count for channel in self._ensemble.channels)
        for position in range(first, min(self._quotas[:, k].max(), self._ensemble.walks[k].length)):
            self._measure_at(k, position)

    def _measure_at(self, k: int, position: int) -> None:
        if channels := self._lacking(k, position, np.flatnonzero(self._quotas[:, k] > position).tolist()):
            self._submit(k, position, channels, None, False)

    def _advance(self, k: int) -> None:
        """Counts what is asked for, and submits the next move. No round more than doubles the samples, so a
        walk that is further ahead waits."""
        ensemble, walk, least = self._ensemble, self._ensemble.walks[k], MIN_SAMPLES / len(self._limits)
        self._count(k, self._quotas[:, k])
        needed = self._quotas[:, k].max()
        far_enough = max(min(self._limits[k], 2 * max(needed, least, DECORRELATED)), needed)
        if walk.length >= far_enough or k in self._moving or (k, walk.length) in self._stalled:
            return
        if not walk.moves and ensemble.starts:
            walk.moves, walk.configuration = 1, ensemble.starts[k % len(ensemble.starts)]
        due = np.flatnonzero(self._quotas[:, k] > walk.length).tolist() or self._leading
        channels = self._lacking(k, walk.length, due) if walk.moves > ensemble.warm_up else []
        self._moving.add(k)
        self._submit(k, walk.length, channels, Move(ensemble.seed, k, walk.moves), walk.length >= least)

    def _lacking(self, k: int, position: int, channels: list[int]) -> list[int]:
        def lacks(g: int) -> bool:
            series = self._ensemble.channels[g].series[k]
            return (
                position >= series.count
                and position not in series.ahead
                and (k, position, g) not in self._asked
            )

        return list(filter(lacks, channels))

    def _submit(self, k: int, position: int, channels: list[int], move: Move | None, spare: bool) -> None:
        walk = self._ensemble.walks[k]
        self._asked |= {(k, position, g) for g in channels}
        # Without sampling, only the orbitals that the corrections measure take a turn.
        arguments = (
            self._recipe,
            walk.at(position),
            (k + position) * self._ensemble.is_sampled,
            channels,
            move,
        )
        task = Task(tasks.visit, arguments, priority=(position, move.number if move else 0, k), spare=spare)
        self._pool.submit(task, partial(self._deliver, k, position, channels, move))

    def _deliver(
        self,
        k: int,
        position: int,
        channels: list[int],
        move: Move | None,
        outcome: tuple[list[Averages], Configuration] | Stalled,
    ) -> None:
        ensemble, walk = self._ensemble, self._ensemble.walks[k]
        self._asked -= {(k, position, g) for g in channels}
        self._moving -= {k} if move else set()
        if isinstance(outcome, Stalled):
            self._stalled[k, position] = outcome
            return
        for g, sample in zip(channels, outcome[0], strict=True):
            ensemble.channels[g].series[k].ahead[position] = sample
        if move:
            walk.visited += [walk.configuration] * (walk.moves > ensemble.warm_up)
            walk.moves, walk.configuration = walk.moves + 1, outcome[1]
            if position < walk.length:  # more may have been asked of it meanwhile
                self._measure_at(k, position)
        self._advance(k)
        count = ensemble.count
        self.progress.update(f"{self._label}, {count} samples" if count else "METTS, warming up")

    def _count(self, k: int, lengths: Sequence[float] | Array) -> None:
        for g, (channel, length) in enumerate(zip(self._ensemble.channels, lengths, strict=True)):
            series = channel.series[k]
            while series.count < length and (sample := series.ahead.pop(series.count, None)):
                channel.effort, self._missing = channel.effort + sample.effort, self._missing - 1
                monitored = _monitored(self._prepared.dyson, self.partition.vectors(g, sample.vector))
                series.tally.add(sample.vector, monitored)


def _shares(lengths: Array, total: int) -> Array:
    """The lengths of the walks at this many samples, always adding to the shortest."""
    lengths = lengths.copy()
    while (missing := total - int(lengths.sum())) > 0:
        shortest = np.flatnonzero(lengths == lengths.min())[:missing]
        gap = lengths[lengths > lengths.min()].min(initial=total) - lengths.min()
        lengths[shortest] += min(missing // len(shortest), gap)
    return lengths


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
