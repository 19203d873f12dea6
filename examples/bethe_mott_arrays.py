"""The hysteresis of the Mott transition on the Bethe lattice, with nothing but NumPy arrays.

It takes a few minutes, or seconds with --quick, and writes bethe_mott_arrays.png.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import lognmps_solver as ls

QUICK = "--quick" in sys.argv
BETA, INTERACTIONS, MAX_ITERATIONS = (8.0, [1.0, 4.0], 1) if QUICK else (100.0, [2.0, 2.2, 2.5, 2.8, 3.0], 40)
IW = 1j * np.pi / BETA * (2 * np.arange(1000) + 1)
DOUBLE = ls.n("up", 0) * ls.n("dn", 0)


def converge(u, g, result):
    """Iterates Δ = G / 4 at half filling, from `g` and the `result` that gave it."""
    for _ in range(MAX_ITERATIONS):
        delta = ls.MatsubaraData(IW, g / 4)
        problem = ls.ImpurityProblem(
            BETA, {"up": -u / 2, "dn": -u / 2}, u * DOUBLE, {"up": delta, "dn": delta}
        )
        result = ls.solve(
            problem, tolerance=3e-3, observables={"double": DOUBLE}, start_from=result, verbosity=0
        )
        g, previous = result.g_iw(IW)["up"][:, 0, 0], g
        if np.abs(g - previous).max() < 2e-3:
            break
    return g, result


figure = Figure(figsize=(9, 3.8), layout="constrained")
left, right = figure.subplots(1, 2, sharex=True)
g, result = 2 / (IW + 1j * np.sqrt(1 - IW**2)), None
for label, path in (("U rising", INTERACTIONS), ("U falling", INTERACTIONS[::-1])):
    doubles, weights = [], []
    for u in path:
        g, result = converge(u, g, result)
        doubles.append(result.observables["double"])
        weights.append(-g[0].imag)
        print(f"{label} = {u}: double occupancy = {doubles[-1]}, -Im G(iw0) = {weights[-1]:.4f}", flush=True)
    left.errorbar(path, *np.transpose(doubles), marker="o", label=label)
    right.plot(path, weights, marker="o")

left.set(xlabel="U", ylabel="double occupancy", title=f"Bethe lattice of half-width 1, β = {BETA:g}")
right.set(xlabel="U", ylabel="−Im G(iω₀)")
left.legend()
figure.savefig("bethe_mott_arrays.png", dpi=120)
