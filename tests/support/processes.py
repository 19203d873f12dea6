"""Real processes for the tests: serial ones, MPI jobs, and ways to watch and end them."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

MPIEXEC = Path(sys.executable).with_name("mpiexec")
TIMEOUT = 120


def command(ranks, *args):
    """Python with these arguments, under mpiexec unless `ranks` is None."""
    if ranks is not None and not MPIEXEC.exists():
        pytest.skip("needs mpiexec from the mpich wheel")
    launcher = [] if ranks is None else [MPIEXEC, "-n", ranks]
    return [str(word) for word in (*launcher, sys.executable, *args)]


@contextmanager
def started(ranks, *args, env=None, **popen):
    """A running job with its output piped. None of its processes outlives the block."""
    folder = str(Path(__file__).parent)
    path = os.pathsep.join(filter(None, [folder, os.environ.get("PYTHONPATH")]))
    defaults = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": path}
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        command(ranks, *args),
        env=os.environ | defaults | (env or {}),
        text=True,
        start_new_session=True,
        **pipes | popen,
    ) as job:
        try:
            yield job
        finally:
            if job.poll() is None:
                send([job.pid, *descendants(job.pid)], signal.SIGKILL)


def finish(job, timeout=TIMEOUT):
    """Waits for a job. A hang fails the test."""
    out, err = job.communicate(timeout=timeout)
    return subprocess.CompletedProcess(job.args, job.returncode, out, err)


def mpiexec(ranks, *args, timeout=TIMEOUT, **popen):
    """Runs `python *args` on this many ranks, or alone for None. It can import the tests' helpers."""
    with started(ranks, *args, **popen) as job:
        return finish(job, timeout)


def python(*args, **keywords):
    return mpiexec(None, *args, **keywords)


def descendants(pid):
    table = subprocess.run(["ps", "-A", "-o", "pid=,ppid="], capture_output=True, text=True, check=True)
    parents = dict(map(int, line.split()) for line in table.stdout.splitlines())
    family = [pid]
    for member in family:
        family += sorted(child for child, parent in parents.items() if parent == member)
    return family[1:]


def workers(job, ranks):
    """The ids of a job's Python processes, in the order in which they were started."""
    return [job.pid] if ranks is None else descendants(job.pid)[-ranks:]


def send(pids, number):
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, number)


def wait_until(condition, job):
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        assert job.poll() is None, f"the job ended first: {job.communicate()}"
        assert time.monotonic() < deadline
        time.sleep(0.005)
