"""Configurations that short walks may have missed, or cannot reach."""

import math
from collections.abc import Sequence

import numpy as np

from ..._accuracy.statistics import Summary
from ..._tensors.tensor import Array
from .control_variates import Regression
from .tasks import Measurement
from .walker import Walker
from .walks import Configuration, Ensemble

_OUTLIERS = 4
"""Neighbours of the commonest configuration that are measured, in case the walks miss them."""
_DOMINANT = 0.25
"""With no configuration this common, the walks move enough for their own scatter to tell."""
_SINGLY = 0.5
"""Each neighbour also counts by itself, with this weight, since their sum can cancel by chance."""
_OVERDUE = 8.0
"""Changes that a mode was due. Walks that could make them miss them all once in 3000 runs."""
_SIGNIFICANT = 3.0
"""Standard errors. A false alarm only costs samples."""
_HEAVIEST = 16.0
"""Configurations that n samples miss have a share of up to 3 / n. They are taken to move G by at most five
times its size, so that a false alarm ends."""


def is_dominated(ensemble: Ensemble) -> bool:
    """Whether one configuration is so common that the scatter may say nothing of the others."""
    return _commonest(ensemble)[1] >= _DOMINANT


def uncommon_share(ensemble: Ensemble) -> float:
    """That of the samples which are not of the commonest configuration."""
    return 1 - _commonest(ensemble)[1]


def missed(ensemble: Ensemble, deviations: Array, one_visit: float) -> Array:
    """Shifts of the mean for the neighbours that the walks may have missed, which have these `deviations`.

    One that is due only a few visits could have had none. A walk that stays put misses them all, so their
    shares of the mean add up.
    """
    assert ensemble.odds is not None
    shares = np.minimum(ensemble.odds, one_visit)[:, None] * deviations
    return np.concatenate([shares.sum(axis=0)[None], _SINGLY * shares])


def unbalanced(summary: Summary, corrections: Sequence[Array], fit: Regression) -> float:
    """The error of G from rare configurations that the samples point to and do not hold.

    The trajectories of d and d† reach the states of other charges, and the samples of those lead back. If
    these are missing, the two halves of G(τ) fail to meet by more than scatter and truncation explain. The
    regression then extrapolates far beyond its samples, which counts too.
    """
    if not corrections:
        return 0.0
    means, residuals = [each.mean(axis=0) for each in corrections], fit.residuals
    noise = ((each - each.mean(axis=0)) / len(each) for each in corrections)
    doubts, mean = np.concatenate([summary.shifts, *noise, means[-1:]]), summary.mean + sum(means)
    (jumps,) = np.abs(residuals.jumps(mean[None]))
    sizes = np.append(jumps, residuals.effect((mean - fit.cleaned(mean, 1.0))[None]))
    explained = np.append(np.linalg.norm(residuals.jumps(doubts), axis=0), residuals.effect(doubts))
    return min(float((sizes * (sizes > _SIGNIFICANT * explained)).max()), _HEAVIEST / summary.samples)


def look_around(ensemble: Ensemble, walker: Walker) -> None:
    """Weighs the configurations that differ from the commonest one in one mode. Notes in `ensemble` the sites
    that should have changed and never did, and else samples the likeliest neighbours if they are rare."""
    visited, (typical, share) = np.array(ensemble.visited), _commonest(ensemble)
    free = [site for site in range(len(typical)) if site not in ensemble.ancillas]
    frozen = [site for site in free if not np.ptp(visited[:, site])]
    sites = free if share >= _DOMINANT else frozen
    flipped = [[outcome ^ (k == site) for k, outcome in enumerate(typical)] for site in sites]
    own, *others = walker.log_weights([typical, *flipped])
    logs = np.array(others) - own
    ensemble.stuck = [
        site
        for site, log in zip(sites, logs, strict=True)
        if site in frozen and log > math.log(_OVERDUE / (share * len(visited)))
    ]
    if ensemble.stuck or share < _DOMINANT:
        ensemble.odds = np.zeros(0)
        return
    likeliest = np.argsort(np.round(logs, 6), kind="stable")[::-1][:_OUTLIERS]
    stepping, count = ensemble.setting.stepping, len(ensemble.channels)
    runs = walker.measurer.measure(
        [Measurement(flipped[k], stepping, turn, g) for turn, k in enumerate(likeliest) for g in range(count)]
    )
    for g, channel in enumerate(ensemble.channels):
        channel.outliers = np.array([run.vector for run in runs[g::count]])
    ensemble.odds = share * np.exp(np.minimum(logs[likeliest], 0.0))


def visits(ensemble: Ensemble) -> tuple[Array, Array]:
    """The distinct configurations among the samples, and how often each was drawn."""
    visited = np.array(ensemble.visited)
    free = np.delete(visited, ensemble.ancillas, axis=1)
    _, first, counts = np.unique(free, axis=0, return_index=True, return_counts=True)
    return visited[first], counts


def _commonest(ensemble: Ensemble) -> tuple[Configuration, float]:
    """With its share of the samples."""
    configurations, counts = visits(ensemble)
    return configurations[counts.argmax()].tolist(), counts.max() / counts.sum()
