"""A METTS chain that returns to a configuration reuses its work."""

import numpy as np
import pytest
from problems import one_band

import lognmps_solver as ls
from lognmps_solver._evolution.trajectory import Stepping
from lognmps_solver._measure import dlr
from lognmps_solver._measure.quantities import Quantities
from lognmps_solver._methods.metts import sampler as metts
from lognmps_solver._methods.metts.ancillas import purified_modes
from lognmps_solver._methods.metts.memo import Memo
from lognmps_solver._methods.metts.trend import Variety
from lognmps_solver._model.anderson import AndersonModel


def test_what_has_gone_unused_for_longest_is_forgotten():
    memo = Memo(10)
    memo.put("a", 1, 4)
    memo.put("b", 2, 4)
    memo.put("b", 3, 5)
    assert (memo.get("b"), memo.get("a")) == (3, 1)
    memo.put("c", 4, 4)
    assert [memo.get(key) for key in "abc"] == [1, None, 4]


def test_a_value_beyond_the_budget_is_not_kept():
    memo = Memo(10)
    memo.put("a", 1, 11)
    assert memo.get("a") is None


@pytest.mark.parametrize("purify", ["none", "impurity"])
def test_reuse_saves_evolutions_and_changes_no_digit(purify, monkeypatch):
    problem = one_band(20.0, level=-0.7, delta=ls.Bath([-0.5, 0.1], [0.4, 0.3]))
    model, quantities = (
        AndersonModel(problem, problem.delta),
        Quantities(problem, dlr.build(20.0, 10.0), {}, {}, []),
    )
    ancillas = sorted(map(model.modes.index, purified_modes(model, purify)))
    evolutions, evolve = [], metts.states_at
    monkeypatch.setattr(metts, "states_at", lambda *a, **k: evolutions.append(1) or evolve(*a, **k))

    def chain(memory):
        evolutions.clear()
        sampler, rng = metts.Sampler(model, quantities, ancillas, memory=memory), np.random.default_rng(0)
        configuration, rows = sampler.seed(rng), []
        for turn in range(16):
            stepping = Stepping(1e-6 if turn % 4 else 1e-3, 1.0)
            run = sampler.measure(configuration, stepping, turn)
            configuration = sampler.advance(configuration, stepping, rng)
            rows.append([*run.vector, run.log_weight, *configuration])
        return np.array(rows), len(evolutions)

    (afresh, most), (cramped, some), (reused, fewest) = map(chain, (0, 6e4, 1e8))
    assert np.array_equal(afresh, cramped) and np.array_equal(afresh, reused)
    assert fewest < some < most


def test_what_is_kept_is_a_small_part_of_max_memory(monkeypatch):
    budgets, plain = [], Memo.__init__
    monkeypatch.setattr(Memo, "__init__", lambda memo, budget: budgets.append(budget) or plain(memo, budget))
    problem = one_band(20.0, level=-0.7, delta=ls.Bath([-0.5, 0.1], [0.4, 0.3]))
    ls.solve(problem, method="metts", purify="impurity", tolerance=0.1, max_memory=0.2, seed=0, verbosity=0)
    assert 0 < sum(budgets) < 0.2e9 / 10


@pytest.mark.parametrize("steepness", [1.1, 1.5])
def test_the_forecast_counts_the_new_configurations_that_are_to_come(steepness):
    drawn = np.random.default_rng(0).zipf(steepness, 4000)
    variety = Variety.of(np.unique(drawn[:400], return_counts=True)[1].tolist())
    new = len(set(drawn)) - len(set(drawn[:400]))
    assert new / 1.5 < variety.cost(400, 4000) < 1.5 * new
