"""The numerical settings under which averages are measured."""

import hashlib
import math
from dataclasses import asdict, astuple, replace
from typing import Any, NamedTuple

import numpy as np

from .._bath.fit import BathFit
from .._evolution.trajectory import SMALLEST_CUTOFF, Stepping
from .._hybridization.bath import Bath
from .._model.anderson import AndersonModel, Arrangement
from .._model.problem import ImpurityProblem
from .._validation.arrays import largest

_GRIDS = {
    "exponential": Stepping(SMALLEST_CUTOFF, 3.0, ratio=4.0),
    "spectral": Stepping(SMALLEST_CUTOFF, 2.0, nodes=6),
    "trapezoid": Stepping(SMALLEST_CUTOFF, 1.0, nodes=1, steps=4),
}
"""Where each stepper starts. The first panel is in units of the inverse of the largest local energy."""
_MOST_STEPS, _MOST_NODES = 256, 48
"""Beyond these, the error of the trapezoid rule and of collocation is rounding."""


class Setting(NamedTuple):
    bath: BathFit
    arrangement: Arrangement
    stepping: Stepping

    def key(self, kind: str) -> str:
        """A name for this kind of run that does not depend on rounding. Checkpoints hold these names."""
        numbers = astuple(self.stepping)[:-1]  # single precision changes nothing that a local solve resolves
        words = rounded_levels(self.bath), (*self.arrangement, kind), [f"{x:.10g}" for x in numbers]
        return hashlib.sha256(repr(words).encode()).hexdigest()[:24]

    def tree(self) -> dict[str, Any]:
        stepping = asdict(self.stepping)
        return {"bath": bath_tree(self.bath), "arrangement": self.arrangement, "stepping": stepping}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Setting":
        return cls(bath_from(tree["bath"]), Arrangement(*tree["arrangement"]), Stepping(**tree["stepping"]))


def rounded_levels(bath: BathFit) -> list[Any]:
    exact = [x for each in bath.values() for x in (each.energies, each.couplings)]
    digits = 10 + max(-math.ceil(math.log10(max(map(largest, exact)) or 1.0)) - 1, 0)
    return [(np.round(x, digits) + 0.0).tolist() for x in exact]


def bath_tree(bath: BathFit) -> dict[str, Any]:
    return vars(bath) | {"baths": [[name, each.energies, each.couplings] for name, each in bath.items()]}


def bath_from(tree: dict[str, Any]) -> BathFit:
    baths = {name: Bath(energies, couplings) for name, energies, couplings in tree["baths"]}
    return BathFit(**{**tree, "baths": baths})


def base_stepping(stepper: str, problem: ImpurityProblem, bath: BathFit) -> Stepping:
    """The time grid of a stepper, with no truncation but rounding."""
    grid, scale = _GRIDS[stepper], max(AndersonModel(problem, bath).energy_scale, 1 / problem.beta)
    return replace(grid, first_panel=grid.first_panel / scale, focused=True, single_precision=True)


def stepper_of(stepping: Stepping) -> str:
    return "exponential" if not stepping.nodes else "trapezoid" if stepping.nodes == 1 else "spectral"


def finer_steps(stepping: Stepping) -> Stepping | None:
    """The next setting to try if the step error is too large, if there is one."""
    if stepping.nodes == 1:
        return replace(stepping, steps=2 * stepping.steps) if stepping.steps < _MOST_STEPS else None
    return replace(stepping, nodes=2 * stepping.nodes) if 0 < stepping.nodes < _MOST_NODES else None
