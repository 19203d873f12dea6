"""Seeded one-band models with a continuous bath and a known answer, for the bath's share of the error.

An answer's "resolution" is its own error in the free energy and in the entropy.
"""

from functools import lru_cache

import numpy as np
from exact_models import SCAN, TIMES, answer_of, frequencies_of
from impurities import DOCC, matsubara, semicircle
from scipy.special import expit

import lognmps_solver as ls

TERMS = 400_000
"""Of the Matsubara sums in the closed form. Their tails are added analytically."""
_STEP = 1e-4
"""Of ln β, for the entropy."""


def draw_continuous_model(seed: int) -> tuple[ls.ImpurityProblem, dict]:
    """Even seeds give Falicov-Kimball models, a third of them in wide bands, and odd ones warm Anderson
    models."""
    rng = np.random.default_rng([2027, seed])
    centres, widths, weights = rng.normal(0, 0.3, 2), rng.uniform(0.4, 1.0, 2), rng.uniform(0.05, 0.25, 2)
    if seed % 6 == 4:
        widths, weights = (wider := rng.uniform(5, 30)) * widths, wider * weights / 2

    def delta(z: np.ndarray) -> np.ndarray:
        return sum(v / w * semicircle((z - e) / w) for e, w, v in zip(centres, widths, weights, strict=True))

    u = rng.uniform(0.5, 4)
    level = -u * rng.uniform(0.2, 0.8)
    if seed % 2:
        return anderson(rng.uniform(3, 6), u, level, delta)
    return falicov_kimball(2 * 250 ** rng.random(), u, level, delta, rng.normal())


def anderson(beta: float, u: float, level: float, delta: object) -> tuple[ls.ImpurityProblem, dict]:
    """At these temperatures six levels reproduce Δ to 1e-8 or better, and the oracle diagonalises those. The
    entropy also feels the slope of their misfit, since the frequencies move with T. At other temperatures
    they are no reference."""
    problem = ls.ImpurityProblem(beta, {"up": level, "dn": level}, u * DOCC, {"up": delta, "dn": delta})
    fits = (ls.fit_bath(problem, tolerance) for tolerance in (1e-10, 1e-9, 1e-8))
    bath = next(fit for fit in fits if fit.n_modes <= 12)
    answer = answer_of(ls.ImpurityProblem(beta, problem.h_loc0, problem.h_int, dict(bath)))
    iw = matsubara(beta, 24)
    below, above = (delta(z) - bath["up"](z)[:, 0, 0] for z in ((1 - _STEP) * iw, (1 + _STEP) * iw))
    answer["potentials"][1] -= (answer["g"][:, : len(iw), 0, 0] @ (above - below)).sum().real / _STEP
    own = {name: each for name, each in answer.items() if not name.startswith("scan")}
    return problem, own | {"resolution": np.array([1e-9, 1e-8])}


def falicov_kimball(
    beta: float, u: float, level: float, delta: object, log_odds: float
) -> tuple[ls.ImpurityProblem, dict]:
    """The level without a bath is placed so that its two states compete, where β amplifies a bath's error."""

    def g(iw: np.ndarray, shift: float) -> np.ndarray:
        return 1 / (iw - level - shift - delta(iw))

    def log_z(b: float, shift: float) -> float:
        """Of the spin that has the bath."""
        z, deltas = tabulated(b)
        terms = 2 * np.log(np.abs(1 - deltas / (z - level - shift)))
        return np.logaddexp(0, -b * (level + shift)) + terms.sum() + terms[-1] * (TERMS - 0.5) ** 2 / TERMS

    @lru_cache(1)
    def tabulated(b: float) -> tuple[np.ndarray, np.ndarray]:
        return (z := matsubara(b, TERMS)), delta(z)

    def potentials(b: float) -> list[float]:
        below, here, above = (
            np.logaddexp(log_z(x, 0), log_z(x, u) - x * other) for x in b * (1 + _STEP * np.arange(-1, 2))
        )
        return [-here / b, here - (above - below) / (2 * _STEP)]

    def statics(b: float) -> tuple[list[float], list[float]]:
        """The densities, and the observables."""
        (z, deltas), levels = tabulated(b), level + np.array([[0], [u]])
        sums = np.sum(1 / (z - levels - deltas) - 1 / (z - levels), axis=1).real
        ups, down = expit(-b * levels[:, 0]) + 2 * sums / b, expit(log_z(b, u) - b * other - log_z(b, 0))
        up, docc = (1 - down) * ups[0] + down * ups[1], down * ups[1]
        return [up, down], [docc, (up + down - 2 * docc) / 4, u * docc]

    def g_tau(tau: np.ndarray, shift: float) -> np.ndarray:
        z, e = matsubara(beta, TERMS), level + shift
        rest = g(z, shift) - 1 / (z - e)
        sums = np.array([2 / beta * (np.exp(-z * t) @ rest).real for t in tau])
        return sums - np.exp(-tau * e - np.logaddexp(0, -beta * e))

    other = (log_z(beta, u) - log_z(beta, 0) - log_odds) / beta
    problem = ls.ImpurityProblem(beta, {"up": level, "dn": other}, u * DOCC, {"up": delta})
    iw, tau, filled = frequencies_of(problem), beta * TIMES, 1 / (1 + np.exp(-log_odds))
    odds, down = np.array([1 - filled, filled]), np.array([[0], [1]])
    mixed = odds @ [g(iw, 0), g(iw, u)]
    forwards, backwards = (np.array([g_tau(t, 0), g_tau(t, u)]) for t in (tau, beta - tau))
    up = -backwards[:, :1]
    spin, charge = (odds @ ((up + sign * down) ** 2 + forwards * backwards) for sign in (-1, 1))
    docc, warmer = filled * up[1, 0], [(*statics(b), potentials(b)) for b in beta * SCAN]
    return problem, {
        "g": [mixed[:, None, None]],
        "sigma": [(iw - level - delta(iw) - 1 / mixed)[:, None, None]],
        "moments": [np.reshape([u * filled, u**2 * filled * (1 - filled)], (2, 1, 1))],
        "density": [odds @ up, filled],
        "observables": [docc, spin[0] / 4, u * docc],
        "correlators": [spin / 4, charge],
        "potentials": potentials(beta),
        **dict(
            zip(
                ("scan density", "scan observables", "scan potentials"),
                zip(*warmer, strict=True),
                strict=True,
            )
        ),
        "resolution": np.array([1e-9, 1e-6]),
    }
