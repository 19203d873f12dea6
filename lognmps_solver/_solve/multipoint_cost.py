"""What three- and four-point functions add to a forecast. It is good to a factor of a few."""

import math
from copy import copy
from itertools import pairwise

from .._methods.exact.method import MOST_MODES
from .._methods.metts.trend import NAME as METTS
from .._model.equivalence import equivalent_modes
from .._model.invariants import spin_flip
from .._model.problem import ImpurityProblem
from .._multipoint.functions import table_for
from .._options import Options

_NODES, _NODES_PER_DECADE = 9.0, 3.0
"""Of the basis in time at a tolerance of 1e-2, for βU of some tens."""
_PER_STATE = 4e-6
"""Seconds of a diagonalisation for each trace, pair of nodes and many-body state, with the runs that check
it."""
_PER_PROBE = 0.2
"""Seconds in which all runs are compared, for each trace."""
_PER_RAY = 0.45
"""Of the time that G takes. It pays for all the rungs of the ray, and for its overlaps."""
_PER_BRANCH = 0.15
"""Of the time that METTS takes for the G of one kind of mode, whose samples have six trajectories."""


class MultipointCost:
    def __init__(self, problem: ImpurityProblem, options: Options) -> None:
        table = table_for(problem, options.two_particle, options.vertex, options.multipoint)
        long = [each.operators for each in table.measured if each.operators[2:]]
        self._traces, self._starts = len(long), len({each[k] for each in long for k in (0, 2)})
        self._orbitals, self._method = sum(n for _, n in problem.gf_struct), options.method
        neighbours = {pair for each in long for pair in pairwise((*each, each[0]))}
        self._branches = len(neighbours) * (2 if spin_flip(problem) else 1)
        self._kinds, self.tolerance = len(equivalent_modes(problem)), options.tolerance

    def at(self, tolerance: float) -> "MultipointCost":
        other = copy(self)
        other.tolerance = tolerance
        return other

    def seconds(self, bath_modes: int, of_g: float, ranks: int) -> float:
        """`of_g` are those that G takes on one rank."""
        nodes, modes = (
            _NODES - _NODES_PER_DECADE * (2 + math.log10(self.tolerance)),
            self._orbitals + bath_modes,
        )
        if self._method == "auto" and modes <= MOST_MODES:
            tasks, work = float(self._traces), _PER_STATE * self._traces * nodes**2 * 2**modes
        elif self._method == METTS:
            tasks, work = math.inf, _PER_BRANCH * self._branches * nodes * of_g / self._kinds
        else:
            tasks, work = self._starts * nodes, _PER_RAY * self._starts * nodes * of_g
        return _PER_PROBE * self._traces + work / max(min(ranks, tasks), 1)
