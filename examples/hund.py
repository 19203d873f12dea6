"""Two orbitals in a metal, with and without Hund's coupling. doc/tutorials/hund.md explains it.

It takes seconds, and writes hund.png. --quick is a hot, rough version.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import lognmps_solver as ls

BETA, TOLERANCE = (2.0, 5e-2) if "--quick" in sys.argv else (20.0, 1e-2)
U = 2.0
SZ = sum(ls.n("up", k) - ls.n("dn", k) for k in range(2)) / 2
WARMER = np.geomspace(0.1, BETA, 16)


def delta(z):
    """Each orbital has a semicircular band of its own."""
    return np.eye(2) * 0.25 / (z + np.sqrt(z - 1) * np.sqrt(z + 1))


def half_filled(j):
    levels = -(1.5 * U - 2.5 * j) * np.eye(2)
    h_int = ls.h_int_kanamori(2, U, j)
    problem = ls.ImpurityProblem(BETA, {"up": levels, "dn": levels}, h_int, {"up": delta, "dn": delta})
    return ls.solve(
        problem, tolerance=TOLERANCE, correlators={"spin": (SZ, SZ)}, scan_betas=WARMER, verbosity=0
    )


figure = Figure(figsize=(10, 3.2), layout="constrained")
left, middle, right = figure.subplots(1, 3)
iw, tau = 1j * np.pi / BETA * (2 * np.arange(15) + 1), np.linspace(0, BETA, 101)
for j in (0.0, 0.4):
    result = half_filled(j)
    sigma, sigma_error = result.sigma_iw(iw)["up"][:, 0, 0], result.sigma_iw_error(iw)["up"][:, 0, 0]
    spin = result.correlators["spin"]
    entropy, entropy_error = np.transpose([statics.entropy for statics in result.scan.values()])
    print(f"J = {j}: susceptibility {spin.iw([0])[0].real:.2f} +- {spin.iw_error([0])[0]:.2f}")

    left.errorbar(iw.imag, sigma.imag, sigma_error, marker=".", label=f"J = {j:g}")
    middle.errorbar(tau, spin.tau(tau), spin.tau_error(tau), errorevery=10)
    right.errorbar(1 / np.array(list(result.scan)), entropy, entropy_error, marker=".")

left.set(xlabel="ω", ylabel="Im Σ(iω)")
left.legend()
middle.set(xlabel="τ", ylabel="⟨Sz(τ) Sz(0)⟩", ylim=(0, None))
right.set(xlabel="T", ylabel="entropy", xscale="log")
right.set_yticks(np.log([1, 3, 6, 16]), ["0", "ln 3", "ln 6", "ln 16"])
right.grid(axis="y")
figure.savefig("hund.png", dpi=100)
