"""All the traces of a table at one setting, as tasks. The checkpoint keeps each."""

import hashlib
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from .._evolution.effort import Effort
from .._measure.averages import Averages
from .._measure.dlr import Dlr
from .._measure.setting import Setting
from .._methods.exact.traces import exact_trace
from .._methods.purification.rays import ONE, bra_task, ket_task, thermal_task
from .._model.operators import Operator
from .._multipoint.simplex import Simplex
from .._multipoint.table import Table
from .._multipoint.traces import Traces, shape_of
from .._runtime.pool import Pool
from .._runtime.tasks import Task
from .._tensors.tensor import Array


class Run(NamedTuple):
    traces: Traces
    effort: Effort
    """Its bytes are those of one ray."""


class TraceRuns:
    def __init__(self, table: Table, dlr: Dlr, pool: Pool) -> None:
        self._table, self._dlr, self._pool = table, dlr, pool
        self._operators = [tuple(table.operators[k] for k in each.operators) for each in table.measured]
        self._pairs = [k for k, each in enumerate(self._operators) if len(each) == 2]
        self._by_third: dict[Operator, list[int]] = {}
        """The others. Three operators count as four, with ρ alone for the second ray."""
        for k, each in enumerate(self._operators):
            if each[2:]:
                self._by_third.setdefault(each[2] if each[3:] else ONE, []).append(k)
        self._firsts = list(dict.fromkeys(each[0] for each in self._operators if each[2:]))

    @property
    def held_rays(self) -> int:
        """For each node."""
        return len(self._firsts)

    def diagonalised(self, setting: Setting, simplex: Simplex, accuracy: float) -> Run:
        tasks = [
            Task(
                exact_trace,
                (setting, simplex, accuracy, each),
                trace_key(setting, simplex, accuracy, each),
                length=len(each),
            )
            for each in self._operators
        ]
        runs = self._pool.run(tasks)
        return self._run(simplex, [run.vector for run in runs], runs)

    def purified(self, setting: Setting, simplex: Simplex) -> Run:
        """The first rays are held, and are sent with each task that finds and uses one of the second."""
        finished, common, rank = self._pool.checkpoint.finished, (setting, simplex), simplex.rank
        pairs = [self._operators[k] for k in self._pairs]
        wanted = {
            (third, k): [(*self._operators[t][:2], third, self._operators[t][-1]) for t in members]
            for third, members in self._by_third.items()
            for k in range(1 if third == ONE else rank)
        }
        keys, pair_key = (
            {x: trace_key(*common, x, traces) for x, traces in wanted.items()},
            trace_key(*common, pairs),
        )
        if not finished.keys() >= {pair_key, *keys.values()}:
            starts, bond = (
                [*(each.dagger() for each in self._firsts), *self._by_third],
                setting.stepping.max_bond,
            )
            (thermal,) = self._pool.run([Task(thermal_task, (*common, starts, pairs), length=bond)])
            finished[pair_key] = Averages(np.ravel(thermal.pairs), thermal.effort)
            rays = self._pool.run(
                [
                    Task(bra_task, (*common, thermal, *x), length=bond)
                    for x in product(self._firsts, range(rank))
                ]
            )
            bras = {first: rays[rank * f : rank * (f + 1)] for f, first in enumerate(self._firsts)}
            self._pool.run(
                [
                    Task(ket_task, (*common, thermal, bras, traces, x[1]), keys[x], length=bond)
                    for x, traces in wanted.items()
                ]
            )
        values = dict(
            zip(self._pairs, finished[pair_key].vector.reshape(len(pairs), len(self._dlr.times)), strict=True)
        )
        for third, members in self._by_third.items():
            slices = [
                finished[key].vector.reshape(len(members), -1) for x, key in keys.items() if x[0] == third
            ]
            for t, each in zip(members, np.stack(slices, axis=-1), strict=True):
                values[t] = np.broadcast_to(each, (rank**2, rank)) if self._operators[t][3:] else each
        runs = [finished[key] for key in (pair_key, *keys.values())]
        return self._run(simplex, [values[k] for k in range(len(values))], runs)

    def _run(self, simplex: Simplex, values: Sequence[Array], runs: Sequence[Averages]) -> Run:
        shaped = [
            x.reshape(shape_of(each, simplex, self._dlr))
            for x, each in zip(values, self._table.measured, strict=True)
        ]
        traces = Traces(self._table, simplex, self._dlr, shaped).with_connected()
        return Run(traces, sum((run.effort for run in runs), Effort()))


def trace_key(setting: Setting, simplex: Simplex, *what: object) -> str:
    digest = hashlib.sha256(repr((np.round(simplex.nodes, 8).tolist(), what)).encode()).hexdigest()
    return setting.key(f"traces {digest}")
