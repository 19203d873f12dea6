"""What three- and four-point functions add to a forecast. It is good to a factor of a few."""

import math

from .._methods.exact.method import MOST_MODES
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


class MultipointCost:
    def __init__(self, problem: ImpurityProblem, options: Options) -> None:
        table = table_for(problem, options.two_particle, options.vertex, options.multipoint)
        long = [each.operators for each in table.measured if each.operators[2:]]
        self._traces, self._starts = len(long), len({each[k] for each in long for k in (0, 2)})
        self._orbitals, self._may_diagonalise = sum(n for _, n in problem.gf_struct), options.method == "auto"

    def seconds(self, tolerance: float, bath_modes: int, of_g: float, ranks: int) -> float:
        """`of_g` are those that G takes on one rank."""
        nodes, modes = _NODES - _NODES_PER_DECADE * (2 + math.log10(tolerance)), self._orbitals + bath_modes
        if self._may_diagonalise and modes <= MOST_MODES:
            tasks, work = float(self._traces), _PER_STATE * self._traces * nodes**2 * 2**modes
        else:
            tasks, work = self._starts * nodes, _PER_RAY * self._starts * nodes * of_g
        return _PER_PROBE * self._traces + work / max(min(ranks, tasks), 1)
