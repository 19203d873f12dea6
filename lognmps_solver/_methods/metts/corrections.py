"""A few configurations of the samples again, with finer settings."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from ..._accuracy.convergence import DISTINCT
from ..._accuracy.limits import BondLimit
from ..._evolution.trajectory import SMALLEST_CUTOFF, Stepping
from ..._measure.averages import Averages
from .tasks import Measurement
from .walker import Walker
from .walks import Correction, Ensemble

FIRST_PAIRS = 3
"""Configurations with which a correction begins."""
BOND_RATIO = 2.0
"""Of a correction, to the one below."""

_Pairs = list[tuple[Averages, Averages]]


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
            due = {g: (own, replace(own, nodes=0), 0) for g, each in channels if not each.step_correction}
            for g, pairs in self._pairs(due).items():
                ensemble.channels[g].step_correction = Correction(own.max_bond, pairs)

    def is_capped(self, g: int) -> bool:
        """Whether the bond dimension, and not the cutoff, would truncate a finer setting."""
        channel = self._ensemble.channels[g]
        if not channel.corrections:
            return DISTINCT * channel.effort.bond >= self._ensemble.setting.stepping.max_bond
        return any(fine.effort.capped for _, fine in channel.corrections[-1].pairs)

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
        ensemble, wanted = self._ensemble, {}
        for g, depth in depths.items():
            rough, fine = (ensemble.stepping_of(ensemble.channels[g], k) for k in (depth - 1, depth))
            wanted[g] = rough, fine, len(ensemble.channels[g].corrections[depth - 1].pairs)
        for g, pairs in self._pairs(wanted).items():
            ensemble.channels[g].corrections[depths[g] - 1].pairs += pairs

    def _compare_downwards(self, channels: list[int]) -> None:
        """With no room for a larger bond, the error is taken to be all that a smaller one adds."""
        ensemble, own = self._ensemble, self._ensemble.setting.stepping
        rough = replace(own, max_bond=int(min(own.max_bond, ensemble.bond) / BOND_RATIO) or 1)
        for g, pairs in self._pairs(dict.fromkeys(channels, (rough, own, 0))).items():
            changes = np.array([b.vector - a.vector for a, b in pairs])
            ensemble.channels[g].truncation = changes / math.sqrt(len(changes))

    def _pairs(self, wanted: Mapping[int, tuple[Stepping, Stepping, int]]) -> dict[int, _Pairs]:
        """For each channel's rough and fine stepping, half as many more pairs as are done. The scatter of the
        samples cancels within each."""
        if not wanted:
            return {}
        bond, visited = max(fine.max_bond for _, fine, _ in wanted.values()), self._ensemble.visited
        self._walker.progress.update(f"METTS, correcting at bond {bond}")
        measurements = []
        for g, (rough, fine, done) in wanted.items():
            more = max(done // 2, FIRST_PAIRS, self._walker.side_by_side)
            for k in range(done, done + more) if self._ensemble.is_sampled else [0]:
                # Steps of the golden ratio spread them evenly, however many are asked for.
                configuration = visited[int((1 - k * (math.sqrt(5) - 1) / 2 % 1) * len(visited) - 1e-9)]
                measurements += [Measurement(configuration, each, k, g) for each in (rough, fine)]
        runs, pairs = self._walker.measure(measurements), {g: _Pairs() for g in wanted}
        for what, first, second in zip(measurements[::2], runs[::2], runs[1::2], strict=True):
            pairs[what.channel].append((first, second))
        return pairs
