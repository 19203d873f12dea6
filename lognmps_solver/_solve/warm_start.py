"""What a solve learns from `start_from`."""

import math
from dataclasses import dataclass, replace

from .._evolution.trajectory import Stepping
from .._options import Options
from .._results.result import Result
from .rungs import rung_of

_AMPLE = 30.0
"""A setting is relaxed only if its error was this far below the tolerance. Otherwise a DMFT loop would
alternate between two settings, and never become stationary."""


@dataclass(frozen=True)
class WarmStart:
    """Where to start. The errors are estimated anew all the same."""

    rung: int = 1
    bath_error: float = math.inf
    """The fit is to be at least this good."""
    stepping: Stepping | None = None

    def adapt(self, stepping: Stepping) -> Stepping:
        return stepping if self.stepping is None else replace(self.stepping, first_panel=stepping.first_panel)


def warm_start_for(options: Options, method: str) -> WarmStart:
    earlier: Result | None = options.start_from
    if earlier is None or (earlier.method, earlier.options["stepper"]) != (method, options.stepper):
        return WarmStart()
    stepping, errors = earlier._record.stepping, earlier.errors
    if (stepping.nodes == 0) != (options.stepper == "exponential"):  # a fallback answer
        return WarmStart()
    slack = options.tolerance / (_AMPLE * max(errors["truncation"], 1e-30))
    rung = max(rung_of(stepping) - max(math.ceil(math.log(slack, 3)), 0), 1)
    keep_bath = _AMPLE * errors["bath"] > options.tolerance and not earlier.bath.exhausted
    return WarmStart(rung, 1.5 * earlier.bath.error if keep_bath else math.inf, stepping)
