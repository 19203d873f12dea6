"""The half-filled Hubbard-Holstein model on the Bethe lattice, from a metal to an insulator of bipolarons.

It takes under a minute, or seconds with --quick, and writes hubbard_holstein.png.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import lognmps_solver as ls

QUICK = "--quick" in sys.argv
BETA, MAX_ITERATIONS = (4.0, 1) if QUICK else (20.0, 30)
COUPLINGS = [0.0, 1.0] if QUICK else [0.0, 0.4, 0.6, 0.75, 0.9, 1.0, 1.1]
U, PHONON = 1.0, 1.0
IW = 1j * np.pi / BETA * (2 * np.arange(1000) + 1)
DOUBLE = ls.n("up", 0) * ls.n("dn", 0)
EXCESS = ls.n("up", 0) + ls.n("dn", 0) - 1


def converge(coupling, g):
    """Iterates Δ = G / 4 from `g`."""
    levels, phonon, result = {"up": -U / 2, "dn": -U / 2}, ls.Boson(PHONON, coupling * EXCESS), None
    for _ in range(MAX_ITERATIONS):
        delta = ls.MatsubaraData(IW, 1j * g.imag / 4)
        problem = ls.ImpurityProblem(BETA, levels, U * DOUBLE, {"up": delta, "dn": delta}, bosons=[phonon])
        result = ls.solve(problem, tolerance=1e-2, observables={"d": DOUBLE}, start_from=result, verbosity=0)
        g, previous = result.g_iw(IW)["up"][:, 0, 0], g
        if np.abs(g - previous).max() < 3e-3:
            break
    return g, result


doubles, weights = [], []
g = 2 / (IW + 1j * np.sqrt(1 - IW**2))
for coupling in COUPLINGS:
    g, result = converge(coupling, g)
    doubles.append(result.observables["d"])
    weights.append((result.quasiparticle_weight["up"][0], result.quasiparticle_weight_error["up"][0]))
    z = "{:.3f} +- {:.3f}".format(*weights[-1])
    print(f"coupling {coupling}: double occupancy {doubles[-1]}, Z = {z}", flush=True)

figure = Figure(figsize=(9, 3.6), layout="constrained")
left, right = figure.subplots(1, 2, sharex=True)
for axes, points, label, top in ((left, doubles, "double occupancy", 0.5), (right, weights, "Z", 1.0)):
    axes.errorbar(COUPLINGS, *np.transpose(points), marker="o", markersize=4, capsize=3)
    axes.axvline(np.sqrt(U * PHONON / 2), color="gray", linestyle=":", linewidth=1)
    axes.set(xlabel="coupling λ", ylabel=label, ylim=(0, top))
left.text(np.sqrt(U * PHONON / 2), 0.02, " screened U = 0", color="gray")
figure.suptitle(f"Bethe lattice of half-width 1 with U = {U:g} and ω₀ = {PHONON:g}, at β = {BETA:g}")
figure.savefig("hubbard_holstein.png", dpi=100)
