"""What solves would cost, from the beginning of one."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from .._accuracy.convergence import AIM
from .._accuracy.costs import PAIR_SPEED, peak_bytes, preferred
from .._accuracy.limits import Limits
from .._errors import InputError
from .._evolution.effort import Effort
from .._evolution.krylov import Stalled
from .._measure.prepared import prepare
from .._methods.exact.method import Exact, bath_to_diagonalise
from .._methods.metts.method import Metts
from .._methods.workshop import Workshop
from .._model.problem import ImpurityProblem
from .._options import Options, as_solved, checked_options
from .._pilots.bath_choice import BATH_SHARE
from .._runtime.checkpoint import Checkpoint
from .._runtime.clock import Clock, OutOfTime
from .._runtime.nodes import Nodes, Seat
from .._runtime.pool import Pool
from .._runtime.progress import Progress, rough_duration
from .._runtime.ranks import Ranks
from .._runtime.threads import kernel_threads
from .._validation.arrays import checked_integer
from .method_choice import stages
from .multipoint import options_for_g
from .multipoint_cost import MultipointCost
from .record import stall_advice
from .stage import Stage

_SURVEY_SECONDS = 42.0
"""With start-up and the fits for all tolerances, a forecast then takes under a minute,
unless its first answer comes later."""
_PAYING, _MOST_RANKS = 0.5, 4096
"""The efficiency that ranks must exceed to pay, and a number beyond which nothing is known."""
_NODE = 32
"""The cores that a node is taken to have. More would hardly shorten a run that borrows them."""

Survey = list[tuple[Stage, float]]
"""The stages of a solve, each with the seconds until then."""


class _Fields(NamedTuple):
    tolerance: float
    method: str
    """One of "exact", "purification" and "metts"."""
    bath_modes: int
    bond_dimension: int
    seconds: float
    """Wall time. It is infinite if noise in Δ, or rounding, rules the tolerance out."""
    gigabytes: float
    """The peak of one process."""


class Cost(_Fields):
    """What one tolerance would take."""

    ranks_that_pay: int = 1
    """The most, of 1, 2, 4, ..., that work at half the efficiency of one. It is no item of the tuple."""


class Forecast(tuple[Cost, ...]):
    """A `Cost` for each tolerance, from the loosest. It prints as a table."""

    def __str__(self) -> str:
        rows = [["tolerance", "method", "bath modes", "bond", "wall time", "GB per rank", "ranks that pay"]]
        for cost in self:
            tolerance, method, modes, bond, seconds, size = cost
            cells = (
                method,
                modes,
                bond or "-",
                rough_duration(min(seconds, 1e300)),
                f"{size:,.1f}",
                cost.ranks_that_pay,
            )
            rows.append(
                [f"{tolerance:g}", *map(str, cells if seconds < math.inf else (*"---", "never", *"--"))]
            )
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)


def forecast(
    problem: ImpurityProblem, tolerances: Iterable[float] | None = None, ranks: int = 1, **options: Any
) -> Forecast:
    """Predicts what `solve(problem, **options)` would take on this machine, in about a minute.

    It waits for the set-up of METTS, which for a d shell can take a few minutes.

    Args:
        problem: An `ImpurityProblem`.
        tolerances: By default 3e-2, 1e-2, 3e-3, 1e-3 and the option `tolerance`.
        ranks: The number of MPI ranks to predict for, or else `cores`. The forecast itself uses one.
        **options: Those of `solve`. `max_time` and `checkpoint` are ignored.

    Returns:
        One row for each tolerance, from the loosest, with the fields `tolerance`, `method`, `bath_modes`,
        `bond_dimension`, `seconds` and `gigabytes`. Its attribute `ranks_that_pay` is the most that would
        still work at half the efficiency of one. The rows print as a table. Times up to an hour are good to a
        factor of about three.

    >>> loose, tight = ls.forecast(problem, [1e-2, 1e-4], ranks=16)
    >>> fits_the_queue = tight.seconds < 3600 and tight.gigabytes < 2
    """
    started, chosen = time.monotonic(), checked_options(problem, options)
    ranks = max(checked_integer(ranks, "ranks", 1), chosen.cores)
    if tolerances is None:
        tolerances = 3e-2, 1e-2, 3e-3, 1e-3, chosen.tolerance
    if isinstance(tolerances, str) or not isinstance(tolerances, Iterable) or not (given := list(tolerances)):
        raise InputError(f"tolerances must be a list of numbers, not {tolerances!r}")
    wanted = sorted({checked_options(problem, {"tolerance": each}).tolerance for each in given}, reverse=True)
    chosen = replace(chosen, max_time=None, checkpoint=None, verbosity=0, seed=chosen.seed or 0)
    with kernel_threads(chosen.threads):
        solved, chosen = as_solved(problem, chosen)
        for_g = [options_for_g(replace(chosen, tolerance=x)).tolerance for x in wanted]
        surveys = _surveys(solved, chosen, for_g, started + _SURVEY_SECONDS)
        more = MultipointCost(solved, chosen) if chosen.two_particle or chosen.multipoint else None
        rows = zip(wanted, for_g, surveys, strict=True)
        return Forecast(
            cost_of(survey, own, ranks, chosen.method, more and more.at(x)) for x, own, survey in rows
        )


def _surveys(
    problem: ImpurityProblem, options: Options, wanted: list[float], deadline: float
) -> Iterator[Survey]:
    """For each tolerance from the loosest, the solve that has got furthest. One for a tighter tolerance would
    say little of it, since its set-up and its method differ. Another is begun only if it can get further."""
    best = Survey()
    for tolerance in wanted:
        last, spent = best[-1] if best else (None, 0.0)
        unmet = last is None or last.answer.estimate.total > tolerance
        if last is None or unmet and (not last.trends or spent < deadline - time.monotonic()):
            own = _survey(problem, replace(options, tolerance=tolerance), deadline)
            best = own if last is None or not last.trends or own[-1][1] > spent or _is_finished(own) else best
        yield best


def _is_finished(survey: Survey) -> bool:
    stage, _ = survey[-1]
    return stage.target.is_met(stage.answer) or bool(stage.obstacle)


class _SurveyClock(Clock):
    """It stops a solve that knows of no limit, and so chooses as a real one would."""

    end = math.inf

    def poll(self) -> None:
        if self.elapsed > self.end:
            raise OutOfTime


def _survey(problem: ImpurityProblem, options: Options, deadline: float) -> Survey:
    """A solve on one rank that stops at the deadline, once it has anything to go by."""
    clock, survey = _SurveyClock(started := time.monotonic(), None), Survey()
    progress, limits = Progress(0, clock), Limits.of(options, Nodes([Seat.here()]))._replace(cores=_NODE)
    checkpoint = Checkpoint(problem, options, progress.complain)
    prepared = prepare(problem, options, memory=limits.memory_of_few)
    pool = Pool(Ranks(False), clock, checkpoint, Workshop(prepared.problem, prepared.quantities))
    with suppress(OutOfTime, Stalled):
        for stage in stages(prepared, options, limits, pool, progress):
            if stage.trends or stage.answer.method == Exact.name:
                survey.append((stage, clock.elapsed))
                clock.end = deadline - started
    if not survey:
        raise InputError(stall_advice(prepared))
    return survey


def cost_of(
    survey: Survey,
    tolerance: float,
    ranks: int,
    method: str,
    multipoint: MultipointCost | None = None,
) -> Cost:
    """`multipoint` has its own tolerance, and `tolerance` is then that of G."""
    for_g_alone = _fields(survey, tolerance, method, 1)

    def on(count: int) -> _Fields:
        own = _fields(survey, tolerance, method, count) if count > 1 else for_g_alone
        if multipoint is None:
            return own
        more = multipoint.seconds(own.bath_modes, for_g_alone.seconds, count)
        return own._replace(tolerance=multipoint.tolerance, seconds=own.seconds + more)

    cost, alone = Cost(*on(ranks)), on(1).seconds
    while (more := 2 * cost.ranks_that_pay) <= _MOST_RANKS and _PAYING * more * on(more).seconds < alone:
        cost.ranks_that_pay = more
    return cost


def _fields(survey: Survey, tolerance: float, method: str, ranks: int) -> _Fields:
    """It follows the stages that a solve for this tolerance would pass, and only reads them."""
    (last, spent), speed = survey[-1], PAIR_SPEED if ranks > 1 else 1.0
    baths = last.baths
    bath = baths.smallest(BATH_SHARE * tolerance) if baths else None
    attainable = any(stage.answer.estimate.total <= tolerance for stage, _ in survey)
    floor = last.target._replace(bosons={}).floor  # another tolerance would have its own oscillators
    attainable |= AIM * tolerance >= floor and (bath.error <= tolerance if bath else False)
    never, modes = 0.0 if attainable else math.inf, (bath.fit if bath else last.answer.setting.bath).n_modes
    if small := method == "auto" and baths and bath_to_diagonalise(baths, tolerance):
        modes, spent = small.fit.n_modes, survey[0][1]
    if small or not last.trends:
        return _Fields(tolerance, Exact.name, modes, 0, spent + never, peak_bytes(Effort()) / 1e9)
    needed, spent, set_up = None, 0.0, 0.0
    for stage, elapsed in survey:
        if stage.answer.method == Metts.name:
            needed = last.trends[0].unstarted().predict(tolerance, ranks)
            set_up = max(elapsed - spent - _sampled_seconds(stage), 0.0)
            if _is_finished(survey) and last.answer.estimate.total <= tolerance:  # it has been timed
                alone = set_up + last.trends[0].unstarted().predict(tolerance, 1).seconds
                share = (survey[-1][1] - spent) / alone
                needed, set_up = needed._replace(work=share * needed.work), share * set_up
            break
        predictions, spent = stage.predictions(tolerance, ranks), elapsed
        if stage.answer.estimate.total <= tolerance:
            needed = predictions[0]._replace(work=0.0)
            break
        needed = preferred(predictions)
        if needed.method == Metts.name != last.answer.method and not stage.trends[0].is_early:
            break
    assert needed is not None
    seconds = spent / speed + set_up / ranks + needed.seconds + never
    return _Fields(tolerance, needed.method, modes, needed.bond, seconds, needed.nbytes / 1e9)


def _sampled_seconds(stage: Stage) -> float:
    """Those of its samples and corrections."""
    trend, error = stage.trends[0], stage.target.error
    return trend.unstarted().predict(error, 1).seconds - trend.predict(error, 1).seconds
