"""The doped Hubbard model on the square lattice: μ at a fixed filling, and the total energy with its error.

The energy is checked against a thermodynamic identity that needs only the double occupancy. It takes half a
minute, or seconds with --quick.
"""

import sys

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

import lognmps_solver as ls

QUICK = "--quick" in sys.argv
BETA, U, FILLING = (1.0, 2.0, 0.8) if QUICK else (2.0, 4.0, 0.8)
TOLERANCE, MAX_ITERATIONS = 1e-4, 30
DOUBLE = ls.n("up", 0) * ls.n("dn", 0)

cosines = np.cos(np.pi * (np.arange(16) + 0.5) / 16)
BAND = -2 * np.add.outer(cosines, cosines).ravel()


def frequencies(beta):
    return 1j * np.pi / beta * (2 * np.arange(200) + 1)


def lattice(beta, sigma):
    """μ, and G as [frequency, k], at the filling."""
    iw = frequencies(beta)

    def g_k(mu):
        return 1 / ((iw + mu - sigma)[:, None] - BAND)

    mu = brentq(lambda mu: 2 * ls.matsubara_sum(beta, iw, g_k(mu).mean(axis=1)) - FILLING, -10, 10)
    return mu, g_k(mu)


def converge(beta, u, sigma):
    """The self-consistent Σ from a guess, and the last two results."""
    iw, result = frequencies(beta), None
    for _ in range(MAX_ITERATIONS):
        mu, g_k = lattice(beta, sigma)
        g = g_k.mean(axis=1)
        delta = ls.MatsubaraData(iw, iw + mu - sigma - 1 / g)
        problem = ls.ImpurityProblem(beta, {"up": -mu, "dn": -mu}, u * DOUBLE, {"up": delta, "dn": delta})
        options = {"tolerance": TOLERANCE, "observables": {"double": DOUBLE}, "verbosity": 0}
        result, previous = ls.solve(problem, start_from=result, **options), result
        sigma = result.sigma_iw(iw)["up"][:, 0, 0]
        if previous and np.abs(result.g_iw(iw)["up"][:, 0, 0] - g).max() < 0.1 * TOLERANCE * np.abs(g).max():
            return sigma, result, previous
    raise RuntimeError("the loop did not converge")


def energy(beta, u, result):
    """Per site, with the error that the solver's bars give it."""
    iw = frequencies(beta)
    sigma, sigma_error = result.sigma_iw(iw)["up"][:, 0, 0], result.sigma_iw_error(iw)["up"][:, 0, 0]
    mu, g_k = lattice(beta, sigma)
    kinetic = 2 * np.mean(BAND * ls.matsubara_sum(beta, iw, g_k))
    potential = ls.matsubara_sum(beta, iw, sigma * g_k.mean(axis=1))
    # A change of Σ moves G by its square, and μ follows to keep the filling.
    squares = g_k**2
    typical = np.sum(squares.real * BAND) / np.sum(squares.real)
    kinetic_error = 4 / beta * np.abs(np.mean(squares * (BAND - typical), axis=1)) @ sigma_error
    double, double_error = result.observables["double"]
    return mu, kinetic + potential, kinetic_error + abs(potential - u * double) + u * double_error


sigma, result, previous = converge(BETA, U, U * FILLING / 2)
mu, total, error = energy(BETA, U, result)
error += abs(total - energy(BETA, U, previous)[1])
print(f"mu = {mu:.4f}, filling of the impurity = {2 * result.density['up'].item():.5f}")
print(f"total energy = {total:.5f} +- {error:.5f}")

# At a fixed filling E = ∂(βF)/∂β and <n↑ n↓> = ∂F/∂U. So E(U) - E(0) is the integral of ∂(β <n↑ n↓>)/∂β.
free_mu = brentq(lambda mu: 2 * expit(BETA * (mu - BAND)).mean() - FILLING, -10, 10)
check = 2 * np.mean(BAND * expit(BETA * (free_mu - BAND)))
nodes, weights = np.polynomial.legendre.leggauss(2 if QUICK else 3)
for u, weight in zip(U * (1 + nodes) / 2, U * weights / 2, strict=True):
    sigma = u * FILLING / 2
    for side in (-0.05, 0.05):
        sigma, result, _ = converge(BETA * (1 + side), u, sigma)
        check += weight * (1 + side) * result.observables["double"].value / (2 * side)
print(f"from the double occupancy = {check:.5f}")
