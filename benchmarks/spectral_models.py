"""Models whose G, Σ or χ is known on the real axis."""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from impurities import matsubara, quarter_semicircle
from numpy.typing import ArrayLike
from scipy.signal import fftconvolve
from scipy.special import expit

import lognmps_solver as ls

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))

from exact import Exact, operator_matrix  # noqa: E402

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


def bubble(beta: float, g: Function, z: np.ndarray) -> np.ndarray:
    """χ of the density of one free orbital with this G, whose spectrum lies within ±1."""
    x, step = np.linspace(-1, 1, 2**15 + 1, retstep=True)
    density = -g(x + 1e-12j).imag.ravel() / np.pi * step
    pairs = fftconvolve(density * expit(beta * x), (density * expit(-beta * x))[::-1])
    energies, weights = np.linspace(-2, 2, len(pairs)), pairs - pairs[::-1]
    return np.array([weights @ (1 / (energies - point)) for point in z])


def free_level(seed: int) -> Model:
    """At a random place in the semicircular band, with a width Γ from 0.013 to 0.5, and β from 3 to 150."""
    rng = np.random.default_rng([19, seed])
    beta, strength = 3 * 50 ** rng.random(), rng.uniform(0.08, 0.5) ** 2
    level = 0.8 * rng.uniform(-1, 1) * (1 - 2 * strength)

    def delta(z: np.ndarray) -> np.ndarray:
        return 4 * strength * quarter_semicircle(z)

    return ls.ImpurityProblem(beta, {"up": level}, 0, {"up": delta}), lambda z: 1 / (z - level - delta(z))


def discrete(seed: int) -> ls.ImpurityProblem:
    """One orbital with up to five bath levels, or two with up to three. Those are coupled in half of the
    models, and complex in half of these. β is from 1 to 300."""
    rng = np.random.default_rng([17, seed])
    size, u, beta = 1 + seed % 2, rng.uniform(0.5, 5), 300 ** rng.random()
    count = rng.integers(1, 6) if size == 1 else rng.integers(2, 4)
    couplings = rng.uniform(0.15, 0.7, (size, count)) * rng.choice([-1, 1], (size, count))
    h = np.diag(rng.normal(0, 0.3, size) - u * rng.uniform(0.2, 0.8) * (2 * size - 1))
    if size == 2 and seed % 4 == 1:
        couplings *= np.arange(count) % 2 == [[0], [1]]
    elif size == 2:
        hopping = np.array([[0, rng.normal(0, 0.2) * (1j if seed % 8 == 3 else 1)], [0, 0]])
        h = h + hopping + hopping.conj().T
    bath, field = ls.Bath(rng.normal(0, 0.7, count), couplings), rng.normal(0, 0.1) * (seed % 3 == 0)
    h_loc0 = {"up": h - field * np.eye(size), "dn": h + field * np.eye(size)}
    h_int = ls.h_int_kanamori(size, u, u * rng.uniform(0, 0.2))
    return ls.ImpurityProblem(beta, h_loc0, h_int, {"up": bath, "dn": bath})


class Lehmann(Exact):
    """Its `g_iw` and `sigma_iw` hold at any complex frequency."""

    def chi(self, a: ls.Operator, b: ls.Operator, z: np.ndarray) -> np.ndarray:
        left, right = (self._rotated(operator_matrix(operator, self.modes)) for operator in (a, b))
        products = {(p, q): x * right[q, p].T for (p, q), x in left.items() if (q, p) in right}
        return -self._in_frequency(products, z, -1)

    def _in_frequency(self, products: dict, iw: np.ndarray, sign: int = 1) -> np.ndarray:
        total = np.zeros(len(iw), complex)
        for (p, q), x in products.items():
            residues = x * (self.weights[p][:, None] + sign * self.weights[q])
            kept = np.abs(residues) > 1e-19
            poles, residues = (self.energies[q] - self.energies[p][:, None])[kept], residues[kept]
            total += [residues @ (1 / (z - poles)) for z in iw]
        return total
