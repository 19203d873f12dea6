"""The second part of a solve: three- and four-point functions to the tolerance, once G is known."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .._accuracy.convergence import AIM, DISTINCT
from .._accuracy.costs import MEMORY_OVERHEAD
from .._accuracy.limits import OBSTACLES, Limits
from .._bath.fit import BathFit
from .._evolution.effort import Effort
from .._evolution.krylov import Stalled
from .._measure.prepared import ROUNDING, Prepared
from .._methods.exact.method import MOST_MODES, Diagonalisations
from .._methods.purification.runs import Purifications
from .._model.anderson import PLAIN
from .._multipoint import simplex
from .._multipoint.functions import Deviation, Probe, Probed, TwoParticle, table_for
from .._multipoint.measured import Measured
from .._multipoint.table import Table
from .._options import TIGHTEST_TOLERANCE, Options
from .._pilots.bath_choice import BETTER, LEAST_RESPONSE, is_final, next_fit, worst_effect
from .._results.record import Record
from .._results.solution import Solution
from .._results.two_particle import green_of
from .._runtime.clock import OutOfTime
from .._runtime.pool import Pool
from .._runtime.progress import Progress
from .._tensors.tensor import Array
from .._validation.arrays import largest
from .._validation.limits import MAX_VALUES, check_limit
from .record import stall_advice
from .trace_runs import TraceRuns

_G_SHARE = 0.3
"""Of the tolerance, for G. The largest value of G2 is its square."""
_BASIS_SHARE, _VERTEX_GAIN = 0.15, 10.0
"""Of the tolerance, for the basis in time; and how much more of that error reaches a vertex."""
_BASIS_MARGIN, _BATH_MARGIN = 5.0, 2.0
"""On the effect of the coefficients that stand for the missing ones, and on that of a coarser bath. The true
errors were up to four times the first, and 1.8 times the second."""
_DROPPED = 0.01
"""Of the basis's accuracy, for the states that a diagonalisation leaves out."""
_FIRST_BOND, _BOND_RATIO = 64, 2.0
"""Below the first, a run's time is that of its Python. Runs that are this far apart make a lower one
cheap."""
_FALL = 0.2, 0.7
"""The range of the part of the error that a larger bond is taken to leave."""
_INHERITED = "noise", "boson_fit", "boson_states"
_RESOLUTION = 1e-7
"""Of a run in which no bond is full."""


def options_for_g(options: Options) -> Options:
    tolerance = max(_G_SHARE * options.tolerance, TIGHTEST_TOLERANCE)
    return replace(options, tolerance=tolerance) if options.two_particle else options


def with_multipoint(record: Record, refiner: "Refiner") -> Record:
    """With the best answer that time allows, and a warning if that falls short."""
    measured, options = None, refiner.options
    try:
        for answer in refiner.answers():
            measured = answer
        obstacle = refiner.obstacle
    except OutOfTime:
        obstacle = f"raise max_time, which is {options.max_time} s"
    except Stalled:
        obstacle = stall_advice(refiner.prepared)
    if measured and measured.error <= options.tolerance:
        return replace(record, multipoint=measured)
    state = f"have the estimated error {measured.error:.1e}" if measured else "were not finished"
    warning = f"the three- and four-point functions {state}: {obstacle}"
    return replace(record, multipoint=measured, converged=False, warnings=(*record.warnings, warning))


def table_of(prepared: Prepared, options: Options) -> Table | None:
    """None if nothing is asked for. Raises InputError if its values would be too many."""
    if not options.two_particle and not options.multipoint:
        return None
    table = table_for(prepared.problem, options.two_particle, options.vertex, options.multipoint)
    rank = _simplex(prepared, options).rank
    count = sum(rank ** (len(each.operators) - 1) for each in table.measured)
    check_limit(count, MAX_VALUES, "numbers in the three- and four-point functions")
    return table


def _simplex(prepared: Prepared, options: Options) -> simplex.Simplex:
    return simplex.build(prepared.problem.beta, prepared.highest_energy, _accuracy(options))


def _accuracy(options: Options) -> float:
    return _BASIS_SHARE * options.tolerance / (_VERTEX_GAIN if options.vertex else 1)


class Refiner:
    """Each error comes from a comparison: with the basis's last functions, a coarser bath, a smaller bond.
    The largest is lowered next."""

    def __init__(
        self,
        prepared: Prepared,
        options: Options,
        limits: Limits,
        pool: Pool,
        progress: Progress,
        table: Table,
        solution: Solution,
    ) -> None:
        self.prepared, self.options, self._limits, self._progress = prepared, options, limits, progress
        self._runs, self._solution = TraceRuns(table, prepared.dyson.dlr, pool), solution
        self._exact, self._purified = (
            Diagonalisations(prepared, pool, progress),
            Purifications(prepared, limits, pool, progress),
        )
        problem, green = prepared.problem, green_of(solution.g_iw, prepared.problem.beta)
        self._functions = [TwoParticle(problem, blocks, green) for blocks in options.two_particle]
        self._g_error = green_of(solution.g_iw_error, problem.beta)
        self._probe = Probe(problem.beta, prepared.highest_energy)
        self._probed = partial(
            Probed,
            probe=self._probe,
            two_particle=self._functions,
            vertex=options.vertex,
            multipoint=list(options.multipoint.values()),
        )
        self._known: dict[tuple[float, int, int], tuple[Probed, Effort]] = {}
        self.simplex = _simplex(prepared, options)
        self._bath = prepared.fitter.fit(
            max(options.tolerance / LEAST_RESPONSE, solution.bath.error * (1 + ROUNDING))
        )
        self._bond = min(_FIRST_BOND, limits.bond)
        self._lower = int(self._bond / _BOND_RATIO)
        self.obstacle = ""
        """Why the tolerance cannot be met, if so."""

    def answers(self) -> Iterator[Measured]:
        """Ever better ones. The error of the first is unknown."""
        if not is_final(self._bath) and self._coarser() is None:
            self._bath = next_fit(self.prepared, self._bath)
        top, effort = self._run(self._bath, self._bond)
        yield self._measured(top, effort, {"truncation": top.sizes})
        while True:
            top, effort = self._run(self._bath, self._bond)
            basis = _BASIS_MARGIN * top.deviations(self._probed(top.traces.with_basis_error()))
            truncation, bath, is_resolved = self._compared(top, effort)
            found = {"basis": basis, "bath": bath, "truncation": truncation}
            yield (measured := self._measured(top, effort, found))
            if measured.error <= self.options.tolerance or not self._refine(
                measured.errors, effort, is_resolved
            ):
                return

    def _compared(self, top: Probed, effort: Effort) -> tuple[Array, Array, bool]:
        """The errors of the truncation and of the bath, and whether the second is more than noise."""
        lower, bond, noise = top, self._bond, 0 * top.sizes
        truncation = top.sizes * (_RESOLUTION if effort.bond else ROUNDING)
        if effort.capped:
            lower, rough = self._run(self._bath, bond := self._lower)
            fall = np.clip(math.sqrt(effort.discarded / max(rough.discarded, 1e-300)), *_FALL)
            truncation = truncation + (noise := top.deviations(lower)) * fall / (1 - fall)
        if is_final(self._bath) or (coarse := self._coarser()) is None:
            return truncation, top.sizes * worst_effect(self.prepared, self._bath), True
        if self._is_small(coarse):  # it shares no truncation with the lower run
            lower, noise = top, truncation
        change = lower.deviations(self._run(coarse, bond)[0])
        effects = [worst_effect(self.prepared, each) for each in (self._bath, coarse)]
        fall = min(max(self._bath.error / coarse.error, effects[0] / effects[1]), BETTER)
        return (
            truncation,
            _BATH_MARGIN * change * fall / (1 - fall),
            bool(change[:, 0].max() > 2 * noise[:, 0].max()),
        )

    def _refine(self, errors: dict[str, float], effort: Effort, is_resolved: bool) -> bool:
        """Whether anything that matters can be."""
        bond, finer = self._next_bond(errors["truncation"], effort), self._finer_simplex()
        possible = {
            "basis": finer.rank > self.simplex.rank,
            "bath": not is_final(self._bath),
            "truncation": bool(bond),
        }
        fixed = {source: error for source, error in errors.items() if not possible.get(source)}
        worst = max(errors, key=lambda source: errors[source] * bool(possible.get(source)))
        floor = math.hypot(*fixed.values())
        if not possible.get(worst) or floor > self.options.tolerance and errors[worst] < floor / 2:
            self.obstacle = self._obstacle(max(fixed, key=fixed.__getitem__), effort)
            return False
        if worst == "basis":
            self.simplex = finer
        elif worst == "bath" and (is_resolved or not bond):
            self._bath = next_fit(self.prepared, self._bath)
        else:
            self._lower, self._bond = self._bond, bond
        return True

    def _obstacle(self, source: str, effort: Effort) -> str:
        if source == "truncation" and effort.capped:
            return f"raise max_bond or max_memory, which stop the bond at {self._bond}"
        causes = {
            "basis": "double precision allows no finer basis in time; raise tolerance",
            "G": "G is too rough",
        }
        return (OBSTACLES | causes)[source]

    def _next_bond(self, error: float, effort: Effort) -> int:
        """Zero if there is none. The first rays are held twice, since they are sent."""
        held = (2 * self._runs.held_rays * self.simplex.rank + MEMORY_OVERHEAD) * max(effort.nbytes, 1)
        wanted = np.clip(math.sqrt(error / (AIM * self.options.tolerance)), 1.1 * DISTINCT, _BOND_RATIO)
        bond = int(min(self._bond * min(wanted, math.sqrt(self._limits.memory / held)), self._limits.bond))
        return bond if effort.capped and bond >= DISTINCT * self._bond else 0

    def _finer_simplex(self) -> simplex.Simplex:
        return simplex.build(
            self.prepared.problem.beta, self.prepared.highest_energy, 1.0, self.simplex.rank + 2
        )

    def _coarser(self) -> BathFit | None:
        """The best with fewer levels."""
        error = self._bath.error
        while (error := 1.3 * error) < 1:
            if (fit := self.prepared.fitter.fit(error)).n_modes < self._bath.n_modes:
                return fit
        return None

    def _is_small(self, bath: BathFit) -> bool:
        return self.options.method == "auto" and self.prepared.n_modes(bath) <= MOST_MODES

    def _run(self, bath: BathFit, bond: int) -> tuple[Probed, Effort]:
        is_small = self._is_small(bath)
        if (key := (bath.error, self.simplex.rank, 0 if is_small else bond)) not in self._known:
            how = "by diagonalisation" if is_small else f"at bond {bond}"
            self._progress.update(f"two-particle functions {how}")
            if is_small:
                setting, accuracy = self._exact.setting(bath), _DROPPED * _accuracy(self.options)
                traces, effort = self._runs.diagonalised(setting, self.simplex, accuracy)
            else:
                arrangement = self._solution._record.arrangement or PLAIN
                traces, effort = self._runs.purified(
                    self._purified.setting(bath, arrangement, bond), self.simplex
                )
            sizes = f"{bath.n_modes} bath modes and {self.simplex.rank} nodes"
            self._progress.say(f"two-particle functions {how}, with {sizes}: {effort.seconds:.1f} s", 2)
            self._known[key] = self._probed(traces), effort
        return self._known[key]

    def _measured(self, top: Probed, effort: Effort, deviations: dict[str, Array]) -> Measured:
        """The errors of the input and of the bosons reach these functions as they reach G twice. That of G
        itself is added at each frequency when a result is read."""
        inherited = (self._solution.errors.get(source, 0.0) for source in _INHERITED)
        deviations = deviations | {"G": 2 * math.hypot(*inherited) * top.sizes}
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
        return Measured(top.traces, total, errors, effort.bond, self._bath.n_modes)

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
