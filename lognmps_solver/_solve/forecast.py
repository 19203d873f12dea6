"""What solves would cost, from the first half minute of one."""

import math
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from .._errors import InputError
from .._evolution.sweep import Stopped
from .._model.problem import ImpurityProblem
from .._options import Options, checked_options
from .._runtime.checkpoint import Checkpoint
from .._runtime.clock import Clock
from .._runtime.memory import available_bytes
from .._runtime.progress import Progress, rough_duration
from .._runtime.ranks import Ranks
from .._runtime.threads import kernel_threads
from .._runtime.workers import Worker
from .._validation.arrays import checked_integer
from .bath_choice import BATH_SHARE
from .calculation import Calculation
from .costs import FORECAST_BOND, Prediction, RungTrend, SampleTrend, pair_speed, peak_bytes
from .method_choice import bath_to_diagonalise, choose_and_solve
from .outlook import Outlook, Stage

_SURVEY_SECONDS = 35.0
"""With start-up and the fits for all tolerances, a forecast then takes under a minute."""
_GRACE_SECONDS = 15.0
"""More for the first METTS samples, if they are under way. Rungs can overstate their cost five times."""
_USUAL_TOLERANCES = 3e-2, 1e-2, 3e-3, 1e-3
_WORTH_TIMING = 1.5
"""Seconds. A shorter solve is mostly set-up, which is easier to time than to predict."""
_PAIRED_PART = 0.7
"""Of the survey's time, that which a second rank shares. The rest fits the bath and builds operators."""


class Cost(NamedTuple):
    """What one tolerance would take."""

    tolerance: float
    method: str
    """One of "exact", "purification" and "metts"."""
    bath_modes: int
    bond_dimension: int
    seconds: float
    """Wall time. It is infinite if noise in Δ, or rounding, rules the tolerance out."""
    gigabytes: float
    """The peak of one process."""


class Forecast(tuple[Cost, ...]):
    """A `Cost` for each tolerance, from the loosest. It prints as a table."""

    def __str__(self) -> str:
        rows = [["tolerance", "method", "bath modes", "bond", "wall time", "GB per rank"]]
        for tolerance, method, modes, bond, seconds, size in self:
            rows.append([f"{tolerance:g}", "-", "-", "-", "never", "-"])
            if seconds < math.inf:
                rows[-1][1:] = method, str(modes), str(bond or "-"), rough_duration(seconds), f"{size:,.1f}"
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)


def forecast(
    problem: ImpurityProblem, tolerances: Iterable[float] | None = None, ranks: int = 1, **options: Any
) -> Forecast:
    """Predicts what `solve(problem, **options)` would take on this machine, in under a minute.

    Args:
        problem: An `ImpurityProblem`.
        tolerances: By default 3e-2, 1e-2, 3e-3, 1e-3 and the option `tolerance`.
        ranks: The number of MPI ranks to predict for. The forecast itself uses one.
        **options: Those of `solve`. `max_time` and `checkpoint` are ignored.

    Returns:
        One row for each tolerance, from the loosest, with the fields `tolerance`, `method`, `bath_modes`,
        `bond_dimension`, `seconds` and `gigabytes`. The rows print as a table. Times up to an hour are good
        to a factor of about three.

    >>> loose, tight = ls.forecast(problem, [1e-2, 1e-4], ranks=16)
    >>> fits_the_queue = tight.seconds < 3600 and tight.gigabytes < 2
    """
    started, chosen = time.monotonic(), checked_options(problem, options)
    ranks = checked_integer(ranks, "ranks", 1)
    if tolerances is None:
        tolerances = *_USUAL_TOLERANCES, chosen.tolerance
    if isinstance(tolerances, str) or not isinstance(tolerances, Iterable) or not (given := list(tolerances)):
        raise InputError(f"tolerances must be a list of numbers, not {tolerances!r}")
    wanted = sorted({checked_options(problem, {"tolerance": each}).tolerance for each in given}, reverse=True)
    chosen = replace(chosen, max_time=None, checkpoint=None, verbosity=0, seed=chosen.seed or 0)
    with kernel_threads(chosen.threads):
        survey = _Survey(problem, replace(chosen, tolerance=wanted[-1]), ranks, started + _SURVEY_SECONDS)
        costs = [survey.cost(tolerance) for tolerance in wanted]
        for k, cost in enumerate(costs[:-1]):
            if cost.seconds < _WORTH_TIMING:
                own = _Survey(problem, replace(chosen, tolerance=cost.tolerance), ranks, math.inf)
                costs[k] = own.cost(cost.tolerance)
    return Forecast(costs)


class _Survey(Outlook):
    """A solve on one rank that stops at the deadline, once it has anything to go by."""

    def __init__(self, problem: ImpurityProblem, options: Options, ranks: int, deadline: float) -> None:
        worker = Worker(problem, options, Ranks(False), Clock(time.monotonic(), None))
        progress, self._deadline = Progress(0, worker.clock), deadline
        memory = available_bytes(1) if options.max_memory is None else 1e9 * options.max_memory
        super().__init__(
            Calculation(worker, Checkpoint(problem, options, progress.complain), progress, memory)
        )
        self._finished: float | None = None
        with suppress(Stopped):
            choose_and_solve(self._calculation, self)
            self._finished = worker.clock.elapsed
        if self._calculation.best is None:
            raise InputError(self._calculation.why_stopped())
        self.limits = self.limits._replace(ranks=ranks)

    def judge(self) -> None:
        if self.stages:
            awaited = self.sampling_since and self.stages[-1].answer.method != "metts"
            if time.monotonic() > self._deadline + (_GRACE_SECONDS if awaited else 0.0):
                raise Stopped

    def cost(self, tolerance: float) -> Cost:
        needed = self._needs(tolerance)
        seconds = needed.seconds if self._attainable(tolerance) else math.inf
        return Cost(tolerance, needed.method, needed.bath_modes, needed.bond, seconds, needed.nbytes / 1e9)

    def _attainable(self, tolerance: float) -> bool:
        assert self._calculation.best is not None
        if self._calculation.best.estimate.total <= tolerance:
            return True
        if self.baths is None or tolerance < self.tightest:
            return False
        return self.baths.smallest(BATH_SHARE * tolerance).error <= tolerance

    def _needs(self, tolerance: float) -> Prediction:
        """With the time of the whole solve. It follows the stages that such a solve would pass."""
        calculation, best = self._calculation, self._calculation.best
        assert best is not None
        if not self.stages:
            return Prediction(
                best.method, best.bond, self._finished or 0.0, peak_bytes(0, 1), 0, best.bath.n_modes
            )
        assert self.baths is not None
        if calculation.worker.options.method == "auto" and (
            bath := bath_to_diagonalise(calculation, self.baths, tolerance)
        ):
            return Prediction("exact", 0, self.stages[0].elapsed, peak_bytes(0, 1), 0, bath.fit.n_modes)
        rungs = [stage for stage in self.stages if isinstance(stage.trends[0], RungTrend)]
        if rungs:
            stage = next((stage for stage in rungs if self._is_last_rung(stage, tolerance)), rungs[-1])
            needed = self.predict(stage, tolerance)
            if stage.answer.estimate.total <= tolerance:
                needed = self.predictions(stage, tolerance)[0]._replace(seconds=0.0)
            if needed.method != "metts" or len(rungs) == len(self.stages):
                return needed._replace(seconds=needed.seconds + self._shared(stage.elapsed))
        (trend,) = self.stages[-1].trends
        assert isinstance(trend, SampleTrend)
        needed = self.predict(self.stages[-1]._replace(trends=[trend.unstarted()]), tolerance)
        return needed._replace(seconds=needed.seconds + self._shared(self.sampling_since))

    def _is_last_rung(self, stage: Stage, tolerance: float) -> bool:
        if stage.answer.estimate.total <= tolerance:
            return True
        return stage.trends[0].bond >= FORECAST_BOND and self.predict(stage, tolerance).method == "metts"

    def _shared(self, seconds: float) -> float:
        """What this much of the survey's purifications would take on the ranks."""
        return seconds * (1 - _PAIRED_PART + _PAIRED_PART / pair_speed(self.limits.ranks))
