"""What conserved charges and a second thread gain in one sweep, and the share of compiled code in it.

The sweep is one time step of a half-filled Hubbard chain at U = 4, from the Néel state, at bond dimension
256. The share needs Linux's `perf`. The exit status is 1 if a full-size run misses a target.
"""

import argparse
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from lognmps_solver._evolution.trajectory import Stepping, trajectory
from lognmps_solver._tensors import _kernel, mpo, mps
from lognmps_solver._tensors.charges import pack

LEAST_GAIN, LEAST_SHARE = 8.0, 0.7
SITE = [pack(numbers) for numbers in ((0, 0), (0, 1), (1, 0), (1, 1))]


def hubbard(sites: list[list[int]]) -> mpo.Mpo:
    lower, sign, length = np.eye(2, k=1), np.diag([1.0, -1.0]), len(sites)
    up, down, parity = np.kron(lower, np.eye(2)), np.kron(sign, lower), np.kron(sign, sign)
    alphabet = [np.eye(4), np.diag([0.0, -2.0, -2.0, 0.0])]
    terms = [(1.0, [0] * j + [1] + [0] * (length - j - 1)) for j in range(length)]
    for c in (up, down):
        for pair in ((c.T @ parity, c), (parity @ c, c.T)):
            letters = [len(alphabet), len(alphabet) + 1]
            alphabet += pair
            terms += [(-1.0, [0] * j + letters + [0] * (length - j - 2)) for j in range(length - 1)]
    return mpo.from_products(sites, alphabet, terms, float)


def prepared_sweep(sites: list[list[int]], state: mps.Mps, bond: int) -> Callable[[], float]:
    """Each call takes one more step of 0.25 from τ = 4.25 on, and returns the energy."""
    start = mps.from_dense(sites, state.dense_tensors(), len(sites) // 2)
    stepping = Stepping(1e-14, 4.0, bond, steps=16)
    steps = trajectory(hubbard(sites), start, np.array([8.0]), stepping, start=4.0)
    if next(steps).state.max_bond != bond:
        raise RuntimeError(f"the state does not fill the bond dimension {bond}")
    return lambda: next(steps).energy


def timed(sweep: Callable[[], float]) -> tuple[float, float, float]:
    """CPU seconds, wall seconds and the energy."""
    cpu, wall = time.process_time(), time.perf_counter()
    energy = sweep()
    return time.process_time() - cpu, time.perf_counter() - wall, energy


def compiled_share(sweep: Callable[[], float], repeats: int) -> float | None:
    """The fraction of this process's profile samples that fall in the kernel, BLAS or LAPACK."""
    if shutil.which("perf") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        record = [
            "perf",
            "record",
            "-q",
            "-N",
            "-e",
            "cpu-clock",
            "-o",
            f"{folder}/data",
            "-p",
            str(os.getpid()),
        ]
        with subprocess.Popen(record, stderr=subprocess.DEVNULL) as profiler:
            try:
                time.sleep(0.5)
                for _ in range(repeats):
                    sweep()
            finally:
                profiler.send_signal(signal.SIGINT)
        script = ["perf", "script", "-i", f"{folder}/data", "-F", "ip,dso"]
        samples = subprocess.run(script, capture_output=True, text=True).stdout.lower().splitlines()
    inside = sum(
        any(name in line.rpartition("/")[2] for name in ("_kernel", "blas", "lapack", "mkl"))
        for line in samples
    )
    return inside / len(samples) if samples else None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a short chain at bond dimension 32")
    quick = parser.parse_args().quick
    length, bond = (8, 32) if quick else (20, 256)
    sites = [SITE] * length
    neel = mps.product_state(sites, [np.eye(4)[1 + j % 2] for j in range(length)], length // 2, float)
    *_, last = trajectory(hubbard(sites), neel, np.array([4.0]), Stepping(1e-14, 0.25, bond))

    dense, _, dense_energy = timed(prepared_sweep([[0] * 4] * length, last.state, bond))
    runs = {}
    for threads in (1, 2):
        previous = _kernel.set_threads(threads)
        runs[threads] = np.median([timed(prepared_sweep(sites, last.state, bond)) for _ in range(3)], axis=0)
        _kernel.set_threads(previous)
    sparse, wall, energy = runs[1]
    share = compiled_share(prepared_sweep(sites, last.state, bond), 3)

    print(f"Hubbard chain of {length} sites, bond dimension {bond}")
    print(f"no charges:  {dense:7.3f} CPU s, energy {dense_energy:.8f}")
    print(f"two charges: {sparse:7.3f} CPU s, energy {energy:.8f}: {dense / sparse:.1f} times faster")
    print(
        "in compiled code:", "not measured, for want of a working perf" if share is None else f"{share:.0%}"
    )
    print(
        f"two threads: {runs[2][1]:7.3f} wall s against {wall:.3f}: {wall / runs[2][1]:.2f} times faster, "
        f"on {runs[2][0] / runs[2][1]:.2f} cores"
    )
    return int(not quick and (dense / sparse < LEAST_GAIN or (share or 0.0) < LEAST_SHARE))


if __name__ == "__main__":
    with threadpool_limits(1, user_api="blas"):
        sys.exit(main())
