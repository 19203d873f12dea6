"""Work and memory, from what the sweeps count. Decisions rest on work alone, so a solve can be repeated."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

from .._evolution.effort import Effort
from .._runtime.nodes import MOST_THREADS

PAIR_SPEED = 1.8
"""Of two ranks that share a trajectory."""
_THREADED, _THREADED_BOND = 0.7, 200
"""The part of a very large run's time that its threads share, and the bond dimension at which it is half of
that. Two threads gained nothing at 68, a tenth at 136 and 30% at 272."""
_VISIT = 9e6
"""The fixed cost of a visit to a site, in flops that take as long. It rules below a bond of about 100."""
_POWER = 2.4
"""Of the bond dimension, in the time that flops take. Their number grows faster, but so does their rate."""
MEMORY_OVERHEAD, BASE_BYTES = 6.0, 1.5e8
"""Peak memory per byte of stored states, of which five was measured; and Python with the libraries."""


def work(effort: Effort) -> float:
    """In flops."""
    return effort.flops + _VISIT * effort.visits


def pace(effort: Effort) -> float:
    """Seconds per unit of work, on the machine at hand."""
    return effort.seconds / max(work(effort), 1.0)


def threaded_speed(threads: float, bond: float) -> float:
    """By Amdahl's law."""
    shared = _THREADED * (1 - 1 / (1 + min(bond / _THREADED_BOND, 10) ** _POWER))
    return float(1 / (1 - shared + shared / min(max(threads, 1), MOST_THREADS)))


def speed_of_a_pair(ranks: int, cores: int, bond: float) -> float:
    """Of a run that two ranks share, with the other cores of their node."""
    return PAIR_SPEED * threaded_speed(min(ranks, cores) / 2, bond) if ranks > 1 else 1.0


def grown(effort: Effort, ratio: float) -> Effort:
    """That of the same run with this many times the bond dimension."""
    larger = replace(effort, flops=effort.flops * ratio**_POWER, nbytes=round(effort.nbytes * ratio**2))
    return replace(larger, bond=round(effort.bond * ratio), seconds=pace(effort) * work(larger))


def peak_bytes(effort: Effort) -> float:
    return BASE_BYTES + MEMORY_OVERHEAD * effort.nbytes


def largest_bond(effort: Effort, memory: float) -> int:
    """That at which the states of such a run still fit in so many bytes, and at least its own."""
    return int(effort.bond * max(math.sqrt(memory / (MEMORY_OVERHEAD * max(effort.nbytes, 1))), 1.0))


class Prediction(NamedTuple):
    """What a method would still need for some tolerance."""

    method: str
    plan: str
    """In words."""
    bond: int
    work: float
    """Of the busiest rank."""
    pace: float
    nbytes: float
    """The peak of one process."""
    memory: float
    """The bytes that such a process may use."""

    @property
    def seconds(self) -> float:
        return self.work * self.pace

    @property
    def fits(self) -> bool:
        return self.nbytes <= self.memory


class Trend(Protocol):
    """The work of a method so far, as far as it tells of the work to come. It is plain data."""

    @property
    def is_early(self) -> bool:
        """Whether it gives no more than an order of magnitude."""

    def predict(self, error: float, ranks: int) -> Prediction: ...

    def unstarted(self) -> "Trend":
        """The same, without the work that a solve for another tolerance would not have done."""


def preferred(predictions: Sequence[Prediction]) -> Prediction:
    """The least work that fits in memory."""
    return min(predictions, key=lambda each: (not each.fits, each.work))
