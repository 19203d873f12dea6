"""SrVO3 from its bands to Z and a spectrum, with NumPy alone. doc/tutorials/material.md explains it.

It takes 15 seconds, or less with --quick, and writes srvo3_arrays.png.
"""

import sys

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit
from tight_binding import bands, draw, octant

import lognmps_solver as ls

BETA, MAX_ITERATIONS, TOLERANCE = (1.0, 1, 0.1) if "--quick" in sys.argv else (20.0, 15, 2e-2)
PUSH = 1.2  # eV per missing electron; it only speeds up the loop
IW = 1j * np.pi / BETA * (2 * np.arange(1000) + 1)

counts, edges = np.histogram(bands(octant(40)), 400)
ENERGIES, WEIGHTS = (edges[1:] + edges[:-1]) / 2, counts / counts.sum()
BLOCKS = [f"{spin}_{orbital}" for spin in ("up", "dn") for orbital in range(3)]
H_INT = ls.h_int_kanamori(3, u=4.0, j=0.65, off_diag=False)


def local_g(mu, sigma):
    return (1 / ((IW + mu - sigma)[:, None] - ENERGIES)) @ WEIGHTS


def electrons(mu, sigma):
    """The sum over frequencies converges fast once G for a constant Σ is taken out."""
    constant = sigma[-1].real
    rest = 2 / BETA * (local_g(mu, sigma) - local_g(mu, constant)).real.sum()
    return 6 * (expit(BETA * (mu - constant - ENERGIES)) @ WEIGHTS + rest)


sigma, result = np.zeros_like(IW), None
for iteration in range(MAX_ITERATIONS):
    mu = brentq(lambda mu, sigma: electrons(mu, sigma) - 1, -10, 10, args=(sigma,))
    level = WEIGHTS @ ENERGIES - mu
    delta = ls.MatsubaraData(IW, IW - level - sigma - 1 / local_g(mu, sigma))
    problem = ls.ImpurityProblem(BETA, dict.fromkeys(BLOCKS, level), H_INT, dict.fromkeys(BLOCKS, delta))
    result = ls.solve(problem, tolerance=TOLERANCE, start_from=result, verbosity=0)
    filling, z = 6 * result.density["up_0"].item(), result.quasiparticle_weight["up_0"].item()
    print(f"{iteration}: mu = {mu:.3f} eV, {filling:.3f} electrons on the impurity, Z = {z:.3f}", flush=True)
    sigma, previous = result.sigma_iw(IW)["up_0"][:, 0, 0] + PUSH * (1 - filling), sigma
    if np.abs(sigma - previous).max() < 0.01:
        break

omega = np.linspace(-3.5, 5, 851)
sigma_w = result.sigma_w(omega)["up_0"][:, 0, 0]
draw(result, omega, sigma_w, mu).savefig("srvo3_arrays.png", dpi=100)
