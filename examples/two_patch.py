"""Cluster DMFT of the doped square-lattice Hubbard model with two momentum patches, at β = 200.

The solver chooses METTS here, so more ranks help. It takes a quarter of an hour on one core, or seconds
with --quick, and writes two_patch.png.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import lognmps_solver as ls

BETA, ITERATIONS, TOLERANCE = (4.0, 2, 5e-2) if "--quick" in sys.argv else (200.0, 10, 1e-2)
HOPPING, DIAGONAL_HOPPING, U, MU = 0.25, -0.075, 2.5, 0.34
IW = 1j * np.pi / BETA * (2 * np.arange(2000) + 1)
PATCHES, SPINS = ("even", "odd"), ("up", "dn")

# The even patch is the central square of half the Brillouin zone. Each patch is a histogram of its energies.
kx, ky = np.meshgrid(*[np.pi * (np.arange(700) + 0.5) / 700] * 2)
band = -2 * HOPPING * (np.cos(kx) + np.cos(ky)) - 4 * DIAGONAL_HOPPING * np.cos(kx) * np.cos(ky)
central = np.maximum(kx, ky) < np.pi / np.sqrt(2)
energies, weights = {}, {}
for patch, inside in zip(PATCHES, (central, ~central), strict=True):
    counts, edges = np.histogram(band[inside], 1000)
    energies[patch], weights[patch] = (edges[1:] + edges[:-1]) / 2, counts / counts.sum()
levels = {patch: weights[patch] @ energies[patch] - MU for patch in PATCHES}


def site_density(spin, sign):
    """The two sites of the cluster are the sum and the difference of the patches."""
    annihilator = ls.c(f"{spin}_even", 0) + sign * ls.c(f"{spin}_odd", 0)
    creator = ls.c_dag(f"{spin}_even", 0) + sign * ls.c_dag(f"{spin}_odd", 0)
    return 0.5 * creator * annihilator


def hybridization(patch, sigma):
    g = (1 / ((IW + MU - sigma)[:, None] - energies[patch])) @ weights[patch]
    return ls.MatsubaraData(IW, IW - levels[patch] - sigma - 1 / g)


def by_block(values):
    return {f"{spin}_{patch}": values[patch] for spin in SPINS for patch in PATCHES}


h_int = U * sum(site_density("up", sign) * site_density("dn", sign) for sign in (1, -1))
sigma, result, history = dict.fromkeys(PATCHES, U / 4 + 0 * IW), None, []
for iteration in range(ITERATIONS):
    delta = {patch: hybridization(patch, sigma[patch]) for patch in PATCHES}
    problem = ls.ImpurityProblem(BETA, by_block(levels), h_int, by_block(delta))
    result = ls.solve(problem, tolerance=TOLERANCE, start_from=result, seed=iteration, verbosity=0)
    sigma = {patch: result.sigma_iw(IW)[f"up_{patch}"][:, 0, 0] for patch in PATCHES}
    errors = result.sigma_iw_error(IW[:1])
    history.append([(sigma[patch][0], errors[f"up_{patch}"].item()) for patch in PATCHES])
    filling = sum(density.item().real for density in result.density.values()) / 2
    values = ", ".join(f"{p} {s:.4f} +- {e:.4f}" for p, (s, e) in zip(PATCHES, history[-1], strict=True))
    print(
        f"{iteration}: Sigma(iw0) {values}; filling {filling:.4f}; {result.method}, {result.wall_time:.0f} s",
        flush=True,
    )

figure = Figure(figsize=(9, 3.8), layout="constrained")
for axes, part, label in zip(figure.subplots(1, 2), (np.real, np.imag), ("Re", "Im"), strict=True):
    for patch, (values, errors) in zip(PATCHES, np.transpose(history, (1, 2, 0)), strict=True):
        axes.errorbar(range(ITERATIONS), part(values), errors.real, marker="o", label=patch)
    axes.set(xlabel="iteration", ylabel=f"{label} Σ(iω₀)")
    axes.legend()
figure.savefig("two_patch.png", dpi=120)
