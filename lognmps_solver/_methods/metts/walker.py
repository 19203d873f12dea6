"""The moves and samples that an ensemble asks for, and how their outcomes enter it."""

import math
from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from ..._accuracy.limits import Limits
from ..._accuracy.statistics import MIN_SAMPLES
from ..._evolution.krylov import Stalled
from ..._measure.averages import Averages
from ..._measure.dyson import Dyson
from ..._measure.prepared import Prepared
from ..._model.anderson import AndersonModel
from ..._runtime.pool import Pool
from ..._runtime.progress import Progress
from ..._runtime.tasks import Task
from ..._tensors.tensor import Array
from . import tasks
from .channels import Partition
from .measurer import Measurer, Urgency, Work
from .quotas import FEW_WALKS, WALK_LENGTH, least_length, lengths_at, place_of, unbiased
from .sample_plan import measuring_trajectories, modes_in_turn
from .tasks import Move, Recipe, Visit
from .walks import Configuration, Ensemble, Series, Walk


class Walker:
    """A walk belongs to no rank. Ranks that would be idle go on beyond what is asked for; such samples count
    only once they are asked for, so timing does not affect the result.

    A channel measures the first configurations of each walk. While there are enough walks for all ranks, the
    rank that makes a move also measures, since both need the same trajectory. Otherwise each trajectory that
    measures is a task of its own.
    """

    def __init__(
        self, prepared: Prepared, limits: Limits, pool: Pool, progress: Progress, ensemble: Ensemble
    ) -> None:
        self._prepared, self._pool, self.progress, self._ensemble = prepared, pool, progress, ensemble
        (bath, arrangement, _), channels, self.hands = ensemble.setting, ensemble.channels, pool.hands
        memory = tasks.memo_bytes(limits.memory)
        self._recipe = Recipe(
            ensemble.setting,
            tuple(ensemble.ancillas),
            ensemble.groups,
            ensemble.measures_q,
            memory,
            tuple(ensemble.means.tolist()),
        )
        self.partition = Partition(prepared.quantities, ensemble.groups)
        problem, modes = AndersonModel(prepared.problem, bath, arrangement).problem, self.partition.modes
        self.measurer = Measurer(
            pool, self._recipe, cache(lambda g, turn: modes_in_turn(problem, modes[g], turn))
        )
        self.trajectories = measuring_trajectories(prepared.problem, prepared.quantities) / len(channels)
        """Those that measure, in the sample of a typical channel."""
        self._moving: dict[int, Work | None] = {}
        self._stalled: dict[tuple[int, int], Stalled] = {}
        """By walk and position."""
        self._most, self._label = limits.samples if ensemble.is_sampled else 2, "METTS"
        self._counted = [channel.count for channel in channels]
        self._asked, self._expected = self._counted.copy(), list[float]()
        self._due: list[list[int]] = []
        self._hoped: list[list[int]] = []
        """[walk, channel]: the samples that are asked for, and those that idle ranks work towards."""

    def sample(self, counts: Sequence[int], label: str) -> None:
        """Brings each channel to its number of samples. A stall ends that only if its sample is needed."""
        self._asked, self._label = list(counts), label
        self._dispatch()

        def stall() -> Stalled | None:
            return next((each for (k, at), each in self._stalled.items() if at < max(self._due[k])), None)

        self._pool.wait(lambda: all(map(int.__ge__, self._counted, self._asked)) or stall() is not None)
        if needed := stall():
            raise needed

    def expect(self, counts: Sequence[float]) -> None:
        """Lets idle ranks work towards so many samples of each channel."""
        self._expected = list(counts)
        self._dispatch()

    def stop(self) -> None:
        """Abandons the tasks under way."""
        self._pool.cancel()
        self._moving.clear()

    def count_all(self) -> None:
        """Also the samples that were taken ahead, as far as that favours none."""
        self.stop()
        walks = self._ensemble.walks
        for g, channel in enumerate(self._ensemble.channels):
            finished = np.array([each.finished for each in channel.series], int)
            allowed = [hoped[g] for hoped in self._hoped] or finished
            for k, length in enumerate(unbiased(np.minimum(finished, allowed)) if walks else ()):
                self._count(k, g, length)

    def log_weights(self, configurations: Sequence[Configuration]) -> list[float]:
        bond = self._ensemble.setting.stepping.max_bond
        runs = self._pool.run(
            [Task(tasks.weigh, (self._recipe, each), length=bond) for each in configurations]
        )
        return [run.log_weight for run in runs]

    def _dispatch(self) -> None:
        """No round more than doubles the samples. Unless less is expected, the channels that have most go on
        that far, and no rank takes more than a walk's worth beyond it."""
        ensemble, most, hopes = self._ensemble, max(self._asked), []
        for asked, expected in zip(self._asked, self._expected or self._asked, strict=True):
            grows = expected > asked or not self._expected
            doubled = max(2 * asked * grows, asked, MIN_SAMPLES) if asked == most else asked
            hope = max(doubled, min(expected, doubled + WALK_LENGTH * self.hands))
            hopes.append(int(min(hope, self._most)))
        due = self._lengths(self._asked, self._length)
        # The first walks go on a little, in case their samples turn out to be correlated.
        longer = self._lengths([min(hope, MIN_SAMPLES) for hope in hopes], max(self._length, WALK_LENGTH))
        hoped = np.max([due, longer, self._lengths(hopes, self._length)], axis=0)
        count = max(len(ensemble.walks), 1 + np.flatnonzero(hoped.any(axis=1)).max(initial=0))
        self._due, self._hoped = due[:count].tolist(), hoped[:count].tolist()
        ensemble.walks += [Walk() for _ in range(count - len(ensemble.walks))]
        for channel in ensemble.channels:
            channel.series += [Series() for _ in range(count - len(channel.series))]
        for k, walk in enumerate(ensemble.walks):
            for g, length in enumerate(self._due[k]):
                self._count(k, g, length)
            first = min(channel.series[k].count for channel in ensemble.channels)
            for position in range(first, min(max(self._hoped[k]), walk.length)):
                self._measure_at(k, position)
            self._advance(k)
            if self.hands > FEW_WALKS:
                self._pool.attend()

    @property
    def _length(self) -> int:
        return max(self._ensemble.walk_length, least_length(self.hands))

    def _lengths(self, totals: Sequence[int], length: int) -> Array:
        """[walk, channel]."""
        ensemble, columns = self._ensemble, []
        for channel, total in zip(ensemble.channels, totals, strict=True):
            lengths = np.zeros(max(len(ensemble.walks), self.hands), int)
            lengths[: len(channel.series)] = [each.count for each in channel.series]
            columns.append(lengths_at(total, lengths, self.hands, length))
        return np.transpose(columns)

    def _measure_at(self, k: int, position: int) -> None:
        """Of a configuration that the walk has left."""
        due = self._lacking(k, position, self._due[k])
        ahead = self._lacking(k, position, self._hoped[k]) * (self.hands > FEW_WALKS)
        for channels, spare in ((due, False), ([g for g in ahead if g not in due], True)):
            if channels:
                self._request(k, position, channels, None, spare)

    def _advance(self, k: int) -> None:
        """Asks for the next move, if the walk is to go on."""
        ensemble, walk = self._ensemble, self._ensemble.walks[k]
        spare = walk.length >= max(self._due[k])
        if work := self._moving.get(k):
            return None if spare else self.measurer.need(work)
        if walk.length >= max(self._hoped[k]) or (k, walk.length) in self._stalled:
            return
        if not walk.moves and ensemble.starts:
            walk.moves, walk.configuration = 1, ensemble.starts[k % len(ensemble.starts)]
        wanted = self._hoped[k] if spare else self._due[k]
        channels = self._lacking(k, walk.length, wanted) if walk.moves > ensemble.warm_up else []
        self._moving[k] = None
        self._moving[k] = self._request(k, walk.length, channels, Move(ensemble.seed, k, walk.moves), spare)

    def _lacking(self, k: int, position: int, lengths: Sequence[int]) -> list[int]:
        series = (channel.series[k] for channel in self._ensemble.channels)
        return [
            g
            for g, each in enumerate(series)
            if each.count <= position < lengths[g] and position not in each.ahead
        ]

    def _request(self, k: int, position: int, channels: list[int], move: Move | None, spare: bool) -> Work:
        ensemble = self._ensemble
        place = place_of(k, position, self.hands, self._length)
        sure = not spare or place < MIN_SAMPLES
        walks = min(len(self._moving), max(*self._asked, MIN_SAMPLES) / self._length if sure else math.inf)
        split = self.hands > FEW_WALKS and self.hands >= 2 * walks
        # Without sampling, only the orbitals that the corrections measure take a turn.
        turn, stepping = (k + position) * ensemble.is_sampled, ensemble.setting.stepping
        visit = Visit(ensemble.walks[k].at(position), stepping, turn, channels, move, split)
        holds_up = split and sure and move is not None
        receivers = [partial(self._receive, k, position, g) for g in channels]
        urgency = Urgency(spare and not holds_up, place, holds_up)
        return self.measurer.request(
            visit, receivers, urgency, (k, position), move and partial(self._moved, k)
        )

    def _receive(self, k: int, position: int, g: int, sample: Averages | Stalled) -> None:
        if isinstance(sample, Stalled):
            self._stalled[k, position] = sample
        elif position >= (series := self._ensemble.channels[g].series[k]).count:
            series.ahead[position] = sample
            self._count(k, g, self._due[k][g])

    def _moved(self, k: int, following: Configuration | Stalled) -> None:
        walk, position = self._ensemble.walks[k], self._ensemble.walks[k].length
        del self._moving[k]
        if isinstance(following, Stalled):
            self._stalled[k, position] = following
            return
        walk.visited += [walk.configuration] * (walk.moves > self._ensemble.warm_up)
        walk.moves, walk.configuration = walk.moves + 1, following
        if position < walk.length:  # more may have been asked of it meanwhile
            for g, length in enumerate(self._due[k]):
                self._count(k, g, length)
            self._measure_at(k, position)
        self._advance(k)
        count = max(self._counted)
        self.progress.update(f"{self._label}, {count} samples" if count else "METTS, warming up")

    def _count(self, k: int, g: int, length: int) -> None:
        """A sample counts only once the walk has left its configuration."""
        channel = self._ensemble.channels[g]
        series, length = channel.series[k], min(length, self._ensemble.walks[k].length)
        while series.count < length and (sample := series.ahead.pop(series.count, None)):
            channel.effort, self._counted[g] = channel.effort + sample.effort, self._counted[g] + 1
            monitored = _monitored(self._prepared.dyson, self.partition.vectors(g, sample.vector))
            series.tally.add(sample.vector, monitored)


def _monitored(dyson: Dyson, vector: Array) -> Array:
    """The numbers whose autocorrelation is followed: occupations, G(β/2) and the observables."""
    layout, basis = dyson.layout, dyson.dlr
    middle = basis.at_times(basis.half[-1:])[0]
    parts = [layout.view(vector, "observables")[0]]
    for b, size in enumerate(layout.sizes):
        parts.append(np.diagonal(layout.view(vector, ("density", b))[0]))
        parts.append(np.einsum("k,kii->", middle, layout.view(vector, ("green", b))[:, :size, :size])[None])
    return np.concatenate(parts).real
