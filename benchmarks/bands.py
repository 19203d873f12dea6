"""Error of G against CPU time for two and three Kanamori bands: this solver and, if installed, CT-HYB.

The error is the largest over the first 50 frequencies, relative to the largest |G|. It is measured
against a tighter solve, which CT-HYB checks by converging to it.
"""

import cthyb_peer
from accuracy import draw_errors
from cthyb_peer import diagonal_g, relative_error
from harness import run_benchmark
from impurities import cold_three_bands, kanamori, timed_solve

import lognmps_solver as ls

U, J = 2.0, 0.3
PLAN = [
    (kanamori(2, 40.0, U, J), ("purification", 1e-3), [3e-2, 1e-2, 3e-3], 15),
    (kanamori(3, 20.0, U, J), ("purification", 3e-3), [1e-1, 3e-2, 1e-2], 15),
    (cold_three_bands(), ("metts", 1e-3), [1e-1, 1e-2], 60),
]
"""The problem, the reference's method and tolerance, the runs' tolerances, and CT-HYB's seconds."""
QUICK_PLAN = [(kanamori(2, 2.0, U, J), ("auto", 3e-3), [3e-2], 1)]


def compare(
    name: str, problem: ls.ImpurityProblem, tight: tuple[str, float], tolerances: list[float], **cthyb: int
) -> dict:
    """Both solvers against a solve with the `tight` method and tolerance, as `draw_errors` takes them."""
    best, seconds = timed_solve(problem, method=tight[0], tolerance=tight[1], seed=0)
    print(f"{name}: the reference took {seconds:.0f} s, for an estimated {best.error:.1e}", flush=True)
    reference, rows = diagonal_g(best), {"this solver": list[list[float]]()}
    for tolerance in tolerances:
        result, seconds = timed_solve(problem, tolerance=tolerance, seed=1)
        rows["this solver"].append([seconds, relative_error(diagonal_g(result), reference), result.error])
        figures = "{:.1f} s, error {:.1e}, estimated {:.1e}".format(*rows["this solver"][-1])
        print(f"  {result.method}, tolerance {tolerance:g}: {figures}", flush=True)
    if cthyb_peer.IS_INSTALLED:
        rows["CT-HYB"] = cthyb_peer.error_curve(problem, reference, **cthyb)
    return {"rows": rows, "reference": best.error}


def measure(quick: bool) -> dict:
    data = {}
    for problem, tight, tolerances, seconds in QUICK_PLAN if quick else PLAN:
        name = f"{problem.gf_struct[0][1]} bands, β = {problem.beta:g}"
        cycles = {"n_cycles": 10**9, "n_warmup_cycles": max(200, int(10 * problem.beta)), "length_cycle": 100}
        data[name] = compare(name, problem, tight, tolerances, max_time=seconds, **cycles)
    return data


if __name__ == "__main__":
    run_benchmark("bands", __doc__, measure, draw_errors)
