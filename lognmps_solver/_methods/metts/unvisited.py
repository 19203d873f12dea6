"""Configurations that short walks may have missed, or cannot reach."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._accuracy.answer import NEGLIGIBLE
from ..._accuracy.statistics import Summary
from ..._measure.prepared import Prepared
from ..._model.anderson import AndersonModel
from ..._model.equivalence import symmetries
from ..._model.invariants import is_symmetric_pair
from ..._tensors.tensor import Array
from .control_variates import Regression
from .neighbours import arrivals, far_states, near_states
from .tasks import Measurement
from .walker import Walker
from .walks import Configuration, Ensemble, Neighbour

_OUTLIERS = 6
"""Neighbours of the commonest configuration that are measured, in case the walks miss them."""
_DOMINANT = 0.25
"""With no configuration this common, the walks move enough for their own scatter to tell."""
_SINGLY = 0.5
"""Each neighbour also counts by itself, with this weight, since their sum can cancel by chance."""
_OVERDUE = 8.0
"""Visits that a neighbour was due. Walks that can reach it miss them all once in 3000 runs."""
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


def missed(ensemble: Ensemble, deviations: Array) -> Array:
    """Shifts of the mean for the first neighbours, which have these `deviations`. A walk that stays put
    misses them all, so their shares of the mean add up."""
    measured = (ensemble.neighbours or [])[: len(deviations)]
    shares = np.array([[_doubt(ensemble, each)] for each in measured]) * deviations
    return np.concatenate([shares.sum(axis=0)[None], _SINGLY * shares])


def stuck_sites(ensemble: Ensemble) -> list[int]:
    """Those of the neighbours that were due many visits, and that no walk has arrived at."""
    count = len(ensemble.visited)
    overdue = (each for each in ensemble.neighbours or () if each.odds * count > _OVERDUE)
    return sorted({site for each in overdue if not arrivals(ensemble, each) for site in each.changed})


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


def look_around(ensemble: Ensemble, walker: Walker, prepared: Prepared, error: float) -> None:
    """Weighs the neighbours of the commonest configuration; if the walks move well, only those that are far
    or that change a site which never changed. The most doubtful are sampled too: near ones if the walks
    hardly move, and far ones if they could cause this `error`."""
    model = AndersonModel(prepared.problem, *ensemble.setting[:2])
    visited, (typical, share) = np.array(ensemble.visited), _commonest(ensemble)
    states = [
        each
        for each in near_states(ensemble, model, typical)
        if share >= _DOMINANT or len(each.changed) == 1 and not np.ptp(visited[:, each.changed])
    ]
    states += far_states(ensemble, model, typical, _imposed_exchanges(prepared, model))
    own, *others = walker.log_weights([typical, *(each.configuration for each in states)])

    def weighed(state: Neighbour, log: float) -> Neighbour:
        alike = (visited == typical)[:, state.changed].all(axis=1).mean() if state.is_far else share
        return state._replace(odds=float(alike * math.exp(min(round(log - own, 6), 0.0))))

    def counts(each: Neighbour) -> bool:
        return each.odds > NEGLIGIBLE * error if each.is_far else share >= _DOMINANT

    found = sorted(map(weighed, states, others), key=lambda x: (not counts(x), -_doubt(ensemble, x)))
    if not stuck_sites(replace(ensemble, neighbours=found)):
        stepping, count = ensemble.setting.stepping, len(ensemble.channels)
        chosen = enumerate(filter(counts, found[:_OUTLIERS]))
        runs = walker.measurer.measure(
            [
                Measurement(each.configuration, stepping, turn, g)
                for turn, each in chosen
                for g in range(count)
            ]
        )
        for g, channel in enumerate(ensemble.channels):
            channel.outliers = np.array([run.vector for run in runs[g::count]]) if runs else None
    ensemble.neighbours = found


def _doubt(ensemble: Ensemble, neighbour: Neighbour) -> float:
    """The walks lack the whole share of one that they never reached, and else that of about one arrival."""
    return neighbour.odds / (1 + arrivals(ensemble, neighbour))


def _imposed_exchanges(prepared: Prepared, model: AndersonModel) -> list[list[int]]:
    """The permutations of the model's orbitals that change nothing which a sample reports."""
    if all(is_symmetric_pair(a, b, prepared.problem) for a, b in prepared.quantities.correlators):
        return [each.images for each in symmetries(model.problem).exchanges]
    return []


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
