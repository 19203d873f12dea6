"""The levels above the METTS samples: a few of their configurations again, with finer settings."""

import math
from dataclasses import replace

import numpy as np

from .._evolution.trajectory import SMALLEST_CUTOFF, Stepping
from .._thermal.markov_chains import Chains, Correction
from .._thermal.run import Run
from .bond_limit import BondLimit
from .calculation import Calculation
from .costs import FIRST_PAIRS, LEVEL_RATIO
from .rungs import exact_steps
from .sample_tasks import Measurement, SampleTasks, typical_configuration

LEAST_RATIO = 1.4
"""Of the bond dimensions of two levels: the least that reveals the lower one's error."""
_FULL = 0.75
"""A bond this near its limit was cut by it: a multiplet at the limit is dropped whole."""
_RANKS_PER_PAIR = 8
"""With more ranks than this for each, a correction begins with more configurations."""


class Corrector:
    """It adds to the `levels` and `steps` of the chains, which must have samples."""

    def __init__(
        self, calculation: Calculation, chains: Chains, tasks: SampleTasks, limit: BondLimit
    ) -> None:
        self._calculation, self._chains, self._tasks, self._limit = calculation, chains, tasks, limit

    def start(self) -> None:
        """Measures the errors of the truncation and of the steps, unless they are known."""
        chains = self._chains
        if chains.levels and not chains.levels[-1].pairs:
            chains.levels.pop()
        if not chains.levels and "truncation" not in chains.shifts:
            if self._tasks.last is not None:
                self._limit.learn(chains.bond, self._tasks.last.nbytes)
            (self.add_level if self.next_bond() else self._compare_downwards)()
        if chains.stepping.nodes and chains.steps is None and "step" not in chains.shifts:
            pairs = self._pairs(chains.stepping, exact_steps(chains.stepping), 0)
            chains.steps = Correction(chains.stepping.max_bond, pairs)

    @property
    def capped(self) -> bool:
        """Whether the bond dimension, and not the cutoff, truncates the top level."""
        chains = self._chains
        if not chains.levels:
            return chains.bond >= _FULL * chains.stepping.max_bond
        return any(fine.capped for _, fine in chains.levels[-1].pairs)

    def next_bond(self) -> int | None:
        """That of the next level, if there can be one."""
        top = self._chains.stepping_of(len(self._chains.levels))
        bond = min(round(LEVEL_RATIO * top.max_bond), self._limit.bond)
        if self.capped:
            return bond if bond >= LEAST_RATIO * top.max_bond else None
        return max(bond, top.max_bond) if top.cutoff > SMALLEST_CUTOFF else None

    def add_level(self) -> None:
        levels = self._chains.levels
        levels.append(Correction(self.next_bond() or 0))
        self.extend(len(levels))

    def extend(self, level: int) -> None:
        chains, pairs = self._chains, self._chains.levels[level - 1].pairs
        pairs += self._pairs(chains.stepping_of(level - 1), chains.stepping_of(level), len(pairs))
        self._calculation.checkpoint.save()

    def _compare_downwards(self) -> None:
        """With no room for a larger bond, the error is taken to be all that a smaller one adds."""
        chains, own = self._chains, self._chains.stepping
        rough = replace(own, max_bond=int(min(own.max_bond, chains.bond) / LEVEL_RATIO) or 1)
        changes = [fine.vector - coarse.vector for coarse, fine in self._pairs(rough, own, 0)]
        symmetrised = self._calculation.worker.probes.symmetrised
        chains.shifts["truncation"] = np.array(list(map(symmetrised, changes))) / math.sqrt(len(changes))

    def _pairs(self, rough: Stepping, fine: Stepping, done: int) -> list[tuple[Run, Run]]:
        """Half as many more as are `done`. The scatter of the samples cancels within each pair."""
        self._calculation.progress.update(f"METTS, correcting at bond {fine.max_bond}")
        first = max(FIRST_PAIRS, self._calculation.worker.ranks.size // _RANKS_PER_PAIR)
        indices = range(done, done + max(done // 2, first)) if self._chains.random else [0]
        configurations = {k: typical_configuration(self._chains, k) for k in indices}
        runs = self._tasks.measure(
            [Measurement(c, each, k) for each in (fine, rough) for k, c in configurations.items()]
        )
        return list(zip(runs[len(indices) :], runs, strict=False))
