"""METTS averages and their errors: many samples at a small bond, corrected by a few at larger ones."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._accuracy.convergence import fitted_power, lost_to_cutoff, remainder
from ..._accuracy.statics import UNKNOWN_AVERAGE, Floors, own_errors, uniform_floors
from ..._accuracy.statistics import MIN_SAMPLES, skew_factor, student_factor, summarise
from ..._measure.best_sigma import with_ratio_sigma
from ..._measure.prepared import Prepared
from ..._measure.readings import changes_by
from ..._results.estimate import UNKNOWN, Errors, Estimate
from ..._tensors.tensor import Array
from .bridge import bridge
from .channels import Partition, overlaid
from .control_variates import Regression, Residuals, regression
from .corrections import BOND_RATIO, FIRST_PAIRS
from .strata import Strata
from .unvisited import is_dominated, is_narrow, stuck_sites, unbalanced, uncommon_share, understatement
from .walks import CUTOFF_RATIO, Channel, Correction, Ensemble

_AMPLITUDE = 0.3
"""A sample's G is an overlap with an earlier state, so it feels this much of a discarded amplitude."""
_RIDGES, _CLEARLY_LESS = (0.05, 0.3, math.inf), 0.7
"""Of the regression. A smaller one removes more noise, but amplifies truncation errors. The next is taken
only if it leaves clearly less of both together, since the least of several error bars would be too low."""
_FALL_PER_DISCARDED = 1.6
"""The part of the error that a correction leaves, per ratio of the discarded weights. On 27 models of one to
three orbitals, that error was typically 0.4 of the resulting estimate, and at most 1.3 times it."""
_UNCONVERGED = 0.15
"""A large error falls more slowly, to about the root of its correction over this. Typical ratios of two
corrections were 0.35 after one of 0.015, 0.4 after 0.04, and with five orbitals 0.75 after 0.09."""
_STATIC_AMPLITUDE = 0.1
"""A static average is taken in one state, and feels this part of what the cutoff does to G."""
_STILL_SPLIT = 0.5
"""A larger bond mends a split multiplet more slowly than G. In weak fields, a squared moment kept 0.02 to 1.2
of its last correction."""
_UNMET_CORRELATOR = 0.1
"""How far a correlator is taken to deviate in configurations that were never met. The known neighbours do not
tell: it takes two changes to turn a spin."""
_UNLIKE = 2.0
"""Other configurations' corrections differed from that of the commonest by half to four times its size."""
_SWAMPED = 10.0
"""A noise this many times below another need not be known well."""
_HEAVIEST = 16.0
"""Configurations that n samples miss have a share of up to 3 / n. They are taken to move G by at most five
times its size, so that a false alarm ends."""
_LINEAR, _OVERLAPPING = 0.4, 1.2
"""Changes in the log of a configuration's weight. A correction can always make up for the first, and never
for the second, since the walks then favour the wrong configurations."""


class Standing(NamedTuple):
    """Of one channel. All errors are those of G."""

    inefficiency: float
    is_independent: bool
    """Whether there are enough independent samples to judge their scatter by."""
    sampling_errors: list[float]
    """From the samples, and then from each correction."""
    changes: list[float]
    """How much each correction changes G."""
    power: float
    """That of the `Convergence` of the samples."""
    truncation: float
    unbalanced: float
    drifts: bool
    """Whether the first samples of the walks differ from the later ones."""
    has_narrow_pairs: bool
    """Whether those of the first correction scatter far less than the samples."""


class _Cleaned:
    """One channel's values after the regression: their mean with all corrections, and its displacements."""

    def __init__(
        self, prepared: Prepared, ensemble: Ensemble, partition: Partition, g: int, novelty: float
    ) -> None:
        strata = Strata(ensemble, channel := ensemble.channels[g])
        self.summary = summary = summarise(strata.tallies())
        # With fewer, a fit to their scatter can succeed by chance.
        self.is_independent = summary.samples >= MIN_SAMPLES / 2 * summary.inefficiency
        residuals = Residuals(prepared.dyson, ensemble, partition, g, summary.mean)
        corrections = [_changes(each, summary.mean) for each in channel.corrections if each.pairs]
        ridges = _RIDGES if self.is_independent and ensemble.is_sampled else _RIDGES[-1:]
        fit = _best_fit(
            [regression(residuals, summary.shifts, ridge) for ridge in ridges], corrections, novelty
        )
        missed, self.lacking = strata.missed(summary.mean), strata.lacking_share()
        rare = unbalanced(summary, missed, corrections, fit) if ensemble.is_sampled else 0.0
        tests_equations = not rare  # else the residuals count already
        if rare and not ensemble.measures_q:  # the mismatches say nothing of Kugler's I
            mean = summary.mean + sum(each.mean(axis=0) for each in corrections)
            slopes, doubt = bridge(prepared, ensemble, partition, g, residuals, mean)
            bridged = Regression.given(residuals, slopes, summary.shifts)
            if bridged.error_with(doubt) < fit.error_with(rare):
                fit, rare, tests_equations = bridged, doubt, True
        self.unbalanced = min(rare, _HEAVIEST / summary.samples)

        def cleaned(changes: Array | None) -> Array:
            return summary.shifts[:0] if changes is None else fit.cleaned(changes)

        self.has_narrow_pairs = any(is_narrow(x, fit, summary.samples) for x in channel.corrections[:1])
        self.one_visit = summary.inefficiency / summary.samples
        scatter = fit.scatter * skew_factor(residuals.changes_of_g(fit.scatter))
        self.scatter = np.concatenate([scatter, cleaned(summary.drift), cleaned(missed)])
        self.downwards = cleaned(channel.truncation)
        self.changes = list(map(cleaned, corrections))
        steps = cleaned(_changes(channel.step_correction, summary.mean) if channel.step_correction else None)
        self.steps = steps / math.sqrt(max(len(steps), 1))
        self.mean = fit.cleaned(summary.mean[None], 1.0)[0] + sum(each.mean(axis=0) for each in self.changes)
        if ensemble.is_sampled and self.changes and tests_equations:
            others = np.concatenate([self.steps, *self.correction(len(self.changes) - 1)])
            self.scatter = self.scatter * understatement(residuals, self.mean, self.scatter, others)

    def correction(self, depth: int) -> tuple[Array, Array]:
        """Its mean as one row, and the noise of that; no rows if the channel has none so deep."""
        changes = self.changes[depth] if depth < len(self.changes) else self.scatter[:0]
        if (n := len(changes)) < 2:
            return changes, changes[:0]
        return changes.mean(axis=0)[None], (changes - changes.mean(axis=0)) / math.sqrt(n * (n - 1))


class _Level(NamedTuple):
    """All channels' corrections of one depth: two displacements, and by channel their effects on G."""

    change: Array
    noise: Array
    changes: Array
    errors: Array
    singles: Array
    """The typical change of a single configuration."""


class Combined:
    """All channels as one `estimate`, and the `standings` of each. Each needs at least two samples."""

    def __init__(
        self,
        prepared: Prepared,
        ensemble: Ensemble,
        partition: Partition,
        novelty: float = 1.0,
        meanwhile: Callable[[], None] = lambda: None,
    ) -> None:
        """`novelty` is the part of further samples that would be of new configurations. `meanwhile` is called
        often, and must leave alone all that counts."""
        self._prepared, self._ensemble, self._partition, self._meanwhile = (
            prepared,
            ensemble,
            partition,
            meanwhile,
        )
        self._parts = parts = list[_Cleaned]()
        for g in range(len(partition.groups)):
            meanwhile()
            parts.append(_Cleaned(prepared, ensemble, partition, g, novelty))
        (self._measured,) = partition.joined([part.mean[None] for part in parts])
        self._mean = (
            self._measured if ensemble.measures_q else with_ratio_sigma(prepared.dyson, self._measured)
        )
        scatter = self._shifts([part.scatter for part in parts])
        errors = self.sizes(scatter)
        levels = [self._level(depth, errors) for depth in range(max(len(part.changes) for part in parts))]
        self.standings = [self._standing(g, errors[g], levels[: len(p.changes)]) for g, p in enumerate(parts)]
        truncation = [self._shifts([part.downwards[: 0 if part.changes else None] for part in parts])]
        for g, (part, standing) in enumerate(zip(parts, self.standings, strict=True)):
            for last in levels[: len(part.changes)][-1:]:
                left = remainder(standing.power, BOND_RATIO) * (partition.owners == g)
                truncation.append(left * np.concatenate([last.change, last.noise]))
        shifts = {
            "sampling": np.concatenate([scatter, *(level.noise for level in levels)]),
            "truncation": overlaid(truncation),
            "step": self._shifts([part.steps for part in parts]),
        }
        self.estimate = self._estimate(shifts, levels[: len(parts[0].changes)])

    def sizes(self, shifts: Array) -> Array:
        """The error of G that they make in each channel."""
        self._meanwhile()
        return self._partition.errors(Estimate(self._prepared.dyson, self._mean, {"sampling": shifts}))

    def is_distorted(self, g: int, error: float) -> bool:
        """Whether the first correction changes the weights of configurations by more than a few pairs can
        make up for. They miss the second order, which matters as far as the samples differ."""
        correction = self._ensemble.channels[g].corrections[0]
        change = float(np.abs(_log_weight_changes(correction)).max())
        if not _LINEAR < change < _OVERLAPPING:
            return change > _LINEAR
        rows = self._partition.vectors(
            g, np.array([b.vector - self._parts[g].mean for _, b in correction.pairs])
        )
        return change**2 * max(self.sizes(row[None])[g] for row in self._completed(rows)) > 2 * error

    def _shifts(self, rows: Sequence[Array]) -> Array:
        """Of the mean, from each channel's displacements of its values."""
        return self._completed(self._partition.joined(rows))

    def _completed(self, rows: Array) -> Array:
        self._meanwhile()
        if self._ensemble.measures_q or not len(rows):
            return rows
        return with_ratio_sigma(self._prepared.dyson, self._measured + rows) - self._mean

    def _level(self, depth: int, scatter: Array) -> _Level:
        """Its noise is widened for how few the pairs are. That matters less beside the well-known `scatter`
        of the samples, so the degrees of freedom are those of the sum, after Welch and Satterthwaite."""
        ensemble, owners = self._ensemble, self._partition.owners
        change, noise = map(self._shifts, zip(*(part.correction(depth) for part in self._parts), strict=True))
        changes, sizes = self.sizes(change), self.sizes(noise)
        unseen, (factors, pairs) = np.zeros(len(scatter)), np.ones((2, len(scatter)))
        for g, (channel, part) in enumerate(zip(ensemble.channels, self._parts, strict=True)):
            if depth < len(part.changes) and ensemble.is_sampled:
                pairs[g], ratio = (
                    len(part.changes[depth]),
                    min(scatter[g] / max(sizes[g], 1e-300), _SWAMPED) ** 2,
                )
                factor = student_factor(1 + (pairs[g] - 1) * (1 + ratio) ** 2)
                factors[g] = math.sqrt(factor**2 * (1 + ratio) - ratio)
                unseen[g] = _unseen_share(ensemble, channel.corrections[depth], part.one_visit)
        noise = np.concatenate([noise * factors[owners], change * unseen[owners]])
        return _Level(
            change, noise, changes, self.sizes(noise), np.hypot(changes, sizes * np.sqrt(pairs - 1))
        )

    def _standing(self, g: int, scatter: float, levels: list[_Level]) -> Standing:
        part, channel = self._parts[g], self._ensemble.channels[g]
        changes, errors = (
            [float(x.changes[g]) for x in levels],
            [scatter, *(float(x.errors[g]) for x in levels)],
        )
        ratio = levels[-1].singles[g] / max(levels[-2].singles[g], 1e-300) if levels[1:] else 0.0
        power = power_after(sum(changes[-1:]), ratio, _discarded_ratio(self._ensemble, channel, len(levels)))
        left = remainder(power, BOND_RATIO) * math.hypot(changes[-1], errors[-1]) if levels else math.inf
        error = max(left, self._least_truncation(g))
        return Standing(
            *(part.summary.inefficiency, part.is_independent, errors, changes, power, error, part.unbalanced),
            drifts=bool(len(part.summary.drift)),
            has_narrow_pairs=part.has_narrow_pairs,
        )

    def _least_truncation(self, g: int) -> float:
        channel, depth = self._ensemble.channels[g], len(self._parts[g].changes)
        if not depth and channel.truncation is None:
            return UNKNOWN
        top = self._ensemble.stepping_of(channel, depth)
        own = _AMPLITUDE * math.sqrt(top.cutoff) if depth else self._ensemble.floors.get("truncation", 0.0)
        return max(lost_to_cutoff(self._prepared, top), own)

    def _splitting(self, levels: list[_Level]) -> Array:
        """The error of observables that tell apart the members of a multiplet, which truncation splits."""
        prepared, last = self._prepared, levels[-1].change if levels else ()
        changes = changes_by(prepared.dyson, self._mean, last)["observables"]
        return _STILL_SPLIT * changes * (prepared.quadrupoles > 0)

    def _estimate(self, shifts: dict[str, Array], levels: list[_Level]) -> Estimate:
        """The `levels` are those of the channel that has the observables."""
        dyson, ensemble, mean = self._prepared.dyson, self._ensemble, self._mean.copy()
        shifts = {source: rows for source, rows in shifts.items() if len(rows)}
        floors = {"truncation": float(np.max(list(map(self._least_truncation, range(len(self._parts))))))}
        if ensemble.is_sampled and is_dominated(ensemble) and ensemble.neighbours is None:
            floors["sampling"] = max(part.one_visit for part in self._parts)
        if rare := max(part.unbalanced for part in self._parts):
            floors["sampling"] = max(floors.get("sampling", 0.0), rare)
        if stuck_sites(ensemble):
            floors |= {"truncation": UNKNOWN, "sampling": UNKNOWN}
        estimate = Estimate(dyson, mean, **ensemble.errors._asdict()).including(Errors(shifts, floors, {}))
        changes = dict(changes_by(dyson, mean, estimate.shifts.get("truncation", ())))
        changes["observables"] = np.maximum(changes["observables"], self._splitting(levels))
        least = np.nan_to_num(_STATIC_AMPLITUDE * floors["truncation"], nan=UNKNOWN_AVERAGE)
        unmet = Floors(0.0, 0.0, 0.0, _UNMET_CORRELATOR * self._parts[0].lacking, 0.0, 0.0)
        own = dict(own_errors(self._prepared, changes, uniform_floors(estimate, least), unmet))
        if ensemble.potentials is not None:
            dyson.layout.view(mean, "potentials")[0], own["potentials"][0] = ensemble.potentials
        return estimate.including(Errors({}, {}, {"truncation": own}))


def _best_fit(fits: Sequence[Regression], corrections: Sequence[Array], novelty: float) -> Regression:
    """The noise of the corrections counts, and half of the last one stands for the truncation error. Where
    configurations recur, the samples' scatter is cheap to lower, and counts that much less."""
    rows = [(each - each.mean(axis=0)) / len(each) for each in corrections]
    rows += [each.mean(axis=0)[None] / 2 for each in corrections[-1:]]

    def error(fit: Regression) -> float:
        return fit.residuals.effect(
            np.concatenate([math.sqrt(novelty) * fit.scatter, *map(fit.cleaned, rows)])
        )

    return min(enumerate(fits), key=lambda x: error(x[1]) / _CLEARLY_LESS ** x[0])[1] if fits[1:] else fits[0]


def power_after(last: float, ratio: float, discarded: float) -> float:
    """The slowest convergence that any sign shows: the change that the `last` correction made to G; in units
    of the correction below, what it changed in single configurations and what it `discarded`; and the
    cutoffs."""
    left = max(ratio, math.sqrt(last / _UNCONVERGED), _FALL_PER_DISCARDED * discarded, CUTOFF_RATIO**-0.5)
    return fitted_power([(BOND_RATIO, left)])


def _discarded_ratio(ensemble: Ensemble, channel: Channel, depth: int) -> float:
    if not depth:
        return 0.0
    weights = [[each.effort.discarded for each in pair] for pair in channel.corrections[depth - 1].pairs]
    rough, fine = np.mean(weights, axis=0)
    return float(fine / max(rough, ensemble.stepping_of(channel, depth - 1).cutoff))


def _unseen_share(ensemble: Ensemble, correction: Correction, one_visit: float) -> float:
    """The part of a correction that is in doubt because its pairs repeat a configuration. They say nothing of
    the others."""
    if len({round(fine.log_weight, 6) for _, fine in correction.pairs}) >= FIRST_PAIRS:
        return 0.0
    return min(max(_UNLIKE * uncommon_share(ensemble), one_visit), 1 / math.sqrt(len(correction.pairs)))


def _changes(correction: Correction, mean: Array) -> Array:
    """What the better setting changes for each configuration: its sample, and how often it is drawn."""
    weights = np.exp(_log_weight_changes(correction))
    return np.array(
        [
            fine.vector - rough.vector + (weight - 1) * (fine.vector - mean)
            for (rough, fine), weight in zip(correction.pairs, weights / weights.mean(), strict=True)
        ]
    )


def _log_weight_changes(correction: Correction) -> Array:
    """Less their mean, which changes no probability."""
    changes = np.array([fine.log_weight - rough.log_weight for rough, fine in correction.pairs])
    return changes - changes.mean()
