"""Error of G against CPU time for two and three Kanamori bands: this solver and, if installed, CT-HYB.

The error is the largest over the first 50 frequencies, relative to the largest |G|. It is measured
against a tighter solve, which CT-HYB checks by converging to it.
"""

import importlib.util
import time

import numpy as np
from accuracy import draw_errors
from harness import run_benchmark
from impurities import cold_three_bands, kanamori, matsubara, quarter_semicircle, timed_solve
from scipy.special import spherical_jn

import lognmps_solver as ls

U, J = 2.0, 0.3
PLAN = [
    (kanamori(2, 40.0, U, J), ("purification", 1e-3), [3e-2, 1e-2, 3e-3], 15),
    (kanamori(3, 20.0, U, J), ("purification", 3e-3), [1e-1, 3e-2, 1e-2], 15),
    (cold_three_bands(), ("metts", 1e-3), [1e-1, 1e-2], 60),
]
"""The problem, the reference's method and tolerance, the runs' tolerances, and CT-HYB's seconds."""
QUICK_PLAN = [(kanamori(2, 2.0, U, J), ("auto", 3e-3), [3e-2], 1)]
CTHYB_RUNS = 4


def measure(quick: bool) -> dict:
    data = {}
    for problem, (method, tightest), tolerances, qmc_seconds in QUICK_PLAN if quick else PLAN:
        name, iw = f"{problem.gf_struct[0][1]} bands, β = {problem.beta:g}", matsubara(problem.beta)
        best, _ = timed_solve(problem, method=method, tolerance=tightest, seed=0)
        reference = best.g_iw(iw)["up"][:, 0, 0]
        print(f"{name}: the reference's estimated error is {best.error:.1e}", flush=True)

        def error(g: np.ndarray, reference: np.ndarray = reference) -> np.ndarray:
            return np.abs(g - reference).max(axis=-1) / np.abs(reference).max()

        rows: dict[str, list] = {"this solver": []}
        for tolerance in tolerances:
            result, seconds = timed_solve(problem, tolerance=tolerance, seed=1)
            rows["this solver"].append([seconds, error(result.g_iw(iw)["up"][:, 0, 0]), result.error])
            print(
                "  {}, tolerance {:g}: {:.1f} s, error {:.1e}, estimated {:.1e}".format(
                    result.method, tolerance, *rows["this solver"][-1]
                ),
                flush=True,
            )
        if importlib.util.find_spec("triqs_cthyb"):
            runs = [cthyb(problem, qmc_seconds, seed) for seed in range(CTHYB_RUNS)]
            g, seconds = np.array([g for g, _ in runs]), np.mean([seconds for _, seconds in runs])
            rows["CT-HYB"] = []
            for size in (1, 2, 4):
                errors = error(g.reshape(-1, size, *g.shape[1:]).mean(axis=1))
                rows["CT-HYB"].append([seconds * size, np.sqrt(np.mean(errors**2, axis=0)).min()])
                print("  CT-HYB: {:.0f} s, error {:.1e}".format(*rows["CT-HYB"][-1]), flush=True)
        data[name] = {"rows": rows, "reference": best.error}
    return data


def cthyb(problem: ls.ImpurityProblem, seconds: int, seed: int) -> tuple[np.ndarray, float]:
    """G for each Legendre cut, averaged over orbitals and spins, and the CPU seconds of the Monte Carlo."""
    from triqs.operators import n
    from triqs.operators.util import U_matrix_kanamori, h_int_kanamori
    from triqs_cthyb import SolverCore

    beta, bands = problem.beta, problem.gf_struct[0][1]
    # CT-HYB is given the best of these cuts, which a user could not know.
    cuts = range(12, max(41, int(0.7 * beta)), 4)
    blocks = [f"{spin}_{a}" for spin in ("up", "dn") for a in range(bands)]
    solver = SolverCore(
        beta=beta,
        gf_struct=[(b, 1) for b in blocks],
        n_iw=200,
        n_tau=4001,
        n_l=max(cuts),
        delta_interface=True,
    )
    bath = ls.fit_bath(ls.ImpurityProblem(beta, {"a": 0.0}, None, {"a": quarter_semicircle}), 1e-8)["a"]
    kernel = np.exp(-np.outer(np.linspace(0, beta, 4001), bath.energies)) / (
        1 + np.exp(-beta * bath.energies)
    )
    for _, delta in solver.Delta_tau:
        delta.data[:, 0, 0] = -kernel @ bath.couplings[0] ** 2
    same, opposite = U_matrix_kanamori(bands, U, J)
    start = time.process_time()
    solver.solve(
        h_int=h_int_kanamori(["up", "dn"], bands, same, opposite, J, off_diag=False),
        h_loc0=problem.h_loc0["up"][0, 0] * sum(n(block, 0) for block in blocks),
        n_cycles=10**9,
        n_warmup_cycles=max(200, int(10 * beta)),
        length_cycle=100,
        max_time=seconds,
        measure_G_l=True,
        measure_G_tau=False,
        random_seed=34788 + 928374 * seed,
        verbosity=0,
    )
    spent, order, index = time.process_time() - start, np.arange(max(cuts)), np.arange(50)[:, None]
    transform = (
        (-1.0) ** index
        * 1j ** (order + 1)
        * np.sqrt(2 * order + 1)
        * spherical_jn(order, (index + 0.5) * np.pi)
    )
    g_l = np.mean([g.data[:, 0, 0].real for _, g in solver.G_l], axis=0)
    return np.array([transform[:, :cut] @ g_l[:cut] for cut in cuts]), spent


if __name__ == "__main__":
    run_benchmark("bands", __doc__, measure, draw_errors)
