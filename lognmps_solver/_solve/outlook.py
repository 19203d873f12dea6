"""What a solve still has to do: the time left, and a warning if its tolerance is out of reach."""

import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from .._errors import ConvergenceWarning
from .._runtime.progress import rough_duration
from .bath_choice import BATH_SHARE, BathResponse
from .calculation import Answer, Calculation
from .costs import Limits, Prediction, Trend

_HOUR, _DAY = 3600.0, 86400.0
_LONG = 2 * _HOUR
"""A forecast above this gets a warning. It extrapolates so far that the solve may well take a day."""
_DOUBT, _EARLY_DOUBT = 1.5, 30.0
"""A warning needs a forecast this many times over the limit; from the first rungs, the second number."""
_WORSE = 10.0
"""The warning is given again if the forecast grows by this factor."""
_FIRST_SECONDS, _EARLY_SECONDS = 5.0, 30.0
"""The first rungs give no verdict before the one, since better rungs are about to come. After the other a
verdict is due, however early the work is."""
_LEAST_NOTICE = 10.0
"""With fewer seconds left, the result's own warning comes soon enough."""
_LENGTH_POWER = 1.3
"""The cost goes as this power of the number of modes, since the bonds at the ends are small."""
_TOLERANCES = [digit * 10.0**power for power in range(-8, 0) for digit in (1, 2, 3, 5)]
_ABOVE_FLOOR = 1.3
"""A tolerance must be this far above the errors that no work lowers."""


class Stage(NamedTuple):
    """An answer, and what it promises."""

    answer: Answer
    elapsed: float
    trends: Sequence[Trend]
    """Of every method that may follow."""
    early: bool
    """Whether it is too rough for more than the order of magnitude of the cost."""


class Outlook:
    """It informs the user and decides nothing, so it may rest on measured times."""

    def __init__(self, calculation: Calculation) -> None:
        self._calculation = calculation
        self._warned = 0.0
        """The seconds that the last warning named."""
        self.baths: BathResponse | None = None
        self.stages: list[Stage] = []
        worker = calculation.worker
        self.limits = Limits(
            worker.ranks.size, worker.options.max_bond or math.inf, worker.options.n_samples or math.inf
        )
        self._needed: Prediction | None = None
        self.sampling_since = 0.0
        """The elapsed time at which METTS began."""
        calculation.progress.on_tick = self.judge

    @property
    def tightest(self) -> float:
        """The least tolerance that rounding and the noise in Δ allow."""
        noise = self._calculation.noise
        return _ABOVE_FLOOR * math.hypot(self._calculation.rounding, noise.size if noise else 0.0)

    def review(self, answer: Answer, trends: Sequence[Trend], early: bool = False) -> None:
        calculation = self._calculation
        self.stages.append(stage := Stage(answer, calculation.worker.clock.elapsed, trends, early))
        self._needed = self.predict(stage, calculation.goal)
        if not early:
            calculation.progress.expect(self._needed.seconds)
        self.judge()

    def predictions(self, stage: Stage, tolerance: float) -> list[Prediction]:
        """For each trend, with the chain that the bath for this tolerance makes."""
        orbitals, bath = sum(self._calculation.dyson.layout.sizes), stage.answer.bath.n_modes
        if self.baths is not None and (stage.answer.method != "metts" or tolerance != self._calculation.goal):
            bath = self.baths.smallest(BATH_SHARE * tolerance).fit.n_modes
        longer = ((orbitals + bath) / (orbitals + stage.answer.bath.n_modes)) ** _LENGTH_POWER
        predictions = [trend.predict(tolerance, self.limits) for trend in stage.trends]
        return [each._replace(seconds=each.seconds * longer, bath_modes=bath) for each in predictions]

    def predict(self, stage: Stage, tolerance: float) -> Prediction:
        return self.preferred(self.predictions(stage, tolerance))

    def preferred(self, predictions: Sequence[Prediction]) -> Prediction:
        """The fastest that fits in memory."""
        return min(predictions, key=lambda each: (each.nbytes > self._calculation.memory, each.seconds))

    def after_stopping(self) -> str:
        """What to add to the advice to raise `max_time`."""
        if self._needed is None:
            return "; `lognmps estimate` or `forecast` tells which tolerance is within reach"
        return f"; {self._verdict(self._needed, _HOUR)}"

    def judge(self) -> None:
        """Warns if the tolerance is out of reach."""
        calculation, needed = self._calculation, self._needed
        clock = calculation.worker.clock
        if needed is None or needed.seconds <= _WORSE * self._warned or clock.left < _LEAST_NOTICE:
            return
        stage = self.stages[-1]
        if stage.early and clock.elapsed < _FIRST_SECONDS:
            return
        doubt = _EARLY_DOUBT if stage.early and clock.elapsed < _EARLY_SECONDS else _DOUBT
        allowed = min(doubt * (clock.left + clock.elapsed - stage.elapsed), doubt / _DOUBT * _LONG)
        if needed.seconds <= allowed and needed.nbytes <= doubt * calculation.memory:
            return
        self._warned, text = needed.seconds, self._verdict(needed, clock.left)
        if calculation.worker.options.verbosity:
            calculation.progress.complain(f"warning: {text}")
        else:
            with suppress(ConvergenceWarning):  # if warnings are errors, the work is not to be lost
                warnings.warn(text, ConvergenceWarning, stacklevel=1)

    def _verdict(self, needed: Prediction, seconds: float) -> str:
        calculation, spent = self._calculation, self.stages[-1].elapsed
        text = f"the tolerance {calculation.worker.options.tolerance:g} would take about "
        text += rough_duration(spent + needed.seconds)
        if needed.nbytes > calculation.memory:
            text += f" and {_gigabytes(needed.nbytes)}, but there are {_gigabytes(calculation.memory)}"
        for allowed in (_HOUR, min(seconds, _DAY)) if seconds > _DAY else (seconds,):
            if reach := self._within_reach(allowed):
                time = rough_duration(spent + reach[1].seconds)
                offer = f"a tolerance of {reach[0]:g} is within reach, in about {time}"
                return offer if reach[0] == calculation.worker.options.tolerance else f"{text}; {offer}"
        return f"{text}; no tolerance below 1 is within reach in {rough_duration(min(seconds, _DAY))}"

    def _within_reach(self, seconds: float) -> tuple[float, Prediction] | None:
        """The tightest round tolerance that takes no longer than this."""
        calculation, found = self._calculation, None
        for tolerance in reversed(_TOLERANCES):
            if tolerance < max(self.tightest, calculation.goal):
                break
            needed = self.predict(self.stages[-1], tolerance)
            if needed.seconds > seconds or needed.nbytes > calculation.memory:
                break
            found = tolerance, needed
        return found


def _gigabytes(nbytes: float) -> str:
    return f"{float(f'{nbytes / 1e9:.2g}'):g} GB"
