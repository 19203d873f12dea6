"""Simulated parallel efficiency: the time on one rank, over n times that on n ranks.

Three cold bands need few samples. One band with ancillas on the impurity alone needs many more.
"""

import numpy as np
from harness import run_benchmark
from impurities import cold_three_bands, kanamori
from matplotlib.figure import Figure
from replay import Recording, Replay

import lognmps_solver as ls


def scaling(problem: ls.ImpurityProblem, sizes: list[int], **options: object) -> list:
    rows, recording = list[dict](), Recording()
    for size in sizes:
        cluster = Replay(size, recording)
        result = cluster.solve(problem, seed=1, **options)
        rows.append({"ranks": size, "seconds": (seconds := cluster.now), "samples": result.n_samples})
        efficiency = rows[0]["seconds"] / size / seconds
        print(
            f"{options}, {size} ranks: {seconds:.1f} s, efficiency {efficiency:.0%};",
            f"set-up {cluster.first_task:.1f} s;",
            f"{result.n_samples} samples, bond {result.bond_dimension}, error {result.error:.1e}",
            flush=True,
        )
    return rows


def measure(quick: bool) -> dict:
    if quick:
        return {"one band": scaling(kanamori(1, 3.0), [1, 8], purify="impurity", tolerance=0.02)}
    return {
        "three bands": scaling(cold_three_bands(), [1, 8, 64], tolerance=3e-3),
        "one band": scaling(kanamori(1, 100.0), [1, 8, 64], purify="impurity", tolerance=4e-4),
    }


def draw(data: dict) -> Figure:
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    for name, rows in data.items():
        ranks, seconds = ([row[key] for row in rows] for key in ("ranks", "seconds"))
        axes.loglog(ranks, seconds, "o-", label=name)
        axes.loglog(ranks, seconds[0] / np.array(ranks), "k:")
    axes.set(xlabel="simulated ranks", ylabel="wall seconds")
    axes.legend()
    return figure


if __name__ == "__main__":
    run_benchmark("many_ranks", __doc__, measure, draw)
