"""The second part of a solve: three- and four-point functions to the tolerance, once G is known."""

from collections.abc import Iterator
from dataclasses import replace

from .._accuracy.answer import Answer
from .._accuracy.limits import Limits
from .._evolution.krylov import Stalled
from .._measure.prepared import Prepared
from .._multipoint.functions import table_for
from .._multipoint.measured import Measured
from .._multipoint.table import Table
from .._options import TIGHTEST_TOLERANCE, Options
from .._results.record import Record
from .._runtime.clock import OutOfTime
from .._runtime.pool import Pool
from .._runtime.progress import Progress
from .._validation.limits import MAX_VALUES, check_limit
from .multipoint_errors import Blocked, Judge, first_simplex
from .multipoint_ladder import TraceLadder
from .multipoint_sampling import TraceSampling
from .record import stall_advice

_G_SHARE = 0.3
"""Of the tolerance, for G. The largest value of G2 is its square."""


def options_for_g(options: Options) -> Options:
    tolerance = max(_G_SHARE * options.tolerance, TIGHTEST_TOLERANCE)
    return replace(options, tolerance=tolerance) if options.two_particle else options


def table_of(prepared: Prepared, options: Options) -> Table | None:
    """None if nothing is asked for. Raises InputError if its values would be too many."""
    if not options.two_particle and not options.multipoint:
        return None
    table = table_for(prepared.problem, options.two_particle, options.vertex, options.multipoint)
    rank = first_simplex(prepared, options).rank
    count = sum(rank ** (len(each.operators) - 1) for each in table.measured)
    check_limit(count, MAX_VALUES, "numbers in the three- and four-point functions")
    return table


def multipoint_answers(
    judge: Judge, table: Table, limits: Limits, pool: Pool, progress: Progress, of_g: Answer
) -> Iterator[Measured]:
    """A sample has about a hundred times the trajectories of a purification, and dozens are needed. So even
    if METTS gave G, it takes over by itself only where a purification's bond would not fit."""
    common, was_sampled, best = (judge, table, limits, pool, progress), of_g.ancillas is not None, None
    if not was_sampled or judge.options.method != of_g.method:
        try:
            for best in TraceLadder(*common, may_yield=was_sampled).answers():
                yield best
            return
        except Blocked as blocked:
            if not was_sampled or blocked.source != "bond":
                raise
        progress.say("no purification is large enough for the two-particle functions, so they are sampled")
    for answer in TraceSampling(*common, of_g).answers():
        if best is None or answer.error <= best.error:
            yield (best := answer)


def with_multipoint(record: Record, judge: Judge, answers: Iterator[Measured]) -> Record:
    """With the last answer that time allows, and a warning if that falls short."""
    measured, options, obstacle = None, judge.options, ""
    try:
        for answer in answers:
            measured = answer
    except Blocked as blocked:
        assert measured is not None
        obstacle = blocked.advice(measured, options)
    except OutOfTime:
        obstacle = f"raise max_time, which is {options.max_time} s"
    except Stalled:
        obstacle = stall_advice(judge.prepared)
    if measured and measured.error <= options.tolerance:
        return replace(record, multipoint=measured)
    state = f"have the estimated error {measured.error:.1e}" if measured else "were not finished"
    warning = f"the three- and four-point functions {state}: {obstacle}"
    return replace(record, multipoint=measured, converged=False, warnings=(*record.warnings, warning))
