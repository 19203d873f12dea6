"""The sequences of ever finer numerical settings that the accuracy control climbs."""

import math
from dataclasses import replace

from .._evolution.trajectory import SMALLEST_CUTOFF, Stepping

_FIRST_CUTOFF, _CUTOFF_RATIO = 1e-3, 12.0
_FIRST_BOND, _BOND_RATIO = 32, 1.75
TOP_RUNG = math.ceil(math.log(_FIRST_CUTOFF / SMALLEST_CUTOFF, _CUTOFF_RATIO))
SLOWEST = 0.7
"""The fraction of the error that a rung leaves if the bond dimension binds, as found with three bands."""


def remainder(r: float) -> float:
    """A rung's error as a multiple of its difference from the rung below, if each leaves a fraction r."""
    return r / (1 - r)


def rung_bond(rung: int) -> int:
    return round(_FIRST_BOND * _BOND_RATIO**rung)


def base_stepping(stepper: str, energy_scale: float, beta: float) -> Stepping:
    """The time grid of a stepper. `on_rung` adds the truncation."""
    unit = 1 / max(energy_scale, 1 / beta)
    if stepper == "exponential":
        return Stepping(_FIRST_CUTOFF, 6 * unit, taper=1.0, ratio=4.0)
    if stepper == "spectral":
        return Stepping(_FIRST_CUTOFF, 2 * unit, taper=1.0, nodes=6)
    return Stepping(_FIRST_CUTOFF, unit, taper=1.0, nodes=1, steps=4)


def on_rung(stepping: Stepping, rung: int, limit: int) -> Stepping:
    """With one orbital the cutoff usually binds, and with several the bond dimension does."""
    return replace(stepping, cutoff=_FIRST_CUTOFF / _CUTOFF_RATIO**rung, max_bond=min(rung_bond(rung), limit))


def rung_of(stepping: Stepping) -> int:
    return round(math.log(_FIRST_CUTOFF / stepping.cutoff, _CUTOFF_RATIO))


def exact_steps(stepping: Stepping) -> Stepping:
    """The same grid and truncation with far less step error: the difference is that error."""
    return replace(stepping, nodes=0, sweeps=stepping.sweeps + (stepping.nodes == 0 or stepping.steps == 1))


def finer_steps(stepping: Stepping) -> Stepping | None:
    """The next setting to try if the step error is too large, if there is one."""
    if stepping.nodes == 1:
        return replace(stepping, steps=2 * stepping.steps) if stepping.steps < 256 else None
    if stepping.sweeps == 4:
        return None
    return replace(stepping, sweeps=stepping.sweeps + 1, nodes=2 * stepping.nodes, ratio=2.0)
