"""True over estimated error of three- and four-point functions, on random models.

Discrete models are solved by diagonalisation, by a purification whose bond is often too small, or by METTS.
Their reference is a diagonalisation at a hundredth of the tolerance, which the tests check against dense
matrices. Continuous baths are those of the Falicov-Kimball model, which has a closed form. The "error" of G2
is the largest over a box, relative to the largest value, over `multipoint_error`. Every other figure is the
largest deviation in units of its own bar. Even seeds served for tuning (--tuning), and odd ones are reported.
"""

import sys
import warnings
from pathlib import Path

import calibration
import numpy as np
from harness import run_benchmark

import lognmps_solver as ls

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from problems import falicov_kimball, semicircle  # noqa: E402

MODELS, KINDS = 96, ("diagonalised", "purified", "continuous baths", "sampled")
LONGEST = 60.0
"""Seconds for any one solve."""
PROBES = {
    "density": (ls.c_dag("up", 0), ls.c("up", 0), ls.n("dn", 0)),
    "spins": (ls.n("up", 0) - ls.n("dn", 0),) * 2 + (ls.n("up", 0),),
}
INDICES = np.array([-40, -9, -3, -2, -1, 0, 1, 2, 4, 15])
BOX = np.meshgrid(2 * np.array([0, 1, 2, 7]), 2 * INDICES + 1, 2 * INDICES + 1, indexing="ij")


def discrete(rng: np.random.Generator, beta: float, orbitals: int) -> ls.ImpurityProblem:
    """Eight modes: one orbital with three levels, or two with one each."""
    u = rng.uniform(1, 4)
    count, j = 5 - 2 * orbitals, u * rng.uniform(0.05, 0.2)
    energies = np.tile(np.array([0.0, -0.7, 0.6])[:count] + rng.normal(0, 0.1, count), orbitals)
    bath = ls.Bath(energies, np.kron(np.eye(orbitals), rng.uniform(0.15, 0.5, count)))
    levels = -((orbitals - 0.5) * u - 2.5 * (orbitals - 1) * j) * rng.uniform(0.3, 1.1) * np.eye(orbitals)
    return ls.ImpurityProblem(
        beta, {"up": levels, "dn": levels}, ls.h_int_kanamori(orbitals, u, j), {"up": bath, "dn": bath}
    )


def continuous(rng: np.random.Generator, beta: float, points: list) -> tuple[ls.ImpurityProblem, np.ndarray]:
    u, level, strength = rng.uniform(0.5, 2.5), rng.uniform(-1, 0), rng.uniform(0.5, 2)
    problem, _, frozen = falicov_kimball(
        beta, u, level, -u * rng.uniform(0.3, 0.6), lambda z: strength * semicircle(z)
    )
    omega, nu, nu2 = points

    def wick(shift: float) -> np.ndarray:
        g = [1 / (z - level - shift - problem.delta["up"](z).reshape(z.shape)) for z in (nu, nu2, nu + omega)]
        return beta * g[0] * ((omega == 0) * g[1] - (nu == nu2) * g[2])

    return problem, ((1 - frozen) * wick(0) + frozen * wick(u))[..., None, None, None, None]


def bars(ours: object, exact: object, name: str, points: list) -> float:
    deviation = np.abs(getattr(ours, name)(*points) - getattr(exact, name)(*points))
    return float((deviation / getattr(ours, f"{name}_error")(*points)).max())


def others(result: ls.Result, exact: ls.Result, pair: tuple, points: list, times: np.ndarray) -> dict:
    ours, theirs = result.two_particle[pair], exact.two_particle[pair]
    kind = "improved vertex" if result.options["vertex"] else "divided vertex"
    arguments = {"density": points[1:], "spins": [points[0], points[1] + points[2]]}
    pairs = [(result.multipoint[name], exact.multipoint[name], name) for name in PROBES]
    return {
        "G2 in time": bars(ours, theirs, "tau", times),
        kind: bars(ours, theirs, "vertex", points),
        "multipoint": max(bars(a, b, "iw", arguments[name]) for a, b, name in pairs),
        "multipoint in time": max(bars(a, b, "tau", times[:2]) for a, b, _ in pairs),
    }


def row_of(seed: int) -> dict:
    rng, kind = np.random.default_rng([2029, seed]), KINDS[seed // 2 % 4]
    beta, tolerance = 3 * 15 ** rng.random(), (1e-2, 1e-3)[seed // 8 % 2] * (5 if kind == "sampled" else 1)
    points, options = [1j * np.pi / beta * each for each in BOX], {"verbosity": 0}
    if kind == "continuous baths":
        pair, (problem, exact) = ("up", "up"), continuous(rng, beta, points)
    else:
        has_vertex = seed // 16 % 2 == 1
        pair = "up", str(rng.choice(["up", "dn"]))
        problem = discrete(rng, beta, 1 + (rng.random() < 0.25 and not has_vertex and kind != "sampled"))
        options |= {"multipoint": PROBES, "vertex": has_vertex and kind != "sampled"}
        finest = options | {"vertex": has_vertex, "tolerance": tolerance / 100}
        exact = (reference := ls.solve(problem, two_particle=[pair], **finest)).two_particle[pair].iw(*points)
    if kind == "purified":
        options |= {"method": "purification", "max_bond": int(rng.integers(32, 100))}
    if kind == "sampled":
        options |= {"method": "metts", "purify": int(rng.integers(1, 3)), "seed": seed}
    result = ls.solve(problem, two_particle=[pair], tolerance=tolerance, max_time=LONGEST, **options)
    deviation = np.abs(result.two_particle[pair].iw(*points) - exact)
    true = deviation.max() / np.abs(exact).max()
    row = {"true": true, "G": true / result.multipoint_error}
    row["G2"] = (deviation / result.two_particle[pair].iw_error(*points)).max()
    if kind != "continuous baths":
        row |= others(result, reference, pair, points, rng.uniform(0, beta, (3, 200)))
    worst = max(errors := result._record.multipoint.errors, key=errors.get)
    print(f"{kind}, seed {seed}:", *(f"{name} {x:.2g}," for name, x in row.items()), worst, flush=True)
    return row


def measure(quick: bool, first: int) -> dict:
    warnings.simplefilter("ignore", ls.ConvergenceWarning)
    groups: dict[str, list[dict]] = {}
    for seed in (0, 4) if quick else range(first, MODELS, 2):
        groups.setdefault(KINDS[seed // 2 % 4], []).append(row_of(seed))
    for name, rows in (groups | {"all": sum(groups.values(), [])}).items():
        for key in dict.fromkeys(key for row in rows for key in list(row)[1:]):
            x = np.array([row[key] for row in rows if key in row])
            print(f"{name}, {'error' if key == 'G' else key} ({len(x)}): median {np.median(x):.2f},", end=" ")
            print(f"{np.mean(x < 1):.0%} below 1, worst {x.max():.2f}")
    return groups


if __name__ == "__main__":
    is_tuning = "--tuning" in sys.argv
    sys.argv = [word for word in sys.argv if word != "--tuning"]
    run_benchmark(
        "two_particle_calibration", __doc__, lambda quick: measure(quick, 1 - is_tuning), calibration.draw
    )
