"""Error of G2 against CPU time on the Bethe lattice at U = 2 and β = 20: this solver and, if installed,
CT-HYB.

The error is the largest over both spin channels, 5 bosonic and 40 x 40 fermionic frequencies, relative to the
largest value. It is measured against a tighter solve, which CT-HYB checks by converging to it. Our time
includes filling the box. --two-bands times two Kanamori bands instead, which takes six minutes.
"""

import sys
import time

import cthyb_peer
import numpy as np
from accuracy import draw_errors
from harness import run_benchmark
from impurities import half_filled, kanamori, matsubara

import lognmps_solver as ls

N_BOSONIC, N_FERMIONIC, PAIRS = 3, 20, [("up", "up"), ("up", "dn")]
TOLERANCES, REFERENCE, CTHYB_SECONDS = (1e-2, 1e-3, 1e-4), 2e-5, 20


def box(problem: ls.ImpurityProblem, tolerance: float) -> tuple[np.ndarray, float, float]:
    """G2, the CPU seconds, and the estimated error."""
    start, step = time.process_time(), 2j * np.pi / problem.beta
    result = ls.solve(problem, tolerance=tolerance, two_particle=PAIRS, verbosity=0)
    omega = step * np.arange(1 - N_BOSONIC, N_BOSONIC)[:, None, None]
    nu = step * (np.arange(-N_FERMIONIC, N_FERMIONIC) + 0.5)
    values = np.array([result.two_particle[pair].iw(omega, nu[:, None], nu) for pair in PAIRS])
    return values, time.process_time() - start, result.multipoint_error


def cthyb_box(problem: ls.ImpurityProblem, seconds: int, seed: int) -> tuple[np.ndarray, float]:
    """Averaged over the spins, and with the frequencies reversed, which a real problem allows."""
    from triqs.operators import n
    from triqs_cthyb import Solver

    solver = Solver(beta=problem.beta, gf_struct=[("up", 1), ("dn", 1)], n_iw=1025, n_tau=10001)
    iw = matsubara(problem.beta, 1025)
    iw = np.append(-iw[::-1], iw)
    for name, g0 in solver.G0_iw:
        g0.data[:] = 1 / (iw[:, None, None] - problem.h_loc0[name] - problem.delta[name](iw))
    start = time.process_time()
    solver.solve(
        h_int=2.0 * n("up", 0) * n("dn", 0),
        n_cycles=10**9,
        n_warmup_cycles=1000,
        length_cycle=100,
        max_time=seconds,
        random_seed=34788 + 928374 * seed,
        measure_G_tau=False,
        measure_G2_iw_ph=True,
        measure_G2_n_bosonic=N_BOSONIC,
        measure_G2_n_fermionic=N_FERMIONIC,
        perform_post_proc=False,
        verbosity=0,
    )
    flipped = {"up": "dn", "dn": "up"}
    values = np.array(
        [solver.G2_iw_ph[a, b].data + solver.G2_iw_ph[flipped[a], flipped[b]].data for a, b in PAIRS]
    )
    return (values + values[:, ::-1, ::-1, ::-1].conj()) / 4, time.process_time() - start


def measure(quick: bool) -> dict:
    problem, rows = half_filled(2.0 if quick else 20.0), {"this solver": list[list[float]]()}
    reference, seconds, own = box(problem, 1e-3 if quick else REFERENCE)
    print(f"the reference took {seconds:.0f} s, for an estimated {own:.1e}", flush=True)

    def error(values: np.ndarray) -> float:
        return float(np.abs(values - reference).max() / np.abs(reference).max())

    for tolerance in TOLERANCES[: 1 if quick else None]:
        values, seconds, estimate = box(problem, tolerance)
        rows["this solver"].append([seconds, error(values), estimate])
        print("{:.1f} s, error {:.1e}, estimated {:.1e}".format(*rows["this solver"][-1]), flush=True)
    if cthyb_peer.IS_INSTALLED:
        runs = [cthyb_box(problem, 1 if quick else CTHYB_SECONDS, seed) for seed in range(cthyb_peer.RUNS)]
        boxes, seconds, rows["CT-HYB"] = np.array([x for x, _ in runs]), np.mean([x for _, x in runs]), []
        for size in cthyb_peer.POOLED:
            errors = list(map(error, boxes.reshape(-1, size, *reference.shape).mean(axis=1)))
            rows["CT-HYB"].append([size * seconds, float(np.sqrt(np.mean(np.square(errors))))])
            print("CT-HYB: {:.0f} s, error {:.1e}".format(*rows["CT-HYB"][-1]), flush=True)
    return {f"G2 of one band, β = {problem.beta:g}": {"rows": rows, "reference": own}}


if __name__ == "__main__":
    if "--two-bands" in sys.argv:
        print("{:.0f} s, estimated {:.1e}".format(*box(kanamori(2, 20.0), 1e-2)[1:]))
    else:
        run_benchmark("two_particle", __doc__, measure, draw_errors)
