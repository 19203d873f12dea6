"""The smallest bath whose effect on G is within a budget, and an estimate of that effect."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._bath.fit import BathFit
from .._model.anderson import Arrangement
from .._results.estimate import Estimate, largest_effect
from .._tensors.tensor import Array
from .._validation.arrays import adjoint, hermitian_part, largest
from .calculation import ROUNDING, Calculation
from .off_grid import off_grid_shift
from .rungs import PILOT_BOND
from .runs import pilot_job, run_jobs, rung_for
from .truncation import Rung, inconsistency, static_shift

BATH_SHARE = 0.35
"""Of the error that is aimed at. The bath then adds 6% to the total, and a level more would cost more."""
_COARSE, _FINER = 0.1, 8.0
"""The error of the first bath, and how much better the one is that it is compared with."""
_SAFETY = 1.5
"""On the measured response, since a finer bath's error has another shape."""
_LEAST_RESPONSE = 0.3
"""The part of a fit's error that is taken to reach G, however small the measured response."""
_STATIC_RESPONSE = 5.0
"""Static averages feel the error of a bath this much more than a truncation error of the same size."""
_ROUNDED_UP = 1 + 1e-9
"""Asking for a fit's own error must give that fit."""
_RESOLVED = 3.0
"""A response this many times a run's own inconsistency is more than its noise."""
_LINEAR = 1.5
"""The largest `_boltzmann_error` to which the response is taken to be linear."""
_ISOLATED = 0.01
"""An orbital with less than this part of the largest sum of squared couplings hardly changes its state."""
_COMPETING = 0.25
"""G's least error per `_boltzmann_error` if such an orbital is half filled. In Falicov-Kimball models the
true one was typically 0.1."""


@dataclass(frozen=True)
class BathChoice:
    fit: BathFit
    shifts: Array
    floor: float
    error: float
    """Of G."""

    @property
    def final(self) -> bool:
        return is_final(self.fit)


def is_final(fit: BathFit) -> bool:
    """Whether no other bath would be better."""
    return fit.exhausted or fit.error < ROUNDING


def coarsest_bath(calculation: Calculation) -> BathFit:
    fit = calculation.fitter.fit(_COARSE)
    while _boltzmann_error(calculation, fit) > _LINEAR and not fit.exhausted:
        fit = next_fit(calculation, fit)
    return fit


def final_choice(calculation: Calculation, fit: BathFit) -> BathChoice:
    """For a bath that cannot be improved, and whose response therefore cannot be measured."""
    error = worst_case(calculation, fit)
    return BathChoice(fit, off_grid_shift(calculation)[None], error, error)


class BathResponse:
    """The error of a fit does not bound its effect: summed over frequencies it shifts the energies of slow
    states, and their weights respond in proportion to β. So the response is measured, by solving cheaply
    with a coarse bath and with a much finer one, and is then scaled to each candidate."""

    def __init__(self, calculation: Calculation, coarse: BathFit, arrangement: Arrangement) -> None:
        self._calculation, self._coarse, self._arrangement = calculation, coarse, arrangement
        self._bond = PILOT_BOND
        self._response: tuple[Rung, Array] | None = None

    def smallest(self, budget: float, at_most: float = np.inf) -> BathChoice:
        """The smallest bath whose effect on G is within `budget`, and its own error within `at_most`."""
        if is_final(self._coarse):
            return self._final
        first = min(self._coarse.error, budget / _LEAST_RESPONSE, at_most) * _ROUNDED_UP
        choice = self.judged(self._calculation.fitter.fit(max(first, ROUNDING)))
        while choice.error > budget and not choice.final:
            choice = self.after(choice)
        return choice

    def after(self, choice: BathChoice) -> BathChoice:
        """The next better bath."""
        return self.judged(next_fit(self._calculation, choice.fit))

    def judged(self, fit: BathFit) -> BathChoice:
        calculation, coarse = self._calculation, self._coarse
        if is_final(coarse):
            return self._final
        ratio = max(
            fit._reducible / max(coarse._reducible, ROUNDING),
            _boltzmann_error(calculation, fit) / max(_boltzmann_error(calculation, coarse), coarse.error),
        )
        rung, response = self._measured()
        shifts = np.array([ratio * response, self._off_grid])
        floor = fit.error * (1.0 if fit.exhausted else _LEAST_RESPONSE)
        # The coarse bath may shift competing states alike by chance, and then shows too little response.
        if competition := _competition(calculation, rung.vector):
            floor = max(floor, min(_COMPETING * competition * _boltzmann_errors(calculation, fit).sum(), 1.0))
        estimate = Estimate(calculation.dyson, rung.vector, {"bath": shifts}, {"bath": floor})
        error = estimate.by_source["bath"]
        static = static_shift(estimate, calculation.worker.probes, 0 * response, _STATIC_RESPONSE * error)
        return BathChoice(fit, np.array([*shifts, static]), floor, error)

    def sharpen(self, bond: int, finer: BathFit | None = None) -> None:
        """Measures again at this bond dimension, if the response so far could be truncation noise. That would
        call for levels that are not needed. A run with the `finer` bath at this bond may be at hand."""
        if is_final(self._coarse) or bond <= self._bond:
            return
        (rung, response), dyson = self._measured(), self._calculation.dyson
        size = largest_effect(dyson, rung.vector, response)
        if _LEAST_RESPONSE * self._coarse.error < size < _RESOLVED * inconsistency(dyson, rung):
            self.measure(bond, finer)

    def measure(self, bond: int, finer: BathFit | None) -> None:
        """Measures at this bond dimension in any case."""
        if not is_final(self._coarse):
            usable = finer is not None and _FINER * finer.error <= self._coarse.error
            self._bond, self._response = bond, self._measure(bond, finer if usable else None)

    def _measured(self) -> tuple[Rung, Array]:
        self._response = self._response or self._measure(self._bond, None)
        return self._response

    def _measure(self, bond: int, finer: BathFit | None) -> tuple[Rung, Array]:
        """The run with the finer bath, and the error that the coarse one is taken to cause."""
        calculation, coarse = self._calculation, self._coarse
        finer = calculation.fitter.fit(coarse.error / _FINER) if finer is None else finer
        jobs = [pilot_job(calculation, fit, self._arrangement, bond) for fit in (coarse, finer)]
        runs = run_jobs(calculation, jobs, "sizing the bath")
        first, second = (rung_for(calculation, job, run) for job, run in zip(jobs, runs, strict=True))
        removed = max(1 - finer._reducible / max(coarse._reducible, ROUNDING), 0.1)
        return second, _SAFETY * (first.vector - second.vector) / removed

    @cached_property
    def _off_grid(self) -> Array:
        return off_grid_shift(self._calculation)

    @cached_property
    def _final(self) -> BathChoice:
        return final_choice(self._calculation, self._coarse)


def next_fit(calculation: Calculation, fit: BathFit) -> BathFit:
    return calculation.fitter.fit(0.9 * fit.error)


def worst_case(calculation: Calculation, fit: BathFit) -> float:
    """The relative error of G if two states that never mix compete, as in the Falicov-Kimball model."""
    return min(fit.error + _boltzmann_error(calculation, fit) / 2, 1.0)


def _competition(calculation: Calculation, vector: Array) -> float:
    """The largest 2 √(n (1 - n)) of the orbitals, in any basis, that have next to no bath."""
    dyson, variance = calculation.dyson, 0.0
    weights = {block: bath.couplings @ adjoint(bath.couplings) for block, bath in dyson.delta.tight.items()}
    for block, weight in weights.items():
        values, vectors = np.linalg.eigh(weight)
        isolated = vectors[:, values < _ISOLATED * max(map(largest, weights.values()))]
        n = np.linalg.eigvalsh(hermitian_part(adjoint(isolated) @ dyson.density(vector, block)[0] @ isolated))
        variance = (n * (1 - n)).max(initial=variance)
    return 2 * float(np.sqrt(variance))


def _boltzmann_error(calculation: Calculation, fit: BathFit) -> float:
    return float(_boltzmann_errors(calculation, fit).max())


def _boltzmann_errors(calculation: Calculation, fit: BathFit) -> Array:
    """For each orbital, β times the error that the fit makes in the energy difference of two states in which
    it sees different static levels: the range of 2 Re Σ_n δΔ(iω_n) / (iω_n - level - Δ(iω_n))."""
    basis = calculation.dyson.dlr
    iw = basis.frequencies
    weights = np.gradient(iw.imag) * basis.beta / (2 * np.pi)
    sizes = np.geomspace(0.1 / basis.beta, calculation.local_energy + 1 / basis.beta, 30)
    levels = np.concatenate([-sizes, sizes])[:, None, None]
    ranges = []
    for block, delta in calculation.dyson.delta.smooth(iw).items():
        deviation, diagonal = (np.diagonal(x, axis1=1, axis2=2) for x in (fit[block](iw) - delta, delta))
        sums = 2 * weights @ (deviation / (iw[:, None] - levels - diagonal)).real
        ranges.append(np.ptp(sums, axis=0))
    return np.concatenate(ranges)
