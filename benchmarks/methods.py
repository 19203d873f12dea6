"""The time that each method takes to a tolerance, and what method="auto" chooses, on Kanamori models."""

from harness import run_benchmark
from impurities import kanamori, timed_solve
from matplotlib.figure import Figure

METHODS = "purification", "metts", "auto"


def measure(quick: bool) -> dict:
    rows = []
    for orbitals, beta, tolerance in (
        [(1, 10, 3e-2)] if quick else [(1, 200, 1e-2), (2, 40, 1e-2), (2, 200, 2e-2)]
    ):
        solves = [
            timed_solve(kanamori(orbitals, beta), method=name, tolerance=tolerance, seed=1)
            for name in METHODS
        ]
        rows.append([orbitals, beta, *(seconds for _, seconds in solves)])
        times = (f"{name} {seconds:.1f} s" for name, (_, seconds) in zip(METHODS, solves, strict=True))
        print(
            f"{orbitals} bands, beta = {beta}, tolerance {tolerance:g}:",
            *times,
            solves[-1][0].method,
            flush=True,
        )
    return {"rows": rows}


def draw(data: dict) -> Figure:
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    labels = [f"{orbitals} bands\nβ = {beta}" for orbitals, beta, *_ in data["rows"]]
    for k, name in enumerate(METHODS):
        axes.semilogy(labels, [row[2 + k] for row in data["rows"]], "ox+"[k], label=name)
    axes.set(ylabel="CPU seconds")
    axes.legend()
    return figure


if __name__ == "__main__":
    run_benchmark("methods", __doc__, measure, draw)
