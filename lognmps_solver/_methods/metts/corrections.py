"""A few configurations of the samples again, with finer settings."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..._accuracy.convergence import DISTINCT
from ..._accuracy.limits import BondLimit
from ..._accuracy.statistics import MIN_SAMPLES
from ..._evolution.trajectory import SMALLEST_CUTOFF, Stepping
from ..._measure.averages import Averages
from .neighbours import matches
from .tasks import Measurement
from .walker import Walker
from .walks import Configuration, Correction, Ensemble, correcting_stepping

FIRST_PAIRS = 3
"""Configurations with which a correction begins."""
BOND_RATIO = 2.0
"""Of a correction, to the one below."""

_SAMPLES_PER_PAIR = 64, 16
"""Usually, and while the pairs are narrow. One costs about six samples, so that is a tenth of the work, and
at most two fifths."""
_UNPAIRED = 0.1
"""The share of the samples that one or two configurations may leave out and still stand for all in a
correction. Beside a dominant one, others had corrections a hundred times larger."""
_PAIRS_AHEAD = 0.5
"""Of a correction, per rank. Their configurations are picked early, and so from shorter walks."""

_Pairs = list[tuple[Averages, Averages]]
_Picks = dict[int, Configuration]
"""By the number of the pair."""


def least_pairs(samples: float, are_narrow: bool = False) -> int:
    """Of the first correction. Rare configurations change their weights most, so three pairs can show a fifth
    of the true noise. That matters once the samples are many."""
    return int(min(samples / _SAMPLES_PER_PAIR[are_narrow], MIN_SAMPLES))


class Corrector:
    """It adds to the corrections of an ensemble, which must have samples. Channels go by their numbers."""

    def __init__(self, ensemble: Ensemble, walker: Walker, limit: BondLimit) -> None:
        self._ensemble, self._walker, self._limit = ensemble, walker, limit

    def start(self) -> None:
        """Measures the errors of the truncation and of the steps, unless they are known."""
        ensemble, own = self._ensemble, self._ensemble.setting.stepping
        for channel in ensemble.channels:
            channel.corrections = [each for each in channel.corrections if each.pairs]
        channels = list(enumerate(ensemble.channels))
        bare = [g for g, each in channels if not each.corrections and each.truncation is None]
        for g in bare:
            self._limit.learn(ensemble.channels[g].effort)
        self._compare_downwards([g for g in bare if not self.next_bond(g)])
        self.add([g for g in bare if self.next_bond(g)])
        if own.nodes and "step" not in ensemble.shifts:
            steps = own, replace(own, nodes=0), self._first_picks()
            for g, pairs in self._pairs(
                {g: steps for g, each in channels if not each.step_correction}
            ).items():
                ensemble.channels[g].step_correction = Correction(own.max_bond, pairs)

    def is_capped(self, g: int) -> bool:
        """Whether the bond dimension, and not the cutoff, would truncate a finer setting."""
        channel = self._ensemble.channels[g]
        if not channel.corrections:
            return DISTINCT * channel.effort.bond >= self._ensemble.setting.stepping.max_bond
        return any(fine.effort.capped for _, fine in channel.corrections[-1].pairs)

    def is_one_sided(self, g: int, depth: int) -> bool:
        """Whether the pairs of a correction repeat one or two configurations, though others are common. Those
        from an old checkpoint do not say which they are."""
        ensemble, channel = self._ensemble, self._ensemble.channels[g]
        done = len(channel.corrections[depth - 1].pairs)
        picked = [each for picks in channel.picks[depth - 1 : depth] for each in picks[:done]]
        if not ensemble.is_sampled or not picked or done >= ensemble.count / 2:
            return False
        distinct = len(np.unique(matches(ensemble, picked, picked), axis=0))
        is_paired = matches(ensemble, ensemble.visited, picked).any(axis=1)
        return distinct < FIRST_PAIRS and bool(np.sum(~is_paired) > _UNPAIRED * is_paired.size)

    def next_bond(self, g: int) -> int | None:
        """That of the next correction, if there can be one."""
        channel = self._ensemble.channels[g]
        top = self._ensemble.stepping_of(channel, len(channel.corrections))
        bond = min(round(BOND_RATIO * top.max_bond), self._limit.bond)
        if self.is_capped(g):
            return bond if bond >= DISTINCT * top.max_bond else None
        return max(bond, top.max_bond) if top.cutoff > SMALLEST_CUTOFF else None

    def add(self, channels: Iterable[int]) -> None:
        depths = {}
        for g in channels:
            (corrections := self._ensemble.channels[g].corrections).append(Correction(self.next_bond(g) or 0))
            depths[g] = len(corrections)
        self.extend(depths)

    def extend(self, depths: Mapping[int, int]) -> None:
        """By half as many pairs as each has."""
        ensemble, visited, wanted = self._ensemble, self._ensemble.visited, {}
        for g, depth in depths.items():
            rough, fine = (ensemble.stepping_of(ensemble.channels[g], k) for k in (depth - 1, depth))
            done = len(ensemble.channels[g].corrections[depth - 1].pairs)
            wanted[g] = rough, fine, self._picks(g, depth, done, self._next_count(done), visited)
        for g, pairs in self._pairs(wanted).items():
            ensemble.channels[g].corrections[depths[g] - 1].pairs += pairs

    def expect(self, counts: Sequence[Sequence[float]]) -> None:
        """Lets idle ranks work towards so many pairs [channel, correction], also of those still to come."""
        ensemble, visited, measurements = self._ensemble, self._ensemble.visited, []
        for g, (channel, wanted) in enumerate(zip(ensemble.channels, counts, strict=True)):
            rough = ensemble.setting.stepping
            for depth, count in enumerate(wanted, 1):
                done = sum(len(each.pairs) for each in channel.corrections[depth - 1 : depth])
                if depth <= len(channel.corrections):
                    bond = channel.corrections[depth - 1].bond
                elif depth == len(channel.corrections) + 1:
                    bond = self.next_bond(g) or 0
                else:
                    bond = min(round(BOND_RATIO * rough.max_bond), self._limit.bond)
                if not done and bond < DISTINCT * rough.max_bond:
                    break
                fine, end = correcting_stepping(ensemble.setting.stepping, depth, bond), done
                while not end or end < min(count, len(visited) / 2, done + _PAIRS_AHEAD * self._walker.hands):
                    end = self._next_count(end)
                measurements += _measurements(g, rough, fine, self._picks(g, depth, done, end, visited))
                rough = fine
        self._walker.measurer.expect(measurements)

    def _next_count(self, done: int) -> int:
        return done + max(done // 2, FIRST_PAIRS) if self._ensemble.is_sampled else done + 1

    def _picks(self, g: int, depth: int, start: int, end: int, visited: list[Configuration]) -> _Picks:
        lists = self._ensemble.channels[g].picks
        lists += [[] for _ in range(len(lists), depth)]
        picks = lists[depth - 1]
        picks += [_pick(visited, k) for k in range(len(picks), end)]
        return {k: picks[k] for k in range(start, end)}

    def _first_picks(self) -> _Picks:
        return {k: _pick(self._ensemble.visited, k) for k in range(self._next_count(0))}

    def _compare_downwards(self, channels: list[int]) -> None:
        """With no room for a larger bond, the error is taken to be all that a smaller one adds."""
        ensemble, own = self._ensemble, self._ensemble.setting.stepping
        rough = replace(own, max_bond=int(min(own.max_bond, ensemble.bond) / BOND_RATIO) or 1)
        for g, pairs in self._pairs(dict.fromkeys(channels, (rough, own, self._first_picks()))).items():
            changes = np.array([b.vector - a.vector for a, b in pairs])
            ensemble.channels[g].truncation = changes / math.sqrt(len(changes))

    def _pairs(self, wanted: Mapping[int, tuple[Stepping, Stepping, _Picks]]) -> dict[int, _Pairs]:
        """For each channel's rough and fine stepping. The scatter of the samples cancels within a pair."""
        if not wanted:
            return {}
        bond = max(fine.max_bond for _, fine, _ in wanted.values())
        self._walker.progress.update(f"METTS, correcting at bond {bond}")
        measurements = [each for g, what in wanted.items() for each in _measurements(g, *what)]
        runs, pairs = self._walker.measurer.measure(measurements), {g: _Pairs() for g in wanted}
        for what, first, second in zip(measurements[::2], runs[::2], runs[1::2], strict=True):
            pairs[what.channel].append((first, second))
        return pairs


def _pick(visited: list[Configuration], k: int) -> Configuration:
    """Steps of the golden ratio spread them evenly, however many are asked for."""
    return visited[int((1 - k * (math.sqrt(5) - 1) / 2 % 1) * len(visited) - 1e-9)]


def _measurements(g: int, rough: Stepping, fine: Stepping, picks: _Picks) -> list[Measurement]:
    return [
        Measurement(configuration, each, k, g) for k, configuration in picks.items() for each in (rough, fine)
    ]
