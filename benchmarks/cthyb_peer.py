"""CT-HYB on a problem whose levels and Δ are diagonal, with every advantage that a user could give it."""

import importlib.util
import math
import time

import numpy as np
from impurities import matsubara
from scipy.special import spherical_jn

import lognmps_solver as ls

IS_INSTALLED = importlib.util.find_spec("triqs_cthyb") is not None
RUNS, POOLED = 4, (1, 2, 4)
"""Independent runs, and how many of them are averaged for each point of a curve."""
N_TAU = 4001


def diagonal_g(result: ls.Result) -> np.ndarray:
    """[mode, frequency]."""
    blocks = result.g_iw(matsubara(result.problem.beta)).values()
    return np.concatenate([np.diagonal(g, axis1=1, axis2=2).T for g in blocks])


def relative_error(g: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Of g[..., mode, frequency]: the largest, in units of each mode's largest |G|."""
    return (np.abs(g - reference) / np.abs(reference).max(axis=-1, keepdims=True)).max(axis=(-2, -1))


def error_curve(problem: ls.ImpurityProblem, reference: np.ndarray, **keywords: int) -> list[list[float]]:
    """Rows of CPU seconds and error, for these keywords of CT-HYB's `solve`. Each point has the best
    Legendre cut, which a user could not know, and pays for one warm-up only."""
    runs = [_run(problem, seed, keywords) for seed in range(RUNS)]
    g, seconds = np.array([g for g, _ in runs]), np.mean([seconds for _, seconds in runs])
    warm_up, rows = keywords["n_warmup_cycles"] / (keywords["n_warmup_cycles"] + keywords["n_cycles"]), []
    for size in POOLED:
        errors = relative_error(g.reshape(-1, size, *g.shape[1:]).mean(axis=1), reference)
        rows.append([seconds * (warm_up + size * (1 - warm_up)), np.sqrt(np.mean(errors**2, axis=0)).min()])
        print("  CT-HYB: {:.0f} s, error {:.1e}".format(*rows[-1]), flush=True)
    return rows


def _run(problem: ls.ImpurityProblem, seed: int, keywords: dict[str, int]) -> tuple[np.ndarray, float]:
    """G[cut, mode, frequency], averaged over modes with the same level and Δ, and the CPU seconds. Each mode
    is a block of its own."""
    from triqs.operators import c, c_dag, n
    from triqs_cthyb import SolverCore

    beta, cuts = problem.beta, range(12, max(41, int(0.7 * problem.beta)), 4)
    modes = {(name, i): f"{name}_{i}" for name, size in problem.gf_struct for i in range(size)}
    levels, baths = [problem.h_loc0[name][i, i].real for name, i in modes], ls.fit_bath(problem, 1e-7)
    solver = SolverCore(
        beta=beta,
        gf_struct=[(block, 1) for block in modes.values()],
        n_iw=200,
        n_tau=N_TAU,
        n_l=max(cuts),
        delta_interface=True,
    )
    for (name, i), block in modes.items():
        energies, tau = baths[name].energies, np.linspace(0, beta, N_TAU)
        kernel = np.exp(-np.outer(tau, energies) - np.logaddexp(0, -beta * energies))
        solver.Delta_tau[block].data[:, 0, 0] = -kernel @ np.abs(baths[name].couplings[i]) ** 2
    h_int = sum(
        np.real(factor) * math.prod((c_dag if dagger else c)(modes[mode], 0) for dagger, mode in term)
        for term, factor in problem.h_int
    )
    start = time.process_time()
    solver.solve(
        h_int=h_int,
        h_loc0=sum(level * n(block, 0) for level, block in zip(levels, modes.values(), strict=True)),
        measure_G_l=True,
        measure_G_tau=False,
        random_seed=34788 + 928374 * seed,
        verbosity=0,
        **keywords,
    )
    spent, order, index = time.process_time() - start, np.arange(max(cuts)), np.arange(50)[:, None]
    bessel = spherical_jn(order, (index + 0.5) * np.pi)
    transform = (-1.0) ** index * 1j ** (order + 1) * np.sqrt(2 * order + 1) * bessel
    inputs = np.column_stack([levels, [delta.data[:, 0, 0].real for _, delta in solver.Delta_tau]])
    alike = np.abs(inputs[:, None] - inputs).max(axis=-1) < 1e-5
    g_l = alike @ [g.data[:, 0, 0].real for _, g in solver.G_l] / alike.sum(axis=1, keepdims=True)
    return np.array([g_l[:, :cut] @ transform[:, :cut].T for cut in cuts]), spent
