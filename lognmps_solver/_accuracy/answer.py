"""What a method has found so far, and what it is held to."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._hybridization.boson_poles import in_time
from .._measure.prepared import Prepared
from .._measure.setting import Setting
from .._model.operators import largest_rate
from .._results.estimate import SIGMA_MARGIN, Estimate
from .._tensors.tensor import Array
from .limits import Limits

NEGLIGIBLE = 0.4
"""Errors that are this much smaller than those that cannot be lowered add 8% to the total, and are left."""
_BOSON_MARGIN = 2.5
"""On what the oscillators are foreseen to do to Σ. Its moments were off by one to two times that."""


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
    ancillas: list[int] | None = None
    """The sites that have one, if it was sampled."""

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
    bosons: Mapping[str, float] = {}
    """The errors that the oscillators cause, by source."""
    boson_shifts: Mapping[str, Array] = {}
    """How they move Σ."""

    @classmethod
    def of(cls, prepared: Prepared, tolerance: float, limits: Limits) -> "Target":
        """With a bound on the effect of the noise, which needs no run."""
        dyson = prepared.dyson
        bounds = [2 * noise.weighted(dyson.delta.tight[block]) for block, noise in dyson.noise.items()]
        noise = NoiseError(np.zeros(0), min(max(bounds), 1.0), 0.0) if bounds else None
        return cls(
            tolerance,
            limits,
            prepared.rounding,
            noise,
            prepared.problem._oscillators.errors,
            _boson_shifts(prepared),
        )

    @property
    def floor(self) -> float:
        return math.hypot(self.rounding, self.noise.size if self.noise else 0.0, *self.bosons.values())

    @property
    def error(self) -> float:
        """The error worth aiming at: the tolerance, unless the floor puts that out of reach."""
        return max(self.tolerance, NEGLIGIBLE * self.floor)

    def judged(self, answer: Answer) -> Answer:
        """With the errors of noise, rounding and the oscillators."""
        if "rounding" in answer.estimate.floors:
            return answer
        shifts, floors = dict(answer.estimate.shifts), {**answer.estimate.floors, "rounding": self.rounding}
        if self.noise:
            floors["noise"] = self.noise.floor
            shifts |= {"noise": self.noise.shifts} if len(self.noise.shifts) else {}
        floors |= self.bosons
        shifts |= self.boson_shifts
        margin = max(answer.estimate.sigma_margin, SIGMA_MARGIN)
        estimate = replace(answer.estimate, shifts=shifts, floors=floors, sigma_margin=margin)
        return replace(answer, estimate=estimate)

    def is_met(self, answer: Answer) -> bool:
        return answer.reliable and answer.estimate.total <= self.tolerance


def _boson_shifts(prepared: Prepared) -> dict[str, Array]:
    """They are small where G is large, and set the bars of Σ at the bosons' frequencies and of its moments.

    To first order, the fit changes Σ(τ) by -δD(τ) G(τ). G is taken to be that of an empty orbital.
    """
    dyson, oscillators, shifts = prepared.dyson, prepared.problem._oscillators, {}
    basis, ones = dyson.dlr, [np.eye(size) for size in dyson.layout.sizes]
    if len(oscillators.misfit):
        frequencies, strengths = oscillators.misfit.T
        in_tau = in_time(basis.beta, basis.times, frequencies) @ strengths * (1 - basis.times / basis.beta)
        change = basis.on_grid @ basis.fit(in_tau)
        shifts["boson_fit"] = dyson.shift_of_sigma(np.multiply.outer(change, one) for one in ones)[None]
    if len(oscillators.satellites):
        energies, limits = oscillators.satellites.T
        # The tail of Σ holds g², and with it that much of the rounding.
        rates = np.array([largest_rate(each.coupling) for each in oscillators.members])
        limits = limits + prepared.rounding * rates**2 / energies
        change = energies / (basis.frequencies[:, None] - energies) @ limits
        shift = dyson.shift_of_sigma(np.multiply.outer(change, one) for one in ones)
        for b, one in enumerate(ones):
            dyson.layout.view(shift, ("hartree", b))[0] = limits.sum() * one
        shifts["boson_states"] = shift[None]
    return {source: _BOSON_MARGIN * shift for source, shift in shifts.items()}
