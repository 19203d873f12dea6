"""A solve that goes on from a checkpoint repeats no work, and ends where an unbroken one does."""

from pathlib import Path

import numpy as np
import pytest
from exact import Exact
from jobs import DOCC, IW, PROBLEM, assert_honest
from problems import assert_agrees, matsubara, one_band, relative_error, small_anderson

import lognmps_solver as ls
from lognmps_solver._evolution.sweep import Sweeper
from lognmps_solver._measure import dlr
from lognmps_solver._methods.purification.purifier import Purifier
from lognmps_solver._options import Options
from lognmps_solver._runtime import checkpoint
from lognmps_solver._runtime.clock import Clock
from lognmps_solver._storage.tree import read_tree, write_tree

CHECKPOINT = Path("work.checkpoint")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def solve(problem=PROBLEM, **options):
    return ls.solve(
        problem, **{"observables": {"docc": DOCC}, "checkpoint": CHECKPOINT, "verbosity": 0} | options
    )


@pytest.fixture
def sweeps(monkeypatch):
    made, sweep = [], Sweeper.sweep
    monkeypatch.setattr(Sweeper, "sweep", lambda *given: made.append(1) or sweep(*given))
    return made


@pytest.fixture
def writes(monkeypatch, sweeps):
    """Every chance to checkpoint is taken, and leaves the sweeps so far and the file in this list."""
    contents = []

    def write(path, tree, meanwhile):
        write_tree(path, tree)
        contents.append((len(sweeps), path.read_bytes()))

    monkeypatch.setattr(checkpoint, "pause_after", lambda seconds: 0.0)
    monkeypatch.setattr(checkpoint, "write_tree", write)
    return contents


def unfinished():
    return read_tree(CHECKPOINT)["states"].get("purification", {}).get("unfinished")


def two_bands():
    bath, levels = ls.Bath([-0.5, 0.3] * 2, np.kron(np.eye(2), [0.45, 0.35])), np.diag([-2.0, -1.9])
    h_int = ls.h_int_kanamori(2, 2.4, 0.4)
    return ls.ImpurityProblem(12.0, {"up": levels, "dn": levels}, h_int, {"up": bath, "dn": bath})


@pytest.mark.parametrize(
    ("problem", "tolerance"), [(two_bands(), 1e-2), (one_band(20.0), 1e-4)], ids=["two bands", "fitted bath"]
)
def test_a_purification_that_is_resumed_where_the_bond_binds_equals_the_unbroken_one(
    problem, tolerance, writes, sweeps
):
    whole, iw = solve(problem, method="purification", tolerance=tolerance), matsubara(problem.beta)
    history, total, within = writes.copy(), len(sweeps), 0
    assert whole.errors["truncation"] > tolerance / 10
    for done, content in history[:: -max(len(history) // 7, 1)]:
        CHECKPOINT.write_bytes(content)
        within += bool(unfinished() and unfinished()[1]["effort"]["capped"])
        sweeps.clear()
        resumed = solve(problem, method="purification", tolerance=tolerance)
        assert len(sweeps) == total - done
        assert relative_error(resumed.g_iw(iw), whole.g_iw(iw)) < 1e-10
        assert resumed.free_energy == pytest.approx(whole.free_energy, rel=1e-9)
        assert resumed.error == pytest.approx(whole.error, rel=1e-6)
    assert within >= 2


def test_a_tighter_tolerance_extends_purification(sweeps):
    problem, options = small_anderson(30.0), {"method": "purification"}
    solve(problem, tolerance=1e-6, checkpoint=None, **options)
    from_scratch = len(sweeps)
    loose = solve(problem, tolerance=1e-2, **options)
    sweeps.clear()
    tight = solve(problem, tolerance=1e-6, **options)
    assert loose.error > 1e-6 and len(sweeps) < from_scratch and tight.converged
    assert_agrees(tight, Exact(problem), 3)


@pytest.mark.parametrize(
    "options",
    [{"method": "purification", "tolerance": 1e-2}, {"method": "auto"}, {"purify": "all", "tolerance": 0.1}],
)
def test_an_unfinished_rung_that_is_not_needed_leaves_the_checkpoint(options, writes):
    solve(small_anderson(30.0), method="purification", tolerance=1e-5)
    CHECKPOINT.write_bytes(writes[-4][1])
    assert unfinished()[1]["states"]
    assert solve(small_anderson(30.0), **options).converged and not unfinished()


def test_a_rung_counts_although_time_ends_in_the_run_that_it_is_compared_with(monkeypatch):
    def run(purifier, stepping, *rest, plain=Purifier.run):
        if stepping.max_bond == 32:
            monkeypatch.setattr(Clock, "left", -1.0)
        return plain(purifier, stepping, *rest)

    monkeypatch.setattr(Purifier, "run", run)
    problem, iw = small_anderson(30.0), matsubara(30.0)
    with pytest.warns(ls.ConvergenceWarning, match="the error is unknown"):
        result = solve(problem, method="purification", tolerance=1e-5, max_time=1e6)
    assert result.bond_dimension > 32 and relative_error(result.g_iw(iw), Exact(problem).g_iw(iw)) < 2e-3


@pytest.mark.filterwarnings("ignore::lognmps_solver.ConvergenceWarning")
def test_a_tighter_tolerance_extends_metts(capsys):
    loose = solve(method="metts", purify=1, tolerance=0.05, seed=5)
    tight = solve(
        method="metts", purify=1, tolerance=0.8 * loose.error, n_samples=loose.n_samples + 16, verbosity=1
    )
    assert f"keeping {loose.n_samples} samples" in capsys.readouterr().out
    assert tight.n_samples > loose.n_samples and tight.seed == 5
    assert_honest(tight)


def test_resumed_metts_draws_the_same_samples_as_an_unbroken_run():
    options = {"method": "metts", "purify": 1, "tolerance": 0.05, "seed": 1}
    with pytest.warns(ls.ConvergenceWarning):
        whole = solve(n_samples=10, checkpoint=None, **options)
        solve(n_samples=4, **options)
        resumed = solve(n_samples=10, **options)
    np.testing.assert_allclose(resumed.g_iw(IW)["dn"], whole.g_iw(IW)["dn"], atol=1e-9)


def test_the_advice_after_a_resumed_metts_run_starts_no_work(monkeypatch):
    """The checkpoint lacks the pilots of the larger `max_bond`, and time ends after the first answer."""
    options = {"problem": one_band(8.0), "purify": 1, "seed": 1, "tolerance": 0.05}
    with pytest.warns(ls.ConvergenceWarning, match="raise n_samples"):
        solve(max_bond=16, n_samples=6, **options)
    polls = iter(range(10**9))
    monkeypatch.setattr(Clock, "elapsed", property(lambda clock: next(polls)))
    with pytest.warns(ls.ConvergenceWarning, match="raise max_time.*would take about"):
        result = solve(max_bond=32, max_time=500, **options)
    assert result.method == "metts" and 6 <= result.n_samples < 32


def test_a_large_checkpoint_is_written_seldom(monkeypatch):
    now, written = [0.0], []

    def slow_write(path, tree, meanwhile):
        written.append(now[0])
        now[0] += 5.0

    monkeypatch.setattr(checkpoint.time, "monotonic", lambda: now[0])
    monkeypatch.setattr(checkpoint, "write_tree", slow_write)
    file = checkpoint.Checkpoint(PROBLEM, Options(checkpoint=CHECKPOINT), print)
    file.dlr = dlr.build(4.0, 10.0)
    while now[0] < 1000:
        now[0] += 0.5
        file.save()
    assert written[0] <= 2.5 and 0.02 < 5.0 * len(written) / now[0] < 0.06
