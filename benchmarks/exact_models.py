"""Seeded random impurity models that are small enough to diagonalise, and their exact answers."""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.special import expit, logsumexp
from scipy.stats import ortho_group, unitary_group

import lognmps_solver as ls

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from exact import Exact, operator_matrix  # noqa: E402

LEVELS = {
    1: [(3,), (4,), (4,), (5,), (5,), (6,)],
    2: [(2, 2), (2, 2), (3, 1), (3, 2), (3, 2), (2, 3), (3, 2), (3, 3)],
    3: [(1, 1, 1), (1, 1, 1), (2, 1, 1), (1, 2, 1), (2, 1, 1), (2, 2, 1)],
}
"""Bath levels of each orbital and spin, by number of orbitals: 8 to 16 modes in all."""
COLD = 30.0
"""Only colder models have 16 modes, since the oracle needs minutes if most states are occupied."""
FREQUENCIES = np.append(np.arange(24), [32, 48, 64, 96, 128, 256, 512, 1024])
"""The n of the Matsubara frequencies at which G and Σ are compared."""
TIMES = np.array([0.0, 0.003, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5])
"""The τ / β at which correlators are."""
SCAN = np.array([0.4, 0.05])
"""The `scan_betas` at which static quantities are, over β."""
USUAL, ROUND = 156, 204
"""Each round of seeds begins with so many usual models. The rest give the `KINDS` in turn, two of each."""
KINDS = "wide bands", "Kondo regime", "nearly degenerate moments"


def orbitals_of(seed: int) -> int:
    """Seeds 2k and 2k + 1 have the same number, so that even and odd seeds are like halves."""
    return 1 + seed // 2 % 3


def kind_of(seed: int) -> str:
    return f"{orbitals_of(seed)} orbitals" if seed % ROUND < USUAL else KINDS[seed // 2 % 3]


def draw_model(seed: int) -> ls.ImpurityProblem:
    draw = _usual if seed % ROUND < USUAL else (_wide, _kondo, _moments)[seed // 2 % 3]
    return draw(np.random.default_rng([2026, seed]), orbitals_of(seed))


def _usual(rng: np.random.Generator, count: int) -> ls.ImpurityProblem:
    beta, u = float(2 * 250 ** rng.random()), rng.uniform(1, 5)
    j = u * rng.uniform(0.05, 0.25) * (rng.random() < 0.85)
    half_filled, field = rng.random() < 0.2, (rng.random() < 0.3) * 10 ** rng.uniform(-2.5, -0.7)
    mu = ((count - 0.5) * u - 2.5 * (count - 1) * j) * (1 if half_filled else rng.uniform(0.2, 1.2))
    levels = -mu + (not half_filled) * rng.normal(0, 0.2, count)
    sizes = LEVELS[count][rng.integers(len(LEVELS[count]))]
    if count + sum(sizes) == 8 and beta < COLD:
        sizes = LEVELS[count][4]
    baths = [_bath(rng, size, beta, half_filled) for size in sizes]
    if count > 1 and sizes[0] == sizes[1] and rng.random() < 0.5:  # two equivalent orbitals
        baths[1], levels[1] = baths[0], levels[0]
    oddity = rng.random()
    if count > 1 and oddity < 0.15:  # an orbital without a bath
        baths[-1] = np.zeros(0), np.zeros(0)
    elif oddity > 0.88:  # a superexchange 8 V² / U of about the temperature, or less
        baths[-1][1][np.argmin(np.abs(baths[-1][0]))] = min(np.sqrt(u / beta * rng.uniform(0.02, 0.3)), 0.3)
        baths[-1][1][np.argsort(np.abs(baths[-1][0]))[1:]] *= 0.3
    energies = np.concatenate([e for e, _ in baths])
    owners = np.repeat(np.arange(count), [len(e) for e, _ in baths])
    couplings = np.eye(count)[:, owners] * np.concatenate([v for _, v in baths])
    h_loc0 = np.diag(levels)
    if count > 1 and len(energies) + count <= 7 and rng.random() < 0.35:  # off-diagonal, real or complex
        group = unitary_group if len(energies) + count <= 6 and rng.random() < 0.7 else ortho_group
        rotation = group.rvs(count, random_state=rng)
        couplings = rotation @ couplings + rng.normal(0, 0.08, couplings.shape)
        h_loc0 = rotation @ h_loc0 @ rotation.conj().T
    return _kanamori(beta, h_loc0, u, j, field, ls.Bath(energies, couplings))


def _wide(rng: np.random.Generator, _: int) -> ls.ImpurityProblem:
    """Levels out to 5 to 50 times U."""
    beta, u, size = 3 * 100 ** rng.random(), rng.uniform(1, 4), rng.integers(4, 7)
    energies = np.geomspace(u * rng.uniform(5, 50), rng.uniform(0.05, 0.3), size) * (-1) ** np.arange(size)
    couplings = np.sqrt(rng.uniform(0.05, 0.3) * np.abs(energies))
    return _kanamori(beta, np.array([[-u * rng.uniform(0.2, 0.6)]]), u, 0, 0, ls.Bath(energies, couplings))


def _kondo(rng: np.random.Generator, _: int) -> ls.ImpurityProblem:
    """Logarithmic levels of a flat band, at β from 1e3 to 1e5."""
    beta, u, size = 1e3 * 100 ** rng.random(), rng.uniform(1, 4), rng.integers(5, 7)
    sizes = np.geomspace(0.7, 10 ** rng.uniform(-3, -1.3), 3).repeat(2)[:size]
    energies = sizes * [1, -1, 1, -1, size % 2 == 0, -1][:size]
    level = -u * (0.5 if rng.random() < 0.5 else rng.uniform(0.3, 0.5))
    bath = ls.Bath(energies, np.sqrt(u * rng.uniform(0.03, 0.1) * sizes))
    return _kanamori(beta, np.array([[level]]), u, 0, 0, bath)


def _moments(rng: np.random.Generator, _: int) -> ls.ImpurityProblem:
    """A Hund's moment of two orbitals that its bath hardly screens, in a field of the temperature or less."""
    beta, u = 20 * 25 ** rng.random(), rng.uniform(3, 5)
    j, field = u * rng.uniform(0.1, 0.25), 10 ** rng.uniform(-3, 0) / beta
    energies = np.tile([rng.normal(0, 0.05), rng.uniform(0.5, 1.5) * rng.choice([-1, 1])], 2)
    couplings = np.kron(np.eye(2), [rng.uniform(0.03, 0.15), rng.uniform(0.2, 0.5)])
    levels = np.diag(rng.normal(0, 0.2, 2) - 1.5 * u + 2.5 * j)
    return _kanamori(beta, levels, u, j, field, ls.Bath(energies, couplings))


def _kanamori(
    beta: float, levels: np.ndarray, u: float, j: float, field: float, bath: ls.Bath
) -> ls.ImpurityProblem:
    h_loc0 = {spin: levels + sign * field * np.eye(len(levels)) for spin, sign in (("up", -1), ("dn", 1))}
    return ls.ImpurityProblem(beta, h_loc0, ls.h_int_kanamori(len(levels), u, j), {"up": bath, "dn": bath})


def _bath(rng: np.random.Generator, size: int, beta: float, symmetric: bool) -> tuple[np.ndarray, np.ndarray]:
    """Levels that crowd towards zero, with the weights of a metallic band, as a fit would give them."""
    width, strength = rng.uniform(0.5, 1.5), rng.uniform(0.35, 0.8)
    ratio = min(max(beta * width / 4, 2) ** (2 / max(size - 1, 1)), 5)
    sizes = width / ratio ** (np.arange(size) // 2)
    energies = sizes * (-1) ** np.arange(size)
    if size % 2:
        energies[-1] = 0
    weights = sizes.copy()
    if not symmetric:
        energies = energies * rng.uniform(0.6, 1.2, size) + sizes * rng.normal(0, 0.15, size)
        weights *= rng.uniform(0.5, 1.5, size)
    return energies, strength * np.sqrt(weights / weights.sum())


def _summed(problem: ls.ImpurityProblem, sign: int) -> ls.Operator:
    return sum(ls.n("up", a) + sign * ls.n("dn", a) for a in range(problem.gf_struct[0][1]))


def observables_of(problem: ls.ImpurityProblem) -> dict[str, ls.Operator]:
    moment = _summed(problem, -1) / 2
    return {"docc": ls.n("up", 0) * ls.n("dn", 0), "moment squared": moment * moment, "h_int": problem.h_int}


def correlators_of(problem: ls.ImpurityProblem) -> dict[str, tuple[ls.Operator, ls.Operator]]:
    return {"spin": (_summed(problem, -1) / 2,) * 2, "charge": (_summed(problem, 1),) * 2}


def frequencies_of(problem: ls.ImpurityProblem) -> np.ndarray:
    return 1j * np.pi * (2 * FREQUENCIES + 1) / problem.beta


def answer_of(problem: ls.ImpurityProblem) -> dict[str, np.ndarray]:
    """G, Σ, its moments and the density as [block, ...], and the other quantities in their order."""
    exact, iw, tau = Exact(problem), frequencies_of(problem), problem.beta * TIMES
    blocks = {"g": exact.g_iw(iw), "sigma": exact.sigma_iw(iw), "density": exact.density}
    found = {name: list(each.values()) for name, each in (blocks | {"moments": exact.sigma_moments}).items()}
    found["observables"] = [exact.expectation(operator) for operator in observables_of(problem).values()]
    found["correlators"] = [exact.correlator(a, b, tau) for a, b in correlators_of(problem).values()]
    found["potentials"] = [exact.free_energy, exact.entropy]
    return {name: np.array(each) for name, each in (found | _scanned(exact)).items()}


def _scanned(exact: Exact) -> dict[str, list]:
    """The static quantities at the temperatures of `SCAN`, as [temperature, ...], from all eigenstates."""
    problem, energies = exact.problem, np.concatenate(exact.energies)
    betas, ((_, size), *_) = problem.beta * SCAN, problem.gf_struct
    log_z = logsumexp(-np.outer(betas, energies), axis=1)
    weights = np.exp(-np.outer(betas, energies) - log_z[:, None])

    def average(operator: ls.Operator) -> np.ndarray:
        matrix, groups = operator_matrix(operator, exact.modes), np.repeat(np.arange(len(exact.sectors)), 2)
        blocks = [matrix[states][:, states] for states in exact.sectors]
        pairs = zip(groups, exact.vectors, strict=True)
        return weights @ np.concatenate([np.einsum("ik,ik->k", v.conj(), blocks[k] @ v) for k, v in pairs])

    density = [
        [[average(ls.c_dag(name, j) * ls.c(name, i)) for j in range(size)] for i in range(size)]
        for name in problem.h_loc0
    ]
    levels = np.concatenate([bath.energies for bath in problem.delta.values()])
    log_z -= np.logaddexp(0, -np.outer(betas, levels)).sum(axis=1)
    excitation = weights @ energies - expit(-np.outer(betas, levels)) @ levels
    return {
        "scan density": list(np.moveaxis(density, -1, 0)),
        "scan observables": list(np.transpose([average(each) for each in observables_of(problem).values()])),
        "scan potentials": list(
            np.transpose([exact.ground_energy - log_z / betas, log_z + betas * excitation])
        ),
    }


def kept(path: Path, compute: Callable[[], dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """The arrays in `path`, which are computed and stored if it does not exist."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, **compute())
    with np.load(path) as file:
        return dict(file)


def exact_answer(seed: int, folder: Path) -> dict[str, np.ndarray]:
    """`folder` keeps them."""
    return kept(folder / f"answer_{seed}.npz", lambda: answer_of(draw_model(seed)))
