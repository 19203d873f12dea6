"""A DMFT loop for a t2g shell with spin-orbit coupling. doc/tutorials/spin_orbit.md explains it.

It takes minutes, and writes spin_orbit_loop.png. --quick is a hot, rough version.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import lognmps_solver as ls

BETA, TOLERANCE, MAX_ITERATIONS = (0.5, 0.3, 2) if "--quick" in sys.argv else (25.0, 1e-2, 10)
IW = 1j * np.pi / BETA * (2 * np.arange(500) + 1)
U, J, SPIN_ORBIT, MU = 2.0, 0.25, 0.25, 6.8
COUPLING = ls.spin_orbit_matrix("t2g", SPIN_ORBIT)
LEVELS = COUPLING - MU * np.eye(6)
H_INT = ls.h_int_kanamori(3, U, J, spins=("t2g", "t2g"))
QUARTET, DOUBLET = np.split(np.linalg.eigh(COUPLING)[1], [4], axis=1)


def by_multiplet(matrix):
    """The mean of the diagonal over j = 3/2, and over j = 1/2."""
    return np.array(
        [np.einsum("ia,...ij,ja->...", u.conj(), matrix, u) / u.shape[1] for u in (QUARTET, DOUBLET)]
    )


def hybridization(sigma):
    """t² G on the Bethe lattice of half-width 1, and that G, from the Σ of both multiplets."""
    z = IW - by_multiplet(LEVELS)[:, None] - sigma
    g = 2 / (z + np.sqrt(z - 1) * np.sqrt(z + 1))
    delta = sum(np.multiply.outer(x / 4, u @ u.conj().T) for x, u in zip(g, (QUARTET, DOUBLET), strict=True))
    return ls.MatsubaraData(IW, delta), g


result, mismatches = None, []
delta, lattice_g = hybridization(np.full((2, len(IW)), 0.9 * MU))
for iteration in range(MAX_ITERATIONS):
    problem = ls.ImpurityProblem(BETA, {"t2g": LEVELS}, H_INT, {"t2g": delta})
    result = ls.solve(problem, tolerance=TOLERANCE, start_from=result, seed=iteration, verbosity=0)
    g, sigma = (by_multiplet(each(IW)["t2g"]) for each in (result.g_iw, result.sigma_iw))
    mismatch = np.abs(g - lattice_g).max() / np.abs(g).max()
    quartet, doublet = by_multiplet(result.density["t2g"]).real * [4, 2]
    print(f"{iteration}: {quartet:.2f} + {doublet:.2f} electrons; mismatch {mismatch:.3f}", flush=True)
    mismatches.append(mismatch)
    if mismatch < TOLERANCE:
        break
    delta, lattice_g = hybridization(sigma)

lower, upper = by_multiplet(LEVELS).real + sigma[:, 0].real
print(f"the multiplets are {upper - lower:.2f} apart, against {1.5 * SPIN_ORBIT:.2f} without interaction")

figure = Figure(figsize=(8, 3.2), layout="constrained")
left, right = figure.subplots(1, 2)
left.semilogy(mismatches, "o-")
left.axhline(TOLERANCE, color="k", linestyle=":")
left.set(xlabel="iteration", ylabel="mismatch of G", xticks=range(len(mismatches)))
errors = result.sigma_iw_error(IW[:12])["t2g"].max(axis=(1, 2))
for name, values in zip(("j = 3/2", "j = 1/2"), sigma, strict=True):
    right.errorbar(IW[:12].imag, values[:12].imag, errors, marker=".", label=name)
right.set(xlabel="ω", ylabel="Im Σ(iω)")
right.legend()
figure.savefig("spin_orbit_loop.png", dpi=100)
