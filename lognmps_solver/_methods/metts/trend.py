"""What the samples and corrections still to come would cost."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..._accuracy.convergence import AIM, Convergence, remainder
from ..._accuracy.costs import Prediction, grown, pace, peak_bytes, threaded_speed, work
from ..._accuracy.limits import Limits
from ..._accuracy.statistics import DECORRELATED, MIN_SAMPLES
from ..._evolution.effort import Effort
from ..._measure.prepared import Prepared
from ..._model.equivalence import equivalent_modes
from .corrections import BOND_RATIO, FIRST_PAIRS, least_pairs
from .quotas import least_length
from .sample_plan import measuring_trajectories
from .walks import WARM_UP

NAME = "metts"
SAMPLE_BOND = 68
"""The excited states then have 48, below which a sweep is hardly faster."""
SCATTER = 0.012
"""Of one sample's G, after the regression. It was 0.005 to 0.016 on paramagnetic metals of three and five
bands."""
_TRAJECTORY = 0.35
"""The work of a pure state's trajectory, in units of a purification's at the same bond dimension."""
_EQUAL_BOND = 1200
"""A purification is about as accurate at this bond dimension as the samples are, since it carries the ground
state's entanglement twice."""
_TYPICAL_POWER = 1.5
"""The error estimate takes the slowest sign of convergence. On shells and plaquettes, further corrections
then fell by 0.15 to 0.5 each."""
_CORRECTION_SCATTER = 0.5
"""Of a correction between configurations, relative to its size."""
_REPEAT = 0.02
"""The cost of a sample whose configuration has been seen before: its collapses, and the bookkeeping."""
_SET_UP = 12
"""The pilots that wait for each other take as long as so many moves."""
CLEAR_GAIN = 3.0
"""Other ancillas must promise this many times less work. One rare sample among the first can triple the
variance, and that is just when a trial begins."""
_RETRIAL = 4
"""A short trial can miss the rare configurations that rule the variance. So there may be another once the
walks are this many times as long."""


class Variety(NamedTuple):
    """The number of distinct configurations among n samples, as `factor` * n ** `power`."""

    factor: float = 1.0
    power: float = 1.0

    @classmethod
    def of(cls, visits: Sequence[int]) -> "Variety":
        """From the visits to each configuration. After Good and Turing, the power is the part of them that
        had only one. One more is imagined, since a short walk may have met none."""
        power = (sum(count == 1 for count in visits) + 1) / (len(visits) + 1)
        return cls(len(visits) / sum(visits) ** power, power)

    def cost(self, done: float, wanted: float) -> float:
        """In samples of new configurations."""
        before, after = (min(self.factor * n**self.power, n) for n in (done, wanted))
        return max(after - before, _REPEAT * (wanted - done), 0.0)


def _share(error: float) -> float:
    """The samples, the noise of the corrections and the error of the last get equal ones."""
    return AIM * error / math.sqrt(2)


def likely_samples(scatter: float, error: float) -> float:
    return max((scatter / _share(error)) ** 2, MIN_SAMPLES * (scatter > 0), 1)


class CorrectionTrend(NamedTuple):
    change: float
    """Of G."""
    pairs: int
    """The configurations on which it has been measured."""
    rough: Effort
    fine: Effort
    """Of one of them."""


class Plan(NamedTuple):
    """What one channel is likely to end with."""

    samples: float
    corrections: list[CorrectionTrend]
    pairs: list[float]
    """Of each correction."""


class SampleTrend(NamedTuple):
    """The samples of one channel, or of all together, and their corrections."""

    bond: int
    sample: Effort
    scatter: float
    """Of G, per sample."""
    samples: int
    corrections: list[CorrectionTrend]
    power: float
    limits: Limits
    variety: Variety = Variety()
    trajectories: float = 2
    """Those that measure in a sample."""

    @classmethod
    def guessed(cls, prepared: Prepared, law: Convergence, effort: Effort, limits: Limits) -> "SampleTrend":
        """Before any sample, from the convergence of a purification and the effort of its top rung."""
        trajectories = measuring_trajectories(prepared.problem, prepared.quantities)
        sample = grown(effort, SAMPLE_BOND / law.bond).times(_TRAJECTORY * (2 + trajectories))
        # A sample's moment cancels only between two equivalent spins.
        scatter = SCATTER * 2 / min(min(map(len, equivalent_modes(prepared.problem))), 2)
        first = CorrectionTrend(law.cautious().at(_EQUAL_BOND), 0, sample, grown(sample, BOND_RATIO))
        return cls(
            SAMPLE_BOND, sample, scatter, 0, [first], law.cautious().power, limits, Variety(), trajectories
        )

    @property
    def is_early(self) -> bool:
        return self.samples < MIN_SAMPLES and self.scatter > 0

    def plan(self, error: float) -> Plan:
        share, corrections, most = _share(error), list(self.corrections), self.limits.samples
        power = max(self.power, _TYPICAL_POWER)
        while corrections and remainder(power, BOND_RATIO) * (last := corrections[-1]).change > share:
            if self.bond * BOND_RATIO ** len(corrections) >= self.limits.bond:
                break
            change = last.change * BOND_RATIO**-power
            corrections.append(CorrectionTrend(change, 0, last.fine, grown(last.fine, BOND_RATIO)))
        samples, counts = min(likely_samples(self.scatter, error), most), list[float]()
        for change, *_ in corrections:
            pairs = max(2 * FIRST_PAIRS, (_CORRECTION_SCATTER * change / share) ** 2)
            pairs = 1 if not self.scatter else FIRST_PAIRS if change < share * FIRST_PAIRS**0.5 else pairs
            counts.append(min(pairs if counts else max(pairs, least_pairs(samples)), most))
        return Plan(samples, corrections, counts)

    def predict(self, error: float, ranks: int) -> Prediction:
        return EnsembleTrend([self]).predict(error, ranks)

    def total_work(self, plan: Plan) -> float:
        warm_up = 0 if self.samples else DECORRELATED
        total = (self.variety.cost(self.samples, plan.samples) + warm_up) * work(self.sample)
        for (_, done, rough, fine), pairs in zip(plan.corrections, plan.pairs, strict=True):
            total += self.variety.cost(done, pairs) * work(rough + fine)
        return total

    def serial_work(self, plan: Plan, ranks: int) -> float:
        """What no number of ranks divides: the set-up, one walk, and for each correction the trajectory of a
        configuration and one that starts from it."""
        moves = (_SET_UP + WARM_UP) * (not self.samples) + least_length(ranks) * (plan.samples > self.samples)
        cores = min(ranks, self.limits.cores)
        unfinished = (
            each for each, pairs in zip(plan.corrections, plan.pairs, strict=True) if pairs > each.pairs
        )
        longest = sum(work(each.fine) / threaded_speed(cores, each.fine.bond) for each in unfinished)
        return 2 * (moves * work(self.sample) + longest) / (1 + self.trajectories)

    def unstarted(self) -> "SampleTrend":
        return self._replace(samples=0, corrections=[each._replace(pairs=0) for each in self.corrections])


class EnsembleTrend(NamedTuple):
    """That of each channel."""

    channels: list[SampleTrend]

    @property
    def is_early(self) -> bool:
        return all(each.is_early for each in self.channels)

    def predict(self, error: float, ranks: int) -> Prediction:
        parts = [(each, each.plan(error)) for each in self.channels]
        totals, (main, _) = [each.total_work(plan) for each, plan in parts], parts[0]
        limits, samples = main.limits, parts[totals.index(max(totals))][1].samples
        serial = max(each.serial_work(plan, ranks) for each, plan in parts)
        top = main.bond * BOND_RATIO ** max(len(plan.corrections) for _, plan in parts)
        bond = round(min(top, max(limits.bond, main.bond)))
        return Prediction(
            NAME,
            f"about {float(f'{samples:.2g}'):g} METTS samples with corrections to bond {bond}",
            bond,
            sum(totals) / ranks + min(serial, sum(totals)) * (1 - 1 / ranks),
            pace(main.sample),
            max(
                peak_bytes(plan.corrections[-1].fine if plan.corrections else each.sample)
                for each, plan in parts
            ),
            limits.memory_of_few,
        )

    def is_worth_a_trial(self, error: float, contested: float) -> bool:
        """Of other ancillas, with as many samples and a first correction: if a clear gain would amply repay
        that. The last trial was at `contested` samples."""
        count, trial = max(each.samples for each in self.channels), 0.0
        for channel in self.channels:
            trial += channel.variety.cost(0, count) * work(channel.sample)
            trial += sum(each.pairs * work(each.rough + each.fine) for each in channel.corrections[:1])
        due = count >= max(MIN_SAMPLES, _RETRIAL * contested)
        return due and self.predict(error, 1).work > 2 * CLEAR_GAIN * trial

    def unstarted(self) -> "EnsembleTrend":
        return EnsembleTrend([each.unstarted() for each in self.channels])
