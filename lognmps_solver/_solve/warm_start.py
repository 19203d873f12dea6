"""What a solve learns from `start_from`."""

import math
from dataclasses import dataclass, replace

from .._bath.fit import BathFit
from .._evolution.trajectory import Stepping
from .._model.anderson import Arrangement
from .._results.result import Result
from .._validation.arrays import largest
from .bath_choice import is_final, next_fit
from .calculation import Calculation

_AMPLE_BATH = 64.0
"""A bath is made smaller only if its error was this far below the tolerance. Otherwise a DMFT loop would
alternate between two baths, and never become stationary."""
_SLACK, _SETTLED_SLACK, _AIM = 0.6, 0.1, 0.8
"""Parts of the tolerance. A truncation error below the first, or in a settled loop below the second, gets a
smaller bond, which aims at the third."""
_MOVING = 5.0
"""A loop whose Δ still changes G by this many tolerances is not settled, whatever it did before."""
_ONE_BAND, _SEVERAL_BANDS = 4.0, 2.5
"""The error falls with at most about these powers of the bond dimension."""


@dataclass(frozen=True)
class WarmStart:
    """Where to start. The errors are estimated anew all the same."""

    arrangement: Arrangement | None = None
    bond: int = 0
    bath: BathFit | None = None
    """The fit with as many levels as the earlier one. No smaller one is to be used."""
    stepping: Stepping | None = None
    settled: bool = False
    """Whether a warm start in this loop has had to raise its bond. Lowering it again could go on for ever."""

    @property
    def bath_error(self) -> float:
        return math.inf if self.bath is None else self.bath.error

    def adapt(self, stepping: Stepping) -> Stepping:
        """With the steps that were found to be fine enough."""
        if self.stepping is None:
            return stepping
        return replace(stepping, nodes=self.stepping.nodes, steps=self.stepping.steps)


def warm_start_for(calculation: Calculation, coarse: BathFit) -> WarmStart:
    problem, options = calculation.worker.problem, calculation.worker.options
    earlier: Result | None = options.start_from
    if earlier is None or earlier.problem.gf_struct != problem.gf_struct:
        return WarmStart()
    record, errors = earlier._record, earlier.errors
    keep_bath = _AMPLE_BATH * errors["bath"] > options.tolerance and not earlier.bath.exhausted
    fit = coarse
    while keep_bath and fit.n_modes < earlier.bath.n_modes and not is_final(fit):
        fit = next_fit(calculation, fit)
    warm = WarmStart(record.arrangement, 0, fit if keep_bath else None)
    if earlier.options["stepper"] == options.stepper != "exponential" and record.stepping.nodes:
        warm = replace(warm, stepping=record.stepping)
    if earlier.method != "purification" or not record.stepping.focused:  # version 1 had other rungs
        return warm
    if options.max_time is not None and options.max_time < earlier.wall_time:
        return warm  # a run that does not finish would leave only the pilots
    bond, share = record.stepping.max_bond, errors["truncation"] / options.tolerance
    settled = record.settled and options.tolerance <= earlier.options["tolerance"]
    settled = settled and _change_of_g(calculation, earlier) < _MOVING * options.tolerance
    if share < (_SETTLED_SLACK if settled else _SLACK):
        several = sum(size for _, size in problem.gf_struct) > 2
        bond = round(bond * (share / _AIM) ** (1 / (_SEVERAL_BANDS if several else _ONE_BAND)))
    return replace(warm, bond=bond, settled=settled)


def _change_of_g(calculation: Calculation, earlier: Result) -> float:
    """The relative change of G that the change of Δ would make by itself."""
    iw = calculation.dyson.dlr.frequencies
    if earlier.problem.beta != calculation.worker.problem.beta:
        return math.inf
    now, before = calculation.dyson.delta.smooth(iw), earlier._dyson.delta.smooth(iw)
    return max(
        largest(g @ (now[name] - before[name]) @ g) / largest(g) for name, g in earlier.g_iw(iw).items()
    )
