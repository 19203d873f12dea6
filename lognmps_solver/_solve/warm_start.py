"""What a solve learns from `start_from`."""

import math
from dataclasses import dataclass, replace

from .._evolution.trajectory import Stepping
from .._model.anderson import Arrangement
from .._model.problem import ImpurityProblem
from .._options import Options
from .._results.result import Result

_AMPLE = 8.0
"""A setting is relaxed only if its error was this far below the tolerance. Otherwise a DMFT loop would
alternate between two settings, and never become stationary."""
_SAME_SIZE = 1.5
"""A fit with one level less is at least twice as bad, so this factor on its error keeps its size."""


@dataclass(frozen=True)
class WarmStart:
    """Where to start. The errors are estimated anew all the same."""

    arrangement: Arrangement | None = None
    bond: int = 0
    bath_error: float = math.inf
    """The fit is to be at least this good."""
    stepping: Stepping | None = None

    def adapt(self, stepping: Stepping) -> Stepping:
        """With the steps that were found to be fine enough."""
        if self.stepping is None:
            return stepping
        return replace(stepping, nodes=self.stepping.nodes, steps=self.stepping.steps)


def warm_start_for(problem: ImpurityProblem, options: Options) -> WarmStart:
    earlier: Result | None = options.start_from
    if earlier is None or earlier.problem.gf_struct != problem.gf_struct:
        return WarmStart()
    record, errors = earlier._record, earlier.errors
    keep_bath = _AMPLE**2 * errors["bath"] > options.tolerance and not earlier.bath.exhausted
    warm = WarmStart(record.arrangement, 0, _SAME_SIZE * earlier.bath.error if keep_bath else math.inf)
    if earlier.options["stepper"] == options.stepper != "exponential" and record.stepping.nodes:
        warm = replace(warm, stepping=record.stepping)
    if earlier.method != "purification" or not record.stepping.focused:  # version 1 had other rungs
        return warm
    # With several bands the error falls as the square of the bond dimension, and with one band faster.
    slack = max(options.tolerance / (_AMPLE * max(errors["truncation"], 1e-30)), 1.0)
    return replace(warm, bond=int(record.stepping.max_bond / math.sqrt(slack)))
