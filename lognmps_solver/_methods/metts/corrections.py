"""A few configurations of the samples again, with finer settings."""

import math
from dataclasses import replace

import numpy as np

from ..._accuracy.convergence import DISTINCT
from ..._accuracy.limits import BondLimit
from ..._evolution.trajectory import SMALLEST_CUTOFF, Stepping
from ..._measure.averages import Averages
from ..._measure.quantities import Quantities
from .tasks import Measurement, Walker
from .walks import Correction, Ensemble

FIRST_PAIRS = 3
"""Configurations with which a correction begins."""
BOND_RATIO = 2.0
"""Of a correction, to the one below."""


class Corrector:
    """It adds to the corrections of an ensemble, which must have samples."""

    def __init__(self, quantities: Quantities, ensemble: Ensemble, walker: Walker, limit: BondLimit) -> None:
        self._quantities, self._ensemble, self._walker, self._limit = quantities, ensemble, walker, limit

    def start(self) -> None:
        """Measures the errors of the truncation and of the steps, unless they are known."""
        ensemble, own = self._ensemble, self._ensemble.setting.stepping
        if ensemble.corrections and not ensemble.corrections[-1].pairs:
            ensemble.corrections.pop()
        if not ensemble.corrections and "truncation" not in ensemble.shifts:
            self._limit.learn(ensemble.effort)
            (self.add if self.next_bond() else self._compare_downwards)()
        if own.nodes and ensemble.step_correction is None and "step" not in ensemble.shifts:
            ensemble.step_correction = Correction(own.max_bond, self._pairs(own, replace(own, nodes=0), 0))

    @property
    def capped(self) -> bool:
        """Whether the bond dimension, and not the cutoff, would truncate a finer setting."""
        ensemble = self._ensemble
        if not ensemble.corrections:
            return DISTINCT * ensemble.effort.bond >= ensemble.setting.stepping.max_bond
        return any(fine.effort.capped for _, fine in ensemble.corrections[-1].pairs)

    def next_bond(self) -> int | None:
        """That of the next correction, if there can be one."""
        top = self._ensemble.stepping_of(len(self._ensemble.corrections))
        bond = min(round(BOND_RATIO * top.max_bond), self._limit.bond)
        if self.capped:
            return bond if bond >= DISTINCT * top.max_bond else None
        return max(bond, top.max_bond) if top.cutoff > SMALLEST_CUTOFF else None

    def add(self) -> None:
        self._ensemble.corrections.append(Correction(self.next_bond() or 0))
        self.extend(len(self._ensemble.corrections))

    def extend(self, depth: int) -> None:
        ensemble, pairs = self._ensemble, self._ensemble.corrections[depth - 1].pairs
        pairs += self._pairs(ensemble.stepping_of(depth - 1), ensemble.stepping_of(depth), len(pairs))

    def _compare_downwards(self) -> None:
        """With no room for a larger bond, the error is taken to be all that a smaller one adds."""
        ensemble, own = self._ensemble, self._ensemble.setting.stepping
        rough = replace(own, max_bond=int(min(own.max_bond, ensemble.effort.bond) / BOND_RATIO) or 1)
        changes = [self._quantities.symmetrised(b.vector - a.vector) for a, b in self._pairs(rough, own, 0)]
        ensemble.shifts["truncation"] = np.array(changes) / math.sqrt(len(changes))

    def _pairs(self, rough: Stepping, fine: Stepping, done: int) -> list[tuple[Averages, Averages]]:
        """Half as many more as are `done`. The scatter of the samples cancels within each pair."""
        self._walker.progress.update(f"METTS, correcting at bond {fine.max_bond}")
        more, visited = max(done // 2, FIRST_PAIRS, self._walker.side_by_side), self._ensemble.visited
        # Steps of the golden ratio spread them evenly, however many are asked for.
        chosen = {
            k: visited[int((1 - k * (math.sqrt(5) - 1) / 2 % 1) * len(visited) - 1e-9)]
            for k in (range(done, done + more) if self._ensemble.is_sampled else [0])
        }
        runs = self._walker.measure(
            [Measurement(c, each, k) for each in (fine, rough) for k, c in chosen.items()]
        )
        return list(zip(runs[len(chosen) :], runs, strict=False))
