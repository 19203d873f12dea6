"""The smallest bath whose effect on G is within a budget, and an estimate of that effect."""

from dataclasses import dataclass

import numpy as np

from .._bath.fit import BathFit
from .._evolution.trajectory import Stepping
from .._model.anderson import ORDERS, AndersonModel
from .._results.estimate import Estimate
from .._tensors.tensor import Array
from .._thermal.purification import Run
from .calculation import ROUNDING, Calculation
from .fallback import offer_alone
from .off_grid import off_grid_shift
from .rungs import base_stepping, on_rung
from .runs import Job, run_jobs

_PILOT_RUNG = 2
_SAFETY = 1.5
_LINEAR = 1.5
"""The largest `_boltzmann_error` to which the response is taken to be linear."""


@dataclass(frozen=True)
class BathChoice:
    fit: BathFit
    order: str
    shifts: Array
    floor: float


def choose_bath(calculation: Calculation, budget: float, at_most: float) -> BathChoice:
    """The error of a fit does not bound its effect: summed over frequencies it shifts the energies of slow
    states, and their weights respond in proportion to β. So the response is measured, by solving cheaply
    with a coarse bath and with a much finer one, and is then scaled to each candidate. The fit's own error
    will not exceed `at_most`.
    """
    fitter, options = calculation.fitter, calculation.worker.options
    coarse = fitter.fit(0.1)
    while _boltzmann_error(calculation, coarse) > _LINEAR and not coarse.exhausted:
        coarse = fitter.fit(0.9 * coarse.error)
    if options.max_time is not None:
        _pilot(calculation, [(coarse, ORDERS[0])], 0, timed=False)
    order, off_grid = _best_order(calculation, coarse), off_grid_shift(calculation)
    if coarse.exhausted or coarse.error < ROUNDING:
        return BathChoice(coarse, order, off_grid[None], _worst_case(calculation, coarse))

    finer, reducible = fitter.fit(coarse.error / 8), max(coarse._reducible, ROUNDING)
    first, second = _pilot(calculation, [(coarse, order), (finer, order)], _PILOT_RUNG)
    response = _SAFETY * (first.vector - second.vector) / max(1 - finer._reducible / reducible, 0.1)
    fit = fitter.fit(min(coarse.error, 2 * budget, max(at_most, ROUNDING)))
    while True:
        ratio = max(
            fit._reducible / reducible,
            _boltzmann_error(calculation, fit) / max(_boltzmann_error(calculation, coarse), coarse.error),
        )
        floor = fit.error * (1.0 if fit.exhausted else 0.3)
        choice = BathChoice(fit, order, np.array([ratio * response, off_grid]), floor)
        estimate = Estimate(calculation.dyson, second.vector, {"bath": choice.shifts}, {"bath": floor})
        if estimate.by_source["bath"] <= budget or fit.exhausted or fit.error < ROUNDING:
            return choice
        fit = fitter.fit(0.9 * fit.error)


def stepping_for(calculation: Calculation, fit: BathFit, stepper: str) -> Stepping:
    problem = calculation.worker.problem
    return base_stepping(stepper, AndersonModel(problem, fit).energy_scale, problem.beta)


def _best_order(calculation: Calculation, fit: BathFit) -> str:
    """The order of modes that loses least to truncation, and so gives the lowest free energy."""
    problem = calculation.worker.problem
    if len({tuple(AndersonModel(problem, fit, order).modes) for order in ORDERS}) == 1:
        return ORDERS[0]
    runs = _pilot(calculation, [(fit, order) for order in ORDERS], _PILOT_RUNG - 1)
    return ORDERS[
        np.argmin([calculation.dyson.layout.view(run.vector, "potentials")[0, 0].real for run in runs])
    ]


def _pilot(
    calculation: Calculation, models: list[tuple[BathFit, str]], rung: int, timed: bool = True
) -> list[Run]:
    limit = calculation.worker.options.max_bond or Stepping.max_bond
    stepping = on_rung(stepping_for(calculation, models[0][0], "exponential"), rung, limit)
    jobs = [Job(fit, order, stepping) for fit, order in models]
    runs = run_jobs(calculation, jobs, "sizing the bath", timed=timed)
    offer_alone(calculation, jobs[-1], runs[-1], _worst_case(calculation, jobs[-1].bath))
    return runs


def _worst_case(calculation: Calculation, fit: BathFit) -> float:
    """The relative error of G if two states that never mix compete, as in the Falicov-Kimball model."""
    return min(fit.error + _boltzmann_error(calculation, fit) / 2, 1.0)


def _boltzmann_error(calculation: Calculation, fit: BathFit) -> float:
    """β times the error that the fit makes in the energy difference of two states, in which an orbital
    sees different static levels: the range of 2 Re Σ_n δΔ(iω_n) / (iω_n - level - Δ(iω_n))."""
    basis = calculation.dyson.dlr
    iw = basis.frequencies
    weights = np.gradient(iw.imag) * basis.beta / (2 * np.pi)
    sizes = np.geomspace(0.1 / basis.beta, calculation.local_energy + 1 / basis.beta, 30)
    levels = np.concatenate([-sizes, sizes])[:, None, None]
    worst = 0.0
    for block, delta in calculation.dyson.delta.smooth(iw).items():
        deviation, diagonal = (np.diagonal(x, axis1=1, axis2=2) for x in (fit[block](iw) - delta, delta))
        sums = 2 * weights @ (deviation / (iw[:, None] - levels - diagonal)).real
        worst = max(worst, float(np.ptp(sums, axis=0).max()))
    return worst
