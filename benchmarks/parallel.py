"""Wall time on one and on two ranks, and on two threads. It needs two idle cores and mpiexec."""

import argparse
import json
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

from impurities import half_filled

import lognmps_solver as ls


def work(quick: bool, threads: int) -> None:
    """Prints the rates of METTS samples and of whole purifications."""
    warnings.simplefilter("ignore", ls.ConvergenceWarning)  # the sample count is fixed on purpose
    figures = {}
    if threads == 1:
        problem, count = (half_filled(4.0), 8) if quick else (half_filled(20.0), 600)
        result = ls.solve(problem, purify="impurity", tolerance=3e-3, n_samples=count, seed=1, verbosity=0)
        figures["samples per second, set-up included"] = result.n_samples / result.wall_time
    problem, tolerance = (half_filled(10.0), 1e-2) if quick else (half_filled(100.0), 1e-4)
    result = ls.solve(problem, method="purification", tolerance=tolerance, threads=threads, verbosity=0)
    figures["purifications per minute"] = 60 / result.wall_time
    print(json.dumps(figures))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small version, for a few seconds")
    parser.add_argument("--work", type=int, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.work:
        return work(arguments.quick, arguments.work)
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    serial: dict = {}
    for name, launcher, threads in (
        ("one rank", [], 1),
        ("two ranks", [mpiexec, "-n", "2"], 1),
        ("two threads", [], 2),
    ):
        command = [*launcher, sys.executable, __file__, f"--work={threads}", *["--quick"] * arguments.quick]
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        figures = json.JSONDecoder().raw_decode(output)[0]
        serial = serial or figures
        for what, rate in figures.items():
            print(f"{name}: {rate:.2f} {what} ({rate / serial[what]:.2f} times one rank)", flush=True)


if __name__ == "__main__":
    main()
