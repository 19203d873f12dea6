"""Error of G against CPU time on the Bethe problems: purification, METTS and, if installed, CT-SEG.

The error is the largest over the first 50 frequencies, relative to the largest |G|. It is measured
against a much tighter purification, which CT-SEG checks by converging to it.
"""

import importlib.util
import time
import warnings

import numpy as np
from harness import run_benchmark
from impurities import half_filled, matsubara, quarter_semicircle, timed_solve
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

import lognmps_solver as ls

U = 2.0
PLAN = {  # beta: tolerance of the reference, of the purification runs, and of the METTS runs
    20.0: (1e-6, [1e-2, 1e-3, 1e-4, 1e-5], [1e-2, 3e-3]),
    100.0: (2e-5, [1e-2, 1e-3, 1e-4], [3e-2]),
    1024.0: (1e-3, [3e-2, 1e-2, 3e-3], [0.2]),
}
QUICK_PLAN = {5.0: (1e-5, [1e-2, 1e-3], [0.1])}
CTSEG_RUNS = 4


def measure(quick: bool) -> dict:
    data = {}
    for beta, (tightest, purification, metts) in (QUICK_PLAN if quick else PLAN).items():
        problem, iw = half_filled(beta, U), matsubara(beta)
        best, _ = timed_solve(problem, method="purification", tolerance=tightest)
        reference = best.g_iw(iw)["up"].ravel()
        print(f"beta = {beta:g}: the reference's estimated error is {best.error:.1e}", flush=True)

        def error(g: np.ndarray, reference: np.ndarray = reference) -> float:
            return float(np.abs(g.ravel() - reference).max() / np.abs(reference).max())

        rows: dict[str, list] = {"purification": [], "metts": []}
        for method, tolerances in (("purification", purification), ("metts", metts)):
            for tolerance in tolerances:
                result, seconds = timed_solve(problem, method=method, tolerance=tolerance, seed=1)
                rows[method].append([seconds, error(result.g_iw(iw)["up"]), result.error])
                print(
                    f"  {method}, tolerance {tolerance:g}: {seconds:.1f} s, error {rows[method][-1][1]:.1e}, "
                    f"estimated {result.error:.1e}",
                    flush=True,
                )
        if importlib.util.find_spec("triqs_ctseg"):
            runs = [ctseg(beta, 1 if quick else 15 + 15 * (beta > 500), seed) for seed in range(CTSEG_RUNS)]
            rows["CT-SEG"] = []
            for size in (1, 2, 4):
                groups = [runs[k : k + size] for k in range(0, CTSEG_RUNS, size)]
                errors = [[error(g) for g in np.mean([g for g, _ in group], axis=0)] for group in groups]
                seconds = np.mean([seconds for _, seconds in runs]) * size
                rows["CT-SEG"].append([seconds, np.sqrt(np.mean(np.square(errors), axis=0)).min()])
                print(f"  CT-SEG: {seconds:.0f} s, error {rows['CT-SEG'][-1][1]:.1e}", flush=True)
        data[f"β = {beta:g}"] = {"rows": rows, "reference": best.error}
    return data


def ctseg(beta: float, seconds: int, seed: int) -> tuple[np.ndarray, float]:
    """G by CT-SEG 3.3's direct and improved estimators, with both symmetries imposed, and the CPU time."""
    from triqs.gf import Fourier, Gf, MeshImFreq
    from triqs.operators import n
    from triqs_ctseg import Solver

    n_tau, cycle = max(10_001, int(100 * beta) + 1), max(50, int(beta / 2))
    solver = Solver(beta=beta, gf_struct=[("up", 1), ("dn", 1)], n_tau=n_tau)
    delta = Gf(mesh=MeshImFreq(beta, "Fermion", n_tau // 6), target_shape=[1, 1])
    delta.data[:, 0, 0] = quarter_semicircle(np.array([complex(z) for z in delta.mesh]))
    for _, block in solver.Delta_tau:
        block << Fourier(delta)
    start = time.process_time()
    solver.solve(
        h_int=U * n("up", 0) * n("dn", 0),
        h_loc0=-U / 2 * (n("up", 0) + n("dn", 0)),
        n_cycles=10**9,
        n_warmup_cycles=100_000 // cycle,
        length_cycle=cycle,
        max_time=seconds,
        measure_F_tau=True,
        random_seed=34788 + 928374 * seed,
        verbosity=0,
    )
    spent, iw = time.process_time() - start, matsubara(beta)
    transform = np.exp(iw[:, None] * np.linspace(0, beta, n_tau)) * beta / (n_tau - 1)
    transform[:, [0, -1]] /= 2
    g, f = (
        transform @ np.mean([block.data[:, 0, 0].real for _, block in function], axis=0)
        for function in (solver.results.G_tau, solver.results.F_tau)
    )
    g = 1j * g.imag
    sigma = 1j * (f / g).imag
    return np.array([g, 1 / (iw - quarter_semicircle(iw) - sigma)]), spent


def draw_errors(data: dict) -> Figure:
    figure = Figure(figsize=(4 * len(data), 4.2), layout="constrained")
    panels = figure.subplots(1, len(data), sharey=True, squeeze=False)[0]
    for axes, (title, each) in zip(panels, data.items(), strict=True):
        for name, rows in each["rows"].items():
            seconds, errors, *estimated = np.transpose(rows)
            (line,) = axes.loglog(seconds, errors, "o-", label=name)
            if estimated:
                axes.loglog(
                    seconds, estimated[0], "x:", color=line.get_color(), label=f"{name}, its own estimate"
                )
        axes.axhspan(0, each["reference"], color="0.9")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.set(title=title, xlabel="CPU seconds")
    panels[0].set(ylabel="relative error of G (grey: the reference's own)")
    panels[-1].legend(fontsize="small", loc="lower left")
    return figure


if __name__ == "__main__":
    warnings.simplefilter("always", ls.ConvergenceWarning)
    run_benchmark("accuracy", __doc__, measure, draw_errors)
