"""Error of G against CPU time for a d shell, a t2g shell with spin-orbit coupling and a plaquette: this
solver and, if installed, CT-HYB.

The error is the largest over the first 50 frequencies and all orbitals, relative to each orbital's largest
|G|. It is measured against a tighter solve with another seed, which CT-HYB checks by converging to it.
"""

import math

import numpy as np
from accuracy import draw_errors
from bands import compare
from harness import run_benchmark
from impurities import semicircle
from scipy.linalg import hadamard
from shell_models import J_Z_ORBITALS

import lognmps_solver as ls

WARM_UP = {"n_warmup_cycles": 12_000, "length_cycle": 50}
"""After 2,000 such cycles, runs of CT-HYB on a d shell can still be 40% off."""


def bands_of(hoppings: object, centres: object = 0.0, half_width: float = 2.0) -> object:
    """The Δ of orbitals that each couple to a semicircular band of their own."""

    def delta(z: np.ndarray) -> np.ndarray:
        diagonal = np.square(hoppings) * semicircle(np.subtract.outer(z, centres) / half_width) / half_width
        return diagonal[..., None] * np.eye(len(hoppings))

    return delta


def d_shell(beta: float = 20.0) -> ls.ImpurityProblem:
    """A nickelate-like ion of about nine electrons, with the Slater interaction."""
    levels = np.diag(np.array([-0.9, -0.7, -0.4, -0.7, 0.8]) - 39.0)
    delta = bands_of([0.25, 0.3, 0.45, 0.3, 0.7], np.zeros(5))
    h_int = ls.h_int_slater("d", 5.0, 0.9)
    return ls.ImpurityProblem(beta, {"up": levels, "dn": levels}, h_int, {"up": delta, "dn": delta})


def t2g_shell(beta: float = 25.0) -> ls.ImpurityProblem:
    """About four electrons in cubic bands. It is given in a real basis of definite j, which suits CT-HYB."""
    to_j = np.eye(6)
    for pair in ([0, 4], [3, 2]):  # those with the same j_z
        to_j[np.ix_(pair, pair)] = np.array([[2**0.5, 1], [-1, 2**0.5]]) / 3**0.5
    u, blocks = J_Z_ORBITALS @ to_j, "abcdef"
    old = [sum(x * ls.c(block, 0) for x, block in zip(row, blocks, strict=True)) for row in u]
    rotated = sum(
        factor * math.prod(old[i].dagger() if dagger else old[i] for dagger, (_, i) in term)
        for term, factor in ls.h_int_kanamori(3, 2.2, 0.35, spins=("ud", "ud"))
    )
    h_int = sum(
        np.real(factor) * math.prod((ls.c_dag if dagger else ls.c)(*mode) for dagger, mode in term)
        for term, factor in rotated
        if abs(factor) > 1e-12
    )
    levels = np.diag(u.conj().T @ ls.spin_orbit_matrix("t2g", 0.25) @ u).real.round(12) - 5.3
    delta = dict.fromkeys(blocks, bands_of([0.5], [0.0], 1.0))
    return ls.ImpurityProblem(beta, dict(zip(blocks, levels, strict=True)), h_int, delta)


def plaquette(beta: float = 50.0) -> ls.ImpurityProblem:
    """The Hubbard model with 4t = 1 and U = 6t near half filling, in four patches of momentum."""
    dispersion, waves, u = np.array([-1, 0, 0, 1]) * 2 / np.pi, hadamard(4) / 2, 1.5
    levels, delta = np.diag(dispersion - 0.35 * u), bands_of([0.2, 0.22, 0.22, 0.2], 0.8 * dispersion, 0.5)
    h_int = ls.h_int_tensor(u * np.einsum("ra,rb,rc,rd->abcd", *[waves] * 4))
    return ls.ImpurityProblem(beta, {"up": levels, "dn": levels}, h_int, {"up": delta, "dn": delta})


def measure(quick: bool) -> dict:
    if quick:
        keywords = {"n_warmup_cycles": 100, "n_cycles": 5000}
        return {"t2g": compare("t2g", t2g_shell(2.0), ("purification", 0.05), [0.3], **keywords)}
    plan = {
        "t2g with spin-orbit coupling, β = 25": (t2g_shell(), 7e-3, [3e-2], 100_000),
        "a plaquette, β = 50": (plaquette(), 1e-2, [5e-2], 100_000),
        "a d shell, β = 20": (d_shell(), 7e-3, [3e-2], 24_000),
    }
    return {
        name: compare(name, problem, ("metts", tightest), tolerances, n_cycles=cycles, **WARM_UP)
        for name, (problem, tightest, tolerances, cycles) in plan.items()
    }


if __name__ == "__main__":
    run_benchmark("shells", __doc__, measure, draw_errors)
