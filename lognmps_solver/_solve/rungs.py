"""The sequences of ever finer numerical settings that the accuracy control climbs."""

import math
from dataclasses import replace

from .._evolution.trajectory import SMALLEST_CUTOFF, Stepping

RUNG_RATIO = math.sqrt(2)
"""Of the bond dimensions of two rungs. Each then costs about as much as all those below it."""
PILOT_BOND = 45
"""Of the cheap runs that choose the arrangement and size the bath. It is also the first rung."""
_BOND_TAPER = 0.3
"""Early steps of a purification can have smaller bonds: a quarter less error for the cost. Under METTS
this tripled the error."""
_FIRST_PANELS = {"exponential": 3.0, "spectral": 2.0, "trapezoid": 1.0}
"""In units of the inverse of the largest local energy."""
_MOST_STEPS, _MOST_NODES = 256, 48
"""Beyond these, the error of the trapezoid rule and of collocation is rounding."""


def rung_bond(rung: int) -> int:
    return round(32 * RUNG_RATIO**rung)


def rung_of(bond: int) -> int:
    """The highest rung within this bond dimension."""
    return math.floor(math.log((bond + 0.5) / rung_bond(0), RUNG_RATIO))


def base_stepping(stepper: str, energy_scale: float, beta: float) -> Stepping:
    """The time grid of a stepper, with no truncation but rounding."""
    grid = Stepping(SMALLEST_CUTOFF, _FIRST_PANELS[stepper] / max(energy_scale, 1 / beta))
    if stepper == "exponential":
        return replace(grid, ratio=4.0)
    return replace(grid, nodes=6) if stepper == "spectral" else replace(grid, nodes=1, steps=4)


def on_rung(stepping: Stepping, bond: int) -> Stepping:
    """For a purification. Its bond dimension alone sets the truncation, so no state is dropped needlessly."""
    return replace(stepping, max_bond=bond, focused=True, bond_taper=_BOND_TAPER)


def exact_steps(stepping: Stepping) -> Stepping:
    """The same grid and truncation without step error."""
    return replace(stepping, nodes=0)


def finer_steps(stepping: Stepping) -> Stepping | None:
    """The next setting to try if the step error is too large, if there is one."""
    if stepping.nodes == 1:
        return replace(stepping, steps=2 * stepping.steps) if stepping.steps < _MOST_STEPS else None
    return replace(stepping, nodes=2 * stepping.nodes) if 0 < stepping.nodes < _MOST_NODES else None
