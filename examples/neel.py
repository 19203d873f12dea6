"""The Néel temperature of the Hubbard model on the cubic lattice, from its spin susceptibility.

It takes about a minute, or seconds with --quick, and writes neel.png.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import lognmps_solver as ls

QUICK = "--quick" in sys.argv
WARM, COLD = ([0.54, 0.5], [0.43]) if QUICK else ([0.7, 0.6, 0.54, 0.5], [0.43, 0.45, 0.465])
U, SIDE, BOX, TOLERANCE = 10.0, 16, 12, 1e-3 if QUICK else 1e-4
UP, DN = ls.n("up", 0), ls.n("dn", 0)
COSINES = np.cos(2 * np.pi * np.arange(SIDE) / SIDE)
BAND = -2 * (COSINES[:, None, None] + COSINES[:, None] + COSINES)


def impurity(beta, iw, sigma):
    """`sigma` is that of spin up, less U/2. Spin down, like the other sublattice, has minus its conjugate."""
    z = iw - sigma
    g = np.mean(-z.conj() / (-(np.abs(z) ** 2) - BAND.reshape(-1, 1) ** 2), axis=0)
    delta = {"up": ls.MatsubaraData(iw, z - 1 / g), "dn": ls.MatsubaraData(iw, -(z - 1 / g).conj())}
    return ls.ImpurityProblem(beta, {"up": -U / 2, "dn": -U / 2}, U * UP * DN, delta)


def converge(beta, field):
    """From an atom in this field, by Anderson's mixing. Without a field the loop stays paramagnetic."""
    iw = 1j * np.pi / beta * (2 * np.arange(200) + 1)
    moment = np.tanh(beta * field)
    sigma, tried = -U / 2 * moment + U**2 / 4 * (1 - moment**2) / (iw - U / 2 * moment), []
    for _ in range(40):
        result = ls.solve(impurity(beta, iw, sigma), tolerance=TOLERANCE, verbosity=0)
        found = result.sigma_iw(iw)["up"][:, 0, 0] - U / 2
        found = found if field else 1j * found.imag
        if np.abs(found - sigma).max() < 3 * TOLERANCE:
            return result
        tried = [*tried[-2:], (found, (found - sigma).view(float))]
        outputs, changes = map(np.array, zip(*tried, strict=True))
        sigma = found - np.linalg.lstsq(np.diff(changes.T), changes[-1], 1e-4)[0] @ np.diff(outputs, axis=0)
    raise SystemExit(f"the loop did not converge at beta = {beta:g}")


def susceptibility(problem, path):
    """χ(q) for the indices of q in `path`, and the impurity's vertex."""
    asked = {"two_particle": [("up", "up"), ("up", "dn")], "correlators": {"spin": (UP, UP - DN)}}
    result = ls.solve(problem, **asked, tolerance=1e-3, verbosity=0)
    beta, (same, opposite) = problem.beta, result.two_particle.values()
    nu = 1j * np.pi / beta * (2 * np.arange(-BOX, BOX) + 1)
    local = (same.iw(0, nu[:, None], nu) - opposite.iw(0, nu[:, None], nu)).squeeze()

    z = nu + U / 2 - result.sigma_iw(nu)["up"][:, 0, 0]
    g = 1 / (z - BAND[..., None])
    bubbles = [-beta * np.mean(g * np.roll(g, q, (0, 1, 2)), axis=(0, 1, 2)) for q in path]
    shifts = 1 / np.array(bubbles) + 1 / (beta * g.mean(axis=(0, 1, 2)) ** 2)
    lattice = np.array([np.linalg.inv(np.linalg.inv(local) + np.diag(shift)) for shift in shifts])
    chi = result.correlators["spin"].iw([0j])[0] + (lattice - local).sum(axis=(1, 2)) / beta**2
    return chi.real, (opposite.vertex(0, nu[:, None], nu) - same.vertex(0, nu[:, None], nu)).squeeze().real


def zero_of(x, y):
    """Of the polynomial through the last three points, near the last."""
    roots = np.roots(np.polyfit(x[-3:], y[-3:], len(x[-3:]) - 1))
    return roots[np.abs(roots - x[-1]).argmin()].real


HALF = SIDE // 2
CORNERS = {"Γ": (0, 0, 0), "X": (1, 0, 0), "M": (1, 1, 0), "R": (1, 1, 1), "Γ ": (0, 0, 0)}
steps = np.repeat(np.diff(list(CORNERS.values()), axis=0), HALF, axis=0)
PATH = np.cumsum([(0, 0, 0), *steps], axis=0)

figure = Figure(figsize=(13, 3.8), layout="constrained")
left, middle, right = figure.subplots(1, 3)
inverses = []
for t in WARM:
    chi, vertex = susceptibility(converge(1 / t, 0).problem, PATH)
    inverses.append(1 / chi[3 * HALF])
    print(f"T = {t}: uniform susceptibility {chi[0]:.4f}, staggered {chi[3 * HALF]:.3f}", flush=True)
    middle.semilogy(chi, "o-", markersize=3, label=f"T = {t:g}")
neel = zero_of(WARM, inverses)
print(f"the staggered susceptibility diverges at T = {neel:.4f}")

squares = []
for t in COLD:
    density = converge(1 / t, 0.25).density
    squares.append(abs(density["up"] - density["dn"]).item() ** 2)
    print(f"T = {t}: ordered moment {squares[-1] ** 0.5:.4f}", flush=True)
if len(COLD) > 1:
    print(f"the ordered moment vanishes at T = {zero_of(COLD, squares):.4f}")

edge = 2 * BOX * np.pi * WARM[-1]
figure.colorbar(left.imshow(vertex, origin="lower", extent=(-edge, edge) * 2, cmap="magma", norm="log"))
left.set(xlabel="ν′", ylabel="ν", title=f"F↑↓ − F↑↑ at ω = 0 and T = {WARM[-1]:g}")
middle.set_xticks(HALF * np.arange(len(CORNERS)), list(CORNERS))
middle.set(ylabel="χ(q)", xlim=(0, len(PATH) - 1), title="Spin susceptibility")
middle.legend()
right.plot(WARM, inverses, "o-", label="1/χ(R)")
right.plot(COLD, squares, "s-", label="(n↑ − n↓)²")
right.axvline(neel, color="gray", linestyle="--", label=f"$T_N$ = {neel:.3f}")
right.set(xlabel="T", ylim=(0, None), title="The transition from both sides")
right.legend()
figure.suptitle(f"Half-filled cubic lattice with t = 1 and U = {U:g}")
figure.savefig("neel.png", dpi=100)
