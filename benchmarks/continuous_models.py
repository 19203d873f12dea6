"""Seeded one-band models with a continuous bath and a known answer, for the bath's share of the error."""

import numpy as np
from exact_models import Exact, frequencies_of
from impurities import DOCC, matsubara, semicircle

import lognmps_solver as ls

TERMS = 400_000
"""Of the Matsubara sums in the closed form. Their tails are added analytically."""


def draw_continuous_model(seed: int) -> tuple[ls.ImpurityProblem, dict]:
    """Even seeds give Falicov-Kimball models, and odd ones warm Anderson models."""
    rng = np.random.default_rng([2027, seed])
    centres, widths, weights = rng.normal(0, 0.3, 2), rng.uniform(0.4, 1.0, 2), rng.uniform(0.05, 0.25, 2)

    def delta(z: np.ndarray) -> np.ndarray:
        return sum(v / w * semicircle((z - e) / w) for e, w, v in zip(centres, widths, weights, strict=True))

    u = rng.uniform(0.5, 4)
    level = -u * rng.uniform(0.2, 0.8)
    if seed % 2:
        return anderson(rng.uniform(3, 6), u, level, delta)
    return falicov_kimball(2 * 250 ** rng.random(), u, level, delta, rng.normal())


def anderson(beta: float, u: float, level: float, delta: object) -> tuple[ls.ImpurityProblem, dict]:
    """At these temperatures six levels reproduce Δ to 1e-8 or better, and the oracle diagonalises those."""
    problem = ls.ImpurityProblem(beta, {"up": level, "dn": level}, u * DOCC, {"up": delta, "dn": delta})
    fits = (ls.fit_bath(problem, tolerance) for tolerance in (1e-10, 1e-9, 1e-8))
    bath = next(fit for fit in fits if fit.n_modes <= 12)
    exact = Exact(ls.ImpurityProblem(beta, problem.h_loc0, problem.h_int, dict(bath)))
    iw = frequencies_of(problem)
    parts = {"g": exact.g_iw(iw), "sigma": exact.sigma_iw(iw), "density": exact.density}
    return problem, {name: list(blocks.values()) for name, blocks in parts.items()}


def falicov_kimball(
    beta: float, u: float, level: float, delta: object, log_odds: float
) -> tuple[ls.ImpurityProblem, dict]:
    """The level without a bath is placed so that its two states compete, where β amplifies a bath's error."""

    def g(iw: np.ndarray, shift: float) -> np.ndarray:
        return 1 / (iw - level - shift - delta(iw))

    z, tail = matsubara(beta, TERMS), beta**2 / (4 * np.pi**2 * TERMS)
    gain = 2 * np.log(np.abs(g(z, 0) / g(z, u))).sum() + ((level + u) ** 2 - level**2) * tail
    filled = 1 / (1 + np.exp(-log_odds))
    problem = ls.ImpurityProblem(
        beta, {"up": level, "dn": (gain - log_odds) / beta - u / 2}, u * DOCC, {"up": delta}
    )

    def mixed(iw: np.ndarray) -> np.ndarray:
        return (1 - filled) * g(iw, 0) + filled * g(iw, u)

    iw = frequencies_of(problem)
    density = 0.5 + 2 / beta * (mixed(z).real.sum() - (level + filled * u) * tail)
    sigma = iw - level - delta(iw) - 1 / mixed(iw)
    return problem, {
        "g": [mixed(iw)[:, None, None]],
        "sigma": [sigma[:, None, None]],
        "density": [density, filled],
    }
