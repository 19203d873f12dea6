"""The spectrum of the half-filled Bethe lattice across the Mott transition, with its error bands.

It takes under a minute, or seconds with --quick, and writes mott.png.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import lognmps_solver as ls

QUICK = "--quick" in sys.argv
BETA, INTERACTIONS, MAX_ITERATIONS = (5.0, [1.0], 1) if QUICK else (50.0, [1.0, 2.0, 2.3, 3.0], 40)
TOLERANCE = 1e-3
IW = 1j * np.pi / BETA * (2 * np.arange(1000) + 1)
OMEGA = np.linspace(-3.2, 3.2, 641)


def converge(u, g):
    """Iterates Δ = G / 4 from `g`."""
    result = None
    for _ in range(MAX_ITERATIONS):
        delta = ls.MatsubaraData(IW, g / 4)
        h_int = u * ls.n("up", 0) * ls.n("dn", 0)
        problem = ls.ImpurityProblem(BETA, {"up": -u / 2, "dn": -u / 2}, h_int, {"up": delta, "dn": delta})
        result = ls.solve(problem, tolerance=TOLERANCE, start_from=result, verbosity=0)
        g, previous = result.g_iw(IW)["up"][:, 0, 0], g
        if np.abs(g - previous).max() < TOLERANCE:
            break
    return g, result


figure = Figure(figsize=(11, 3), layout="constrained")
panels = figure.subplots(1, len(INTERACTIONS), sharey=True, squeeze=False)[0]
g = 2 / (IW + 1j * np.sqrt(1 - IW**2))
for u, axes in zip(INTERACTIONS, panels, strict=True):
    g, result = converge(u, g)
    a, error = result.spectrum(OMEGA)["up"][:, 0, 0], result.spectrum_error(OMEGA)["up"][:, 0, 0]
    z, z_error = result.quasiparticle_weight["up"][0], result.quasiparticle_weight_error["up"][0]
    state = f"Z = {z:.3f} ± {z_error:.3f}" if z > 2 * z_error else "no quasiparticles"
    print(f"U = {u}: {state}", flush=True)
    axes.fill_between(OMEGA, a - error, a + error, alpha=0.3, linewidth=0)
    axes.plot(OMEGA, a)
    axes.axhline(2 / np.pi, color="gray", linestyle=":", linewidth=1)
    axes.set(xlabel="ω", title=f"U = {u:g}, {state}", xlim=OMEGA[[0, -1]], ylim=(0, 0.72))

panels[0].set_ylabel("A(ω)")
panels[-1].text(OMEGA[-1], 2 / np.pi, "Friedel's value ", color="gray", ha="right", va="bottom")
figure.suptitle(f"Bethe lattice of half-width 1 at β = {BETA:g}")
figure.savefig("mott.png", dpi=100)
