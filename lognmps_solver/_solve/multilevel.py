"""METTS averages and their errors: many samples at a small bond, corrected by a few at larger ones."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._evolution.trajectory import Stepping
from .._results.estimate import UNKNOWN, Estimate, largest_effect
from .._tensors.tensor import Array
from .._thermal.control_variates import Regression, Residuals, regression
from .._thermal.markov_chains import Chains, Correction
from .._thermal.statistics import Summary, student_factor, summarise
from .calculation import Calculation
from .costs import FIRST_PAIRS, fall_between, remainder
from .unvisited import is_dominated, missed, uncommon_share

_FEW = 8.0
"""A handful of samples usually show less scatter than there is. Their error is widened by 1 + (this / n)²."""
_AMPLITUDE = 0.3
"""A sample's G is an overlap with an earlier state, so it feels this much of a discarded amplitude."""
_RIDGES = 0.3, 0.1, 0.03
"""Of the regressions that are tried. A smaller one removes more noise, but amplifies truncation errors."""
_FEWEST_TO_REGRESS = 16
"""With fewer independent samples, a fit to their scatter can succeed by chance."""
_SWAMPED = 10.0
"""A noise this many times below another need not be known well."""
_LINEAR, _OVERLAPPING = 0.4, 1.2
"""Changes in the log of a configuration's weight. A correction can always make up for the first, and never
for the second, since the chains then favour the wrong configurations."""


class Levels(NamedTuple):
    estimate: Estimate
    inefficiency: float
    noise: list[float]
    """The sampling error of G from the samples, and then from each level's correction."""
    corrections: list[float]
    """How much each level changes G."""
    fall: float
    """The part of the truncation error that a level leaves."""


def combined(calculation: Calculation, chains: Chains) -> Levels:
    """Needs at least two samples."""
    summary = summarise([chain.tally for chain in chains.members])
    residuals = Residuals(calculation.dyson, chains.bath, summary.mean)
    enough = chains.random and summary.samples >= _FEWEST_TO_REGRESS * summary.inefficiency
    fits = [regression(residuals, summary.shifts, ridge) for ridge in (math.inf, *_RIDGES * enough)]
    # Rounded, so that of equal estimates the plainest is taken.
    estimate, noise, changes, fall = min(
        (_estimate(calculation, chains, summary, fit) for fit in fits),
        key=lambda candidate: round(math.log(candidate[0].total + 1e-300), 6),
    )

    size = partial(_size, calculation, estimate.mean)
    sizes = [size(change[None]) for change in changes]
    return Levels(estimate, summary.inefficiency, list(map(size, noise)), sizes, fall)


def _size(calculation: Calculation, mean: Array, shifts: Array) -> float:
    """The error of G that they make."""
    return Estimate(calculation.dyson, mean, {"sampling": shifts}).by_source["sampling"]


def _estimate(
    calculation: Calculation, chains: Chains, summary: Summary, fit: Regression
) -> tuple[Estimate, list[Array], list[Array], float]:
    """With the sampling error of the samples and of each level, the correction of each, and their fall."""

    def cleaned(changes: Array) -> Array:
        return np.array([fit.cleaned(change) for change in changes]).reshape(np.shape(changes))

    mean, scatter = fit.cleaned(summary.mean, 1.0), fit.scatter * (1 + (_FEW / summary.samples) ** 2)
    if (dominated := chains.random and is_dominated(chains)) and fit.slopes.any():
        # The fit has seen few configurations, and may not hold for one that was due a visit and had none.
        scatter = np.concatenate([scatter, summary.shifts / math.sqrt(summary.samples)])
    one_visit = summary.inefficiency / summary.samples
    if chains.outliers is not None and chains.odds is not None:
        deviations = cleaned(chains.outliers - summary.mean)
        scatter = np.concatenate([scatter, missed(chains, deviations, one_visit)])
    noise, shifts, floors = [scatter], dict(chains.shifts), dict(chains.floors)
    if "truncation" in shifts:
        shifts["truncation"] = cleaned(shifts["truncation"])
    levels = [level for level in chains.levels if level.pairs]
    means = []
    for level in levels:
        changes = cleaned(corrections(calculation, level, summary.mean))
        means.append(changes.mean(axis=0))
        mean = mean + means[-1]
        if chains.random:
            own = _noise_of_mean(changes, partial(_size, calculation, mean), scatter)
            noise.append(np.concatenate([own, _unseen_share(chains, level, one_visit) * means[-1][None]]))
        else:
            noise.append(0 * changes)
    sizes = [largest_effect(calculation.dyson, mean, change) for change in means[-2:]]
    fall = fall_between(sizes, _discarded_ratio(chains, len(levels)))
    if levels:
        shifts["truncation"] = remainder(fall) * np.concatenate([means[-1][None], noise[-1]])
        top = chains.stepping_of(len(levels))
        floors["truncation"] = max(lost_to_cutoff(calculation, top), _AMPLITUDE * math.sqrt(top.cutoff))
    elif "truncation" in shifts:
        floors["truncation"] = max(
            floors.get("truncation", 0.0), lost_to_cutoff(calculation, chains.stepping)
        )
    else:
        floors["truncation"] = UNKNOWN
    if dominated and chains.odds is None:
        floors["sampling"] = one_visit
    if chains.stuck:
        floors |= {"truncation": UNKNOWN, "sampling": UNKNOWN}
    if chains.steps:
        changes = cleaned(corrections(calculation, chains.steps, summary.mean))
        shifts["step"] = changes / math.sqrt(len(changes))
    if chains.potentials is not None:
        layout = calculation.dyson.layout
        layout.view(mean, "potentials")[0], layout.view(shift := layout.zeros(), "potentials")[0] = (
            chains.potentials
        )
        shifts["truncation"] = np.array([*shifts.get("truncation", ()), shift])
    shifts["sampling"] = np.concatenate(noise)
    return Estimate(calculation.dyson, mean, shifts, floors), noise, means, fall


def _discarded_ratio(chains: Chains, level: int) -> float | None:
    """The weight that this level discards, in units of the one below. None if that is not known."""
    if not level:
        return None
    rough, fine = np.mean(
        [[run.discarded for run in pair] for pair in chains.levels[level - 1].pairs], axis=0
    )
    return float(fine / max(rough, chains.stepping_of(level - 1).cutoff)) if rough else None


def _unseen_share(chains: Chains, level: Correction, one_visit: float) -> float:
    """The part of a correction that is in doubt because its pairs repeat a configuration. They say nothing of
    the others, whose corrections differed by half to twice its size."""
    if len({round(fine.log_weight, 6) for _, fine in level.pairs}) >= FIRST_PAIRS:
        return 0.0
    return min(max(uncommon_share(chains), one_visit), 1 / math.sqrt(len(level.pairs)))


def _noise_of_mean(changes: Array, size: Callable[[Array], float], scatter: Array) -> Array:
    """It is widened for how few the changes are. That matters less beside the well-known `scatter` of the
    samples, so the degrees of freedom are those of the sum, after Welch and Satterthwaite."""
    n = len(changes)
    noise = (changes - changes.mean(axis=0)) / math.sqrt(n * (n - 1))
    ratio = min(size(scatter) / max(size(noise), 1e-300), _SWAMPED) ** 2
    factor = student_factor(1 + (n - 1) * (1 + ratio) ** 2)
    return noise * math.sqrt(factor**2 * (1 + ratio) - ratio)


def corrections(calculation: Calculation, level: Correction, mean: Array) -> Array:
    """What the better setting changes for each configuration: its sample, and how often it is drawn."""
    symmetrised = calculation.worker.probes.symmetrised
    weights = np.exp(_log_weight_changes(level))
    return np.array(
        [
            symmetrised(fine.vector - rough.vector + (weight - 1) * (fine.vector - mean))
            for (rough, fine), weight in zip(level.pairs, weights / weights.mean(), strict=True)
        ]
    )


def is_distorted(calculation: Calculation, level: Correction, mean: Array, goal: float) -> bool:
    """Whether the better setting changes the weights of configurations by more than a few pairs can make up
    for. They miss the second order, which matters as far as the samples differ."""
    change = float(np.abs(_log_weight_changes(level)).max())
    if not _LINEAR < change < _OVERLAPPING:
        return change > _LINEAR
    deviations = (calculation.worker.probes.symmetrised(fine.vector) - mean for _, fine in level.pairs)
    return change**2 * max(largest_effect(calculation.dyson, mean, each) for each in deviations) > 2 * goal


def _log_weight_changes(level: Correction) -> Array:
    """Less their mean, which changes no probability."""
    changes = np.array([fine.log_weight - rough.log_weight for rough, fine in level.pairs])
    return changes - changes.mean()


def lost_to_cutoff(calculation: Calculation, stepping: Stepping) -> float:
    """Two levels can discard the same virtual state, and with it an energy of up to cutoff * local_energy,
    such as a weak superexchange. That changes Boltzmann weights β times as much."""
    return min(stepping.cutoff * (1 + 2 * calculation.dyson.dlr.beta * calculation.local_energy), 1.0)
