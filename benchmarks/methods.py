"""The measurements behind method="auto": a whole purification against one METTS sample, by band count."""

from harness import run_benchmark
from impurities import kanamori, sample_seconds, timed_solve
from matplotlib.figure import Figure

import lognmps_solver as ls


def measure(quick: bool) -> dict:
    rows = []
    for orbitals, beta, tolerance in (
        [(1, 10, 3e-2)] if quick else [(1, 20, 1e-2), (1, 200, 1e-2), (2, 20, 3e-2)]
    ):
        problem = kanamori(orbitals, beta)
        result, seconds = timed_solve(problem, method="purification", tolerance=tolerance)
        # Two samples are enough to learn the settings that METTS picks for this tolerance.
        pilot, _ = timed_solve(problem, method="metts", tolerance=tolerance, n_samples=2, seed=1)
        stepping = pilot._record.stepping
        discrete = ls.ImpurityProblem(beta, problem.h_loc0, problem.h_int, dict(pilot.bath))
        sample, bond = sample_seconds(discrete, stepping.cutoff, stepping.max_bond, "auto", 2, with_g=True)
        rows.append([orbitals, beta, seconds, sample])
        print(
            f"{orbitals} bands, beta = {beta}, tolerance {tolerance:g}: purification {seconds:.1f} s at bond "
            f"{result.bond_dimension}, a sample {sample:.2f} s at bond {bond}: {seconds / sample:.1f}",
            flush=True,
        )
    return {"rows": rows}


def draw(data: dict) -> Figure:
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    labels = [f"{orbitals} bands\nβ = {beta}" for orbitals, beta, _, _ in data["rows"]]
    axes.bar(labels, [seconds / sample for _, _, seconds, sample in data["rows"]])
    axes.set(ylabel="METTS samples for the cost of a whole purification")
    return figure


if __name__ == "__main__":
    run_benchmark("methods", __doc__, measure, draw)
