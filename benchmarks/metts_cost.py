"""The cost of a METTS sample against β, at a fixed bath and bond dimension."""

import numpy as np
from harness import run_benchmark
from impurities import half_filled, sample_seconds
from matplotlib.figure import Figure

import lognmps_solver as ls


def measure(quick: bool) -> dict:
    betas, bond, count = ([32, 64], 8, 1) if quick else ([32, 64, 128, 256, 512, 1024], 48, 6)
    bath = ls.fit_bath(half_filled(betas[-1]), 3e-2 if quick else 1e-3)["up"]
    seconds = []
    for beta in betas:
        # The cutoff is so small that the bond dimension decides.
        cost, reached = sample_seconds(half_filled(beta, delta=bath), 1e-12, bond, "auto", count, with_g=True)
        seconds.append(cost)
        print(f"beta = {beta}: {cost:.2f} s per sample, {len(bath.energies)} levels per spin, bond {reached}")
    print(f"the coldest costs {seconds[-1] / seconds[0]:.2f} times the warmest")
    return {"betas": betas, "seconds": seconds}


def draw(data: dict) -> Figure:
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    axes.semilogx(data["betas"], data["seconds"], "o-")
    axes.set(xlabel="β", ylabel="CPU seconds per sample", ylim=(0, 1.1 * np.max(data["seconds"])))
    return figure


if __name__ == "__main__":
    run_benchmark("metts_cost", __doc__, measure, draw)
