"""From a problem to a method under the accuracy control."""

import statistics
from dataclasses import replace

import numpy as np

from .._bath.fit import BathFit
from .._model.anderson import PLAIN
from .._results.estimate import Estimate
from .._results.statics import statics_at
from .._results.summary import METHOD_NAMES
from .._tensors.tensor import Array
from .._thermal.diagonalisation import MOST_MODES
from .arrangement_choice import choose_arrangement
from .bath_choice import BathChoice, BathResponse, coarsest_bath, final_choice
from .bond_limit import OBSTACLES
from .by_metts import solve_by_metts
from .calculation import ROUNDING, Answer, Calculation
from .control import meet_tolerance
from .costs import FORECAST_BOND, Limits, Prediction, Trend
from .first_runs import answer_of_first_runs
from .ladder import Ladder
from .noise_response import measure_noise
from .outlook import Outlook
from .runs import pilot_job, run_jobs, rung_for
from .truncation import unknown_error
from .warm_start import warm_start_for

_ROUGH_BOND = 18
"""Of the run that `max_time` cannot stop."""
_ROUGH_ERROR = 0.03
"""A smaller bond with a larger error than this says little of the work to come."""
_RUNGS_AVERAGED, _USUAL_FALL = 3, 0.55
"""How fast the error falls is measured to a quarter on one rung, and a forecast takes a high power of it. So
several rungs are averaged, and those not yet run count with the usual value."""
_WORTH_KNOWING, _CLEAR = 0.067, 3.3
"""A rung that costs less than this part of METTS is run first, since it makes the forecast better, unless
METTS is expected to be so many times faster."""
_FAR_FASTER = 100.0
"""A larger ratio of two forecasts is not worth its digits."""
_EXACT_SHARE = 0.5
"""Of the tolerance, for the bath of an exact diagonalisation. It is the only error, and cheap to lower."""


def choose_and_solve(calculation: Calculation, outlook: Outlook) -> None:
    """Offers answers to the calculation. Raises Stopped if time runs out."""
    options, chains = calculation.worker.options, calculation.checkpoint.chains
    if options.method != "auto":
        _announce(calculation, options.method)
    coarse = coarsest_bath(calculation)
    warm = warm_start_for(calculation, coarse)
    if options.max_time is not None:
        _offer_rough_answer(calculation, coarse)
    may_diagonalise = options.method == "auto" and chains is None and _is_small(calculation, coarse)
    if may_diagonalise and _is_small(calculation, tight := calculation.fitter.fit(ROUNDING / 2)):
        measure_noise(calculation, coarse, PLAIN)
        return _diagonalise(calculation, final_choice(calculation, tight))
    arrangement = (
        (chains and chains.arrangement) or warm.arrangement or choose_arrangement(calculation, coarse)
    )
    measure_noise(calculation, coarse, arrangement)
    baths = outlook.baths = BathResponse(calculation, coarse, arrangement)
    # A loop that has outgrown diagonalisation would pay for pilots in every iteration.
    may_diagonalise &= warm.bath is None or _is_small(calculation, warm.bath)
    if may_diagonalise and (
        bath := bath_to_diagonalise(calculation, baths, calculation.goal, warm.bath_error)
    ):
        return _diagonalise(calculation, bath)
    if options.method == "auto":
        _announce(calculation, "purification" if chains is None else "metts")
    if options.method == "metts" or options.method == "auto" and chains is not None:
        return solve_by_metts(calculation, outlook, baths, arrangement, warm)
    if calculation.checkpoint.first_release and options.stepper == "exponential":
        earlier = answer_of_first_runs(calculation, baths, coarse)
        if earlier and calculation.offer(earlier).estimate.total <= options.tolerance:
            return
    ladder = Ladder(calculation, baths, arrangement, warm)
    ladder.start()
    choice = _Choice(calculation, outlook, ladder)
    if not meet_tolerance(calculation, ladder, choice.prefers_metts):
        _announce(calculation, "metts")
        potentials = _potentials(calculation, ladder.answer())
        solve_by_metts(calculation, outlook, baths, arrangement, warm, potentials)


class _Choice:
    """Under "auto", weighs what is left of a purification against METTS, before every costly rung."""

    def __init__(self, calculation: Calculation, outlook: Outlook, ladder: Ladder) -> None:
        self._calculation, self._outlook, self._ladder = calculation, outlook, ladder
        self._explained = False
        self._falls = dict.fromkeys(range(_RUNGS_AVERAGED), _USUAL_FALL)

    def prefers_metts(self, answer: Answer) -> bool:
        calculation, outlook, worker = self._calculation, self._outlook, self._calculation.worker
        rung, errors = self._ladder.trend(answer), answer.estimate.by_source
        self._falls[rung.bond] = rung.fall
        rung = rung._replace(fall=statistics.geometric_mean(list(self._falls.values())[-_RUNGS_AVERAGED:]))
        free = worker.options.method == "auto" and not worker.options.scan_betas
        trends: list[Trend] = [rung, *[rung.as_sampling(worker)] * free]
        small = rung.bond < FORECAST_BOND
        outlook.review(answer, trends, early=small and rung.error > _ROUGH_ERROR)
        met = answer.estimate.total <= calculation.goal
        if not free or small or met or max(errors.values()) > errors["truncation"]:
            return False
        purification, metts = outlook.predictions(outlook.stages[-1], calculation.goal)
        switch = outlook.preferred([purification, metts]) is metts
        next_rung = rung.predict(rung.error * rung.fall, Limits(worker.ranks.size))
        close = purification.seconds < _CLEAR * metts.seconds
        if switch and close and next_rung.seconds < _WORTH_KNOWING * metts.seconds:
            return False
        if switch or not self._explained:
            chosen, other = (metts, purification) if switch else (purification, metts)
            calculation.progress.say(_reason(chosen, other, calculation.memory))
        self._explained = True
        return switch


def _reason(chosen: Prediction, other: Prediction, memory: float) -> str:
    if other.nbytes > memory >= chosen.nbytes and chosen.seconds > other.seconds:
        return f"{chosen} should fit in memory, and {other} would not"
    ratio = other.seconds / max(chosen.seconds, 1e-9)
    if ratio > _FAR_FASTER:
        return f"{chosen} should be far faster than {other}"
    return f"{chosen} should be {float(f'{ratio:.2g}'):g} times as fast as {other}"


def _announce(calculation: Calculation, method: str) -> None:
    options, ranks = calculation.worker.options, calculation.worker.ranks.size
    workers = f"{ranks} ranks" if ranks > 1 else "1 process"
    chosen = " (chosen automatically)" * (options.method == "auto")
    calculation.progress.say(f"solving by {METHOD_NAMES.get(method, method)}{chosen} on {workers}")
    if method != "metts" and options.n_samples:
        calculation.progress.say(f"n_samples has no effect on {METHOD_NAMES.get(method, method)}")


def bath_to_diagonalise(
    calculation: Calculation, baths: BathResponse, tolerance: float, at_most: float = np.inf
) -> BathChoice | None:
    """The bath for this tolerance, if it is small enough."""
    bath = baths.smallest(_EXACT_SHARE * tolerance, at_most)
    return bath if _is_small(calculation, bath.fit) else None


def _is_small(calculation: Calculation, bath: BathFit) -> bool:
    return sum(calculation.dyson.layout.sizes) + bath.n_modes <= MOST_MODES


def _diagonalise(calculation: Calculation, bath: BathChoice) -> None:
    _announce(calculation, "exact")
    job = pilot_job(calculation, bath.fit, PLAIN)
    job = job._replace(kind="exact", stepping=replace(job.stepping, focused=False))
    (run,) = run_jobs(calculation, [job], "diagonalising")
    mean = calculation.worker.probes.symmetrised(run.vector)
    estimate = Estimate(calculation.dyson, mean, {"bath": bath.shifts}, {"bath": bath.floor})
    answer = calculation.offer(Answer("exact", estimate, bath.fit, None, job.stepping, 0, final=True))
    errors = answer.estimate.by_source
    calculation.limit = OBSTACLES[max(errors, key=errors.__getitem__)]


def _offer_rough_answer(calculation: Calculation, bath: BathFit) -> None:
    """One run tells little of its own error, which is given as 100%."""
    job = pilot_job(calculation, bath, PLAIN, _ROUGH_BOND)
    (run,) = run_jobs(calculation, [job], "a first answer", timed=False)
    estimate = unknown_error(
        calculation.dyson, calculation.worker.probes, rung_for(calculation, job, run).vector
    )
    calculation.offer(Answer("purification", estimate, bath, None, job.stepping, run.bond, reliable=False))


def _potentials(calculation: Calculation, answer: Answer) -> Array:
    """The free energy and the entropy, and then their errors. METTS cannot measure them."""
    statics = statics_at(
        answer.estimate, 0, calculation.dyson.dlr.beta, calculation.worker.options.observables, False, True
    )
    return np.array([statics.free_energy, statics.entropy]).T
