"""The models that the impurity benchmarks share, and direct access to METTS samples for timing them."""

import time
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

import lognmps_solver as ls
from lognmps_solver._measure import dlr
from lognmps_solver._measure.quantities import Quantities
from lognmps_solver._measure.setting import base_stepping
from lognmps_solver._methods.metts.ancillas import many_ancillas, purified_modes
from lognmps_solver._methods.metts.sampler import Sampler
from lognmps_solver._model.anderson import AndersonModel

DOCC = ls.n("up", 0) * ls.n("dn", 0)


def semicircle(z: np.ndarray) -> np.ndarray:
    """G of the semicircular density of states of half-width 1."""
    return 2 / (z + np.sqrt(z - 1) * np.sqrt(z + 1))


def quarter_semicircle(z: np.ndarray) -> np.ndarray:
    return semicircle(z) / 4


def half_filled(beta: float, u: float = 2.0, delta: object = quarter_semicircle) -> ls.ImpurityProblem:
    level = [[-u / 2]]
    return ls.ImpurityProblem(beta, {"up": level, "dn": level}, u * DOCC, {"up": delta, "dn": delta})


def kanamori(
    orbitals: int, beta: float, u: float = 2.0, j: float = 0.3, energy: float | None = None
) -> ls.ImpurityProblem:
    """Degenerate semicircular bands. The default `energy` of the levels is somewhat below half filling."""
    half_filling = -((orbitals - 0.5) * u - 2.5 * (orbitals - 1) * j)
    level = (0.8 * half_filling if energy is None else energy) * np.eye(orbitals)

    def delta(z: np.ndarray) -> np.ndarray:
        return np.multiply.outer(quarter_semicircle(z), np.eye(orbitals))

    h_int = ls.h_int_kanamori(orbitals, u, j)
    return ls.ImpurityProblem(beta, {"up": level, "dn": level}, h_int, {"up": delta, "dn": delta})


def cold_three_bands() -> ls.ImpurityProblem:
    return kanamori(3, 100.0, energy=-1.75)


def matsubara(beta: float, count: int = 50) -> np.ndarray:
    return 1j * np.pi * (2 * np.arange(count) + 1) / beta


def timed_solve(problem: ls.ImpurityProblem, **options: object) -> tuple[ls.Result, float]:
    """The result and the CPU seconds that it took."""
    start = time.process_time()
    result = ls.solve(problem, verbosity=0, **options)
    return result, time.process_time() - start


def sample_seconds(
    problem: ls.ImpurityProblem, cutoff: float, max_bond: int, purify: str, count: int, with_g: bool
) -> tuple[float, int]:
    """CPU seconds per METTS sample at fixed settings, and the largest bond. Each delta must be a Bath.

    Without G, a sample is one evolution and its collapse, as in the paper.
    """
    model = AndersonModel(problem, problem.delta)
    quantities = Quantities(problem, dlr.build(problem.beta, 4 * model.energy_scale), {}, {}, [])
    ancillas = many_ancillas(model) if purify == "auto" else purified_modes(model, purify)
    sampler, rng = (
        Sampler(model, quantities, sorted(map(model.modes.index, ancillas))),
        np.random.default_rng(0),
    )
    stepping = base_stepping("exponential", problem, ls.BathFit(problem.delta))
    stepping = replace(
        stepping, cutoff=cutoff, max_bond=max_bond, taper=1.0, focused=False, single_precision=False
    )
    with threadpool_limits(1):
        configuration = sampler.advance(sampler.seed(rng), stepping, rng)
        start = time.process_time()
        for turn in range(count):
            if with_g:
                sampler.measure(configuration, stepping, turn)
            configuration = sampler.advance(configuration, stepping, rng)
        seconds = (time.process_time() - start) / count / (1 if with_g else 2)
        return seconds, sampler.weigh(configuration, stepping).effort.bond
