"""What a solve learns from `start_from`."""

import math
from dataclasses import dataclass, replace

from .._accuracy.convergence import AIM, CAUTIOUS, LEAST_STEP, Convergence
from .._bath.fit import BathFit
from .._evolution.trajectory import Stepping
from .._measure.prepared import Prepared
from .._model.anderson import Arrangement
from .._options import Options
from .._results.result import Result
from .._validation.arrays import largest
from .bath_choice import is_final, next_fit

_AMPLE_BATH = 64.0
"""A bath is made smaller only if its error was this far below the tolerance. Otherwise a DMFT loop would
alternate between two baths, and never become stationary."""
_MOVING = 5.0
"""A loop whose Δ still changes G by this many tolerances is not settled, whatever it did before."""
_HARDER = 10.0
"""An iteration can take this many times as long as the last, if it loses a symmetry or turns complex."""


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
    hurried: bool = False
    """Whether `max_time` could end a run at `bond`, which would leave next to nothing."""
    fillings: list[list[int]] | None = None
    sample_bond: int = 0
    """Where the walks of METTS ended, and their bond."""

    @property
    def bath_error(self) -> float:
        return math.inf if self.bath is None else self.bath.error

    def adapt(self, stepping: Stepping) -> Stepping:
        """With the steps that were found to be fine enough."""
        if self.stepping is None:
            return stepping
        return replace(stepping, nodes=self.stepping.nodes, steps=self.stepping.steps)


def warm_start_for(prepared: Prepared, options: Options, coarse: BathFit) -> WarmStart:
    earlier: Result | None = options.start_from
    if earlier is None or earlier.problem.gf_struct != prepared.problem.gf_struct:
        return WarmStart()
    record, errors = earlier._record, earlier.errors
    keep_bath = _AMPLE_BATH * errors["bath"] > options.tolerance and not earlier.bath.exhausted
    fit = coarse
    while keep_bath and fit.n_modes < earlier.bath.n_modes and not is_final(fit):
        fit = next_fit(prepared, fit)
    warm = WarmStart(record.arrangement, 0, fit if keep_bath else None)
    if earlier.options["stepper"] == options.stepper != "exponential" and record.stepping.nodes:
        warm = replace(warm, stepping=record.stepping)
    if record.fillings is not None:
        return replace(warm, fillings=record.fillings, sample_bond=record.stepping.max_bond)
    if record.power is None:
        return warm
    settled = record.settled and options.tolerance <= earlier.options["tolerance"]
    settled = settled and _change_of_g(prepared, earlier) < _MOVING * options.tolerance
    # Going down, it is the higher power that is cautious. A settled loop must at least halve its bond.
    bond = record.stepping.max_bond
    enough = Convergence(bond, errors["truncation"], max(record.power, CAUTIOUS)).bond_for(
        AIM * options.tolerance
    )
    bond = round(enough) if enough * (2 if settled else LEAST_STEP) < bond else bond
    hurried = options.max_time is not None and options.max_time < _HARDER * earlier.wall_time
    return replace(warm, bond=bond, settled=settled, hurried=hurried)


def _change_of_g(prepared: Prepared, earlier: Result) -> float:
    """The relative change of G that the change of Δ would make by itself."""
    iw = prepared.dyson.dlr.frequencies
    if earlier.problem.beta != prepared.problem.beta:
        return math.inf
    now, before = prepared.dyson.delta.smooth(iw), earlier._dyson.delta.smooth(iw)
    return max(
        largest(g @ (now[name] - before[name]) @ g) / largest(g) for name, g in earlier.g_iw(iw).items()
    )
