"""The rungs that spare ranks run side by side. One process plays them all in turn."""

import pytest
from exact import Exact
from problems import assert_agrees, small_anderson, solve

import lognmps_solver as ls
from lognmps_solver._evolution.sweep import Stopped
from lognmps_solver._runtime.ranks import Ranks
from lognmps_solver._solve import ladder
from lognmps_solver._solve.costs import FORECAST_BOND
from lognmps_solver._solve.rungs import RUNG_RATIO


@pytest.fixture
def batches(monkeypatch):
    """The bond dimensions of each call. Time runs out during the longest run of the first shared one."""
    bonds, run_jobs = [], ladder.run_jobs

    def in_turn(calculation, jobs, label):
        bonds.append([job.stepping.max_bond for job in jobs])
        stop = len(jobs) > 1 and sum(len(each) > 1 for each in bonds) == 1
        runs = [run_jobs(calculation, [job], label)[0] for job in jobs[: len(jobs) - stop]]
        if stop:
            raise Stopped
        return runs

    monkeypatch.setattr(Ranks, "teams", 32)
    monkeypatch.setattr(ladder, "run_jobs", in_turn)
    return bonds


def test_they_stop_where_the_method_is_chosen_and_what_they_finish_counts(batches):
    problem = small_anderson(beta=30.0)
    with pytest.warns(ls.ConvergenceWarning):
        result = solve(problem, tolerance=1e-8)
    *finished, unfinished = max(batches, key=len)
    assert FORECAST_BOND <= unfinished < RUNG_RATIO * FORECAST_BOND
    assert result.bond_dimension > finished[0]
    assert_agrees(result, Exact(problem), 3)
