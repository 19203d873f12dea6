"""What a method has found so far, and what it is held to."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._measure.prepared import Prepared
from .._measure.setting import Setting
from .._results.estimate import SIGMA_MARGIN, Estimate
from .._tensors.tensor import Array
from .limits import Limits

NEGLIGIBLE = 0.4
"""Errors that are this much smaller than those that cannot be lowered add 8% to the total, and are left."""


@dataclass(frozen=True)
class Answer:
    method: str
    estimate: Estimate
    setting: Setting
    bond: int
    n_samples: int = 0
    inefficiency: float = 1.0
    seed: int | None = None
    reliable: bool = True
    """Whether there is enough evidence to trust the error estimate."""
    final: bool = False
    """Whether it is what was asked for, and so stands even if an earlier answer was better."""
    arranged: bool = True
    """Whether its arrangement was chosen, and so is worth starting from."""
    power: float | None = None
    """That of its `Convergence`, if a warm start can go straight to its bond dimension."""
    settled: bool = False
    fillings: list[list[int]] | None = None
    """As `WarmStart` has these two."""

    def supersedes(self, earlier: "Answer") -> bool:
        """A later answer of one method rests on more work, so it counts even if its estimate is larger."""
        later = self.method == earlier.method and self.n_samples >= earlier.n_samples
        later &= self.setting.stepping.max_bond >= earlier.setting.stepping.max_bond
        return later or self.final or self.estimate.total <= earlier.estimate.total


class NoiseError(NamedTuple):
    """How the noise in Δ moves Σ and the static averages, as `Estimate` takes it."""

    shifts: Array
    floor: float
    size: float
    """All of its effect on G, if that was measured, and else 0."""


class Target(NamedTuple):
    """The tolerance, the limits, and the errors that no method can lower."""

    tolerance: float
    limits: Limits
    rounding: float
    noise: NoiseError | None
    """None for clean input."""

    @classmethod
    def of(cls, prepared: Prepared, tolerance: float, limits: Limits) -> "Target":
        """With a bound on the effect of the noise, which needs no run."""
        dyson = prepared.dyson
        bounds = [2 * noise.weighted(dyson.delta.tight[block]) for block, noise in dyson.noise.items()]
        noise = NoiseError(np.zeros(0), min(max(bounds), 1.0), 0.0) if bounds else None
        return cls(tolerance, limits, prepared.rounding, noise)

    @property
    def floor(self) -> float:
        return math.hypot(self.rounding, self.noise.size if self.noise else 0.0)

    @property
    def error(self) -> float:
        """The error worth aiming at: the tolerance, unless the floor puts that out of reach."""
        return max(self.tolerance, NEGLIGIBLE * self.floor)

    def judged(self, answer: Answer) -> Answer:
        """With the errors of noise and rounding."""
        if "rounding" in answer.estimate.floors:
            return answer
        shifts, floors = dict(answer.estimate.shifts), {**answer.estimate.floors, "rounding": self.rounding}
        if self.noise:
            floors["noise"] = self.noise.floor
            shifts |= {"noise": self.noise.shifts} if len(self.noise.shifts) else {}
        margin = max(answer.estimate.sigma_margin, SIGMA_MARGIN)
        estimate = replace(answer.estimate, shifts=shifts, floors=floors, sigma_margin=margin)
        return replace(answer, estimate=estimate)

    def is_met(self, answer: Answer) -> bool:
        return answer.reliable and answer.estimate.total <= self.tolerance
