"""Continued spectra against closed forms: Falicov-Kimball models, weak coupling and Friedel's value.

The error of a spectrum is ∫|A − A_exact| dω at a broadening of 0.05, for the worst element of a matrix. The
coverage is the share of the frequencies within ±4 at which the band holds the exact curve, and "inside" is
the same for those at which that curve exceeds 5% of its maximum.

Discrete baths are compared with Lehmann sums, and susceptibilities also with the bubble of free electrons.
"""

from collections.abc import Callable, Iterator

import numpy as np
from harness import run_benchmark
from impurities import half_filled, quarter_semicircle, timed_solve
from matplotlib.figure import Figure
from spectral_models import (
    Lehmann,
    Model,
    as_table,
    bethe_lattice,
    bubble,
    discrete,
    falicov_kimball,
    free_level,
    second_order,
    two_orbitals,
)

import lognmps_solver as ls

OMEGA, BROADENING = np.linspace(-4, 4, 801), 0.05
TOLERANCES = 1e-3, 1e-5
WEAK_U = 0.3
SEEDS = range(100, 124)
"""Of the discrete models and the free levels. The method was developed on others."""
LINES_OMEGA, LINE_WIDTHS = np.linspace(-6, 6, 121), (0.01, 0.05, 0.3)
UP, DN = ls.n("up", 0), ls.n("dn", 0)
CORRELATORS = {"spin": ((UP - DN) / 2,) * 2, "charge": (UP + DN,) * 2}
LATTICES = (
    (20, 0.9, -0.45, 0.5),
    (50, 1.3, -0.65, 0.5),
    (50, 2, -1, 0.5),
    (20, 3, -1.3, 0.4),
    (30, 2, -0.3, 0.3),
)
"""β, U, the level and the filling: a pseudogap, three insulators and a doped one."""


def drawn(seed: int) -> Model:
    """U from 0.4 to 3, β from 10 to 100, any filling, and a band of Δ that is shifted and stretched."""
    rng = np.random.default_rng([13, seed])
    u, centre, width = rng.uniform(0.4, 3), rng.uniform(-0.3, 0.3), rng.uniform(0.7, 1.3)
    return falicov_kimball(
        10 * 10 ** rng.random(),
        u,
        -u * rng.uniform(0.2, 0.8),
        rng.uniform(0.2, 0.8),
        lambda z: width * quarter_semicircle((z - centre) / width),
    )


def models(quick: bool) -> Iterator[tuple[str, Model, tuple[float, ...]]]:
    named = [falicov_kimball(beta, 1.0, level, 0.5) for beta in (20.0, 100.0) for level in (-0.5, -0.3)]
    for model in named[: 1 if quick else None]:
        yield f"U = 1, beta = {model[0].beta:g}", model, TOLERANCES[: 1 if quick else None]
    if quick:
        return
    yield from (("U = 1, delta as a table", as_table(model), TOLERANCES) for model in named)
    yield from (("random", drawn(seed), TOLERANCES) for seed in range(8))
    yield from (("random, delta as a table", as_table(drawn(seed)), TOLERANCES) for seed in range(8, 12))
    yield "U = 1.5, beta = 100", falicov_kimball(100.0, 1.5, -0.75, 0.5), TOLERANCES
    for parameters in LATTICES:
        yield "lattice, delta as a table", as_table(bethe_lattice(*parameters)), TOLERANCES
    yield from (("2 x 2", two_orbitals(hopping), TOLERANCES[:1]) for hopping in (0.25, 0.15 + 0.2j))


def compared(result: ls.Result, g: Callable[[np.ndarray], np.ndarray]) -> dict:
    retarded = g(OMEGA + 1j * BROADENING)
    exact = 1j * (retarded - retarded.conj().swapaxes(1, 2)) / (2 * np.pi)
    a, error = result.spectrum(OMEGA, BROADENING)["up"], result.spectrum_error(OMEGA, BROADENING)["up"]
    covered = np.abs(a - exact) <= error
    return {
        "error": np.abs(a - exact).sum(axis=0).max() * (OMEGA[1] - OMEGA[0]),
        "coverage": covered.mean(),
        "inside": covered[np.abs(exact) > 0.05 * np.abs(exact).max()].mean(),
        "curves": [x[:, 0, 0].real.tolist() for x in (exact, a, error)],
    }


def friedel(beta: float, u: float) -> list[float]:
    """A(0) and its error, relative to 1 / (π Γ)."""
    result, _ = timed_solve(half_filled(beta, u))
    ratio, error = (f([0.0])["up"].item() * np.pi / 2 for f in (result.spectrum, result.spectrum_error))
    print(f"U = {u:g}, beta = {beta:g}: A(0) is {ratio:.4f} +- {error:.4f} of Friedel's value", flush=True)
    return [ratio, error]


def weak_coupling(beta: float, tolerance: float) -> dict:
    """Z and the scattering rate with their errors, and what second order in U gives."""
    result, _ = timed_solve(half_filled(beta, WEAK_U), tolerance=tolerance)
    z, rate = second_order(beta, WEAK_U)
    rows = {
        "Z": [result.quasiparticle_weight["up"][0], result.quasiparticle_weight_error["up"][0], z],
        "rate": [result.scattering_rate["up"][0], result.scattering_rate_error["up"][0], rate],
    }
    text = "; ".join("{} = {:.5f} +- {:.5f}, second order {:.5f}".format(k, *row) for k, row in rows.items())
    print(f"U = {WEAK_U:g}, beta = {beta:g}, tolerance {tolerance:g}: {text}", flush=True)
    return rows


def lines(seed: int) -> Iterator[tuple[str, list[float]]]:
    """By method, function and broadening: the largest miss in bands, and the largest miss, the widest band
    and the band at ω = 0, all relative to the function's maximum."""
    oracle, z = Lehmann(problem := discrete(seed)), LINES_OMEGA + 1j * np.array(LINE_WIDTHS)[:, None]
    g, sigma = (f(z.ravel())["up"] for f in (oracle.g_iw, oracle.sigma_iw))
    exact = {"A": 0.5j * (g - g.conj().swapaxes(1, 2)) / np.pi, "G": g, "Sigma": sigma}
    exact |= {name: oracle.chi(*pair, z.ravel()) for name, pair in CORRELATORS.items()}
    for method in ("auto", "purification"):
        result, _ = timed_solve(problem, method=method, correlators=CORRELATORS)
        for k, width in enumerate(LINE_WIDTHS):
            found = {
                name: [getattr(result, twin)(LINES_OMEGA, width)["up"] for twin in (f, f"{f}_error")]
                for name, f in (("A", "spectrum"), ("G", "g_w"), ("Sigma", "sigma_w"))
            }
            for name, chi in result.correlators.items():
                found[name] = [chi.w(LINES_OMEGA, width), chi.w_error(LINES_OMEGA, width)]
            for name, (values, band) in found.items():
                wanted = np.split(exact[name], len(z))[k]
                misses, size = np.abs(values - wanted), np.abs(wanted).max()
                sizes = np.array([misses.max(), band.max(), band[len(band) // 2].max()]) / size
                yield f"{result.method}, {name} at {width:g}", [np.max(misses / (band + 1e-12)), *sizes]


def free_susceptibility(seed: int) -> list[float]:
    """The largest miss in bands, the coverage, and the largest miss and band relative to the largest |χ|."""
    (problem, g), omega = free_level(seed), np.sinh(np.linspace(-4, 4, 201)) / 9
    chi = timed_solve(problem, correlators={"n": (UP, UP)})[0].correlators["n"]
    exact, band = bubble(problem.beta, g, omega + 0.002j), chi.w_error(omega, 0.002)
    misses, size = np.abs(chi.w(omega, 0.002) - exact), np.abs(exact).max()
    return [np.max(misses / band), np.mean(misses <= band), misses.max() / size, band.max() / size]


def further_models(seeds: range) -> dict:
    groups = {"free electrons, chi": [free_susceptibility(seed) for seed in seeds]}
    for name, row in (each for seed in seeds for each in lines(seed)):
        groups.setdefault(name, []).append(row)
    for name, rows in sorted(groups.items()):
        spans = (
            " / ".join(f"{x:.2g}" for x in np.quantile(column, [0, 0.5, 1])) for column in np.transpose(rows)
        )
        print(f"{name}: {len(rows)} models, least / median / most {'; '.join(spans)}", flush=True)
    return groups


def measure(quick: bool) -> dict:
    groups: dict[str, list[dict]] = {}
    for name, (problem, g), tolerances in models(quick):
        for tolerance in tolerances:
            row = compared(timed_solve(problem, tolerance=tolerance)[0], g)
            groups.setdefault(f"{name}, tolerance {tolerance:g}", []).append(row)
    for name, rows in groups.items():
        errors = [row["error"] for row in rows]
        coverage, inside = (min(row[key] for row in rows) for key in ("coverage", "inside"))
        print(
            f"{name}: {len(rows)} models, error {min(errors):.3f} to {max(errors):.3f}, "
            f"least coverage {coverage:.0%}, inside {inside:.0%}",
            flush=True,
        )
    return {
        "spectra": groups,
        "further": further_models(SEEDS[: 1 if quick else None]),
        "friedel": [friedel(200.0, u) for u in (() if quick else (1.0, 2.0))],
        "weak": [weak_coupling(20.0, tolerance) for tolerance in (() if quick else TOLERANCES)],
    }


def draw(data: dict) -> Figure:
    """The worst model of each group."""
    figure = Figure(figsize=(16, 10), layout="constrained")
    for k, (name, rows) in enumerate(data["spectra"].items()):
        exact, a, error = map(np.array, max(rows, key=lambda row: row["error"])["curves"])
        axes = figure.add_subplot(
            len(data["spectra"]) // 4 + 1, 4, k + 1, title=name, xlabel="ω", ylabel="A(ω)"
        )
        axes.fill_between(OMEGA, a - error, a + error, alpha=0.3, linewidth=0)
        axes.plot(OMEGA, a, label="continued")
        axes.plot(OMEGA, exact, "k", linewidth=0.8, label="exact")
    figure.axes[0].legend()
    return figure


if __name__ == "__main__":
    run_benchmark("spectra", __doc__, measure, draw)
