"""METTS averages and their errors: many samples at a small bond, corrected by a few at larger ones."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._accuracy.convergence import fitted_power, lost_to_cutoff, remainder
from ..._accuracy.statistics import MIN_SAMPLES, student_factor, summarise
from ..._measure.prepared import Prepared
from ..._results.estimate import UNKNOWN, Estimate, largest_effect
from ..._tensors.tensor import Array
from .control_variates import Residuals, regression
from .corrections import BOND_RATIO, FIRST_PAIRS
from .unvisited import is_dominated, missed, uncommon_share
from .walks import CUTOFF_RATIO, Correction, Ensemble

_FEW = 8.0
"""A handful of samples usually show less scatter than there is. Their error is widened by 1 + (this / n)²."""
_AMPLITUDE = 0.3
"""A sample's G is an overlap with an earlier state, so it feels this much of a discarded amplitude."""
_RIDGE = 0.1
"""Of the regression. A smaller one removes more noise, but amplifies truncation errors. It is fixed, since
the least of several error bars would be too low."""
_FALL_PER_DISCARDED = 1.6
"""The part of the error that a correction leaves, per ratio of the discarded weights. On 27 models of one to
three orbitals, that error was typically 0.4 of the resulting estimate, and at most 1.3 times it."""
_UNCONVERGED = 0.15
"""A large error falls more slowly, to about the root of its correction over this. Typical ratios of two
corrections were 0.35 after one of 0.015, 0.4 after 0.04, and with five orbitals 0.75 after 0.09."""
_SWAMPED = 10.0
"""A noise this many times below another need not be known well."""
_LINEAR, _OVERLAPPING = 0.4, 1.2
"""Changes in the log of a configuration's weight. A correction can always make up for the first, and never
for the second, since the walks then favour the wrong configurations."""


class Combined(NamedTuple):
    estimate: Estimate
    inefficiency: float
    is_independent: bool
    """Whether there are enough independent samples to judge their scatter by."""
    sampling_errors: list[float]
    """Of G: from the samples, and then from each correction."""
    changes: list[float]
    """How much each correction changes G."""
    power: float
    """That of the `Convergence` of the samples."""


def combined(prepared: Prepared, ensemble: Ensemble) -> Combined:
    """Needs at least two samples."""
    dyson, summary = prepared.dyson, summarise([walk.tally for walk in ensemble.walks])
    # With fewer, a fit to their scatter can succeed by chance.
    independent = summary.samples >= MIN_SAMPLES / 2 * summary.inefficiency
    ridge = _RIDGE if independent and ensemble.is_sampled else math.inf
    fit = regression(Residuals(dyson, ensemble.setting.bath, summary.mean), summary.shifts, ridge)

    def cleaned(changes: Array) -> Array:
        return np.array([fit.cleaned(change) for change in changes]).reshape(np.shape(changes))

    mean, scatter = fit.cleaned(summary.mean, 1.0), fit.scatter * (1 + (_FEW / summary.samples) ** 2)
    if (dominated := ensemble.is_sampled and is_dominated(ensemble)) and fit.slopes.any():
        # The fit has seen few configurations, and may not hold for one that was due a visit and had none.
        scatter = np.concatenate([scatter, summary.shifts / math.sqrt(summary.samples)])
    one_visit = summary.inefficiency / summary.samples
    if ensemble.outliers is not None and ensemble.odds is not None:
        deviations = cleaned(ensemble.outliers - summary.mean)
        scatter = np.concatenate([scatter, missed(ensemble, deviations, one_visit)])
    noise, means = [scatter], []
    for correction in (each for each in ensemble.corrections if each.pairs):
        changes = cleaned(_changes(prepared, correction, summary.mean))
        means.append(changes.mean(axis=0))
        mean = mean + means[-1]
        if ensemble.is_sampled:
            own = _noise_of_mean(changes, partial(_size, prepared, mean), scatter)
            noise.append(
                np.concatenate([own, _unseen_share(ensemble, correction, one_visit) * means[-1][None]])
            )
        else:
            noise.append(0 * changes)
    sizes = [largest_effect(dyson, mean, change) for change in means]
    power = power_after(sizes, _discarded_ratio(ensemble, len(means)))
    shifts, floors = {**ensemble.shifts, "sampling": np.concatenate(noise)}, dict(ensemble.floors)
    top = ensemble.stepping_of(len(means))
    if means:
        shifts["truncation"] = remainder(power, BOND_RATIO) * np.concatenate([means[-1][None], noise[-1]])
        floors["truncation"] = max(lost_to_cutoff(prepared, top), _AMPLITUDE * math.sqrt(top.cutoff))
    elif "truncation" in shifts:
        shifts["truncation"] = cleaned(shifts["truncation"])
        floors["truncation"] = max(floors.get("truncation", 0.0), lost_to_cutoff(prepared, top))
    else:
        floors["truncation"] = UNKNOWN
    if dominated and ensemble.odds is None:
        floors["sampling"] = one_visit
    if ensemble.stuck:
        floors |= {"truncation": UNKNOWN, "sampling": UNKNOWN}
    if ensemble.step_correction:
        changes = cleaned(_changes(prepared, ensemble.step_correction, summary.mean))
        shifts["step"] = changes / math.sqrt(len(changes))
    if ensemble.potentials is not None:
        shift = dyson.layout.zeros()
        dyson.layout.view(mean, "potentials")[0], dyson.layout.view(shift, "potentials")[0] = (
            ensemble.potentials
        )
        shifts["truncation"] = np.array([*shifts.get("truncation", ()), shift])
    errors = [_size(prepared, mean, each) for each in noise]
    return Combined(
        Estimate(dyson, mean, shifts, floors), summary.inefficiency, independent, errors, sizes, power
    )


def power_after(changes: Sequence[float], discarded: float) -> float:
    """The slowest convergence that any sign shows: the `changes` that the corrections made to G, the weight
    that the last one `discarded` in units of the one below, and their cutoffs."""
    last = changes[-1] if changes else 0.0
    ratio = last / max(changes[-2], 1e-300) if len(changes) > 1 else 0.0
    left = max(ratio, math.sqrt(last / _UNCONVERGED), _FALL_PER_DISCARDED * discarded, CUTOFF_RATIO**-0.5)
    return fitted_power([(BOND_RATIO, left)])


def _size(prepared: Prepared, mean: Array, shifts: Array) -> float:
    """The error of G that they make."""
    return Estimate(prepared.dyson, mean, {"sampling": shifts}).by_source["sampling"]


def _discarded_ratio(ensemble: Ensemble, depth: int) -> float:
    if not depth:
        return 0.0
    weights = [[each.effort.discarded for each in pair] for pair in ensemble.corrections[depth - 1].pairs]
    rough, fine = np.mean(weights, axis=0)
    return float(fine / max(rough, ensemble.stepping_of(depth - 1).cutoff))


def _unseen_share(ensemble: Ensemble, correction: Correction, one_visit: float) -> float:
    """The part of a correction that is in doubt because its pairs repeat a configuration. They say nothing of
    the others, whose corrections differed by half to twice its size."""
    if len({round(fine.log_weight, 6) for _, fine in correction.pairs}) >= FIRST_PAIRS:
        return 0.0
    return min(max(uncommon_share(ensemble), one_visit), 1 / math.sqrt(len(correction.pairs)))


def _noise_of_mean(changes: Array, size: Callable[[Array], float], scatter: Array) -> Array:
    """It is widened for how few the changes are. That matters less beside the well-known `scatter` of the
    samples, so the degrees of freedom are those of the sum, after Welch and Satterthwaite."""
    n = len(changes)
    noise = (changes - changes.mean(axis=0)) / math.sqrt(n * (n - 1))
    ratio = min(size(scatter) / max(size(noise), 1e-300), _SWAMPED) ** 2
    factor = student_factor(1 + (n - 1) * (1 + ratio) ** 2)
    return noise * math.sqrt(factor**2 * (1 + ratio) - ratio)


def _changes(prepared: Prepared, correction: Correction, mean: Array) -> Array:
    """What the better setting changes for each configuration: its sample, and how often it is drawn."""
    symmetrised = prepared.quantities.symmetrised
    weights = np.exp(_log_weight_changes(correction))
    return np.array(
        [
            symmetrised(fine.vector - rough.vector + (weight - 1) * (fine.vector - mean))
            for (rough, fine), weight in zip(correction.pairs, weights / weights.mean(), strict=True)
        ]
    )


def is_distorted(prepared: Prepared, correction: Correction, mean: Array, error: float) -> bool:
    """Whether the better setting changes the weights of configurations by more than a few pairs can make up
    for. They miss the second order, which matters as far as the samples differ."""
    change = float(np.abs(_log_weight_changes(correction)).max())
    if not _LINEAR < change < _OVERLAPPING:
        return change > _LINEAR
    deviations = (prepared.quantities.symmetrised(fine.vector) - mean for _, fine in correction.pairs)
    return change**2 * max(largest_effect(prepared.dyson, mean, each) for each in deviations) > 2 * error


def _log_weight_changes(correction: Correction) -> Array:
    """Less their mean, which changes no probability."""
    changes = np.array([fine.log_weight - rough.log_weight for rough, fine in correction.pairs])
    return changes - changes.mean()
