"""Wall time of whole solves on one and on two cores, set-up included. It needs two idle cores and mpiexec.

Two separate solves side by side show what the machine itself allows. The simulated pair is the model behind
many_ranks.py, with every task really run.
"""

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

from impurities import cold_three_bands, half_filled, kanamori
from shells import d_shell
from simulation import Simulation

import lognmps_solver as ls

CASES = {
    "three cold bands": (cold_three_bands, {"tolerance": 3e-3}),
    "a d shell": (d_shell, {"tolerance": 1e-2}),
    "a purification": (lambda: kanamori(3, 20.0), {"tolerance": 3e-3, "method": "purification"}),
    "quick": (lambda: half_filled(4.0), {"tolerance": 0.1, "purify": "impurity"}),
}
WAYS = "one rank", "two ranks", "cores=2", "side by side", "two simulated ranks"


def work(case: str, way: str) -> None:
    """Prints the wall seconds."""
    problem, options = CASES[case][0](), {"seed": 1, "verbosity": 0, **CASES[case][1]}
    if "simulated" in way:
        (cluster := Simulation(2)).solve(problem, **options)
        return print(cluster.now)
    result = ls.solve(problem, cores=1 + (way == "cores=2"), **options)
    if os.environ.get("PMI_RANK", os.environ.get("OMPI_COMM_WORLD_RANK", "0")) == "0":
        print(result.wall_time)


def seconds_of(case: str, way: str) -> float:
    """Per solve."""
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    command = [*[mpiexec, "-n", "2"] * (way == "two ranks"), sys.executable, __file__, "--work", case, way]
    copies = 1 + (way == "side by side")
    jobs = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(copies)]
    return max(float(job.communicate()[0]) for job in jobs) / copies


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small version, for a few seconds")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES)[:-1])
    parser.add_argument("--work", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.work:
        return work(*arguments.work)
    for case in ["quick"] if arguments.quick else arguments.cases:
        times = []
        for way in WAYS:
            times.append(seconds := seconds_of(case, way))
            print(f"{case}, {way}: {seconds:.1f} s, {times[0] / seconds:.2f} times one rank", flush=True)


if __name__ == "__main__":
    main()
