"""Three- and four-point functions by diagonalisation or purification, at ever better settings."""

import math
from collections.abc import Iterator

import numpy as np

from .._accuracy.convergence import AIM, DISTINCT
from .._accuracy.costs import MEMORY_OVERHEAD
from .._accuracy.limits import Limits
from .._bath.fit import BathFit
from .._evolution.effort import Effort
from .._measure.prepared import ROUNDING
from .._methods.exact.method import MOST_MODES, Diagonalisations
from .._methods.purification.runs import NAME, Purifications
from .._model.anderson import PLAIN
from .._multipoint.functions import Probed
from .._multipoint.measured import Measured
from .._multipoint.table import Table
from .._pilots.bath_choice import BETTER, LEAST_RESPONSE, is_final, next_fit, worst_effect
from .._results.estimate import COUPLING
from .._runtime.pool import Pool
from .._runtime.progress import Progress
from .._tensors.tensor import Array
from .multipoint_errors import (
    BOND_RATIO,
    RESOLUTION,
    Blocked,
    Judge,
    basis_accuracy,
    first_simplex,
    remainder,
)
from .trace_runs import TraceRuns

_BATH_MARGIN = 2.0
"""On the effect of a coarser bath. True errors were up to 1.8 times it."""
_DROPPED = 0.01
"""Of the basis's accuracy, for the states that a diagonalisation leaves out."""
_FIRST_BOND = 64
"""Below it, a run's time is that of its Python."""


class TraceLadder:
    """Each error comes from a comparison: with the basis's last functions, a coarser bath, a smaller bond.
    The largest is lowered next."""

    def __init__(
        self, judge: Judge, table: Table, limits: Limits, pool: Pool, progress: Progress, may_yield: bool
    ) -> None:
        """If another method can follow, it `may_yield` as soon as no bond that fits could be enough."""
        self._prepared, self._options = prepared, options = judge.prepared, judge.options
        self._judge, self._limits, self._progress, self._may_yield = judge, limits, progress, may_yield
        self._runs, self._simplex = (
            TraceRuns(table, prepared.dyson.dlr, pool),
            first_simplex(prepared, options),
        )
        self._exact = Diagonalisations(prepared, pool, progress)
        self._purified = Purifications(prepared, limits, pool, progress)
        self._known: dict[tuple[float, int, int], tuple[Probed, Effort]] = {}
        self._bath = prepared.fitter.fit(
            max(options.tolerance / LEAST_RESPONSE, judge.solution.bath.error * (1 + ROUNDING))
        )
        self._bond = min(_FIRST_BOND, limits.bond)
        self._lower = int(self._bond / BOND_RATIO)

    def answers(self) -> Iterator[Measured]:
        """Ever better ones, until the tolerance is met or it is `Blocked`. The error of the first is
        unknown."""
        if not is_final(self._bath) and self._coarser() is None:
            self._bath = next_fit(self._prepared, self._bath)
        top, effort = self._run(self._bath, self._bond)
        yield self._judge.measured(top, effort.bond, self._bath, {"truncation": top.sizes})
        while True:
            top, effort = self._run(self._bath, self._bond)
            truncation, bath, is_resolved = self._compared(top, effort)
            found = {"basis": self._judge.basis_error(top), "bath": bath, "truncation": truncation}
            yield (measured := self._judge.measured(top, effort.bond, self._bath, found))
            if measured.error <= self._options.tolerance:
                return
            self._refine(measured.errors, effort, is_resolved)

    def _compared(self, top: Probed, effort: Effort) -> tuple[Array, Array, bool]:
        """The errors of the truncation and of the bath, and whether the second is more than noise."""
        lower, bond, noise = top, self._bond, 0 * top.sizes
        truncation = top.sizes * (RESOLUTION if effort.bond else ROUNDING)
        if effort.capped:
            lower, rough = self._run(self._bath, bond := self._lower)
            truncation = truncation + (noise := top.deviations(lower)) * remainder(effort, rough)
            if self._bond < DISTINCT * (of_g := self._judge.solution._record).bond and of_g.method == NAME:
                # Two runs may stall alike, but no ray is much better than ρ with as large a bond.
                truncation = np.fmax(
                    truncation, COUPLING * self._judge.solution.errors["truncation"] * top.sizes
                )
        if is_final(self._bath) or (coarse := self._coarser()) is None:
            return truncation, top.sizes * worst_effect(self._prepared, self._bath), True
        if self._is_small(coarse):  # it shares no truncation with the lower run
            lower, noise = top, truncation
        change = lower.deviations(self._run(coarse, bond)[0])
        effects = [worst_effect(self._prepared, each) for each in (self._bath, coarse)]
        fall = min(max(self._bath.error / coarse.error, effects[0] / effects[1]), BETTER)
        is_resolved = bool(change[:, 0].max() > 2 * noise[:, 0].max())
        return truncation, _BATH_MARGIN * change * fall / (1 - fall), is_resolved

    def _refine(self, errors: dict[str, float], effort: Effort, is_resolved: bool) -> None:
        bond, finer = (
            self._next_bond(errors["truncation"], effort),
            self._judge.finer(self._simplex, errors),
        )
        possible = {"basis": finer, "bath": not is_final(self._bath), "truncation": bond}
        worst = self._judge.worth_lowering(errors, possible, effort)
        if worst == "basis" and finer:
            self._simplex = finer
        elif worst == "bath" and (is_resolved or not bond):
            self._bath = next_fit(self._prepared, self._bath)
        else:
            self._lower, self._bond = self._bond, bond

    def _next_bond(self, error: float, effort: Effort) -> int:
        """Zero if there is none. The first rays are held twice, since they are sent. At best the error falls
        as the inverse square of the bond."""
        held = (2 * self._runs.held_rays * self._simplex.rank + MEMORY_OVERHEAD) * max(effort.nbytes, 1)
        largest = min(self._bond * math.sqrt(self._limits.memory / held), self._limits.bond)
        if (
            self._may_yield
            and effort.capped
            and self._bond * math.sqrt(error / self._options.tolerance) > largest
        ):
            raise Blocked("bond")
        wanted = np.clip(math.sqrt(error / (AIM * self._options.tolerance)), 1.1 * DISTINCT, BOND_RATIO)
        bond = int(min(self._bond * wanted, largest))
        return bond if effort.capped and bond >= DISTINCT * self._bond else 0

    def _coarser(self) -> BathFit | None:
        """The best with fewer levels."""
        error = self._bath.error
        while (error := 1.3 * error) < 1:
            if (fit := self._prepared.fitter.fit(error)).n_modes < self._bath.n_modes:
                return fit
        return None

    def _is_small(self, bath: BathFit) -> bool:
        return self._options.method == "auto" and self._prepared.n_modes(bath) <= MOST_MODES

    def _run(self, bath: BathFit, bond: int) -> tuple[Probed, Effort]:
        is_small = self._is_small(bath)
        if (key := (bath.error, self._simplex.rank, 0 if is_small else bond)) not in self._known:
            how = "by diagonalisation" if is_small else f"at bond {bond}"
            self._progress.update(f"two-particle functions {how}")
            if is_small:
                setting, accuracy = self._exact.setting(bath), _DROPPED * basis_accuracy(self._options)
                traces, effort = self._runs.diagonalised(setting, self._simplex, accuracy)
            else:
                arrangement = self._judge.solution._record.arrangement or PLAIN
                traces, effort = self._runs.purified(
                    self._purified.setting(bath, arrangement, bond), self._simplex
                )
            sizes = f"{bath.n_modes} bath modes and {self._simplex.rank} nodes"
            self._progress.say(f"two-particle functions {how}, with {sizes}: {effort.seconds:.1f} s", 2)
            self._known[key] = self._judge.probed(traces), effort
        return self._known[key]
