"""A whole d shell with the Slater interaction: a nickelate-like ion of about nine electrons in a metal.

It takes minutes, and writes d_shell.png. --quick is a rough version with one bath level for x²-y² alone.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import lognmps_solver as ls

QUICK = "--quick" in sys.argv
BETA, U, J, MU = 20.0, 5.0, 0.9, 39.0
ORBITALS = "xy", "yz", "z²", "xz", "x²-y²"
CRYSTAL_FIELD = np.array([-0.9, -0.7, -0.4, -0.7, 0.8])
HOPPING = np.array([0.25, 0.3, 0.45, 0.3, 0.7])


def delta(z):
    """Each orbital couples to a semicircular band of half-width 2."""
    return np.diag(HOPPING**2) * 2 / (z + np.sqrt(z - 2) * np.sqrt(z + 2))


bath = ls.Bath([0.0], [[0], [0], [0], [0], [HOPPING[4]]]) if QUICK else delta
levels = np.diag(CRYSTAL_FIELD - MU)
problem = ls.ImpurityProblem(
    BETA, {"up": levels, "dn": levels}, ls.h_int_slater("d", U, J), {"up": bath, "dn": bath}
)
result = ls.solve(problem, tolerance=3e-2, density_matrix=True, seed=1, verbosity=int(not QUICK))

occupations, errors = (2 * np.diag(x["up"]) for x in (result.density, result.density_error))
for name, n, error in zip(ORBITALS, occupations, errors, strict=True):
    print(f"{name}: {n:.3f} +- {error:.3f} electrons")
for each in sorted(result.multiplets, key=lambda each: -each.weight.value)[:5]:
    print(f"d{each.particles}, {each.degeneracy}-fold, at {each.energy:.2f}: weight {each.weight}")

figure = Figure(figsize=(5, 3.4), layout="constrained")
axes = figure.subplots()
iw = 1j * np.pi / BETA * (2 * np.arange(30) + 1)
sigma, sigma_error = result.sigma_iw(iw)["up"], result.sigma_iw_error(iw)["up"]
for k, name in enumerate(ORBITALS):
    axes.errorbar(iw.imag, sigma[:, k, k].imag, sigma_error[:, k, k], marker=".", label=name)
axes.set(xlabel="ω", ylabel="Im Σ(iω)")
axes.legend()
figure.savefig("d_shell.png", dpi=100)
