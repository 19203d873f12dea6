"""Simulated parallel efficiency: the time on one rank, over n times that on n ranks, at the same tolerance.

replay.py describes the model, and parallel.py checks it against two real ranks.
"""

import numpy as np
from harness import run_benchmark
from impurities import cold_three_bands, kanamori
from matplotlib.figure import Figure
from replay import Recording, Replay
from shells import d_shell

import lognmps_solver as ls


def scaling(problem: ls.ImpurityProblem, sizes: list[int], recording: Recording, **options: object) -> list:
    rows = list[dict]()
    for size in sizes:
        cluster = Replay(size, recording)
        result = cluster.solve(problem, seed=1, **options)
        rows.append({"ranks": size, "seconds": (seconds := cluster.now), "samples": result.n_samples})
        efficiency = rows[0]["seconds"] / size / seconds
        print(
            f"{options}, {size} ranks: {seconds:.1f} s, efficiency {efficiency:.0%};",
            f"rank 0 worked for {seconds - cluster.waited:.1f} s;",
            f"{result.n_samples} samples, bond {result.bond_dimension}, error {result.error:.1e}",
            flush=True,
        )
    return rows


def measure(quick: bool) -> dict:
    if quick:
        options = {"purify": "impurity", "tolerance": 0.02}
        return {"one band": scaling(kanamori(1, 3.0), [1, 8], Recording(), **options)}
    shell = Recording()
    return {
        "three bands, 3e-3": scaling(cold_three_bands(), [1, 8, 64], Recording(), tolerance=3e-3),
        "a d shell, 3e-3": scaling(d_shell(), [1, 8, 64], shell, tolerance=3e-3),
        "a d shell, 1e-3": scaling(d_shell(), [1, 8, 64, 512], shell, tolerance=1e-3),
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
