"""Seeded random models of whole shells and clusters, of 12 to 20 modes, and their exact answers."""

import sys
from pathlib import Path

import numpy as np
from exact_models import frequencies_of, kept
from scipy.linalg import block_diag, hadamard

import lognmps_solver as ls

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from sparse_exact import CUTOFF, SparseExact  # noqa: E402

KINDS = "t2g with spin-orbit coupling", "plaquette", "d shell"

J_Z_ORBITALS = np.kron(np.eye(2), [[2**0.5, 0, 0], [0, 1, -1], [0, 1j, 1j]]) / 2**0.5
"""Columns of definite effective J_z in terms of xy, yz, xz, with the phases that make L·S real."""

T2G_LEVELS = [(1, 1), (2, 2), (2, 1), (1, 2)]
"""Bath levels of xy, and of each of yz and xz: 12, 18, 14 and 16 modes."""
PATCH_LEVELS = [(1, 1, 1), (1, 2, 1)]
"""Bath levels of (0, 0), of each of (π, 0) and (0, π), and of (π, π): 16 and 20 modes."""
LEAST_BETA = {12: 15.0, 14: 15.0, 16: 15.0, 18: 20.0, 20: 30.0}
"""By number of modes. Warmer models occupy thousands of states, and take the oracle minutes."""
MOST_BETA = 50.0
SINGLE_LEVEL = 0.7
"""The share of a band's coupling that a single level takes. With all of it, it would open a wide gap."""


def kind_of(seed: int) -> str:
    return KINDS[seed % len(KINDS)]


def draw_model(seed: int) -> ls.ImpurityProblem:
    draw = (_t2g, _plaquette, _d_shell)[seed % len(KINDS)]
    return draw(np.random.default_rng([2027, seed]), seed // len(KINDS))


def _beta(rng: np.random.Generator, modes: int) -> float:
    return LEAST_BETA[modes] * (MOST_BETA / LEAST_BETA[modes]) ** rng.random()


def _band(rng: np.random.Generator, size: int, strength: float) -> tuple[np.ndarray, np.ndarray]:
    """A metallic band as a fit gives it: one level at about the Fermi energy, or one on each side."""
    if size == 1:
        return rng.normal(0, 0.08, 1), np.array([SINGLE_LEVEL * strength])
    weights = rng.uniform(0.7, 1.3, 2)
    return rng.uniform(0.25, 0.45, 2) * [-1, 1], strength * np.sqrt(weights / weights.sum())


def _diagonal_bath(bands: list[tuple[np.ndarray, np.ndarray]]) -> ls.Bath:
    return ls.Bath(np.concatenate([e for e, _ in bands]), block_diag(*(v for _, v in bands)))


def _t2g(rng: np.random.Generator, variant: int) -> ls.ImpurityProblem:
    """A ruthenate or an iridate, with about four or five electrons. Δ mixes the orbitals as the levels do."""
    u, strength = rng.uniform(1.8, 2.6), rng.uniform(0.5, 0.7)
    j, electrons = u * rng.uniform(0.1, 0.17), rng.uniform(3.8, 5)
    mu = (electrons - 0.5) * (u - 2 * j)
    coupling = ls.spin_orbit_matrix("t2g", rng.uniform(0.1, 0.4))
    levels = coupling + np.diag([rng.uniform(-0.25, 0.25), 0, 0] * 2) - mu * np.eye(6)
    xy, others = (_band(rng, size, strength * rng.uniform(0.9, 1.1)) for size in T2G_LEVELS[variant % 4])
    bath = _diagonal_bath([xy, others, others] * 2)
    couplings = (np.eye(6) + rng.uniform(-0.5, 0.5) * coupling) @ J_Z_ORBITALS @ bath.couplings
    beta, h_int = _beta(rng, sum(couplings.shape)), ls.h_int_kanamori(3, u, j, spins=("ud", "ud"))
    return ls.ImpurityProblem(beta, {"ud": levels}, h_int, {"ud": ls.Bath(bath.energies, couplings)})


def _plaquette(rng: np.random.Generator, variant: int) -> ls.ImpurityProblem:
    """The Hubbard model with 4t = 1 near half filling, in the patches (0, 0), (π, 0), (0, π) and (π, π)."""
    u = rng.uniform(1, 2)
    dispersion = np.array([-1, 0, 0, 1]) * 2 / np.pi  # the average over each patch
    levels = np.diag(dispersion + rng.uniform(0, 0.1) * np.array([1, -1, -1, 1]) - u * rng.uniform(0.25, 0.5))
    centre, edge, corner = (_band(rng, size, rng.uniform(0.3, 0.4)) for size in PATCH_LEVELS[variant % 2])
    bands = [
        (e + 0.5 * shift, v) for (e, v), shift in zip([centre, edge, edge, corner], dispersion, strict=True)
    ]
    waves = hadamard(4) / 2
    h_int = ls.h_int_tensor(u * np.einsum("ra,rb,rc,rd->abcd", *[waves] * 4))
    return _paramagnet(rng, levels, h_int, _diagonal_bath(bands))


def _d_shell(rng: np.random.Generator, variant: int) -> ls.ImpurityProblem:
    """A cubic metal with one bath level for each orbital, and about 2, 8, 3 or 7 electrons."""
    u, j = rng.uniform(2, 3), rng.uniform(0.35, 0.6)
    electrons = (2, 8, 3, 7)[variant % 4] + rng.uniform(-0.3, 0.3)
    hund = 0.5 * j * (electrons if electrons < 5 else electrons - 10)  # gained by aligning electrons or holes
    mu = (electrons - 0.5) * (u - 4 * j / 9) - hund
    levels = np.diag(rng.uniform(0.2, 0.8) * np.array([-0.4, -0.4, 0.6, -0.4, 0.6]) - mu)
    t2g, eg = (_band(rng, 1, rng.uniform(*limits)) for limits in ((0.45, 0.6), (0.55, 0.75)))
    return _paramagnet(rng, levels, ls.h_int_slater("d", u, j), _diagonal_bath([t2g, t2g, eg, t2g, eg]))


def _paramagnet(
    rng: np.random.Generator, levels: np.ndarray, h_int: ls.Operator, bath: ls.Bath
) -> ls.ImpurityProblem:
    beta = _beta(rng, 2 * sum(bath.couplings.shape))
    return ls.ImpurityProblem(beta, {"up": levels, "dn": levels}, h_int, {"up": bath, "dn": bath})


def observables_of(problem: ls.ImpurityProblem) -> dict[str, ls.Operator]:
    modes = [ls.n(name, i) for name, size in problem.gf_struct for i in range(size)]
    up, down = modes[: len(modes) // 2], modes[len(modes) // 2 :]
    moment = (sum(up) - sum(down)) / 2
    return {"docc": up[0] * down[0], "moment squared": moment * moment}


def diagonalise(problem: ls.ImpurityProblem, cutoff: float = CUTOFF) -> dict[str, np.ndarray]:
    """The answer for one of these models. Where there are two blocks they are alike, so one is computed."""
    name, blocks, iw = problem.gf_struct[0][0], len(problem.gf_struct), frequencies_of(problem)
    exact = SparseExact(problem, {name: J_Z_ORBITALS} if blocks == 1 else None, cutoff)
    g, bath = exact.g_iw(iw, name), problem.delta[name]
    delta = bath.couplings / (iw[:, None, None] - bath.energies) @ bath.couplings.conj().T
    sigma = np.multiply.outer(iw, np.eye(g.shape[1])) - problem.h_loc0[name] - delta - np.linalg.inv(g)
    return {
        "g": np.array([g] * blocks),
        "sigma": np.array([sigma] * blocks),
        "density": np.array(list(exact.density.values())),
        "observables": np.real(
            [exact.expectation(operator) for operator in observables_of(problem).values()]
        ),
        "potentials": np.array([exact.free_energy, exact.entropy]),
    }


def exact_answer(seed: int, folder: Path) -> dict[str, np.ndarray]:
    """As in exact_models.py, and at its frequencies. Both may keep their answers in the same `folder`."""
    return kept(folder / f"shell_{seed}.npz", lambda: diagonalise(draw_model(seed)))
