"""The gap of the attractive Hubbard model on the Bethe lattice, against temperature.

It takes about a minute, or seconds with --quick, and writes superconductor.png.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import lognmps_solver as ls

QUICK = "--quick" in sys.argv
TEMPERATURES, CHECKED = ([0.08], [0.08]) if QUICK else ([0.03, 0.06, 0.08, 0.09, 0.097, 0.11], [0.03, 0.09])
U, PAIR, TOLERANCE = -2.0, ("up", "dn"), 1e-2 if QUICK else 1e-3
DOUBLE = ls.n("up", 0) * ls.n("dn", 0)
OMEGA = np.linspace(-3, 3, 301)


def superconductor(beta, iw, g, f):
    normal, anomalous = ls.MatsubaraData(iw, g / 4), ls.MatsubaraData(iw, -f / 4)
    levels, delta = {"up": -U / 2, "dn": -U / 2}, {"up": normal, "dn": normal}
    problem = ls.ImpurityProblem(beta, levels, U * DOUBLE, delta, anomalous={PAIR: anomalous})
    result = ls.solve(problem, tolerance=TOLERANCE, verbosity=0)
    return result, 1j * result.g_iw(iw)["up"][:, 0, 0].imag, result.anomalous.g_iw(iw)[PAIR][:, 0, 0].real


def antiferromagnet(beta, iw, g, f):
    """With the opposite U. Its G is g + f for spin up and g - f for spin down."""
    delta = {"up": ls.MatsubaraData(iw, (g - f) / 4), "dn": ls.MatsubaraData(iw, (g + f) / 4)}
    problem = ls.ImpurityProblem(beta, {"up": U / 2, "dn": U / 2}, -U * DOUBLE, delta)
    result = ls.solve(problem, tolerance=TOLERANCE, verbosity=0)
    up = result.g_iw(iw)["up"][:, 0, 0]
    return result, 1j * up.imag, up.real


def converge(step, beta, gap):
    """From the BCS solution with this gap, by the secant method."""
    iw = 1j * np.pi / beta * (2 * np.arange(500) + 1)
    root = np.sqrt(gap**2 - iw**2)
    given, last = np.array([-iw, np.full(500, gap)]) * 2 / (root * (root + np.sqrt(root**2 + 1))), None
    for _ in range(30):
        result, *found = step(beta, iw, *given)
        found, change = np.array(found), found - given
        if np.abs(change).max() < TOLERANCE / 3:
            return result
        given = found
        if last is not None:
            turn = change - last[1]
            given = found - np.vdot(turn, change).real / np.vdot(turn, turn).real * (found - last[0])
        last = found, change
    raise SystemExit(f"the loop did not converge at beta = {beta:g}")


figure = Figure(figsize=(10, 3.8), layout="constrained")
left, right = figure.subplots(1, 2)
gaps, gap = [], 0.8
for t in TEMPERATURES:
    result = converge(superconductor, 1 / t, gap)
    amplitude, error = result.pair_amplitude[PAIR].item().real, result.pair_amplitude_error[PAIR].item()
    gap = abs(U * amplitude)
    gaps.append((gap, abs(U) * error))
    print(f"T = {t}: pair amplitude {abs(amplitude):.4f} +- {error:.0e}", flush=True)
    if t in (*CHECKED, TEMPERATURES[-1]):
        a, band = (
            result.spectrum(OMEGA, 0.05)["up"][:, 0, 0],
            result.spectrum_error(OMEGA, 0.05)["up"][:, 0, 0],
        )
        right.plot(OMEGA, a, label=f"T = {t:g}")
        right.fill_between(OMEGA, a - band, a + band, alpha=0.3, linewidth=0)

moments = []
for t in CHECKED:
    density = converge(antiferromagnet, 1 / t, 0.7).density
    moments.append(abs(density["up"] - density["dn"]).item() / 2)
    print(f"T = {t}: ordered moment {moments[-1]:.4f}", flush=True)

left.errorbar(TEMPERATURES, *np.transpose(gaps), marker="o", markersize=4, label="superconductor")
left.plot(CHECKED, abs(U) * np.array(moments), "s", markersize=10, fillstyle="none", label="antiferromagnet")
left.set(xlabel="T", ylabel="gap parameter |U ⟨c↓ c↑⟩|", xlim=(0, None))
right.set(xlabel="ω", ylabel="A(ω), broadened by 0.05", xlim=OMEGA[[0, -1]], ylim=(0, None))
left.legend()
right.legend()
figure.suptitle(f"Half-filled Bethe lattice of half-width 1 at U = {U:g}")
figure.savefig("superconductor.png", dpi=100)
