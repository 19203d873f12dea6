"""What a solve still has to do: the time left, and a warning if its tolerance is out of reach."""

import math
import warnings
from contextlib import suppress

from .._accuracy.convergence import AIM
from .._accuracy.costs import Prediction, preferred
from .._errors import ConvergenceWarning
from .._runtime.clock import Clock
from .._runtime.progress import Progress, rough_duration
from .stage import Stage

_LONG = 3600.0
"""Seconds. It stands for the limit of a solve that has none, and bounds what is called within reach."""
_DOUBT, _EARLY_DOUBT = 5.0, 100.0
"""A warning needs a forecast this many times over the limit, and an early one so many. On a range of problems
they were up to 4 and 40 times too long."""
_MEMORY_DOUBT = 1.5
"""The same for memory, which grows more slowly."""
_NOTICE = 15.0
"""Seconds. An early trend gives no verdict before, since a better one is about to come. With fewer left, the
result's own warning comes soon enough."""
_LEAST_LEFT = 0.5
"""Of the time so far, for an error that has not been reached. No refinement takes much less."""


class Outlook:
    """It only reads and informs the user, so it may rest on measured times."""

    def __init__(self, clock: Clock, progress: Progress, verbosity: int) -> None:
        self._clock, self._progress, self._verbosity = clock, progress, verbosity
        self._warned = 0.0
        """The seconds that the last warning named. There is another only for ten times as many."""
        self._last: Stage | None = None

    def review(self, stage: Stage) -> None:
        if not stage.trends:
            return
        clock, needed, early = self._clock, _needed(stage, stage.target.error), stage.trends[0].is_early
        self._last, elapsed = stage, clock.elapsed
        if not early or stage.answer.estimate.total < 10 * stage.target.error:
            self._progress.expect(needed.seconds)
        if needed.seconds <= 10 * self._warned or clock.left < _NOTICE or early and elapsed < _NOTICE:
            return
        limit = clock.left if clock.left < math.inf else _LONG
        slow = needed.seconds > (_EARLY_DOUBT if early else _DOUBT) * limit
        large = needed.nbytes > _MEMORY_DOUBT * needed.memory and not early
        if stage.target.is_met(stage.answer) or not (slow or large):
            return
        self._warned, text = needed.seconds, verdict(stage, elapsed, limit)
        if self._verbosity:
            self._progress.complain(f"warning: {text}")
        else:
            with suppress(ConvergenceWarning):  # if warnings are errors, the work is not to be lost
                warnings.warn(text, ConvergenceWarning, stacklevel=1)

    def after_stopping(self) -> str:
        """What to add to the advice to raise `max_time`."""
        if self._last is None:
            return "`lognmps estimate` or `forecast` tells which tolerance is within reach"
        return verdict(self._last, self._clock.elapsed, max(_LONG, self._clock.elapsed))


def verdict(stage: Stage, spent: float, seconds: float) -> str:
    """What the tolerance would take, and the tightest round one that needs no more than so many seconds."""
    target, reached = stage.target, stage.answer.estimate.total

    def duration(error: float) -> str:
        more = max(_needed(stage, error).seconds, _LEAST_LEFT * spent)
        return rough_duration(spent + more * (error < reached or not stage.answer.reliable))

    needed, attainable = _needed(stage, target.error), target.floor < target.tolerance
    aim = f"the tolerance {target.tolerance:g}" if attainable else "the least error that is possible"
    text = f"{aim} would take about {duration(target.error)}"
    if not needed.fits:
        text += f" and {_gigabytes(needed.nbytes)}, but there are {_gigabytes(needed.memory)}"
    elif needed.seconds <= seconds:
        return text
    for looser in (float(f"{digit}e{power}") for power in range(-8, 0) for digit in (1, 2, 3, 5)):
        reach = looser > target.tolerance and AIM * looser >= target.floor and _needed(stage, looser)
        if reach and (looser >= reached or reach.fits and reach.seconds <= seconds):
            return f"{text}; a tolerance of {looser:g} is within reach, in about {duration(looser)}"
    return f"{text}; no useful tolerance is within reach in {rough_duration(seconds)}"


def _needed(stage: Stage, error: float) -> Prediction:
    return preferred(stage.predictions(error))


def _gigabytes(nbytes: float) -> str:
    return f"{float(f'{nbytes / 1e9:.2g}'):g} GB"
