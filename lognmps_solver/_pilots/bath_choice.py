"""The smallest bath whose effect on G is within a budget, and an estimate of that effect."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._accuracy.statics import Floors, own_errors, uniform_floors
from .._bath.fit import BathFit
from .._measure.potentials import misfits, summation_rule
from .._measure.prepared import ROUNDING, Prepared
from .._measure.readings import Readings, changes_by
from .._results.estimate import Errors, Estimate
from .._tensors.tensor import Array
from .._validation.arrays import adjoint, hermitian_part, largest
from .off_grid import off_grid_shift

BATH_SHARE = 0.35
"""Of the error that is aimed at. The bath then adds 6% to the total, and a level more would cost more."""
_COARSE = 0.1
"""The error of the first bath."""
BETTER = 0.9
"""A fit counts as better than another if it has at most this part of its error."""
LEAST_RESPONSE = 0.3
"""The part of a fit's error that is taken to reach G, however small the measured response."""
_DIRECT_SHARES = Floors(0.2, 0.25, 0.01, 0.5, 0.003, 0.35)
"""Of T Σ |G δΔ G|, which bounds what the misfit does to a density at fixed Σ; for the free energy, of
T Σ |G δΔ|, which has been corrected for. They hold where the measured response is small by chance."""
_WARMER_SHARE = 0.1
"""The same for the free energy at other temperatures, which is corrected with the wrong G."""
_LINEAR = 1.5
"""The largest `_boltzmann_error` to which the response is taken to be linear."""
_LOUDER = 4.0
"""A pure state changes with the bath by part of the samples' scatter, even if their mean does not. So its
coarse bath may be this much worse. In d shells the response was still linear there."""
_ISOLATED = 0.01
"""An orbital with less than this part of the largest sum of squared couplings hardly changes its state."""
_COMPETING = 0.25
"""G's least error per `_boltzmann_error` if such an orbital is half filled. In Falicov-Kimball models the
true one was typically 0.1."""
_IN_AVERAGES = 0.2
"""The part of that which a static average has at least, beside its measured response."""


@dataclass(frozen=True)
class BathChoice:
    fit: BathFit
    shifts: Array
    floor: float
    error: float
    """Of G."""
    own_errors: Callable[[], Readings] | None = None
    """It is called only for a bath that is used."""

    @cached_property
    def errors(self) -> Errors:
        own = {"bath": self.own_errors()} if self.own_errors else {}
        return Errors({"bath": self.shifts}, {"bath": self.floor}, own)

    def added_to(self, estimate: Estimate) -> Estimate:
        return estimate.including(self.errors)


def is_final(fit: BathFit) -> bool:
    """Whether no other bath would be better."""
    return fit.exhausted or fit.error < ROUNDING


def coarsest_bath(prepared: Prepared, noisy_pilot: bool = False) -> BathFit:
    fit = prepared.fitter.fit(_COARSE)
    while _boltzmann_error(prepared, fit) > _LINEAR * (_LOUDER if noisy_pilot else 1) and not fit.exhausted:
        fit = next_fit(prepared, fit)
    return fit


@dataclass(frozen=True)
class Baths:
    """The fits of Δ, each with its effect on G. Asking for one runs nothing.

    The error of a fit does not bound its effect: summed over frequencies it shifts the energies of slow
    states, and their weights respond in proportion to β. So the response to one bath's error is measured,
    and is scaled to each candidate.
    """

    prepared: Prepared
    coarse: BathFit
    response: tuple[Array, Array] | None = None
    """Some averages, and the error that the coarse bath causes in them. None if that bath is final."""
    _judged: dict[int, BathChoice] = field(default_factory=dict)

    def smallest(self, budget: float, at_most: float = np.inf) -> BathChoice:
        """The smallest bath whose effect on G is within `budget`, and its own error within `at_most`."""
        if self.response is None:
            return self._final
        # Asking for a fit's own error must give that fit.
        first = min(self.coarse.error, budget / LEAST_RESPONSE, at_most) * (1 + ROUNDING)
        choice = self.judged(self.prepared.fitter.fit(max(first, ROUNDING)))
        while choice.error > budget and not is_final(choice.fit):
            choice = self.judged(next_fit(self.prepared, choice.fit))
        return choice

    def judged(self, fit: BathFit) -> BathChoice:
        if self.response is None:
            return self._final
        if id(fit) not in self._judged:
            self._judged[id(fit)] = self._judge(fit, *self.response)
        return self._judged[id(fit)]

    def _judge(self, fit: BathFit, vector: Array, response: Array) -> BathChoice:
        prepared, coarse = self.prepared, self.coarse
        ratio = max(
            fit._reducible / max(coarse._reducible, ROUNDING),
            _boltzmann_error(prepared, fit) / max(_boltzmann_error(prepared, coarse), coarse.error),
        )
        shifts = np.array([ratio * response, self._off_grid])
        floor = fit.error * (1.0 if fit.exhausted else LEAST_RESPONSE)
        # The coarse bath may shift competing states alike by chance, and then shows too little response.
        competing = _competition(prepared, vector)
        competing = competing and min(_COMPETING * competing * _boltzmann_errors(prepared, fit).sum(), 1.0)
        estimate = Estimate(prepared.dyson, vector, {"bath": shifts}, {"bath": max(floor, competing)})

        def own() -> Readings:
            unreached = fit.error - fit._reducible if fit.exhausted else 0.0
            error = _IN_AVERAGES * competing
            # The free energy is stationary in the weights of the competing states.
            stationary = uniform_floors(estimate, unreached + error**2).free_energy
            uniform = uniform_floors(estimate, unreached + error)._replace(free_energy=stationary)
            floors = _direct_effects(prepared, fit, vector), uniform
            return own_errors(prepared, changes_by(prepared.dyson, vector, shifts), *floors)

        return BathChoice(fit, shifts, estimate.floors["bath"], estimate.by_source["bath"], own)

    @cached_property
    def _off_grid(self) -> Array:
        return off_grid_shift(self.prepared)

    @cached_property
    def _final(self) -> BathChoice:
        error = worst_effect(self.prepared, self.coarse)
        return BathChoice(self.coarse, self._off_grid[None], error, error)


def worst_effect(prepared: Prepared, fit: BathFit) -> float:
    """On G, as if two states that never mix competed, as in the Falicov-Kimball model."""
    return min(fit.error + _boltzmann_error(prepared, fit) / 2, 1.0)


def next_fit(prepared: Prepared, fit: BathFit) -> BathFit:
    return prepared.fitter.fit(BETTER * fit.error)


def _direct_effects(prepared: Prepared, fit: BathFit, vector: Array) -> Floors:
    dyson, betas, densities, energies = prepared.dyson, np.array(prepared.quantities.betas), [], []
    for beta in betas:
        w, weights = summation_rule(beta, dyson.dlr.frequencies[-1].imag)
        pairs = list(misfits(dyson, fit, vector, w))
        densities.append(max(largest(np.tensordot(2 * weights, np.abs(g @ x @ g), 1)) for g, x in pairs))
        energies.append(sum(np.einsum("w,wii", 2 * weights, np.abs(g @ x)) for g, x in pairs))
    shares, density, energy = _DIRECT_SHARES, np.array(densities), np.array(energies)
    warmer = _WARMER_SHARE * energy * (np.arange(len(betas)) > 0)
    return Floors(
        shares.density * density,
        shares.observable * density,
        shares.tail * density[0],
        shares.correlator * density[0],
        shares.free_energy * energy + warmer,
        shares.entropy * density + betas * warmer,
    )


def _competition(prepared: Prepared, vector: Array) -> float:
    """The largest 2 √(n (1 - n)) of the orbitals, in any basis, that have next to no bath."""
    dyson, variance = prepared.dyson, 0.0
    weights = {block: bath.couplings @ adjoint(bath.couplings) for block, bath in dyson.delta.tight.items()}
    for block, weight in weights.items():
        values, vectors = np.linalg.eigh(weight)
        isolated = vectors[:, values < _ISOLATED * max(map(largest, weights.values()))]
        n = np.linalg.eigvalsh(hermitian_part(adjoint(isolated) @ dyson.density(vector, block)[0] @ isolated))
        variance = (n * (1 - n)).max(initial=variance)
    return 2 * float(np.sqrt(variance))


def _boltzmann_error(prepared: Prepared, fit: BathFit) -> float:
    return float(_boltzmann_errors(prepared, fit).max())


def _boltzmann_errors(prepared: Prepared, fit: BathFit) -> Array:
    """For each orbital, β times the error that the fit makes in the energy difference of two states in which
    it sees different static levels: the range of 2 Re Σ_n δΔ(iω_n) / (iω_n - level - Δ(iω_n))."""
    basis = prepared.dyson.dlr
    iw = basis.frequencies
    weights = np.gradient(iw.imag) * basis.beta / (2 * np.pi)
    sizes = np.geomspace(0.1 / basis.beta, prepared.local_energy + 1 / basis.beta, 30)
    levels = np.concatenate([-sizes, sizes])[:, None, None]
    ranges = []
    for block, delta in prepared.dyson.delta.smooth(iw).items():
        deviation, diagonal = (np.diagonal(x, axis1=1, axis2=2) for x in (fit[block](iw) - delta, delta))
        sums = 2 * weights @ (deviation / (iw[:, None] - levels - diagonal)).real
        ranges.append(np.ptp(sums, axis=0))
    return np.concatenate(ranges)
