"""True against estimated error of G where energies lie far apart, an orbital has no bath, or Δ is noisy.

The models are those of tests/support/random_models.py, and the true error is that against exact
diagonalisation of the noiseless model. A solve is *wrong* if it converged more than twice its tolerance away.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import run_benchmark
from matplotlib.figure import Figure

import lognmps_solver as ls

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from problems import matsubara, relative_error  # noqa: E402
from random_models import (  # noqa: E402
    NOISES,
    Exact,
    all_frequencies,
    bathless_problem,
    noisy_problem,
    wide_options,
    wide_problem,
)

FIRST_SEED = 1000
"""No constant was tuned on the seeds from here on."""
COUNTS = {
    "scales": {"auto": 150, "purification": 60, "metts": 12},
    "no bath": {"purification": 24, "metts": 6},
}
NOISY_COUNT = 16
LONGEST = 30.0
"""Seconds for any one solve."""


def solves(quick: bool) -> Iterator[tuple[str, ls.Result, dict, np.ndarray]]:
    """The name of the group, the result, and the exact G with its frequencies."""
    for family, draw_problem in (("scales", wide_problem), ("no bath", bathless_problem)):
        for method, count in COUNTS[family].items():
            for seed in range(FIRST_SEED, FIRST_SEED + (method != "metts" if quick else count)):
                problem = draw_problem(seed)
                result = ls.solve(problem, **wide_options(seed, method), max_time=LONGEST)
                iw = all_frequencies(problem.beta)
                yield f"{family}, {method}", result, Exact(problem).g_iw(iw), iw
    for kind in NOISES:
        for seed in range(FIRST_SEED, FIRST_SEED + (1 if quick else NOISY_COUNT)):
            clean, noisy = noisy_problem(seed, kind)
            iw = matsubara(clean.beta, 40)
            yield f"noise, {kind}", ls.solve(noisy, verbosity=0), Exact(clean).g_iw(iw), iw


def measure(quick: bool) -> dict:
    warnings.simplefilter("ignore", ls.ConvergenceWarning)  # they are counted
    groups: dict[str, list] = {}
    for name, result, exact, iw in solves(quick):
        true = relative_error(result.g_iw(iw), exact)
        groups.setdefault(name, []).append(
            [true, result.error, result.options["tolerance"], result.converged]
        )
    for name, rows in groups.items():
        true, estimate, tolerance, converged = np.transpose(rows)
        print(
            f"{name}: {len(rows)} models, {converged.sum():.0f} converged, "
            f"{(converged * (true > 2 * tolerance)).sum():.0f} wrong; true over estimated error: "
            f"median {np.median(true / estimate):.2g}, worst {(true / estimate).max():.2g}"
        )
    return groups


def draw(groups: dict) -> Figure:
    figure = Figure(layout="constrained")
    axes = figure.subplots(subplot_kw={"xlabel": "estimated error of G", "ylabel": "true over estimated"})
    for name, rows in groups.items():
        true, estimate, *_ = np.transpose(rows)
        axes.loglog(estimate, true / estimate, ".", label=name)
    axes.axhline(1, color="0.5")
    axes.legend()
    return figure


if __name__ == "__main__":
    run_benchmark("hard_models", __doc__, measure, draw)
