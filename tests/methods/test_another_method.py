"""The recipe for a new method in doc/architecture.md, followed for one without interaction."""

from importlib import import_module

import numpy as np
import pytest
from cluster import Cluster
from exact import Exact
from problems import assert_agrees, one_band
from scipy.special import expit

import lognmps_solver as ls
from lognmps_solver._accuracy.answer import Answer, Target
from lognmps_solver._evolution.effort import Effort
from lognmps_solver._measure.averages import Averages
from lognmps_solver._measure.plan import MeasurementPlan
from lognmps_solver._measure.setting import Setting, base_stepping
from lognmps_solver._methods.keyed import keyed_task
from lognmps_solver._model.anderson import PLAIN
from lognmps_solver._pilots.bath_choice import coarsest_bath
from lognmps_solver._results.estimate import Estimate
from lognmps_solver._solve.stage import follow

RUNS = []


class Wick:
    """Blocks have one orbital, and q vanishes, so only <d† d> and <d(τ) d†(0)> are not zero."""

    def __init__(self, model, quantities):
        self._model, self._dlr, self._plan = model, quantities.dlr, MeasurementPlan(quantities, model)

    def run(self, hooks):
        hooks.poll()
        RUNS.append(1)
        statics = [
            self._average(operator, lambda e: expit(-self._dlr.beta * e)) for operator in self._plan.statics
        ]
        decay = lambda e: np.exp(-np.outer(self._dlr.times, e)) * expit(self._dlr.beta * e)  # noqa: E731
        pairs = [self._average(a, decay) * bool(b) + 0 * self._dlr.times for a, b in self._plan.pairs]
        return Averages(self._plan.pack(np.array([statics]), np.array(pairs).T), Effort())

    def _average(self, operator, function):
        for ((_, (block, _)), *_), _ in operator:
            bath, level = self._model.baths[block], self._model.problem.h_loc0[block]
            matrix = np.block([[level, bath.couplings], [bath.couplings.T, np.diag(bath.energies)]])
            energies, vectors = np.linalg.eigh(matrix)
            return function(energies) @ np.abs(vectors[0]) ** 2
        return 0.0


def run_wick(workshop, hooks, setting):
    return workshop.engine(Wick, setting).run(hooks)


class Free:
    name = "free"

    def __init__(self, prepared, pool, progress):
        self._prepared, self._pool, bath = prepared, pool, coarsest_bath(prepared)
        self._setting = Setting(bath, PLAIN, base_stepping("exponential", prepared.problem, bath))
        self._task = keyed_task(prepared, progress, self.name, run_wick, self._setting)

    def start(self):
        (self._averages,) = self._pool.run([self._task])

    def answer(self):
        return Answer(self.name, Estimate(self._prepared.dyson, self._averages.vector), self._setting, 0)

    def refinements(self, answer):
        return []

    def obstacle(self, source):
        return "nothing can be refined"

    def trend(self, answer):
        return None

    def salvage(self):
        return None

    def state(self):
        return {}


@pytest.mark.parametrize("size", [1, 64])
def test_ranks_checkpoints_and_files_follow(size, monkeypatch, tmp_path):
    def stages(prepared, options, limits, pool, progress):
        return follow(Free(prepared, pool, progress), Target.of(prepared, options.tolerance, limits), pool)

    monkeypatch.setattr(import_module("lognmps_solver._solve.solve"), "stages", stages)
    problem = one_band(5.0, u=0.0, level=0.2, field=0.1, delta=ls.Bath([-0.5, 0.3], [0.4, 0.3]))
    RUNS.clear()
    for _ in range(2):
        Cluster(size).solve(problem, tolerance=1e-8, checkpoint=tmp_path / "work").save(tmp_path / "out.h5")
    result = ls.load(tmp_path / "out.h5")
    assert result.converged and result.method == "free" and len(RUNS) == 1
    assert_agrees(result, Exact(problem), 1)
