"""How the three- and four-point functions of any method are judged, and their basis in time."""

import math
from collections.abc import Mapping

import numpy as np

from .._accuracy.convergence import AIM
from .._accuracy.limits import OBSTACLES
from .._bath.fit import BathFit
from .._evolution.effort import Effort
from .._measure.prepared import Prepared
from .._multipoint import simplex
from .._multipoint.functions import Deviation, Probe, Probed, TwoParticle
from .._multipoint.measured import Measured
from .._multipoint.traces import Traces
from .._options import Options
from .._results.solution import Solution
from .._results.two_particle import green_of
from .._tensors.tensor import Array
from .._validation.arrays import largest

BOND_RATIO = 2.0
"""Runs that are this far apart make a lower one cheap."""
RESOLUTION = 1e-7
"""Of a run in which no bond is full."""
INHERITED = 2.0
"""An error of the input reaches these functions so many times as much as G, since G2 is about its square."""
_OF_INPUT = "noise", "boson_fit", "boson_states"
_BASIS_SHARE, _VERTEX_GAIN = 0.15, 10.0
"""Of the tolerance, for the basis in time; and how much more of that error reaches a vertex."""
_BASIS_MARGIN = np.array(Deviation(iw=5.0, tau=2.0, tail=5.0, vertex=5.0))
"""On the effect of the coefficients that stand for the missing ones. In frequency, true errors were up to six
times it, and in time three times."""
_PER_TWO_NODES = 4.0
"""By about this the error of the basis falls."""
_FALL = 0.2, 0.7
"""The range of the part of the error that a larger bond is taken to leave."""
_CAUSES = OBSTACLES | {
    "basis": "double precision allows no finer basis in time; raise tolerance",
    "G": "G is too rough",
}


def basis_accuracy(options: Options) -> float:
    return _BASIS_SHARE * options.tolerance / (_VERTEX_GAIN if options.vertex else 1)


def first_simplex(prepared: Prepared, options: Options, generous: bool = False) -> simplex.Simplex:
    """A `generous` one has about two nodes more."""
    accuracy = basis_accuracy(options) / (_PER_TWO_NODES if generous else 1)
    return simplex.build(prepared.problem.beta, prepared.highest_energy, accuracy)


def remainder(fine: Effort, rough: Effort) -> float:
    """The truncation error of the finer of two runs, over their difference."""
    fall = float(np.clip(math.sqrt(fine.discarded / max(rough.discarded, 1e-300)), *_FALL))
    return fall / (1 - fall)


class Judge:
    """Errors are rows of `Deviation`, one for each function that was asked for."""

    def __init__(self, prepared: Prepared, options: Options, solution: Solution) -> None:
        self.prepared, self.options, self.solution = prepared, options, solution
        problem, green = prepared.problem, green_of(solution.g_iw, prepared.problem.beta)
        self._functions = [TwoParticle(problem, blocks, green) for blocks in options.two_particle]
        self._g_error = green_of(solution.g_iw_error, problem.beta)
        self._probe = Probe(problem.beta, prepared.highest_energy)

    def probed(self, traces: Traces) -> Probed:
        others = list(self.options.multipoint.values())
        return Probed(traces, self._probe, self._functions, self.options.vertex, others)

    def basis_error(self, top: Probed) -> Array:
        return _BASIS_MARGIN * top.deviations(self.probed(top.traces.with_basis_error()))

    def finer(self, present: simplex.Simplex, errors: Mapping[str, float]) -> simplex.Simplex | None:
        """One that should be enough, or else the finest; None if that is the present one."""
        excess = max(errors["basis"] / (AIM * self.options.tolerance), _PER_TWO_NODES)
        rank = present.rank + 2 * math.ceil(math.log(excess, _PER_TWO_NODES))
        finer = simplex.build(present.beta, self.prepared.highest_energy, 1.0, rank)
        return finer if finer.rank > present.rank else None

    def measured(self, top: Probed, bond: int, bath: BathFit, deviations: dict[str, Array]) -> Measured:
        """The error of G itself is added at each frequency when a result is read."""
        inherited = (self.solution.errors.get(source, 0.0) for source in _OF_INPUT)
        deviations = deviations | {"G": INHERITED * math.hypot(*inherited) * top.sizes}
        rates, whole, from_g = self._probe.rates([True] * 4), 0.0, 0.0
        for function, (connected, *_) in zip(self._functions, top.values, strict=False):
            products = function.disconnected(rates, function.greens(rates))
            whole = max(whole, largest(connected + np.subtract(*products)))
            from_g = max(
                from_g, largest(np.linalg.norm(function.from_g(rates, connected, self._g_error), axis=0))
            )
        units = self._units(top, whole)
        errors = {source: largest(each / units) for source, each in deviations.items()}
        errors["G"] = math.hypot(errors["G"], from_g / (whole or 1.0))
        total = np.linalg.norm(list(deviations.values()), axis=0)
        return Measured(top.traces, total, errors, bond, bath.n_modes)

    def worth_lowering(
        self, errors: Mapping[str, float], possible: Mapping[str, object], effort: Effort
    ) -> str:
        """The largest of the errors that can be lowered. Raises `Blocked` if that would gain little."""
        fixed = {source: error for source, error in errors.items() if not possible.get(source)}
        worst = max(errors, key=lambda source: errors[source] * bool(possible.get(source)))
        floor = math.hypot(*fixed.values())
        if not possible.get(worst) or floor > self.options.tolerance and errors[worst] < floor / 2:
            source = max(fixed, key=fixed.__getitem__)
            raise Blocked("bond" if source == "truncation" and effort.capped else source)
        return worst

    def _units(self, top: Probed, whole: float) -> Array:
        """Of the deviations that the tolerance bounds, given the largest value of G2; and else infinite. A
        function that a symmetry makes zero counts with the size of one that lasts no longer than a hop."""
        count, sizes = len(self._functions), top.sizes
        rows = [Deviation(whole, math.inf, math.inf, largest(sizes[:count, -1]) or math.inf)] * count
        brief = 1 / (self.prepared.highest_energy + 4 / self.prepared.problem.beta)
        for operators, size in zip(self.options.multipoint.values(), sizes[count:, 0], strict=True):
            least = math.prod(max(abs(x) for _, x in each) for each in operators) * brief ** (
                len(operators) - 1
            )
            rows.append(Deviation(max(size, least), math.inf, math.inf, math.inf))
        return np.array(rows)


class Blocked(Exception):
    """The tolerance cannot be met, because of this source of error."""

    def __init__(self, source: str) -> None:
        self.source = source

    def advice(self, measured: Measured, options: Options) -> str:
        if self.source == "sampling":
            return f"raise n_samples, which is {options.n_samples}"
        if self.source == "bond":
            return f"raise max_bond or max_memory, which stop the bond at {measured.bond}"
        return _CAUSES[self.source]
