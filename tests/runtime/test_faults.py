"""Real jobs are killed, starved of disk and given wrong checkpoints, and must still get it right."""

import os
import re
import resource
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from jobs import DOCC, LONGER_TOML, PROBLEM, TOML, assert_right
from processes import descendants, finish, mpiexec, python, send, started, workers

import lognmps_solver as ls
from lognmps_solver._runtime import checkpoint
from lognmps_solver._storage.tree import read_tree, write_tree

HASTY = Path(__file__).parents[1] / "support" / "hasty.py"
RUN = ("run", "p.toml", "-o", "out.h5", "--set")
SETTINGS = {
    "purification": ("method=purification", "tolerance=1e-7"),
    "metts": ("method=metts", "tolerance=0.05", "purify=1", "seed=3"),
}
CHECKPOINT = Path("out.h5.checkpoint")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(TOML)


def saved_samples(text):
    return [int(count) for count in re.findall(r"^saved (\d+)$", text, re.MULTILINE)]


def await_random_moment(job, method, rng):
    """Soon after a random number of checkpoints. Returns the samples that the last one holds."""
    saves, samples = rng.integers(2, 8), rng.integers(3, 10) * (method == "metts")
    for line in job.stdout:
        for count in saved_samples(line):
            saves -= 1
            if saves <= 0 and count >= samples:
                time.sleep(rng.uniform(0, 0.01))
                return count
    pytest.fail(f"the job ended first: {finish(job)}")


@pytest.mark.parametrize("method", SETTINGS)
@pytest.mark.parametrize(
    "name, victims, before, after",
    [
        ("SIGKILL", "all", None, None),
        ("SIGTERM", "all", None, 2),
        ("SIGINT", "all", None, None),
        ("SIGKILL", "all", 2, 2),
        ("SIGTERM", "ranks", 2, None),
        ("SIGINT", "launcher", 2, None),
        ("SIGKILL", "last rank", 2, None),
        ("SIGTERM", "last rank", 2, None),
        ("SIGKILL", "last rank", 16, 16),
    ],
)
def test_a_killed_job_resumes_to_the_exact_answer(method, name, victims, before, after):
    number, rng = (
        getattr(signal, name),
        np.random.default_rng(list(f"{method}{name}{victims}{before}".encode())),
    )
    if longer := method == "purification":
        Path("p.toml").write_text(LONGER_TOML)
    with started(before, HASTY, *RUN, *SETTINGS[method]) as job:
        job.stdout.readline()
        pids = {
            "all": [job.pid, *descendants(job.pid)],
            "launcher": [job.pid],
            "ranks": workers(job, before),
            "last rank": workers(job, before)[-1:],
        }[victims]
        samples = await_random_moment(job, method, rng)
        send(pids, number)
        killed = finish(job)
    assert killed.returncode != 0 and not Path("out.h5").exists()
    assert "Traceback" not in killed.stderr
    if name != "SIGKILL":
        assert killed.returncode == 128 + number
        assert killed.stderr.count("interrupted; the work so far is in out.h5.checkpoint") == 1

    resumed = mpiexec(after, "-m", "lognmps_solver", *RUN, *SETTINGS[method])
    assert resumed.returncode == 0, resumed.stderr
    assert resumed.stdout.count("resuming from the checkpoint") == 1
    if method == "metts":
        assert int(re.search(r"keeping (\d+) samples", resumed.stdout)[1]) >= samples
    assert_right(ls.load("out.h5"), longer)
    assert sorted(os.listdir()) == ["out.h5", "out.h5.checkpoint", "p.toml"]


def solve(**options):
    return ls.solve(
        PROBLEM, **{"observables": {"docc": DOCC}, "checkpoint": CHECKPOINT, "verbosity": 0} | options
    )


def assert_refused(reason, problem=PROBLEM, **options):
    content = CHECKPOINT.read_bytes()
    with pytest.raises(ls.InputError, match=reason):
        ls.solve(problem, **{"observables": {"docc": DOCC}, "checkpoint": CHECKPOINT} | options)
    assert CHECKPOINT.read_bytes() == content
    assert sorted(os.listdir()) == [CHECKPOINT.name, "p.toml"]


def test_a_foreign_checkpoint_is_refused_and_untouched():
    solve(tolerance=0.1)
    parts = {"beta": PROBLEM.beta, "h_loc0": PROBLEM.h_loc0, "h_int": PROBLEM.h_int, "delta": PROBLEM.delta}
    for change in (
        {"beta": 4.000001},
        {"h_loc0": {"up": [[-0.6]], "dn": [[-0.8]]}},
        {"h_int": 2.000001 * DOCC},
        {"delta": PROBLEM.delta | {"dn": ls.Bath([-0.8, 0.600001], [0.4, 0.35])}},
    ):
        assert_refused("another problem", ls.ImpurityProblem(**parts | change))
    assert_refused("other observables", observables={"docc": 2 * DOCC})
    write_tree(CHECKPOINT, read_tree(CHECKPOINT) | {"version": checkpoint.VERSION + 1})
    assert_refused("newer release")


def test_a_damaged_checkpoint_is_refused_and_untouched():
    solve(tolerance=0.1)
    good = CHECKPOINT.read_bytes()
    inside = good.index(read_tree(CHECKPOINT)["dlr"]["poles"].tobytes())
    flipped = good[:inside] + bytes([good[inside] ^ 1]) + good[inside + 1 :]
    for content in (b"", TOML.encode(), good[: len(good) // 2], good[:-1], flipped):
        CHECKPOINT.write_bytes(content)
        assert_refused("damaged")


def test_a_full_disk_damages_nothing():
    command = ("-m", "lognmps_solver", *RUN, *SETTINGS["purification"])
    solve(method="purification", tolerance=0.1).save("out.h5")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    full = python(*command, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)))
    assert full.returncode == 1
    about_checkpoint, about_result = full.stderr.splitlines()
    assert "cannot write the checkpoint" in about_checkpoint and "cannot write out.h5" in about_result
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
    assert python(*command).returncode == 0
    assert_right(ls.load("out.h5"))


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_log_on_a_full_disk_does_not_cost_the_result():
    with open("/dev/full", "w") as log:
        assert python("-m", "lognmps_solver", *RUN, "tolerance=0.01", stdout=log).returncode == 0
    assert_right(ls.load("out.h5"))


def test_a_kill_while_writing_leaves_the_old_files():
    solve(tolerance=0.1).save("out.h5")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    script = "import os, lognmps_solver._cli as cli; os.fsync = lambda _: os.kill(os.getpid(), 9); cli.main()"
    for extra in ((), ("--no-checkpoint",)):
        assert python("-c", script, *RUN, "tolerance=1e-3", *extra).returncode == -signal.SIGKILL
        assert {path: path.read_bytes() for path in before} == before
    assert len(list(Path().glob(".*.partial"))) == 2
    assert python("-m", "lognmps_solver", *RUN, "tolerance=1e-3").returncode == 0
    assert set(Path().iterdir()) == set(before)


def test_a_nan_on_two_ranks_ends_the_job_with_a_message():
    script = """if True:
        from lognmps_solver._cli import main
        from lognmps_solver._measure.plan import MeasurementPlan
        MeasurementPlan.pack = lambda *given, pack=MeasurementPlan.pack: float("nan") * pack(*given)
        raise SystemExit(main())
    """
    job = mpiexec(2, "-c", script, *RUN, "tolerance=0.01")
    assert job.returncode != 0 and "NaN" in job.stderr and "Traceback" not in job.stderr
    assert not Path("out.h5").exists()
