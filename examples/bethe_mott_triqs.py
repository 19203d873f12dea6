"""The Hubbard model on the Bethe lattice, from metal to Mott insulator, written as for CT-HYB.

Run it with python or mpirun. It writes bethe_mott_triqs.png. --quick takes a few seconds.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

from lognmps_solver import Solver

try:
    from triqs.gf import SemiCircular, inverse, iOmega_n
    from triqs.operators import n
    from triqs.utility import mpi
except ImportError:  # pip install dcorelib
    from dcorelib.triqs_compat.gf import SemiCircular, inverse, iOmega_n
    from dcorelib.triqs_compat.mpi import mpi

    from lognmps_solver import n

beta, interactions, n_loops = (8, [1, 4], 2) if "--quick" in sys.argv else (50, [1, 2, 2.3, 2.7, 4], 30)
t = 0.5

S = Solver(beta=beta, gf_struct=[("up", 1), ("down", 1)])
S.G_iw << SemiCircular(2 * t)

figure = Figure(figsize=(9, 3.8), layout="constrained")
left, right = figure.subplots(1, 2, sharex=True)
w = np.pi / beta * (2 * np.arange(-S.n_iw, S.n_iw) + 1)
shown = (w > 0) & (w < 3)

for U in interactions:
    for _ in range(n_loops):
        g = 0.5 * (S.G_iw["up"] + S.G_iw["down"])
        for _, g0 in S.G0_iw:
            g0 << inverse(iOmega_n + U / 2 - t**2 * g)
        S.solve(h_int=U * n("up", 0) * n("down", 0), verbosity=0)
        change = np.abs(S.G_iw["up"].data - g.data).max()
        if change < 1e-3:
            break
    mpi.report(f"U = {U}: -beta G(beta/2) / pi = {-beta / np.pi * S.G_tau['up'].data[5000, 0, 0].real:.4f}")
    mpi.report(f"  last change of G {change:.1e}")
    for axes, value, error in ((left, S.G_iw, S.G_iw_error), (right, S.Sigma_iw, S.Sigma_iw_error)):
        y, bars = -value["up"].data[shown, 0, 0].imag, error["up"].data[shown, 0, 0].real
        axes.errorbar(w[shown], y, bars, marker=".", label=f"U = {U}")

left.set(xlabel="ω", ylabel="−Im G(iω)", title=f"Bethe lattice of half-width 1, β = {beta}")
right.set(xlabel="ω", ylabel="−Im Σ(iω)", yscale="log")
left.legend()
if mpi.is_master_node():
    figure.savefig("bethe_mott_triqs.png", dpi=120)
