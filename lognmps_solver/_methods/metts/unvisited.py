"""Configurations that short walks may have missed, or cannot reach."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._accuracy.answer import NEGLIGIBLE
from ..._accuracy.statistics import Summary
from ..._measure.prepared import ROUNDING, Prepared
from ..._model.anderson import AndersonModel
from ..._model.equivalence import symmetries
from ..._model.invariants import is_symmetric_pair
from ..._tensors.tensor import Array
from .control_variates import Regression, Residuals
from .neighbours import (
    arrivals,
    bare_charges,
    drawn_states,
    far_states,
    in_sector,
    near_states,
    paired_states,
    sector_states,
    turned_over,
    visits,
)
from .tasks import Measurement
from .walker import Walker
from .walks import Configuration, Correction, Ensemble, Neighbour

_OUTLIERS, _MOST_OUTLIERS = 8, 16
"""So many are measured, of the commonest configuration and its neighbours. Those drawn are at hand."""
_LEFT_TO_CHANCE = 0.1
"""Of the error: the share of the near ones that may stay unmeasured, since they can move G by several times
its size. Such rare ones are drawn too erratically for their scatter to tell the error."""
_DOMINANT = 0.25
"""With no configuration this common, the walks move enough for their own scatter to tell."""
_LARGEST_LOG = 30.0
"""Of a neighbour's odds. It only prevents an overflow."""
_OVERDUE = 8.0
"""Visits that a neighbour was due. Walks that can reach it miss them all once in 3000 runs."""
_STAY = 4.0
"""Moves that a walk stays in a rare sector, so it arrives that much less often: 3 to 5 in plaquettes."""
_NARROW = 0.25
"""Three pairs with normal deviations show less than this of their true scatter once in 16 runs."""
_SIGNIFICANT = 3.0
"""Standard errors. A false alarm only costs samples."""


def is_dominated(ensemble: Ensemble) -> bool:
    """Whether one configuration is so common that the scatter may say nothing of the others."""
    return _commonest(ensemble)[1] >= _DOMINANT


def uncommon_share(ensemble: Ensemble) -> float:
    """That of all configurations but the commonest: among the samples, or by weight if that is more."""
    near = [each.odds for each in ensemble.neighbours or () if not each.is_far]
    return 1 - min(_commonest(ensemble)[1], max(near) / sum(near) if near else 1.0)


def stuck_sites(ensemble: Ensemble) -> list[int]:
    """Those of the neighbours that were due many visits, and that no walk has arrived at."""
    count = len(ensemble.visited)
    overdue = (
        each
        for each in ensemble.neighbours or ()
        if each.odds * count > _OVERDUE * _STAY ** bool(each.charges)
    )
    return sorted({site for each in overdue if not arrivals(ensemble, each) for site in each.changed})


def unbalanced(summary: Summary, missed: Array, corrections: Sequence[Array], fit: Regression) -> float:
    """The error of G from rare configurations that the samples point to and do not hold.

    The trajectories of d and d† reach the states of other charges, and the samples of those lead back. If
    these are missing, the two halves of G(τ) fail to meet by more than scatter, truncation and what is known
    to be `missed` explain. The regression then extrapolates far beyond its samples, which counts too.
    """
    if not corrections:
        return 0.0
    means, residuals = [each.mean(axis=0) for each in corrections], fit.residuals
    noise = ((each - each.mean(axis=0)) / len(each) for each in corrections)
    doubts, mean = np.concatenate([summary.shifts, missed, *noise, means[-1:]]), summary.mean + sum(means)
    (jumps,) = np.abs(residuals.jumps(mean[None]))
    sizes = np.append(jumps, residuals.effect(mean - fit.cleaned(mean[None], 1.0)))
    explained = np.append(np.linalg.norm(residuals.jumps(doubts), axis=0), residuals.effect(doubts))
    return float((sizes * (sizes > _SIGNIFICANT * explained)).max())


def understatement(residuals: Residuals, mean: Array, scatter: Array, others: Array) -> float:
    """The factor by which the `scatter` must be too small, since the `mean` breaks the equations of motion by
    more than that and the `others` of its displacements would.

    It does if a kind of configuration is missing, however well the regression fits the rest. Only a part of
    the error shows in this way, so the factor is the square of that ratio, up to twice the ratio. It takes
    the error of G no higher than the residual itself.
    """
    broken = float(np.linalg.norm(residuals(mean[None], 1.0)))
    ratio = broken / (float(np.linalg.norm(residuals(np.concatenate([scatter, others])))) + ROUNDING)
    if ratio <= 1:
        return 1.0
    return max(min(ratio**2, 2 * ratio, broken / (residuals.effect(scatter) + ROUNDING)), 1.0)


def is_narrow(correction: Correction, fit: Regression, samples: int) -> bool:
    """Whether its configurations scatter far less than the samples, and so lack those that deviate. What a
    regression leaves of a deviation can be all truncation, which no number of samples averages away."""
    if len(rough := np.array([each.vector for each, _ in correction.pairs])) < 2:
        return False
    own = fit.residuals.effect(fit.cleaned(rough - rough.mean(axis=0))) / math.sqrt(len(rough) - 1)
    return own < _NARROW * fit.residuals.effect(fit.scatter) * math.sqrt(samples)


def look_around(ensemble: Ensemble, walker: Walker, prepared: Prepared, error: float) -> None:
    """Weighs the neighbours of the commonest configuration. If the walks hardly move, pairs of near ones
    count as near. The likeliest are sampled too: far ones if they could cause this `error`, and if the walks
    hardly move, the commonest and the near ones. One is far if any channel has no sample of it."""
    model = AndersonModel(prepared.problem, *ensemble.setting[:2])
    visited, (typical, share) = np.array(ensemble.visited), _commonest(ensemble)
    sector_share = in_sector(ensemble.visited, typical, bare_charges(ensemble, model)).mean()
    states, exchanges = _near_ones(ensemble, model), _imposed_exchanges(prepared, model)
    shortest = ensemble.seen_by(min(ensemble.channels, key=lambda channel: channel.count))
    turned = turned_over(ensemble, model, typical)
    states += far_states(shortest, model, typical, turned, exchanges)
    if ensemble.ancillas and sector_share >= _DOMINANT:  # without ancillas, no charge is conserved
        states += sector_states(shortest, model, typical, exchanges, states)
    logs = walker.log_weights([each.configuration for each in states])

    def counterpart(state: Neighbour) -> float:
        """The share of the samples that its change would turn into the configurations that it stands for."""
        if state.charges or not state.is_far:
            return sector_share if state.charges else share
        agreement = (visited == typical)[:, state.changed].mean(axis=1)
        return np.mean(agreement > 0.5 if state.configuration == turned else agreement == 1)

    def weighed(state: Neighbour, log: float) -> Neighbour:
        ratio = math.exp(min(round(log - logs[0], 6), 0.0 if state.is_far else _LARGEST_LOG))
        return state._replace(odds=float(counterpart(state) * ratio))

    def counts(each: Neighbour) -> bool:
        if each.charges:
            return other_sectors > _LEFT_TO_CHANCE * error
        return each.odds > NEGLIGIBLE * error if each.is_far else share >= _DOMINANT

    found = list(map(weighed, states, logs))
    other_sectors = sum(each.odds for each in found if each.charges)
    if share >= _DOMINANT and (pairs := paired_states(typical, found)):
        found += map(weighed, pairs, walker.log_weights([each.configuration for each in pairs]))
    found.sort(key=lambda x: (not counts(x), -x.odds))
    if not stuck_sites(replace(ensemble, neighbours=found)):
        stepping, count = ensemble.setting.stepping, len(ensemble.channels)
        tails = np.cumsum([each.odds * bool(each.charges or not each.is_far) for each in found][::-1])
        wanted = min(max(int(np.sum(tails > _LEFT_TO_CHANCE * error)), _OUTLIERS), _MOST_OUTLIERS)
        chosen = enumerate(filter(counts, found[:wanted]))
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


def _near_ones(ensemble: Ensemble, model: AndersonModel) -> list[Neighbour]:
    """The commonest configuration first. If the walks move well, only those that change a site which never
    changed. If they hardly move, any that was drawn twice counts as near."""
    visited, (typical, share) = np.array(ensemble.visited), _commonest(ensemble)
    states = near_states(ensemble, model, typical)
    if share >= _DOMINANT:
        states += drawn_states(ensemble, typical, states)[: _OUTLIERS // 2]
    else:
        states = [each for each in states if len(each.changed) == 1 and not np.ptp(visited[:, each.changed])]
    return [Neighbour(typical, [], False), *states]


def _imposed_exchanges(prepared: Prepared, model: AndersonModel) -> list[list[int]]:
    """The permutations of the model's orbitals that change nothing which a sample reports."""
    if all(is_symmetric_pair(a, b, prepared.problem) for a, b in prepared.quantities.correlators):
        return [each.images for each in symmetries(model.problem).exchanges]
    return []


def _commonest(ensemble: Ensemble) -> tuple[Configuration, float]:
    """With its share of the samples."""
    configurations, counts = visits(ensemble)
    return configurations[counts.argmax()].tolist(), counts.max() / counts.sum()
