"""Means and error bars of correlated samples from several Markov chains."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from .._tensors.tensor import Array

MIN_SAMPLES = 32
"""Fewer say too little of their own scatter and autocorrelation. There are as many bins, or up to twice."""
DECORRELATED = 4
"""After this many times the inefficiency, a chain has forgotten where it was."""
_MAX_BINS = 2 * MIN_SAMPLES
_SIGNIFICANT_DRIFT = 4.0
"""Standard errors. Some fifty differences are tried each time, and a false alarm only costs samples."""


@dataclass
class Tally:
    """One chain's samples: sums over at most 64 bins, and the whole history of a few numbers."""

    counts: list[int] = field(default_factory=list)
    sums: list[Array] = field(default_factory=list)
    history: list[Array] = field(default_factory=list)
    width: int = 1

    def add(self, vector: Array, monitored: Array) -> None:
        self.history.append(monitored)
        if self.counts and self.counts[-1] < self.width:
            self.counts[-1] += 1
            self.sums[-1] = self.sums[-1] + vector
            return
        if len(self.counts) == _MAX_BINS:
            self.counts = [a + b for a, b in zip(self.counts[::2], self.counts[1::2], strict=True)]
            self.sums = [a + b for a, b in zip(self.sums[::2], self.sums[1::2], strict=True)]
            self.width *= 2
        self.counts.append(1)
        self.sums.append(vector)


class Summary(NamedTuple):
    mean: Array
    shifts: Array
    """Displacements whose squares add up to the variance of the mean."""
    samples: int
    inefficiency: float
    """Samples per independent sample: twice the integrated autocorrelation time."""
    drift: Array
    """No row, unless the chains had not forgotten their start. Then it is what that did to the mean."""


def summarise(tallies: Sequence[Tally]) -> Summary:
    """Needs at least two samples."""
    tallies = [tally for tally in tallies if tally.counts]
    counts = np.array([count for tally in tallies for count in tally.counts])
    sums = np.array([total for tally in tallies for total in tally.sums])
    n, g = int(counts.sum()), inefficiency([np.array(tally.history) for tally in tallies])
    mean = sums.sum(axis=0) / n
    wanted = min(max(n / (DECORRELATED * g), MIN_SAMPLES), _MAX_BINS)
    starts = np.unique(np.floor((np.cumsum(counts) - counts) * wanted / n), return_index=True)[1]
    deviations = np.add.reduceat(sums - counts[:, None] * mean, starts) / n
    bins = len(starts)
    # Bins of this length hide part of the correlation; take it to decay exponentially.
    rho, length = (g - 1) / (g + 1), n / bins
    seen = g - 2 * rho * (1 - rho**length) / (length * (1 - rho) ** 2)
    shifts = deviations * math.sqrt(bins / (bins - 1) * g / seen) * student_factor(bins)
    return Summary(mean, shifts, n, g, _drift(tallies, mean, g))


def _drift(tallies: Sequence[Tally], mean: Array, g: float) -> Array:
    """Compares the first 1, 2, 4, ... bins of all chains with the rest. More chains lower the noise of the
    mean but not the bias of their start, and show that bias all the more clearly."""
    histories = [np.array(tally.history) for tally in tallies]
    everything, drift, bins = np.concatenate(histories), np.zeros((0, len(mean)), mean.dtype), 1
    centre, n = everything.mean(axis=0), len(everything)
    spread = np.maximum(everything.std(axis=0), _resolution(everything))
    while long := [k for k, tally in enumerate(tallies) if len(tally.counts) >= 2 * bins]:
        heads = [histories[k][: sum(tallies[k].counts[:bins])] for k in long]
        early = sum(map(len, heads))
        noise = spread * math.sqrt(min(g, early / len(long)) * (1 / early - 1 / n))
        if np.any(np.abs(np.concatenate(heads).mean(axis=0) - centre) > _SIGNIFICANT_DRIFT * noise):
            drift = (sum(total for k in long for total in tallies[k].sums[:bins]) - early * mean)[None] / (
                n - early
            )
        bins *= 2
    return drift


def _resolution(samples: Array) -> Array:
    """Columns that scatter less are constant."""
    return 1e-8 * np.maximum(np.abs(samples).max(axis=0), 1e-4)


def student_factor(count: float) -> float:
    """On the standard error of so many values, so that two error bars mean 95% however few they are."""
    return float(stdtrit(count - 1, 0.97725)) / 2


def skew_factor(deviations: Array) -> float:
    """What else two error bars need to mean 95% if rare, large values lie on one side, since a mean that
    lacks them also lacks their scatter. The rows are deviations from the mean.

    By the Edgeworth expansion of Student's ratio, that is 1 + 7 γ² / 6 N for the skewness γ. Mardia's form of
    γ² / N serves for vectors: it is near zero for normal ones, and one for a single outlier.
    """
    overlaps = (deviations.conj() @ deviations.T).real
    return 1 + 7 / 6 * float(np.sum((overlaps / (np.trace(overlaps) or 1.0)) ** 3))


def inefficiency(histories: Sequence[Array]) -> float:
    """1 + 2 Σ_t ρ(t) of the slowest column of history[sample, column], and at least one.

    The sum stops where ρ sinks into its noise. Deviations are from the mean of all chains, so chains
    that are stuck in different places count as correlated.
    """
    everything = np.concatenate(histories)
    mean, n = everything.mean(axis=0), len(everything)
    covariance = np.zeros((max(map(len, histories)), everything.shape[1]))
    for history in histories:
        power = np.abs(np.fft.rfft(history - mean, 2 * len(history), axis=0)) ** 2
        covariance[: len(history)] += np.fft.irfft(power, axis=0)[: len(history)]
    worst = 1.0
    for column, resolution in zip(covariance.T, _resolution(everything), strict=True):
        if column[0] > n * resolution**2:
            rho = column[1:] / column[0]
            window = np.argmin(np.append(rho > 1.5 / math.sqrt(n), False))
            worst = max(worst, 1 + 2 * float(rho[:window].sum()))
    return worst
