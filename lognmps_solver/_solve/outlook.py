"""What a solve still has to do: the time left, and a warning if its tolerance is out of reach."""

import warnings
from contextlib import suppress

from .._accuracy.convergence import AIM
from .._accuracy.costs import Prediction, preferred
from .._errors import ConvergenceWarning
from .._runtime.clock import Clock
from .._runtime.progress import Progress, rough_duration
from .method_choice import Stage

_LONG = 7200.0
"""Seconds. A forecast above this gets a warning. It extrapolates so far that the solve may take a day."""
_DOUBT = 1.5
"""A warning needs a forecast this many times over the limit."""
_NOTICE = 15.0
"""Seconds. An early trend gives no verdict before, since a better one is about to come. With fewer left, the
result's own warning comes soon enough."""


class Outlook:
    """It only reads and informs the user, so it may rest on measured times."""

    def __init__(self, clock: Clock, progress: Progress, verbosity: int) -> None:
        self._clock, self._progress, self._verbosity = clock, progress, verbosity
        self._warned = 0.0
        """The seconds that the last warning named. There is another only for ten times as many."""
        self._last: tuple[Stage, float] | None = None

    def review(self, stage: Stage) -> None:
        if not stage.trends:
            return
        clock, needed, early = self._clock, _needed(stage, stage.target.error), stage.trends[0].is_early
        self._last = stage, (elapsed := clock.elapsed)
        if not early or stage.answer.estimate.total < 10 * stage.target.error:
            self._progress.expect(needed.seconds)
        if needed.seconds <= 10 * self._warned or clock.left < _NOTICE or early and elapsed < _NOTICE:
            return
        if needed.seconds <= min(_DOUBT * clock.left, _LONG) and needed.nbytes <= _DOUBT * needed.memory:
            return
        self._warned, text = needed.seconds, verdict(stage, elapsed, min(clock.left, _LONG / 2))
        if self._verbosity:
            self._progress.complain(f"warning: {text}")
        else:
            with suppress(ConvergenceWarning):  # if warnings are errors, the work is not to be lost
                warnings.warn(text, ConvergenceWarning, stacklevel=1)

    def after_stopping(self) -> str:
        """What to add to the advice to raise `max_time`."""
        if self._last is None:
            return "`lognmps estimate` or `forecast` tells which tolerance is within reach"
        return verdict(*self._last, _LONG / 2)


def verdict(stage: Stage, spent: float, seconds: float) -> str:
    """What the tolerance would take, and the tightest round one that needs no more than so many seconds."""
    tolerance, needed = stage.target.tolerance, _needed(stage, stage.target.error)
    text = f"the tolerance {tolerance:g} would take about {rough_duration(spent + needed.seconds)}"
    if not needed.fits:
        text += f" and {_gigabytes(needed.nbytes)}, but there are {_gigabytes(needed.memory)}"
    elif needed.seconds <= seconds:
        return text
    for looser in (float(f"{digit}e{power}") for power in range(-8, 0) for digit in (1, 2, 3, 5)):
        allowed = looser > tolerance and AIM * looser >= stage.target.floor
        if allowed and (reach := _needed(stage, looser)).fits and reach.seconds <= seconds:
            time = rough_duration(spent + reach.seconds)
            return f"{text}; a tolerance of {looser:g} is within reach, in about {time}"
    return f"{text}; no tolerance below 1 is within reach in {rough_duration(seconds)}"


def _needed(stage: Stage, error: float) -> Prediction:
    return preferred(stage.predictions(error))


def _gigabytes(nbytes: float) -> str:
    return f"{float(f'{nbytes / 1e9:.2g}'):g} GB"
