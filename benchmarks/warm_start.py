"""What `start_from` saves in DMFT loops on the Bethe lattice, and how stationary those become."""

import time

import numpy as np
from harness import run_benchmark
from impurities import kanamori, matsubara, semicircle, timed_solve
from matplotlib.figure import Figure

import lognmps_solver as ls

LOOPS = [(1, 50.0, 1e-4, 8), (2, 20.0, 1e-3, 8), (3, 20.0, 1e-2, 5)]
"""Bands, β, tolerance and iterations."""


def measure(quick: bool) -> dict:
    data = {}
    for bands, beta, tolerance, iterations in [(1, 5.0, 1e-2, 3)] if quick else LOOPS:
        model, iw = kanamori(bands, beta), matsubara(beta, 1025)
        g, result, rows = np.multiply.outer(semicircle(iw), np.eye(bands)), None, []
        for _ in range(iterations):
            started, delta = time.process_time(), ls.MatsubaraData(iw, g / 4)
            problem = ls.ImpurityProblem(beta, model.h_loc0, model.h_int, {"up": delta, "dn": delta})
            result = ls.solve(problem, tolerance=tolerance, start_from=result, verbosity=0)
            g, before = result.g_iw(iw)["up"], g
            rows.append([time.process_time() - started, np.abs(g - before).max() / np.abs(g).max()])
            print(
                f"{bands} bands: {rows[-1][0]:.1f} s, {rows[-1][0] / rows[0][0]:.2f} of the first, at bond "
                f"{result.bond_dimension} with {result.bath.n_modes} bath modes; error {result.error:.1e}, "
                f"change {rows[-1][1]:.1e}",
                flush=True,
            )
        cold = timed_solve(problem, tolerance=tolerance)[1]
        print(f"{bands} bands: the last iteration without start_from takes {cold:.1f} s", flush=True)
        data[f"{bands} bands, β = {beta:g}"] = rows
    return data


def draw(data: dict) -> Figure:
    figure = Figure(figsize=(9, 4), layout="constrained")
    cost, change = figure.subplots(1, 2)
    for name, rows in data.items():
        seconds, changes = np.transpose(rows)
        cost.plot(seconds / seconds[0], "o-", label=name)
        change.semilogy(changes, "o-")
    cost.set(xlabel="iteration", ylabel="CPU time, relative to the first", ylim=0)
    change.set(xlabel="iteration", ylabel="relative change of G")
    cost.legend()
    return figure


if __name__ == "__main__":
    run_benchmark("warm_start", __doc__, measure, draw)
