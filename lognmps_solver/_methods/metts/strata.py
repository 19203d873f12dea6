"""The configurations whose weights are known, where one dominates. Among them nothing is left to chance."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np

from ..._accuracy.statistics import Tally
from ..._tensors.tensor import Array
from .neighbours import arrivals, matches
from .walks import Channel, Configuration, Ensemble, Neighbour, Walk


class Strata:
    """The neighbours that a channel has measured. The near ones and the commonest one are *known*."""

    def __init__(self, ensemble: Ensemble, channel: Channel) -> None:
        self._ensemble, self._channel = ensemble, channel
        self._values = np.zeros((0, 1)) if channel.outliers is None else channel.outliers
        self._measured = (ensemble.neighbours or [])[: len(self._values)]
        self._odds = np.array([each.odds for each in self._measured])
        self._known = np.array([not each.is_far for each in self._measured], bool)
        self._near = self._odds * [bool(each.changed) for each in self._measured] * self._known

    def tallies(self) -> list[Tally]:
        """Those of the walks, with each sample of a known configuration moved to the weighted mean of all
        known ones. That keeps the expectation, and removes the scatter from how often each was drawn."""
        tallies = [each.tally for each in self._channel.series]
        if not self._known.any() or any(walk.forgotten for walk in self._ensemble.walks):
            return tallies
        values, odds = self._values[self._known], self._odds[self._known]
        steps = odds @ values / odds.sum() - values

        def moved(tally: Tally, walk: Walk) -> Tally:
            hits = self._hits(walk.visited[: len(tally.history)])
            by_bin = np.add.reduceat(hits, np.cumsum(tally.counts) - tally.counts)
            return replace(tally, sums=list(tally.sums + by_bin @ steps))

        return [moved(*pair) for pair in zip(tallies, self._ensemble.walks, strict=True) if pair[0].counts]

    def missed(self, mean: Array) -> Array:
        """Shifts of the `mean` for what the walks may lack.

        Their `lacking_share` is taken to deviate as the known neighbours do. The regression has not seen
        these, so overfitting does not hide them.
        """
        weights = np.array([self._doubtful_share(each) if each.is_far else 0.0 for each in self._measured])
        if self._near.any():
            weights += self.lacking_share() * np.sqrt(self._near / self._near.sum())
        return (weights[:, None] * (self._values - mean))[weights > 0]

    def lacking_share(self) -> float:
        """Configurations that are not known are the other neighbours and the neighbours of neighbours. Of
        those the walks lack the whole share or one sample's, whichever is less."""
        if not self._near.any():
            return 0.0
        neighbours = self._ensemble.neighbours or []
        commonest = next((each.odds for each in neighbours if not each.changed), 1.0)
        share = sum(each.odds for each in neighbours[len(self._near) :] if not each.is_far)
        share += sum(a * b for a, b in combinations(self._near, 2)) / commonest
        return min(share, 1 / self._channel.count)

    def _doubtful_share(self, far: Neighbour) -> float:
        """That of one arrival, or all of it without any. If this channel has no sample of it, the scatter
        also lacks the binomial error of how often it is drawn."""
        ensemble = self._ensemble.seen_by(self._channel)
        unseen = 0.0 if arrivals(ensemble, far, way=1) else math.sqrt(far.odds / self._channel.count)
        return max(far.odds / (1 + arrivals(ensemble, far)), min(unseen, far.odds))

    def _hits(self, visited: list[Configuration]) -> Array:
        """[sample, known configuration]: one where they are the same."""
        known = [each.configuration for each in self._measured if not each.is_far]
        return 1.0 * matches(self._ensemble, visited, known)
