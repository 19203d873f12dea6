"""Several cores without MPI."""

import signal
import threading
from pathlib import Path

import pytest
from exact import Exact
from jobs import TOML, assert_right
from problems import assert_agrees, matsubara, one_band, relative_error, small_anderson, solve
from processes import descendants, finish, mpiexec, python, send, started, wait_until

import lognmps_solver as ls
from lognmps_solver._methods.workshop import Workshop
from lognmps_solver._runtime.processes import Processes

HASTY = Path(__file__).parents[1] / "support" / "hasty.py"
RUN = "run", "p.toml", "-o", "out.h5", "--set", "method=metts", "tolerance=0.05", "purify=1", "seed=3"


@pytest.mark.parametrize(
    ("cores", "options"),
    [(2, {"tolerance": 1e-4}), (4, {"tolerance": 1e-4}), (3, {"purify": 1, "tolerance": 2e-2, "seed": 1})],
)
def test_the_answer_is_right(cores, options):
    result = solve(small_anderson(), cores=cores, **options)
    assert result.converged and f"on {cores} ranks" in str(result) and "cores" not in result.options
    assert_agrees(result, Exact(small_anderson()), 4)


def test_a_notebook_may_hold_delta_in_a_closure_and_solve_in_a_thread():
    bath, results, iw = ls.Bath([-0.5, 0.1, 0.6], [0.3, 0.3, 0.3]), [], matsubara(8.0)
    problem = one_band(8.0, delta=lambda z: bath(z))
    thread = threading.Thread(target=lambda: results.append(solve(problem, tolerance=1e-4, cores=2)))
    thread.start()
    thread.join()
    assert relative_error(results[0].g_iw(iw), Exact(one_band(8.0, delta=bath)).g_iw(iw)) < 2e-4


def test_a_script_runs_once_without_a_guard_and_gives_what_as_many_ranks_give(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import sys; from problems import *\n"
        "result = solve(small_anderson(), purify=1, tolerance=5e-2, seed=1, cores=int(sys.argv[1]))\n"
        "print(repr(result.density['up'].item()))"
    )
    alone, launched = python(script, 2), mpiexec(2, script, 1)
    assert len(alone.stdout.split()) == 1 and not alone.stderr and alone.stdout.strip() in launched.stdout


@pytest.mark.parametrize(("cores", "cause"), [(0, "at least 1"), (1.5, "integer"), (10**6, "may use only")])
def test_bad_numbers_are_refused(cores, cause):
    with pytest.raises(ls.InputError, match=cause):
        solve(small_anderson(), cores=cores)


def test_an_error_in_a_helper_is_raised_by_solve(monkeypatch):
    """Only the other process is given a broken problem."""

    def bcast(ranks, workshop, plain=Processes.bcast):
        plain(ranks, Workshop(workshop.problem, None))
        return workshop

    monkeypatch.setattr(Processes, "bcast", bcast)
    with pytest.raises(AttributeError, match="NoneType"):
        solve(small_anderson(), purify=1, cores=2)


@pytest.mark.parametrize(
    ("victim", "number", "status", "message"),
    [
        ("helper", signal.SIGKILL, 1, "a helper process has died"),
        ("first", signal.SIGINT, 130, "interrupted"),
        ("first", signal.SIGKILL, -signal.SIGKILL, ""),
    ],
)
def test_no_helper_is_left_behind_and_the_work_is_kept(
    victim, number, status, message, tmp_path, monkeypatch
):
    """The job's output ends only when its helpers have gone."""
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(TOML)
    with started(None, HASTY, *RUN, "cores=2") as job:
        wait_until(Path("out.h5.checkpoint").exists, job)
        send(descendants(job.pid) if victim == "helper" else [job.pid], number)
        ended = finish(job)
    assert ended.returncode == status and message in ended.stderr and "Traceback" not in ended.stderr
    assert "resuming" in python("-m", "lognmps_solver", *RUN).stdout
    assert_right(ls.load("out.h5"))
