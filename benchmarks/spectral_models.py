"""Models whose G or Σ is known on the real axis."""

from collections.abc import Callable

import numpy as np
from impurities import matsubara, quarter_semicircle
from numpy.typing import ArrayLike
from scipy.signal import fftconvolve
from scipy.special import expit

import lognmps_solver as ls

TERMS = 20_000
"""Of the Matsubara sum for the free energy. Its tail is added analytically."""

Function = Callable[[np.ndarray], np.ndarray]
Model = tuple[ls.ImpurityProblem, Function]


def falicov_kimball(
    beta: float, u: float, levels: ArrayLike, filled: float, delta: Function = quarter_semicircle
) -> Model:
    """Block "up" is repelled by a level without a bath, which is placed so that its density is `filled`.

    Returns the problem and G of that block, as [z, n, n] anywhere above the real axis.
    """
    h = np.atleast_2d(levels)
    one = np.eye(size := len(h))

    def inverse(z: np.ndarray, shift: float) -> np.ndarray:
        return (z[:, None, None] - shift) * one - h - delta(z).reshape(-1, size, size)

    def g(z: np.ndarray) -> np.ndarray:
        return (1 - filled) * np.linalg.inv(inverse(z, 0)) + filled * np.linalg.inv(inverse(z, u))

    iw = matsubara(beta, TERMS)
    gain = 2 * np.sum(np.linalg.slogdet(inverse(iw, u))[1] - np.linalg.slogdet(inverse(iw, 0))[1])
    gain += (2 * u * np.trace(h).real + size * u**2) * beta**2 / (4 * np.pi**2 * TERMS)
    frozen = (gain - np.log(filled / (1 - filled))) / beta - size * u / 2
    h_int = u * ls.n("dn", 0) * sum(ls.n("up", i) for i in range(size))
    return ls.ImpurityProblem(beta, {"up": h, "dn": frozen}, h_int, {"up": delta}), g


def bethe_lattice(beta: float, u: float, level: float, filled: float) -> Model:
    """That model with the self-consistent Δ = G / 4. From about U = 1 on it has a gap, and Σ a pole in it."""

    def delta(z: np.ndarray) -> np.ndarray:
        """The causal root of 4Δ (x - Δ) (y - Δ) = (1 - filled) y + filled x - Δ."""
        x, y = z - level, z - level - u
        companion = np.zeros((len(z), 3, 3), complex)
        companion[:, 0] = np.transpose([x + y, -x * y - 1 / 4, ((1 - filled) * y + filled * x) / 4])
        companion[:, 1, 0] = companion[:, 2, 1] = 1
        roots = np.linalg.eigvals(companion)
        return roots[np.arange(len(z)), roots.imag.argmin(axis=1)]

    return falicov_kimball(beta, u, level, filled, delta)


def as_table(model: Model) -> Model:
    """With Δ on Matsubara frequencies only, as in a DMFT loop."""
    problem, g = model
    iw = matsubara(problem.beta, 1000)
    delta = {"up": ls.MatsubaraData(iw, problem.delta["up"](iw))}
    return ls.ImpurityProblem(problem.beta, problem.h_loc0, problem.h_int, delta), g


def two_orbitals(hopping: complex) -> Model:
    """No basis makes both the levels and Δ diagonal."""

    def delta(z: np.ndarray) -> np.ndarray:
        bands = np.stack([quarter_semicircle(z), 0.7 * quarter_semicircle((z - 0.2) / 0.7)], axis=-1)
        return bands[:, None] * np.eye(2)

    return falicov_kimball(10.0, 1.0, [[-0.6, hopping], [np.conj(hopping), -0.3]], 0.4, delta)


def second_order(beta: float, u: float) -> tuple[float, float]:
    """Z from the slope of Re Σ, and -Im Σ(0), of the half-filled semicircle to second order in U."""
    x, step = np.linspace(-1, 1, 4001, retstep=True)
    empty = 2 / np.pi * np.sqrt(1 - x**2) * expit(beta * x)
    particles = fftconvolve(fftconvolve(empty, empty), empty) * step**2
    density, energies = u**2 * (particles + particles[::-1]), np.linspace(-3, 3, len(particles))
    at_zero, away = density[len(density) // 2], np.abs(energies) > step / 2
    slope = np.sum((density[away] - at_zero) / energies[away] ** 2) * step - 2 * at_zero / 3
    return 1 / (1 + slope), np.pi * at_zero
