"""Two half-filled bands of different widths with a Kanamori interaction: the narrow one localises first.

It needs TRIQS or dcorelib, and writes kanamori_loop.png. --quick takes a few seconds.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

from lognmps_solver import Solver, h_int_kanamori

beta, n_loops, tolerance = (2.0, 2, 3e-2) if "--quick" in sys.argv else (10.0, 6, 1e-2)
U, J, half_widths = 2.0, 0.5, np.array([2.0, 1.0])
mu = 1.5 * U - 2.5 * J

S = Solver(beta=beta, gf_struct=[("up", 2), ("down", 2)], n_iw=500, n_tau=1001)
h_int = h_int_kanamori(2, U, J, spins=("up", "down"))  # or that of triqs.operators.util
iw = 1j * np.pi / beta * (2 * np.arange(-500, 500) + 1)[:, None, None]
hopping = np.diag(half_widths / 2)
for _, g in S.G_iw:
    g.data[...] = np.eye(2) * 2 / (iw + np.sqrt(iw - half_widths) * np.sqrt(iw + half_widths))

for iteration in range(n_loops):
    mean = (S.G_iw["up"].data + S.G_iw["down"].data) / 2
    for _, delta in S.Delta_iw:
        delta.data[...] = hopping @ mean @ hopping
    S.solve(h_int=h_int, h_loc0=[-mu * np.eye(2)] * 2, tolerance=tolerance, verbosity=0)
    change = np.abs(S.G_iw["up"].data - mean).max()
    print(
        f"iteration {iteration}: change of G {change:.1e}, occupations {S.results.densities['up']}",
        flush=True,
    )

figure = Figure(figsize=(9, 3.8), layout="constrained")
left, right = figure.subplots(1, 2)
low = slice(500, 520)
for k, width in enumerate(half_widths):
    left.plot(np.linspace(0, beta, 1001), -S.G_tau["up"].data[:, k, k].real, label=f"half-width {width:g}")
    sigma, error = S.Sigma_iw["up"].data[low, k, k], S.Sigma_iw_error["up"].data[low, k, k]
    right.errorbar(iw[low].imag.ravel(), -sigma.imag, error.real, marker=".")
    print(f"half-width {width:g}: -Im Sigma(iw0) = {-sigma[0].imag:.3f} +- {error[0].real:.3f}")
left.set(xlabel="τ", ylabel="−G(τ)", yscale="log", title=f"U = {U:g}, J = {J:g}, β = {beta:g}")
right.set(xlabel="ω", ylabel="−Im Σ(iω)")
left.legend()
figure.savefig("kanamori_loop.png", dpi=120)
