"""What each method would still need for a tolerance, extrapolated from the work so far.

The constants are from two- and three-band models at β = 10 to 200. All times that follow from one rung are in
proportion to its own, so their ratio does not depend on the clock, and a choice between them can be repeated.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from .._model.equivalence import equivalent_modes
from .._runtime.workers import Worker
from .rungs import RUNG_RATIO

SAMPLE_BOND = 48
"""Below this bond dimension a sweep is hardly faster."""
MIN_SAMPLES = 32
"""Fewer say too little of their own scatter and autocorrelation."""
FIRST_PAIRS = 3
"""Configurations with which a correction begins."""
LEVEL_RATIO, LEVEL_COST = 2.0, 3.0
"""The bond dimension and the cost of a level, in units of the one below."""
_LEVEL_FALL = 0.26
"""The part of the error that a level is expected to leave, until its discarded weight is known."""
_FALL_PER_DISCARDED = 1.6
"""The same, per ratio of the discarded weights. On 27 models of one to three orbitals, the error that a
level left was typically 0.4 of the resulting estimate, and at most 1.3 times it."""
_UNCONVERGED = 0.15
"""A larger error falls more slowly, to about the root of its correction over this. Typical ratios of two
corrections were 0.35 after one of 0.015, 0.4 after 0.04, and with five orbitals 0.75 after 0.09."""
_FASTEST_LEVEL, _SLOWEST_LEVEL = 0.1, 0.6
"""The least and the most of the error that a level is taken to leave. The first is the root of the ratio of
the cutoffs. Beyond the second, the ratio of two small corrections is mostly noise."""
FORECAST_BOND = 150
"""From this bond dimension on, the rungs so far tell how many more are needed. They cost a few samples."""
MEMORY_OVERHEAD = 6.0
"""Peak memory per byte of stored states. Five was measured with three bands."""

_POWER, _OVERHEAD_BOND = 2.4, 76
"""A purification costs in proportion to this power of its bond dimension, plus as much as at this bond."""
_PAIR_SPEED = 1.8
"""Of two ranks that share a purification."""
_AIM = 0.8
"""The part of the tolerance that the main error may take."""
_RESIZING = 1.3
"""The cost of the rungs with the runs that size their baths, over that without."""
_OVERSTATED = 1.5
"""The error falls faster on later rungs, so they mostly took between a third and all of the time that the
earlier ones promised."""
_TRAJECTORY = 0.06
"""The cost of one trajectory of a sample, in units of a purification at `_REFERENCE_BOND`."""
_REFERENCE_BOND = 181
_EQUAL_BOND = 700
"""A purification is about as accurate at this bond dimension as the samples are, since it carries the ground
state's entanglement twice."""
_RUNGS_PER_LEVEL = 3.5
"""For the same reason, a level gains as much as this many rungs."""
_CORRECTIONS = 1e-3, 0.1
"""The least and the most that the first level is expected to change G."""
_SCATTER = 0.02
"""Of one sample's G, after the regression. It was 0.003 to 0.03 on paramagnetic metals, and the time goes as
its square, so the large values weigh most."""
_MAGNETIC = 2.0
"""The factor on it if the spins are not equivalent, so that the moment of a sample does not cancel."""
_CORRECTION_SCATTER = 0.5
"""Of a correction between configurations, relative to its size."""
_REPEAT = 0.02
"""The cost of a sample whose configuration has been seen before: its collapses, and the bookkeeping."""
_SERIAL_SAMPLES = 5.0
"""The warm-up and the least length of a chain, which more ranks do not shorten."""
_MOST_LEVELS = 12
_BASE_BYTES = 1.5e8
"""Python with the libraries."""


class Limits(NamedTuple):
    ranks: int
    bond: float = math.inf
    samples: float = math.inf


class Prediction(NamedTuple):
    method: str
    bond: int
    seconds: float
    """Wall time still to come."""
    nbytes: float
    """The peak of one process."""
    samples: int = 0
    bath_modes: int = 0

    def __str__(self) -> str:
        if self.method == "metts":
            return (
                f"about {float(f'{self.samples:.2g}'):g} METTS samples with corrections to bond {self.bond}"
            )
        return f"a purification to bond {self.bond}"


class RungTrend(NamedTuple):
    """The top rung of a purification."""

    bond: int
    error: float
    fall: float
    """The fraction of the error that each further rung is expected to leave."""
    seconds: float
    """On one rank."""
    nbytes: float

    def predict(self, tolerance: float, limits: Limits) -> Prediction:
        rungs = math.log(_AIM * tolerance / self.error) / math.log(self.fall) if self.error > tolerance else 0
        growth = max(min(RUNG_RATIO**rungs, limits.bond / self.bond), 1.0)
        bonds = [RUNG_RATIO**k for k in range(1, math.ceil(math.log(growth, RUNG_RATIO)))]
        seconds = sum(self._seconds_at(self.bond * each) for each in bonds + [growth] * (growth > 1))
        seconds *= _RESIZING / _OVERSTATED / pair_speed(limits.ranks)
        return Prediction("purification", round(self.bond * growth), seconds, peak_bytes(self.nbytes, growth))

    def as_sampling(self, worker: Worker) -> "SampleTrend":
        """What METTS would be like, before any sample."""
        measured = [min(len(modes), 2) for modes in equivalent_modes(worker.problem)]
        trajectories = 2 + 4 * sum(measured) + 2 * len(worker.options.correlators)
        error = self.error * self.fall ** math.log(_EQUAL_BOND / self.bond, RUNG_RATIO)
        return SampleTrend(
            SAMPLE_BOND,
            trajectories * _TRAJECTORY * self._seconds_at(_REFERENCE_BOND),
            _SCATTER * (_MAGNETIC if min(measured) == 1 else 1.0),
            0,
            [(min(max(error, _CORRECTIONS[0]), _CORRECTIONS[1]), 0)],
            min(max(self.fall**_RUNGS_PER_LEVEL, _LEVEL_FALL), _SLOWEST_LEVEL),
            self.nbytes * (SAMPLE_BOND / self.bond) ** 2,
        )

    def _seconds_at(self, bond: float) -> float:
        return (
            self.seconds
            * (bond**_POWER + _OVERHEAD_BOND**_POWER)
            / (self.bond**_POWER + _OVERHEAD_BOND**_POWER)
        )


class Variety(NamedTuple):
    """The number of distinct configurations among n samples, as `factor` * n ** `power`."""

    factor: float = 1.0
    power: float = 1.0

    @classmethod
    def of(cls, visits: Sequence[int]) -> "Variety":
        """From the visits to each configuration. After Good and Turing, the power is the part of them that
        had only one. One more is imagined, since a short chain may have met none."""
        power = (sum(count == 1 for count in visits) + 1) / (len(visits) + 1)
        return cls(len(visits) / sum(visits) ** power, power)

    def cost(self, done: float, wanted: float, ranks: int) -> float:
        """In samples of new configurations. Each rank reuses only its own work."""
        before, after = (min(ranks * self.factor * (n / ranks) ** self.power, n) for n in (done, wanted))
        return max(after - before, _REPEAT * (wanted - done), 0.0)


class SampleTrend(NamedTuple):
    """The samples of a METTS calculation, and their corrections."""

    bond: int
    seconds: float
    scatter: float
    """Of G, per sample."""
    samples: int
    levels: list[tuple[float, int]]
    """How much each changes G, and on how many configurations it has been measured."""
    fall: float
    nbytes: float
    variety: Variety = Variety()

    def predict(self, tolerance: float, limits: Limits) -> Prediction:
        """The samples, the noise of the corrections and the error of the last get equal shares."""
        share, levels = _AIM * tolerance / math.sqrt(2), list(self.levels)
        while levels and len(levels) < _MOST_LEVELS and remainder(self.fall) * levels[-1][0] > share:
            if self.bond * LEVEL_RATIO ** len(levels) >= limits.bond:
                break
            levels.append((levels[-1][0] * self.fall, 0))
        samples = min(max((self.scatter / share) ** 2, MIN_SAMPLES * (self.scatter > 0), 1), limits.samples)
        work = self.variety.cost(self.samples, samples, limits.ranks)
        for k, (size, done) in enumerate(levels):
            pairs = max(2 * FIRST_PAIRS, (_CORRECTION_SCATTER * size / share) ** 2)
            pairs = 1 if not self.scatter else FIRST_PAIRS if size < share * FIRST_PAIRS**0.5 else pairs
            new = self.variety.cost(done, min(pairs, limits.samples), limits.ranks)
            work += new * (1 + LEVEL_COST) * LEVEL_COST**k
        seconds = self.seconds * (work / limits.ranks + _SERIAL_SAMPLES * (not self.samples))
        growth = min(LEVEL_RATIO ** len(levels), max(limits.bond / self.bond, 1.0))
        bond, nbytes = round(self.bond * growth), peak_bytes(self.nbytes, growth)
        return Prediction("metts", bond, seconds, nbytes, math.ceil(samples))

    def unstarted(self) -> "SampleTrend":
        """The same, with all the work still to do."""
        return self._replace(samples=0, levels=[(size, 0) for size, _ in self.levels])


Trend = RungTrend | SampleTrend


def fall_between(corrections: Sequence[float], discarded: float | None = None) -> float:
    """The part of the error that a level leaves, given the sizes of the corrections so far, and the weight
    that the top level `discarded` in units of the one below."""
    last = corrections[-1] if corrections else 0.0
    ratio = last / max(corrections[-2], 1e-300) if len(corrections) > 1 else 0.0
    by_weight = _LEVEL_FALL if discarded is None else _FALL_PER_DISCARDED * discarded
    return min(max(ratio, math.sqrt(last / _UNCONVERGED), by_weight, _FASTEST_LEVEL), _SLOWEST_LEVEL)


def remainder(fall: float) -> float:
    """All further corrections together, in units of the last."""
    return fall / (1 - fall)


def pair_speed(ranks: int) -> float:
    return _PAIR_SPEED if ranks > 1 else 1.0


def peak_bytes(stored: float, growth: float) -> float:
    """Of a process, if the bond of a run that `stored` so many bytes grows by this factor."""
    return _BASE_BYTES + MEMORY_OVERHEAD * stored * growth**2
