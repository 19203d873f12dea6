"""Kondo scaling of the double occupancy, with one bath good to 1e-6 for every β from 2 to 1024.

Purification gives each U's whole curve from one solve. METTS adds points with error bars, and the CPU
time of a sample against β.
"""

import time
import warnings

import numpy as np
from harness import run_benchmark
from impurities import DOCC, half_filled, sample_seconds, semicircle, timed_solve
from matplotlib.figure import Figure
from scipy.interpolate import PchipInterpolator
from scipy.optimize import minimize_scalar

import lognmps_solver as ls
from lognmps_solver._evolution.ground_state import dmrg
from lognmps_solver._evolution.sweep import Truncation
from lognmps_solver._measure.expectations import Expectations
from lognmps_solver._model.anderson import AndersonModel

WINDOWS = [(1e-3, 0.01), (3e-3, 0.03), (3e-3, 0.1), (0.01, 0.3)]
"""Ranges of 1 - D(T)/D(0) over which the curves are collapsed. T_K is defined by the T² law, so the
lowest range is the one drawn."""


def measure(quick: bool) -> dict:
    # D converges long before G does, so bonds and samples are limited on purpose.
    warnings.simplefilter("ignore", ls.ConvergenceWarning)
    interactions, coldest = ([8, 12], 16.0) if quick else ([8, 10, 12, 15], 1024.0)
    betas = 2.0 ** np.arange(1, np.log2(coldest) + 0.1, 0.5)
    bath = ls.fit_bath(
        half_filled(coldest, 8, semicircle), 2e-2 if quick else 1e-6, beta_min=2, absolute=True
    )
    print(bath)
    data: dict = {"betas": betas.tolist(), "curves": {}, "metts": [], "cost": []}
    for u in interactions:
        problem = half_filled(coldest, u, bath["up"])
        result, seconds = timed_solve(
            problem, tolerance=1e-2, max_bond=300, observables={"d": DOCC}, scan_betas=betas
        )
        values, errors = zip(*(statics.observables["d"] for statics in result.scan.values()), strict=True)
        ground, ground_seconds = ground_state_docc(problem)
        data["curves"][str(u)] = {
            "d": values,
            "error": errors,
            "ground": ground,
            "seconds": seconds + ground_seconds,
        }
        print(f"U = {u}: {seconds + ground_seconds:.0f} s, bond {result.bond_dimension}, D(0) = {ground:.7f}")
        print(
            "  " + ", ".join(f"{b:g}: {s.observables['d']}" for b, s in list(result.scan.items())[::2]),
            flush=True,
        )
    for beta in [4.0] if quick else [4.0, 16.0, 64.0]:
        options = {"method": "metts", "tolerance": 1e-2, "n_samples": 16 if quick else 200, "seed": 1}
        result, seconds = timed_solve(half_filled(beta, 8, semicircle), observables={"d": DOCC}, **options)
        data["metts"].append([beta, *result.observables["d"]])
        print(f"METTS at U = 8, beta = {beta:g}: {result.observables['d']} in {seconds:.0f} s")
    for beta in betas[::2]:
        seconds, bond = sample_seconds(
            half_filled(beta, 8, bath["up"]), 1e-10, 200, "impurity", 1 if quick else 2, False
        )
        data["cost"].append([beta, seconds, bond])
        print(f"one METTS at beta = {beta:g}: {seconds:.2f} s at bond {bond}", flush=True)
    return data


def ground_state_docc(problem: ls.ImpurityProblem) -> tuple[float, float]:
    """D in the half-filled singlet, by DMRG, and the CPU seconds."""
    start, model = time.process_time(), AndersonModel(problem, problem.delta)
    lattice, filled = model.lattice([]), [("dn", 0)]
    for block in ("up", "dn"):
        levels = sorted(
            (level for level in model.levels if level.mode[0] == block), key=lambda level: level.energy
        )
        filled += [
            level.mode
            for level in levels[: len(levels) // 2 + 1 if block == "up" else (len(levels) - 1) // 2]
        ]
    state = lattice.product({mode: np.eye(2)[int(mode in filled)] for mode in model.modes})
    for cutoff in (1e-8, 1e-11, 1e-13):
        _, state, converged = dmrg(lattice.mpo(model.hamiltonian), state, Truncation(cutoff, 300), 1e-9, 12)
    if not converged:
        raise RuntimeError("DMRG did not converge")
    return float(Expectations(lattice, [DOCC])([state]).real.item()), time.process_time() - start


def depletion(curve: dict) -> np.ndarray:
    return 1 - np.array(curve["d"]) / curve["ground"]


def kondo_temperatures(data: dict, window: tuple[float, float]) -> list[float]:
    """The scales that lay each curve on the first. That of U = 8 is the paper's, as only ratios matter."""
    log_t = -np.log(data["betas"])[::-1]
    curves = [depletion(curve)[::-1] for curve in data["curves"].values()]
    master = PchipInterpolator(log_t[curves[0] > 0], np.log(curves[0][curves[0] > 0]))

    def misfit(shift: float, y: np.ndarray) -> float:
        used = (y > window[0]) & (y < window[1])
        return np.sum((master(log_t[used] - shift) - np.log(y[used])) ** 2)

    shifts = [minimize_scalar(misfit, bounds=(-2.0, 0.5), args=(y,)).x for y in curves]
    return (0.057 * np.exp(-0.21 * 8 + np.array(shifts))).tolist()


def draw(data: dict) -> Figure:
    figure = Figure(figsize=(11, 8), layout="constrained")
    (raw, collapse), (scale, cost) = figure.subplots(2, 2)
    temperatures = 1 / np.array(data["betas"])
    interactions = np.array([float(u) for u in data["curves"]])
    reached = depletion(data["curves"]["8"]).min()
    windows = [window for window in WINDOWS if window[0] > reached] or WINDOWS[-1:]
    scales = [kondo_temperatures(data, window) for window in windows]
    exponents = -np.polyfit(interactions, np.log(scales).T, 1)[0]
    for window, exponent in zip(windows, exponents, strict=True):
        print(f"T_K ~ exp(-{exponent:.3f} U), collapsing 1 - D/D(0) between {window[0]} and {window[1]}")
    for (u, curve), t_k in zip(data["curves"].items(), scales[0], strict=True):
        raw.plot(temperatures, curve["d"], marker=".", label=f"U = {u}")
        y = depletion(curve)
        collapse.plot(temperatures[y > 0] / t_k, y[y > 0], marker=".")
    beta, d, error = np.transpose(data["metts"])
    raw.errorbar(1 / beta, d, 2 * error, fmt="ks", fillstyle="none", label="METTS, two error bars")
    scale.semilogy(interactions, scales[0], "o", label=f"exponent {exponents[0]:.3f}")
    scale.plot(
        interactions, 0.057 * np.exp(-0.21 * interactions), "k--", label="the paper: 0.057 exp(-0.21 U)"
    )
    cost.semilogx(*np.transpose(data["cost"])[:2], "o-")
    raw.set(xscale="log", xlabel="T", ylabel="double occupancy D")
    collapse.set(xscale="log", yscale="log", xlabel="T / T_K", ylabel="1 - D(T) / D(0)", ylim=(1e-4, 1))
    scale.set(xlabel="U", ylabel="T_K")
    cost.set(xlabel="β", ylabel="CPU seconds per METTS", title="U = 8, cutoff 1e-10, bond at most 200")
    raw.legend(fontsize="small", ncols=2, loc="lower left")
    scale.legend()
    return figure


if __name__ == "__main__":
    run_benchmark("kondo", __doc__, measure, draw)
