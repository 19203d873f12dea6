"""All the traces of a table as METTS samples: the walks, and the tasks that measure their configurations.
The checkpoint keeps both."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._evolution.effort import Effort
from .._measure.prepared import Prepared
from .._measure.setting import Setting
from .._methods.metts.branches import cut_task
from .._methods.metts.tasks import Move, Recipe, stroll
from .._methods.metts.walks import WARM_UP, Configuration
from .._model.invariants import image_of, spin_flip
from .._model.operators import Operator
from .._multipoint.cuts import Cut, Cutter
from .._multipoint.simplex import Simplex
from .._multipoint.table import Table
from .._multipoint.traces import Traces, shape_of
from .._runtime.pool import Pool
from .._runtime.tasks import Task
from .._tensors.tensor import Array
from .trace_runs import trace_key

WALKS = 16
"""They are independent, and their scatter gives the error. Each more costs an evaluation of all functions. A
move takes two trajectories and a sample hundreds, so these few keep many ranks busy."""

Occupations = tuple[int, ...]
"""A configuration with zeros on the sites that have an ancilla."""


class Strolls(NamedTuple):
    """Walks whose configurations do not depend on how many are asked for."""

    recipe: Recipe
    seed: int
    starts: list[Configuration]

    def visits(self, pool: Pool, count: int) -> list[Counter[Occupations]]:
        """By walk, those of so many samples. Each stretch of a walk is as long as all before it."""
        walks: list[list[Configuration]] = [[] for _ in range(min(count, WALKS))]
        while (length := len(walks[0])) * len(walks) < count:
            moves = length or WARM_UP
            runs = pool.run([self._task(k, walk, moves) for k, walk in enumerate(walks)])
            for walk, run in zip(walks, runs, strict=True):
                walk += run.vector.reshape(moves, -1)[-max(length, 1) :].astype(int).tolist()
        kept = np.array(walks) % 2
        kept[..., list(self.recipe.ancillas)] = 0
        lengths = (len(range(k, count, len(walks))) for k in range(len(walks)))
        return [Counter(map(tuple, walk[:n].tolist())) for walk, n in zip(kept, lengths, strict=True)]

    def _task(self, k: int, walk: list[Configuration], moves: int) -> Task:
        start = walk[-1] if walk else self.starts[k % len(self.starts)] if self.starts else []
        move = Move(self.seed, k, len(walk))
        key = self.recipe.setting.key(f"stroll {self.recipe.ancillas} {tuple(move)}")
        return Task(stroll, (self.recipe, start, move, moves), key)


class Sample(NamedTuple):
    values: Array
    """Those of all traces in a row."""
    log_weight: float
    effort: Effort


class TraceSamples:
    """A task has the cuts of one configuration that end with one operator.

    A configuration has a magnetic moment, which moves a trace and its image under a spin flip in opposite
    ways. So a sample is the mean of the two.
    """

    def __init__(self, prepared: Prepared, table: Table, simplex: Simplex, pool: Pool) -> None:
        problem, dlr, flip = prepared.problem, prepared.dyson.dlr, spin_flip(prepared.problem)
        self._table, self._dlr, self._simplex, self._pool = table, dlr, simplex, pool
        self._shapes = [shape_of(each, simplex, dlr) for each in table.measured]
        self._ends = np.cumsum([0, *map(math.prod, self._shapes)])
        cutters = {count: Cutter(count, simplex, dlr) for count in (2, 3, 4)}
        self._cuts: dict[Operator | None, list[Cut]] = {}
        places: dict[Operator | None, list[Array]] = {}
        for trace, start in zip(table.measured, self._ends, strict=False):
            cutter, operators = cutters[len(trace.operators)], [table.operators[k] for k in trace.operators]
            for image in (
                (operators, [image_of(each, flip, problem) for each in operators]) if flip else [operators]
            ):
                for cut, points in zip(cutter.cuts(image), cutter.points, strict=True):
                    self._cuts.setdefault(cut.operators[-1], []).append(cut)
                    places.setdefault(cut.operators[-1], []).append(start + points)
        order = np.argsort([place for each in places.values() for points in each for place in points])
        self._order = order.reshape(-1, 2 if flip else 1)
        self._names = [repr([cut.operators for cut in each]) for each in self._cuts.values()]

    def measure(
        self, setting: Setting, ancillas: tuple[int, ...], configurations: Sequence[Occupations]
    ) -> list[Sample]:
        tasks = [
            Task(
                cut_task,
                (setting, ancillas, list(each), self._simplex, cuts),
                trace_key(setting, self._simplex, ancillas, each, name),
                length=setting.stepping.max_bond,
            )
            for each in configurations
            for cuts, name in zip(self._cuts.values(), self._names, strict=True)
        ]
        runs, count = self._pool.run(tasks), len(self._cuts)
        return [
            Sample(
                np.concatenate([np.zeros(0), *(run.vector for run in own)])[self._order].mean(axis=1),
                own[0].log_weight if own else 0.0,
                sum((run.effort for run in own), Effort()),
            )
            for own in (runs[k * count : (k + 1) * count] for k in range(len(configurations)))
        ]

    def traces(self, values: Array) -> Traces:
        parts = np.split(values.astype(complex), self._ends[1:])
        shaped = [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=False)]
        return Traces(self._table, self._simplex, self._dlr, shaped).with_connected()
