"""How often the exact answer lies within two METTS error bars, over 20 seeds for each kind of `purify`."""

import sys
import warnings
from pathlib import Path

import numpy as np
from harness import run_benchmark
from impurities import DOCC, matsubara, timed_solve
from matplotlib.figure import Figure

import lognmps_solver as ls

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from exact import Exact  # noqa: E402

BETA = 10.0
BATH = ls.Bath([-0.6, -0.15, 0.12, 0.55], [0.3, 0.2, 0.2, 0.3])
PROBLEM = ls.ImpurityProblem(BETA, {"up": [[-0.9]], "dn": [[-0.8]]}, 2 * DOCC, {"up": BATH, "dn": BATH})


def quantities(source: object, suffix: str = "") -> np.ndarray:
    """G and Σ at two frequencies, G(β/4), G(β/2) and the density, for both spins; or their errors."""
    iw = matsubara(BETA)[[0, 5]]
    parts = [getattr(source, name + suffix)(iw) for name in ("g_iw", "sigma_iw")]
    parts += [getattr(source, "g_tau" + suffix)([BETA / 4, BETA / 2]), getattr(source, "density" + suffix)]
    return np.concatenate([values.ravel() for part in parts for values in part.values()])


def measure(quick: bool) -> dict:
    warnings.simplefilter("ignore", ls.ConvergenceWarning)  # the sample count is fixed on purpose
    exact = Exact(PROBLEM)
    truth, data = np.append(quantities(exact), exact.expectation(DOCC)), {}
    for purify in ["impurity"] if quick else ["none", "impurity", "auto"]:
        deviations = []
        for seed in range(1 if quick else 20):
            options = {
                "method": "metts",
                "tolerance": 3e-2 if quick else 1e-2,
                "n_samples": 8 if quick else 64,
            }
            result, _ = timed_solve(PROBLEM, purify=purify, seed=seed, observables={"d": DOCC}, **options)
            value, error = result.observables["d"]
            values, errors = (
                np.append(quantities(result), value),
                np.append(quantities(result, "_error"), error),
            )
            deviations.append(np.abs(values - truth) / errors)
        bars = np.ravel(deviations)
        data[purify] = bars.tolist()
        print(
            f"purify={purify}: {np.mean(bars < 1):.1%} of {len(bars)} within one error bar, "
            f"{np.mean(bars < 2):.1%} within two, the worst at {bars.max():.1f}",
            flush=True,
        )
    return data


def draw(data: dict) -> Figure:
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    for purify, bars in data.items():
        axes.plot(np.sort(bars), np.linspace(0, 1, len(bars)), label=f"purify={purify}")
    axes.plot([1, 2, 3], [0.683, 0.954, 0.997], "ko", label="normal distribution")
    axes.set(xlabel="deviation from exact diagonalisation, in error bars", ylabel="fraction within")
    axes.legend()
    return figure


if __name__ == "__main__":
    run_benchmark("error_bars", __doc__, measure, draw)
