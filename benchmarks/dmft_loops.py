"""DMFT loops on the half-filled Bethe lattice of half-width 1, through TRIQS.

    python benchmarks/dmft_loops.py dropin | qmc | coexistence

`qmc` also needs CT-SEG 3.3 or later. Run with OMP_NUM_THREADS=1. The exit status is 1 if a target is missed.
"""

import sys
import time

import numpy as np
from triqs.gf import Fourier, SemiCircular, inverse, iOmega_n
from triqs.operators import n

from lognmps_solver import Solver

SPINS = [("up", 1), ("down", 1)]
DOUBLE = n("up", 0) * n("down", 0)
FIRST = 1025
"""The row of the lowest positive frequency."""


def loop(
    beta: float, u: float, start: object, iterations: int, goal: float = 0.0, **keywords: object
) -> Solver:
    """Stops early once G changes by less than `goal`, and leaves the last change in `solver.change`."""
    solver = Solver(beta=beta, gf_struct=SPINS)
    solver.G_iw << start
    started, warned = time.process_time(), 0
    for count in range(1, iterations + 1):  # noqa: B007
        g = 0.5 * (solver.G_iw["up"] + solver.G_iw["down"])
        solver.G0_iw << inverse(iOmega_n + u / 2 - 0.25 * g)
        solver.solve(h_int=u * DOUBLE, observables={"double": DOUBLE}, verbosity=0, **keywords)
        solver.change = np.abs(solver.G_iw["up"].data - g.data).max()
        warned += bool(solver.result.warnings)
        if solver.change < goal:
            break
    print(
        f"beta {beta:g}, U {u:g}: {count} iterations in {time.process_time() - started:.0f} CPU s, "
        f"{warned} with warnings, last change {solver.change:.1e}, "
        f"Im G(iw0) {solver.G_iw['up'].data[FIRST, 0, 0].imag:.5f}, "
        f"double occupancy {solver.result.observables['double']}",
        flush=True,
    )
    return solver


def dropin() -> bool:
    solver = loop(100, 2.5, SemiCircular(1), 5, n_cycles=5000, length_cycle=200, n_warmup_cycles=1000)
    sigma = solver.Sigma_iw["up"].data[FIRST:, 0, 0].imag
    turns = np.count_nonzero(np.diff(np.sign(np.diff(sigma))))
    tail = -sigma[-1] * (2 * FIRST - 1) * np.pi / 100 / (2.5**2 / 4)
    print(f"largest Im Sigma {sigma.max():.4f}, {turns} extrema, tail {tail:.5f} of U^2 / 4w")
    return time.process_time() < 300 and sigma.max() < 0 and turns <= 1 and abs(tail - 1) < 0.01


def ctseg_loop(beta: float, u: float, seed: int) -> np.ndarray:
    """Im G at the ten lowest frequencies and the double occupancy, from a loop that CT-SEG does alone."""
    import triqs_ctseg

    solver = triqs_ctseg.Solver(beta=beta, gf_struct=SPINS, n_tau=1001)
    g = Solver(beta, SPINS, n_iw=150).G_iw["up"]
    g << SemiCircular(1)
    for _, delta in solver.Delta_tau:
        delta << Fourier(0.25 * g)
    for step, cycles in enumerate([5_000] * 7 + [20_000] * 3 + [100_000] * 3):
        solver.solve(
            h_int=u * DOUBLE,
            h_loc0=-u / 2 * (n("up", 0) + n("down", 0)),
            n_cycles=cycles,
            n_warmup_cycles=500,
            random_seed=1000 * seed + step,
            measure_nn_static=True,
            verbosity=0,
        )
        g_tau = np.mean([block.data[:, 0, 0].real for _, block in solver.results.G_tau], axis=0)
        for _, delta in solver.Delta_tau:
            delta.data[:, 0, 0] = (g_tau + g_tau[::-1]) / 8
    tau, w = np.linspace(0, beta, 1001), np.pi / beta * (2 * np.arange(10) + 1)
    return np.append(np.sin(np.outer(w, tau)) @ g_tau * tau[1], solver.results.nn_static["up", "down"])


def qmc() -> bool:
    solver = loop(20, 2, SemiCircular(1), 40, goal=1e-5)
    low, double = slice(FIRST, FIRST + 10), solver.result.observables["double"]
    ours = np.append(solver.G_iw["up"].data[low, 0, 0].imag, double.value)
    started = time.process_time()
    runs = np.array([ctseg_loop(20, 2, seed) for seed in range(1, 9)])
    mean, error = runs.mean(axis=0), runs.std(axis=0, ddof=1) / np.sqrt(len(runs))
    print(f"{len(runs)} independent CT-SEG loops in {time.process_time() - started:.0f} CPU s")
    for label, *row in zip([*(f"Im G(iw{k})" for k in range(10)), "double"], ours, mean, error, strict=True):
        print("{:>10} {:9.5f}   CT-SEG {:9.5f} +- {:.5f}".format(label, *row))
    worst = np.abs((ours - mean) / error).max()
    print(f"largest deviation: {worst:.1f} standard errors of CT-SEG")
    return solver.change < 1e-5 and worst < 4


def coexistence() -> bool:
    atom = 0.5 * inverse(iOmega_n - 1.2) + 0.5 * inverse(iOmega_n + 1.2)
    solvers = [loop(100, 2.4, start, 100, goal=1e-4) for start in (SemiCircular(1), atom)]
    metal, insulator = (-solver.G_iw["up"].data[FIRST, 0, 0].imag for solver in solvers)
    return all(solver.change < 1e-4 for solver in solvers) and metal > 1 and insulator < 0.3


if __name__ == "__main__":
    targets = {target.__name__: target for target in (dropin, qmc, coexistence)}
    if len(sys.argv) != 2 or sys.argv[1] not in targets:
        sys.exit(__doc__)
    sys.exit(not targets[sys.argv[1]]())
