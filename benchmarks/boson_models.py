"""Seeded random models with bosons that are small enough to diagonalise, and their exact answers."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from exact_models import TIMES, Exact, correlators_of, frequencies_of, kept, observables_of

import lognmps_solver as ls

KINDS = "Holstein", "spin bosons", "two orbitals", "fitted"


class Model(NamedTuple):
    problem: ls.ImpurityProblem
    """As it is solved."""
    explicit: ls.ImpurityProblem
    """As it is diagonalised."""
    states: list[int]


def kind_of(seed: int) -> str:
    return KINDS[seed // 2 % 4]


def draw_model(seed: int) -> Model:
    """The screened U is attractive in a quarter of the models with one orbital."""
    rng, kind = np.random.default_rng([2027, seed]), kind_of(seed)
    beta, orbitals = float(3 * 50 ** rng.random()), 1 + (kind == "two orbitals")
    numbers = [ls.n("up", a) + ls.n("dn", a) for a in range(orbitals)]
    charge, flip = sum(numbers) - orbitals, ls.c_dag("up", 0) * ls.c("dn", 0)
    frequency, displacement = max(0.2 * 50 ** rng.random(), 2 / beta), rng.uniform(0.2, 1.0)
    if kind == "Holstein":
        couplings = [(frequency, displacement * 1.6 / max(frequency, 1) ** 0.4, charge)]
    elif kind == "spin bosons":
        spins = (flip + flip.dagger()) / 2, (flip - flip.dagger()) / 2j
        couplings = [(max(frequency, 5 / beta), displacement, spin) for spin in spins]
    elif kind == "two orbitals":
        couplings = [
            (frequency, 0.7 * displacement, charge if rng.random() < 0.5 else numbers[0] - numbers[1])
        ]
    else:
        frequencies = max(frequency, 5 / beta) * np.cumprod([1, *rng.uniform(1.3, 3, 2)])
        couplings = [(w, 0.4 * displacement * rng.uniform(0.5, 1), charge) for w in frequencies]
    bosons = [ls.Boson(w, w * size * operator) for w, size, operator in couplings]
    u = rng.uniform(1 if orbitals > 1 else -1.3, 4)
    j, field = max(u, 0) * rng.uniform(0.05, 0.2), (rng.random() < 0.3) * 10 ** rng.uniform(-2.5, -0.7)
    level = -((orbitals - 0.5) * u - 2.5 * (orbitals - 1) * j) + (rng.random() < 0.8) * rng.normal(
        0, 0.15 * abs(u)
    )
    h_int = ls.h_int_kanamori(orbitals, u, j) + sum(each.coupling**2 / each.frequency for each in bosons)
    count = int(rng.integers(2, 4)) if kind == "Holstein" and displacement < 0.6 else 1 + (kind == "Holstein")
    energies = np.tile(np.array([0.0, -0.7, 0.6])[:count] + rng.normal(0, 0.1, count), orbitals)
    bath = ls.Bath(energies, np.kron(np.eye(orbitals), rng.uniform(0.15, 0.5, count)))
    levels = {spin: (level + sign * field) * np.eye(orbitals) for spin, sign in (("up", -1), ("dn", 1))}
    parts = beta, levels, h_int, {"up": bath, "dn": bath}
    explicit = problem = ls.ImpurityProblem(*parts, bosons)
    if kind == "fitted":

        def retarded(z: np.ndarray) -> np.ndarray:
            return sum(2 * size**2 * w**3 / (z**2 - w**2) for w, size, _ in couplings)

        problem = ls.ImpurityProblem(*parts, retarded=ls.RetardedInteraction(charge, retarded))
    reach = 0.5 if kind == "spin bosons" else orbitals
    return Model(problem, explicit, [_states(reach * size, beta * w) for w, size, _ in couplings])


def _states(displacement: float, coldness: float) -> int:
    """Seven widths beyond the mean number, and eighteen times the thermal one."""
    return math.ceil(displacement**2 + 7 * displacement + 4 + 18 / coldness)


def answer_of(model: Model) -> dict[str, np.ndarray]:
    """As `exact_models.answer_of`, without a scan."""
    problem, exact = model.explicit, Exact(model.explicit, model.states)
    iw, tau = frequencies_of(problem), problem.beta * TIMES
    blocks = {"g": exact.g_iw(iw), "sigma": exact.sigma_iw(iw), "density": exact.density}
    found = {name: list(each.values()) for name, each in (blocks | {"moments": exact.sigma_moments}).items()}
    found["observables"] = [exact.expectation(operator) for operator in observables_of(problem).values()]
    found["correlators"] = [exact.correlator(a, b, tau) for a, b in correlators_of(problem).values()]
    found["potentials"] = [exact.free_energy, exact.entropy]
    return {name: np.array(each) for name, each in found.items()}


def exact_answer(seed: int, folder: Path) -> dict[str, np.ndarray]:
    """`folder` keeps them."""
    return kept(folder / f"bosons_{seed}.npz", lambda: answer_of(draw_model(seed)))
