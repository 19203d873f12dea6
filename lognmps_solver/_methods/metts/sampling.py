"""One ensemble of walks: taking its samples and corrections, and what more of either would gain."""

import math
from functools import partial

from ..._accuracy.answer import Answer, Target
from ..._accuracy.convergence import LEAST_STEP
from ..._accuracy.costs import grown, work
from ..._accuracy.limits import BondLimit
from ..._accuracy.loop import Refinement
from ..._accuracy.statistics import DECORRELATED, MIN_SAMPLES
from ..._evolution.effort import Effort
from ..._measure.prepared import Prepared
from ..._runtime.pool import Pool
from ..._runtime.progress import Progress
from .corrections import BOND_RATIO, FIRST_PAIRS, Corrector
from .multilevel import Combined, combined
from .tasks import Walker
from .trend import NAME, SCATTER, CorrectionTrend, SampleTrend, Variety
from .unvisited import look_around, visits
from .walks import Ensemble, Walk

_TAILS = 12.0
"""A run would stop when its n samples happen to show too little scatter. So it goes on until their error,
widened by 1 + this / n, would meet the tolerance too."""


class Sampling:
    """The error is looked at only after fixed numbers of samples, so timing does not affect the result."""

    def __init__(
        self,
        prepared: Prepared,
        target: Target,
        pool: Pool,
        progress: Progress,
        limit: BondLimit,
        ensemble: Ensemble,
    ) -> None:
        ensemble.walks += [Walk() for _ in range(pool.hands - len(ensemble.walks))]
        self._prepared, self._target, self._limit, self.ensemble = prepared, target, limit, ensemble
        self.walker = Walker(prepared, target.limits, pool, progress, ensemble)
        self.corrector = Corrector(prepared.quantities, ensemble, self.walker, limit)
        self.combined: Combined
        """As of the last `answer`."""

    def start(self, samples: int = 2 * FIRST_PAIRS) -> None:
        """The truncation is looked at early, so that little is lost if the walks must start anew."""
        self._sample(max(self.ensemble.next_count, samples) if self.ensemble.is_sampled else 2)
        self.corrector.start()

    def look_around(self) -> None:
        """Weighs the configurations that the walks may have missed."""
        look_around(self.ensemble, self.walker, self._prepared.quantities)

    def answer(self) -> Answer:
        ensemble = self.ensemble
        estimate, g, independent, errors, *_ = self.combined = combined(self._prepared, ensemble)
        self.walker.progress.say("sampling errors by correction: " + ", ".join(f"{x:.1e}" for x in errors), 2)
        # Walks that are short against the autocorrelation time remember their start.
        long = max(walk.count for walk in ensemble.walks) >= DECORRELATED * g
        reliable = independent and long and ensemble.count >= MIN_SAMPLES and ensemble.odds is not None
        widened = math.sqrt(estimate.total**2 + self._cautious_error**2 - errors[0] ** 2)
        reliable = (
            not ensemble.is_sampled or reliable and not estimate.total <= self._target.tolerance < widened
        )
        fine = [each.effort.bond for correction in ensemble.corrections for _, each in correction.pairs]
        bond = max([ensemble.effort.bond, *fine])
        return Answer(NAME, estimate, ensemble.setting, bond, ensemble.count, g, ensemble.seed, reliable)

    def trend(self) -> SampleTrend:
        ensemble, count = self.ensemble, self.ensemble.count
        scatter = ensemble.is_sampled * self.combined.sampling_errors[0] * math.sqrt(count)
        changes = zip(self.combined.changes, ensemble.corrections, strict=False)
        return SampleTrend(
            ensemble.setting.stepping.max_bond,
            self._one_sample,
            # That of the first few samples is widened and not regressed, and typically ten times too large.
            scatter if count >= MIN_SAMPLES / 2 else min(scatter, SCATTER),
            count,
            [CorrectionTrend(change, len(each.pairs), *each.efforts()) for change, each in changes],
            self.combined.power,
            self._target.limits,
            Variety.of(visits(ensemble)[1].tolist()) if ensemble.is_sampled else Variety(),
        )

    def refinements(self, answer: Answer) -> list[Refinement]:
        """More samples, more pairs for a correction, and a further correction."""
        ensemble, errors, found = self.ensemble, self.combined.sampling_errors, []

        def halving(part: float) -> float:
            return math.sqrt(1 - min(part / max(answer.estimate.by_source["sampling"], 1e-300), 1.0) ** 2 / 2)

        if ensemble.is_sampled and ensemble.count < self._target.limits.samples:
            unmet = ensemble.count >= MIN_SAMPLES and answer.estimate.total > self._target.error
            cost = work(ensemble.effort) if answer.reliable or unmet else None
            found.append(Refinement("sampling", partial(self._sample_more, answer), cost, halving(errors[0])))
        for depth, correction in enumerate(ensemble.corrections if ensemble.is_sampled else (), 1):
            if len(correction.pairs) < ensemble.count / 2 and (found or errors[depth] > errors[0]):
                cost = len(correction.pairs) * sum(map(work, correction.efforts()))
                extend = partial(self.corrector.extend, depth)
                found.append(Refinement("sampling", extend, cost, halving(errors[depth])))
        if self.corrector.next_bond():
            top = ensemble.corrections[-1].efforts()[1] if ensemble.corrections else self._one_sample
            cost, fall = FIRST_PAIRS * work(top + grown(top, BOND_RATIO)), BOND_RATIO**-self.combined.power
            found.append(Refinement("truncation", self.corrector.add, cost, fall))
        return found

    @property
    def _one_sample(self) -> Effort:
        return self.ensemble.effort.times(1 / self.ensemble.count)

    @property
    def _cautious_error(self) -> float:
        return self.combined.sampling_errors[0] * (1 + _TAILS / self.ensemble.count)

    def _sample_more(self, answer: Answer) -> None:
        count, total, allowed = self.ensemble.count, answer.estimate.total, self._target.error**2
        room = allowed - max(total**2 - self.combined.sampling_errors[0] ** 2, 0.0)
        needed = LEAST_STEP * count * max(self._cautious_error**2 / max(room, allowed / 2), 1.0)
        self._sample(max(min(needed, 2 * count), MIN_SAMPLES), f"METTS, error {total:.1e}")

    def _sample(self, count: float, label: str = "METTS") -> None:
        ensemble, size = self.ensemble, len(self.ensemble.walks)
        ensemble.next_count = math.ceil(count / size) * size if ensemble.is_sampled else int(count)
        self.walker.sample(int(min(ensemble.next_count, self._target.limits.samples)), label)
