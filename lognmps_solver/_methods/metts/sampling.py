"""One ensemble of walks: taking its samples and corrections, and what more of either would gain."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ..._accuracy.answer import NEGLIGIBLE, Answer, Target
from ..._accuracy.convergence import AIM, LEAST_STEP, remainder
from ..._accuracy.costs import grown, work
from ..._accuracy.limits import BondLimit
from ..._accuracy.loop import Refinement
from ..._accuracy.statistics import DECORRELATED, MIN_SAMPLES
from ..._evolution.effort import Effort
from ..._measure.prepared import Prepared
from ..._results.estimate import COUPLING
from ..._runtime.pool import Pool
from ..._runtime.progress import Progress
from .corrections import BOND_RATIO, FIRST_PAIRS, Corrector, least_pairs
from .multilevel import Combined
from .neighbours import visits
from .quotas import FEW_WALKS
from .trend import NAME, SCATTER, CorrectionTrend, EnsembleTrend, SampleTrend, Variety, likely_samples
from .unvisited import look_around, stuck_sites
from .walker import Walker
from .walks import Ensemble

_TAILS = 12.0
"""A run would stop when its n samples happen to show too little scatter. So it goes on until their error,
widened by 1 + this / n, would meet the tolerance too."""
_MOST_UNEVEN = 8
"""The largest ratio of two channels' samples. A long run is one with rare configurations that matter, and a
channel that has seen none of them takes itself for quiet."""
_SAMPLES, _FURTHER = 0, -1
"""Kinds of work. Any other is more pairs for the correction of that depth."""


class Sampling:
    """The error is looked at only after fixed numbers of samples, so timing does not affect the result."""

    def __init__(
        self,
        prepared: Prepared,
        target: Target,
        pool: Pool,
        progress: Progress,
        limit: BondLimit,
        foresee: Callable[[Ensemble], None],
        ensemble: Ensemble,
    ) -> None:
        """`foresee` gives idle ranks whatever else is likely to be asked of this ensemble."""
        self._foresee = foresee
        self._prepared, self._target, self.ensemble = prepared, target, ensemble
        self._attend = pool.attend
        self.walker = Walker(prepared, target.limits, pool, progress, ensemble)
        self.corrector, self._numbers = Corrector(ensemble, self.walker, limit), range(len(ensemble.channels))
        self.combined: Combined
        self._variety = Variety()
        self._totals: list[float]
        """Of each channel. All three are as of the last `answer`."""

    def start(self, samples: int = 2 * FIRST_PAIRS) -> None:
        """The truncation is looked at early, so that little is lost if the walks must start anew."""
        channels, sampled = self.ensemble.channels, self.ensemble.is_sampled
        if ahead := self.walker.hands > FEW_WALKS:
            self.walker.expect([likely_samples(SCATTER, self._target.error)] + [0] * len(channels[1:]))
            self._foresee(self.ensemble)
        self._sample({g: max(channels[g].next_count, samples) if sampled else 2 for g in self._numbers})
        if ahead:
            self.corrector.expect([[FIRST_PAIRS]] * len(channels))
            self._attend()
            self._foresee(self.ensemble)
        self.corrector.start()

    def look_ahead(self) -> None:
        """Lets the ranks that the next refinement leaves idle work on those that are likely to follow."""
        if self.walker.hands > FEW_WALKS:
            plans = [each.plan(self._target.error) for each in self.trend().channels]
            with self.walker.measurer.replanning():
                self.corrector.expect([plan.pairs for plan in plans])
                self.walker.expect([plan.samples for plan in plans])

    def look_around(self) -> None:
        """Weighs the configurations that the walks may have missed."""
        look_around(self.ensemble, self.walker, self._prepared, self._target.error)

    @property
    def stuck(self) -> list[int]:
        return stuck_sites(self.ensemble)

    def answer(self) -> Answer:
        ensemble, partition = self.ensemble, self.walker.partition
        self._variety = Variety.of(visits(ensemble)[1].tolist()) if ensemble.is_sampled else Variety()
        novelty = self._doubling(ensemble.count) / ensemble.count
        self.combined = combined = Combined(self._prepared, ensemble, partition, novelty, self._attend)
        g = max(standing.inefficiency for standing in combined.standings)
        answer = Answer(
            NAME, combined.estimate, ensemble.setting, ensemble.bond, ensemble.count, g, ensemble.seed
        )
        answer = self._target.judged(answer)
        self._totals = partition.errors(answer.estimate).tolist()
        for channel, standing in zip(ensemble.channels, combined.standings, strict=True):
            counts = [channel.count, *(len(each.pairs) for each in channel.corrections)]
            sizes = ["samples", *(f"pairs, changing G by {change:.1e}" for change in standing.changes)]
            parts = (
                f"{n} {size} +- {x:.1e}"
                for n, size, x in zip(counts, sizes, standing.sampling_errors, strict=False)
            )
            rare = f"; unbalanced by {standing.unbalanced:.1e}" * (standing.unbalanced > 0)
            self.walker.progress.say(f"modes {channel.modes}: {'; '.join(parts)}{rare}", 2)
        reliable = (
            not ensemble.is_sampled
            or ensemble.neighbours is not None
            and all(map(self._is_reliable, self._numbers))
        )
        return replace(answer, reliable=reliable, ancillas=ensemble.ancillas)

    def trend(self) -> EnsembleTrend:
        ensemble, trends = self.ensemble, []
        for g, (channel, standing) in enumerate(zip(ensemble.channels, self.combined.standings, strict=True)):
            scatter = ensemble.is_sampled * standing.sampling_errors[0] * math.sqrt(count := channel.count)
            # That of the first samples is not regressed yet, and typically five to ten times too large.
            known = standing.is_independent or count >= MIN_SAMPLES
            scatter = scatter if known and ensemble.count >= MIN_SAMPLES else min(scatter, SCATTER)
            changes = zip(standing.changes, channel.corrections, strict=False)
            corrections = [
                CorrectionTrend(change, len(each.pairs), *each.efforts()) for change, each in changes
            ]
            own = ensemble.setting.stepping.max_bond, self._one_sample(g), scatter, count, corrections
            trends.append(
                SampleTrend(
                    *own, standing.power, self._target.limits, self._variety, self.walker.trajectories
                )
            )
        return EnsembleTrend(trends)

    def refinements(self, answer: Answer) -> list[Refinement]:
        """More samples, more pairs for a correction, and a further correction; for the channels that miss the
        tolerance. One that is carried out is done for all for which it is the best."""
        if due := list(filter(self._needs_samples, self._numbers)):
            return [Refinement("sampling", partial(self._carry_out, _SAMPLES, due))]
        for depth in range(1, 1 + max(len(channel.corrections) for channel in self.ensemble.channels)):
            if due := [g for g in self._numbers if self._needs_pairs(g, depth)]:
                return [Refinement("sampling", partial(self._carry_out, depth, due))]
        errors, unmet = answer.estimate.by_source, []
        shared = math.hypot(*(x for source, x in errors.items() if source not in ("sampling", "truncation")))
        for g, standing in enumerate(self.combined.standings):
            own = min(math.hypot(shared, standing.truncation, *standing.sampling_errors), self._totals[g])
            unmet += [g] * (own > self._target.error or self._totals[g] == max(self._totals))
        options = {g: self._options(g, g in unmet) for g in self._numbers}
        best = {
            g: max(options[g], key=lambda kind: np.divide(*options[g][kind])) for g in unmet if options[g]
        }
        found = []
        for g in self._numbers:
            for kind, (gain, cost) in options[g].items():
                source = "truncation" if kind == _FURTHER else "sampling"
                remaining = math.sqrt(max(1 - gain / max(errors[source] ** 2, 1e-300), 0.0))
                channels = sorted({g, *(other for other in best if best[other] == kind)})
                found.append(Refinement(source, partial(self._carry_out, kind, channels), cost, remaining))
        return found

    def _options(self, g: int, unmet: bool) -> dict[int, tuple[float, float]]:
        """By kind, the fall of the squared error and the work. The largest truncation error sets a floor
        under those of the other channels, so it may have to fall even where the tolerance is met."""
        channel, standing, found = self.ensemble.channels[g], self.combined.standings[g], {}
        errors = standing.sampling_errors
        if unmet and self.ensemble.is_sampled:
            if channel.count < self._target.limits.samples:
                found[_SAMPLES] = (
                    errors[0] ** 2 / 2,
                    self._doubling(channel.count) * work(self._one_sample(g)),
                )
            for depth, correction in enumerate(channel.corrections, 1):
                if len(correction.pairs) < self.ensemble.count / 2 and (found or errors[depth] > errors[0]):
                    # The noise of the last correction is in the truncation error too.
                    again = remainder(standing.power, BOND_RATIO) * (depth == len(channel.corrections))
                    cost = self._doubling(len(correction.pairs)) * sum(map(work, correction.efforts()))
                    found[depth] = errors[depth] ** 2 * (1 + again**2) / 2, cost
        worst = max(each.truncation for each in self.combined.standings)
        if (unmet or standing.truncation == worst) and self.corrector.next_bond(g):
            top = channel.corrections[-1].efforts()[1] if channel.corrections else self._one_sample(g)
            error = min(standing.truncation, self.combined.estimate.by_source["truncation"])
            gain = (error * (1 if unmet else COUPLING)) ** 2 * (1 - BOND_RATIO ** (-2 * standing.power))
            found[_FURTHER] = gain, FIRST_PAIRS * work(top + grown(top, BOND_RATIO))
        return {kind: (gain, max(cost, 1.0)) for kind, (gain, cost) in found.items()}

    def _carry_out(self, kind: int, channels: Iterable[int]) -> None:
        if kind == _SAMPLES:
            self._lengthen_walks()
            label = f"METTS, error {max(self._totals):.1e}"
            self._sample({g: self._next_count(g) for g in channels}, label)
        elif kind == _FURTHER:
            self.corrector.add(channels)
        else:
            self.corrector.extend(dict.fromkeys(channels, kind))

    def _lengthen_walks(self) -> None:
        """More walks are no remedy for a long autocorrelation time, or for too short a warm-up."""
        ensemble = self.ensemble
        for channel, standing in zip(ensemble.channels, self.combined.standings, strict=True):
            longest = max(each.count for each in channel.series)
            wanted = max(math.ceil(DECORRELATED * standing.inefficiency), 2 * longest * standing.drifts)
            ensemble.walk_length = max(ensemble.walk_length, wanted * (channel.count >= MIN_SAMPLES))

    def _doubling(self, count: int) -> float:
        """How many new configurations as many more would hold. The others cost next to nothing."""
        return self._variety.cost(count, 2 * count)

    def _one_sample(self, g: int) -> Effort:
        return self.ensemble.channels[g].effort.times(1 / self.ensemble.channels[g].count)

    def _cautious_error(self, g: int) -> float:
        return self.combined.standings[g].sampling_errors[0] * (1 + _TAILS / self.ensemble.channels[g].count)

    def _least_count(self, g: int) -> int:
        """Half as many do for a channel whose scatter is negligible, as long as another shows that the walks
        move freely."""
        longest, noisiest = self.ensemble.count, max(self._numbers, key=self._cautious_error)
        quiet = self._cautious_error(g) < NEGLIGIBLE * self._target.error and (
            g != noisiest or longest >= MIN_SAMPLES
        )
        early = len(self._numbers) > 1 and self.ensemble.channels[g].count < MIN_SAMPLES / 2
        return max(MIN_SAMPLES // 2 if quiet or early else MIN_SAMPLES, longest // _MOST_UNEVEN)

    def _is_reliable(self, g: int) -> bool:
        channel, standing = self.ensemble.channels[g], self.combined.standings[g]
        # Walks that are short against the autocorrelation time remember their start.
        long = max(each.count for each in channel.series) >= DECORRELATED * standing.inefficiency
        widened = math.sqrt(
            self._totals[g] ** 2 + self._cautious_error(g) ** 2 - standing.sampling_errors[0] ** 2
        )
        lucky = self._totals[g] <= self._target.tolerance < widened
        return standing.is_independent and long and channel.count >= self._least_count(g) and not lucky

    def _needs_samples(self, g: int) -> bool:
        """Whatever else could be done."""
        count = self.ensemble.channels[g].count
        if not self.ensemble.is_sampled or count >= self._target.limits.samples:
            return False
        due = count < self._least_count(g) or self._totals[g] <= self._target.error
        return self._lacks_rare_samples(g) or due and not self._is_reliable(g)

    def _needs_pairs(self, g: int, depth: int) -> bool:
        if depth > len((channel := self.ensemble.channels[g]).corrections):
            return False
        least = least_pairs(channel.count, self.combined.standings[g].has_narrow_pairs)
        few = depth == 1 and len(channel.corrections[0].pairs) < least
        return few or self.corrector.is_one_sided(g, depth)

    def _lacks_rare_samples(self, g: int) -> bool:
        return self.combined.standings[g].unbalanced > AIM * self._target.error

    def _next_count(self, g: int) -> float:
        count, allowed = self.ensemble.channels[g].count, self._target.error**2
        room = allowed - max(self._totals[g] ** 2 - self.combined.standings[g].sampling_errors[0] ** 2, 0.0)
        needed = LEAST_STEP * count * max(self._cautious_error(g) ** 2 / max(room, allowed / 2), 1.0)
        return max(2 * count if self._lacks_rare_samples(g) else min(needed, 2 * count), self._least_count(g))

    def _sample(self, counts: Mapping[int, float], label: str = "METTS") -> None:
        """The first channel has what the user asked for besides G, and then takes every sample."""
        ensemble, quantities = self.ensemble, self._prepared.quantities
        if quantities.observables or quantities.correlators or quantities.free_elements is not None:
            counts = {**counts, 0: max(*counts.values(), ensemble.channels[0].count)}
        for g, count in counts.items():
            ensemble.channels[g].next_count = math.ceil(count)
        most = self._target.limits.samples
        self.walker.sample([int(min(channel.next_count, most)) for channel in ensemble.channels], label)
