"""How often the exact answer lies within two METTS error bars, over many seeds on each of some models.

Three of the first models have samples that scatter, and three have many rare configurations, since only their
impurity gets ancillas. In the others one configuration dominates, and most of the error is the same for every
seed. A tight tolerance takes more than the fewest samples, and so tests the stopping rule. The models with a
number are those of calibration.py. The plaquettes are those of shell_models.py, and the first two have a rare
triplet. These seeds served for no tuning. --scatter, --dominated or --plaquettes runs one group.
"""

import sys
from pathlib import Path

import numpy as np
import shell_models
from exact_models import draw_model
from harness import run_benchmark
from impurities import DOCC, matsubara, timed_solve
from matplotlib.figure import Figure

import lognmps_solver as ls

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from exact import Exact  # noqa: E402


def two_orbitals(
    beta: float, u: float, j: float, levels: list[float], bath: ls.Bath, field: float = 0.0
) -> ls.ImpurityProblem:
    """Each orbital has a copy of `bath`. The levels are measured from those of half filling."""
    both = ls.Bath(np.tile(bath.energies, 2), np.kron(np.eye(2), bath.couplings))
    h_loc0 = {
        spin: np.diag(levels) - (1.5 * u - 2.5 * j + sign * field) * np.eye(2)
        for spin, sign in (("up", 1), ("dn", -1))
    }
    return ls.ImpurityProblem(beta, h_loc0, ls.h_int_kanamori(2, u, j), {"up": both, "dn": both})


MODELS = {
    "doped metal": two_orbitals(100, 2, 0.3, [0.5, 0.5], ls.Bath([-0.35, 0.02, 0.3], [0.3, 0.12, 0.3])),
    # The spin of one points along the field, and its other two states are rare.
    "nearly frozen moment": two_orbitals(100, 4, 0.8, [0.3, 0.3], ls.Bath([0.01, -0.5], [0.09, 0.3]), 0.015),
    # The crystal field favours a singlet, and the triplet is rare.
    "spin crossover": two_orbitals(60, 3, 0.5, [-0.78, 0.78], ls.Bath([0.02, -0.6], [0.12, 0.3])),
    "one level": two_orbitals(10, 2, 0.3, [0.5, 0.5], ls.Bath([0.1], [0.3])),
}
LOOSE = {"tolerance": 1e-2}
GROUPS = {
    "--scatter": [
        *((name, LOOSE) for name in ("doped metal", 920)),
        (1918, {"tolerance": 3e-3}),
        *((seed, LOOSE | {"purify": "impurity"}) for seed in (438, 439, 445)),
    ],
    "--dominated": [
        *(
            (name, LOOSE)
            for name in ("nearly frozen moment", "spin crossover", 32, 219, 223, 227, 231, 235, 247)
        ),
        (223, {"tolerance": 1e-3}),
        (231, {"tolerance": 2e-3}),
        (1990, {"tolerance": 3e-3}),
    ],
    "--plaquettes": [(number, {"tolerance": 3e-2}) for number in (16, 22, 37, 40, 43, 46)],
}
SEEDS = {"--scatter": range(100, 120), "--dominated": range(80, 85), "--plaquettes": range(80, 90)}
PAIRS = {name: (ls.n("up", 0) + sign * ls.n("dn", 0),) * 2 for name, sign in (("spin", -1), ("charge", 1))}


def quantities(source: object, beta: float, suffix: str = "") -> np.ndarray:
    """The diagonals of G and Σ at two frequencies, G(β/4), G(β/2), the moments of Σ and the density; or
    their errors."""
    iw = matsubara(beta)[[0, 5]]
    parts = [getattr(source, name + suffix)(iw) for name in ("g_iw", "sigma_iw")]
    parts += [getattr(source, "g_tau" + suffix)([beta / 4, beta / 2])]
    parts += [getattr(source, name + suffix) for name in ("sigma_moments", "density")]
    return np.concatenate(
        [np.diagonal(x, axis1=-1, axis2=-2).ravel() for part in parts for x in part.values()]
    )


def deviations(problem: ls.ImpurityProblem, options: dict, seeds: range) -> np.ndarray:
    """[seed, quantity], in error bars, without the solves that say their error is unknown."""
    exact, rows, beta, tau = Exact(problem), [], problem.beta, [problem.beta / 10, problem.beta / 2]
    asked = {"observables": {"d": DOCC, "h": problem.h_int}, "correlators": PAIRS}
    averages = map(exact.expectation, asked["observables"].values())
    correlators = np.ravel([exact.correlator(*pair, tau) for pair in PAIRS.values()])
    truth = np.array([*quantities(exact, beta), *averages, *correlators])
    for seed in seeds:
        result, _ = timed_solve(problem, method="metts", seed=seed, **options, **asked)
        if np.isnan(list(result.errors.values())).any():
            continue
        (values, errors), found = np.transpose(list(result.observables.values())), result.correlators.values()
        values = np.concatenate([quantities(result, beta), values, *(x.tau(tau) for x in found)])
        errors = np.concatenate(
            [quantities(result, beta, "_error"), errors, *(x.tau_error(tau) for x in found)]
        )
        rows.append(np.abs(values - truth) / errors)
    return np.array(rows)


def plaquette_deviations(number: int, options: dict, seeds: range) -> np.ndarray:
    """The same for the diagonals of G and Σ at two frequencies and of the density, and two observables."""
    problem, exact = shell_models.draw_model(number), shell_models.exact_answer(number, Path("exact_answers"))
    iw, observables, rows = matsubara(problem.beta)[[0, 5]], shell_models.observables_of(problem), []
    truth = exact["g"][0][[0, 5]], exact["sigma"][0][[0, 5]], exact["density"][0]
    for seed in seeds:
        result, _ = timed_solve(problem, method="metts", seed=seed, observables=observables, **options)
        values = result.g_iw(iw), result.sigma_iw(iw), result.density
        errors = result.g_iw_error(iw), result.sigma_iw_error(iw), result.density_error
        bars = [np.abs(x["up"] - true) / e["up"] for x, true, e in zip(values, truth, errors, strict=True)]
        found, widths = np.transpose(list(result.observables.values()))
        diagonals = (np.diagonal(each, axis1=-1, axis2=-2).ravel() for each in bars)
        rows.append(np.concatenate([*diagonals, np.abs(found - exact["observables"]) / widths]))
    return np.array(rows)


def measure(quick: bool, groups: list[str]) -> dict:
    runs = [(group, name, options) for group in groups for name, options in GROUPS[group]]
    data = {}
    for group, name, options in [("--scatter", "one level", LOOSE)] if quick else runs:
        label, seeds = f"{name}, {options['tolerance']:g}", SEEDS[group][: 1 if quick else None]
        if group == "--plaquettes":
            data[label := f"plaquette {label}"] = plaquette_deviations(name, options, seeds).tolist()
        else:
            problem = MODELS[name] if name in MODELS else draw_model(name)
            data[label] = deviations(problem, options, seeds).tolist()
        print(f"{label}: {len(data[label])} of {len(seeds)} solves know their error")
        if data[label]:
            report(label, np.array(data[label]))
    return data


def report(label: str, bars: np.ndarray) -> None:
    print(
        f"{label}: {np.mean(bars < 1):.1%} of {bars.size} within one error bar, "
        f"{np.mean(bars < 2):.1%} within two, the worst at {bars.max():.1f}, "
        f"that of the median seed at {np.median(bars.max(axis=1)):.2f}",
        flush=True,
    )


def draw(data: dict) -> Figure:
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    for name, bars in data.items():
        axes.plot(np.sort(bars, axis=None), np.linspace(0, 1, np.size(bars)), label=name)
    axes.plot([1, 2, 3], [0.683, 0.954, 0.997], "ko", label="normal distribution")
    axes.set(xlabel="deviation from exact diagonalisation, in error bars", ylabel="fraction within")
    axes.legend()
    return figure


if __name__ == "__main__":
    chosen = [flag for flag in GROUPS if flag in sys.argv] or list(GROUPS)
    sys.argv = [word for word in sys.argv if word not in GROUPS]
    run_benchmark("error_bars", __doc__, lambda quick: measure(quick, chosen), draw)
