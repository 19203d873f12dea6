"""True over estimated error, on random models with exact answers.

The true error of G is the largest over 32 frequencies, relative to the block's largest |G|, and its estimate
is `result.error`. Any other quantity is judged by the largest ratio of a deviation to its own error bar. The
estimate was tuned on the first nine rounds of seeds, so the next two are reported; --tuning takes the first
two. A density that particle-hole symmetry fixes is left out. Exact answers take half an hour, and those of
discrete baths are kept in the folder exact_answers.

The small models are solved by purification, or some of the last round by METTS with --metts. --shells takes d
shells, plaquettes and t2g shells with spin-orbit coupling instead, and solves them by METTS. Of those, the
first 24 served for tuning.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shell_models
from continuous_models import draw_continuous_model
from exact_models import (
    COLD,
    ROUND,
    SCAN,
    TIMES,
    correlators_of,
    draw_model,
    exact_answer,
    frequencies_of,
    kind_of,
    observables_of,
)
from harness import run_benchmark
from matplotlib.figure import Figure

import lognmps_solver as ls

CONTINUOUS = range(460, 580)
"""Their seeds. Those below served for tuning."""
RESOLVED = 1e-8
"""The error of their answers. A solve that claims less cannot be judged, and is left out."""
TOLERANCES = 1e-2, 1e-3, 1e-4, 1e-5
LONGEST = 8.0
"""Seconds for any one solve."""
SAMPLED_TOLERANCES, SAMPLED_SECONDS = (1e-2, 3e-3), 30.0
SHELLS, SHELL_TOLERANCES, SHELL_SECONDS = 12, (3e-2, 1e-2), 90.0
STATICS = "density", "observables", "free energy", "entropy"
QUANTITIES = "G", "Sigma", "moments", "correlators", *STATICS, *(f"scanned {name}" for name in STATICS)


def options_of(seed: int) -> dict:
    """A quarter of the solves have a small `max_bond`, and a quarter a short `max_time`."""
    rng = np.random.default_rng(seed)
    limits = [{}, {"max_bond": int(rng.integers(24, 160))}, {}, {"max_time": rng.uniform(1, 4)}]
    return {"tolerance": TOLERANCES[seed // 6 % 4], "max_time": LONGEST} | limits[
        (seed // 6 + seed // 24) % 4
    ]


def scan_of(problem: ls.ImpurityProblem, seed: int) -> list[float]:
    """Half of the solves scan other temperatures."""
    return list(problem.beta * SCAN) if seed // 2 % 2 else []


def ratios(result: ls.Result, exact: dict) -> dict[str, float]:
    """For the quantities that `exact` holds, of as many blocks as it holds."""
    iw = frequencies_of(result.problem)
    scales = {name: np.abs(g).max() for name, g in zip(result.density, exact["g"], strict=False)}
    true = worst(result.g_iw(iw), scales, exact["g"])
    row = {"true": true, "G": true / result.error, "bath": result.errors["bath"] / result.error}
    row["Sigma"] = worst(result.sigma_iw(iw), result.sigma_iw_error(iw), exact["sigma"])
    if "moments" in exact:
        row["moments"] = worst(result.sigma_moments, result.sigma_moments_error, exact["moments"])
        tau = TIMES * result.problem.beta
        pairs = zip(result.correlators.values(), exact["correlators"], strict=True)
        row["correlators"] = max(
            np.max(np.abs(ours.tau(tau) - true) / ours.tau_error(tau)) for ours, true in pairs
        )
    row |= static_ratios(result, exact)
    for t, beta in enumerate(result.problem.beta * SCAN if result.scan else ()):
        known = {name: exact[f"scan {name}"][t] for name in ("density", "observables", "potentials")}
        for name, ratio in static_ratios(result.scan[beta], exact | known).items():
            row[f"scanned {name}"] = max(ratio, row.get(f"scanned {name}", 0.0))
    return row


def static_ratios(found: Any, exact: dict) -> dict[str, float]:
    """Of a result, or of an entry of its `scan`."""
    row = {}
    if any(np.any(density != np.eye(len(density)) / 2) for density in found.density.values()):
        row["density"] = worst(found.density, found.density_error, exact["density"])
    if "observables" in exact:
        pairs = zip(found.observables.values(), exact["observables"], strict=True)
        row["observables"] = max(abs(ours.value - true) / ours.error for ours, true in pairs)
        known = zip(exact["potentials"], exact.get("resolution", (0, 0)), strict=True)
        for name, ours, (true, own) in zip(
            STATICS[2:], (found.free_energy, found.entropy), known, strict=True
        ):
            row |= {} if ours is None else {name: abs(ours.value - true) / np.hypot(ours.error, own)}
    return row


def worst(values: dict, errors: dict, truth: np.ndarray) -> float:
    parts = zip(values.values(), errors.values(), truth, strict=False)
    return max(float(np.max(np.abs(value - true) / error)) for value, error, true in parts)


Solve = tuple[str, int, ls.Result, dict]
"""Its group, the model's seed, the result and the exact answer."""


def solved(problem: ls.ImpurityProblem, **options: object) -> ls.Result:
    asked = {"observables": observables_of(problem), "correlators": correlators_of(problem)}
    return ls.solve(problem, verbosity=0, **asked, **options)


def sampled_solves(quick: bool, first: int) -> Iterator[Solve]:
    """Of every second cold model. A warm one gets an ancilla on every level and has nothing to sample."""
    seeds = [seed for seed in range(first, first + ROUND) if draw_model(seed).beta > COLD]
    for seed in (0,) if quick else seeds[::2]:
        options = {"tolerance": SAMPLED_TOLERANCES[seed // 6 % 2], "max_time": SAMPLED_SECONDS, "seed": seed}
        result = solved(draw_model(seed), method="metts", **options)
        yield kind_of(seed), seed, result, exact_answer(seed, Path("exact_answers"))


def small_solves(quick: bool, first: int) -> Iterator[Solve]:
    for seed in (0, 6) if quick else range(first, first + 2 * ROUND):
        problem = draw_model(seed)
        result = solved(problem, method="purification", scan_betas=scan_of(problem, seed), **options_of(seed))
        yield kind_of(seed), seed, result, exact_answer(seed, Path("exact_answers"))
    for seed in range(2) if quick else CONTINUOUS:
        problem, exact = draw_continuous_model(seed)
        scan = scan_of(problem, seed // 2) if "scan density" in exact else []
        result = solved(problem, tolerance=TOLERANCES[seed // 2 % 4], max_time=LONGEST, scan_betas=scan)
        if result.error > RESOLVED:
            yield "continuous baths", seed, result, exact


def shell_solves(quick: bool, first: int) -> Iterator[Solve]:
    for seed in range(1) if quick else range(first, first + SHELLS):
        problem, exact = shell_models.draw_model(seed), shell_models.exact_answer(seed, Path("exact_answers"))
        options = {"tolerance": SHELL_TOLERANCES[seed // 6 % 2], "max_time": SHELL_SECONDS, "seed": seed}
        observables = shell_models.observables_of(problem)
        result = ls.solve(problem, method="metts", observables=observables, verbosity=0, **options)
        yield shell_models.kind_of(seed), seed, result, exact


def measure(solves: Iterator[Solve]) -> dict:
    warnings.simplefilter("ignore", ls.ConvergenceWarning)  # many solves are stopped short on purpose
    groups: dict[str, list[dict]] = {}
    for group, seed, result, exact in solves:
        row = ratios(result, exact) | {"seconds": result.wall_time}
        groups.setdefault(group, []).append(row | {"converged": result.converged})
        print(f"{group}, seed {seed}:", *(f"{name} {x:.2g}," for name, x in row.items()), flush=True)
    groups["all discrete"] = [
        row for name, rows in groups.items() if "continuous" not in name for row in rows
    ]
    for name, rows in groups.items():
        print(f"{name}: {len(rows)} models, {sum(row['converged'] for row in rows)} converged")
        for quantity in (quantity for quantity in QUANTITIES if any(quantity in row for row in rows)):
            values = np.array([row[quantity] for row in rows if quantity in row])
            print(
                f"  {quantity}: median {np.median(values):.2f}, {np.mean(values < 1):.0%} below 1,", end=" "
            )
            print(f"worst {values.max():.2f}")
    return groups


def draw(groups: dict) -> Figure:
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    for name, rows in groups.items():
        if name != "all discrete":
            axes.loglog(
                [row["true"] / row["G"] for row in rows], [row["true"] for row in rows], ".", label=name
            )
    axes.axline((1e-3, 1e-3), (1e-2, 1e-2), color="0.5")
    axes.set(xlabel="estimated error of G", ylabel="true error of G")
    axes.legend()
    return figure


if __name__ == "__main__":
    flags = {flag for flag in ("--tuning", "--shells", "--metts") if flag in sys.argv}
    sys.argv = [word for word in sys.argv if word not in flags]
    if "--shells" in flags:
        first = 0 if "--tuning" in flags else 2 * SHELLS
        run_benchmark("calibration_shells", __doc__, lambda quick: measure(shell_solves(quick, first)), draw)
    else:
        first = 0 if "--tuning" in flags else (10 if "--metts" in flags else 9) * ROUND
        name, solves = (
            ("calibration_metts", sampled_solves) if "--metts" in flags else ("calibration", small_solves)
        )
        run_benchmark(name, __doc__, lambda quick: measure(solves(quick, first)), draw)
