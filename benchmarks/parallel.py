"""Wall time on one and on two ranks, and on two threads. It needs two idle cores and mpiexec."""

import argparse
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from impurities import cold_three_bands, half_filled, kanamori

import lognmps_solver as ls


def work(quick: bool, threads: int) -> None:
    """Prints the wall seconds of whole solves."""
    figures = {}
    if threads == 1:
        problem, options = (half_filled(4.0), {"purify": "impurity"}) if quick else (cold_three_bands(), {})
        result = ls.solve(problem, tolerance=0.1 if quick else 1e-2, seed=1, verbosity=0, **options)
        figures[result.method] = result.wall_time
    problem, tolerance = (half_filled(10.0), 1e-2) if quick else (kanamori(2, 40.0), 3e-3)
    result = ls.solve(problem, method="purification", tolerance=tolerance, threads=threads, verbosity=0)
    figures[result.method] = result.wall_time
    if os.environ.get("PMI_RANK", os.environ.get("OMPI_COMM_WORLD_RANK", "0")) == "0":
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
        figures = json.loads(output)
        serial = serial or figures
        for method, seconds in figures.items():
            print(
                f"{name}: {method} in {seconds:.1f} s, {serial[method] / seconds:.2f} times one rank",
                flush=True,
            )


if __name__ == "__main__":
    main()
