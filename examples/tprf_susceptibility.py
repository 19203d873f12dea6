"""The uniform spin susceptibility of the square lattice, from TPRF's Bethe-Salpeter equation and from a
field.

It needs TRIQS and TPRF. The model is half filled, with t = 1, U = 10 and β = 1.
"""

import numpy as np
from triqs.gf import Gf, MeshImFreq, MeshProduct
from triqs_tprf.bse import solve_lattice_bse
from triqs_tprf.chi_from_gg2 import chi0_from_gg2_PH
from triqs_tprf.lattice import lattice_dyson_g_w, lattice_dyson_g_wk
from triqs_tprf.linalg import inverse_PH
from triqs_tprf.tight_binding import TBLattice

from lognmps_solver import Solver, n

BETA, U, FIELD, BOXES = 1.0, 10.0, 0.02, (10, 20, 40)
KEYWORDS = {"h_int": U * n("up", 0) * n("dn", 0), "tolerance": 1e-4, "verbosity": 0}

hoppings = {step: [[-1.0]] for step in ((1, 0), (-1, 0), (0, 1), (0, -1))}
lattice = TBLattice(units=[(1, 0, 0), (0, 1, 0)], hoppings=hoppings)
band = lattice.fourier(lattice.get_kmesh((8, 8, 1)))


def converge(field):
    """The field adds -field (n↑ - n↓) to H."""
    solver, mu = Solver(BETA, [("up", 1), ("dn", 1)], n_iw=200), {"up": U / 2 + field, "dn": U / 2 - field}
    solver.Sigma_iw << U / 2
    for _ in range(30):
        before = solver.G_iw["up"].data.copy()
        for spin, sigma in solver.Sigma_iw:
            solver.G0_iw[spin].data[:] = 1 / (1 / lattice_dyson_g_w(mu[spin], band, sigma).data + sigma.data)
        solver.solve(**KEYWORDS)
        if np.abs(solver.G_iw["up"].data - before).max() < 2e-7:
            return solver
    raise SystemExit("the loop did not converge")


def uniform(solver, box):
    """From the innermost 2 `box` fermionic frequencies."""
    fermionic, kept = MeshImFreq(BETA, "Fermion", box), slice(BOXES[-1] - box, BOXES[-1] + box)
    chi = Gf(mesh=MeshProduct(MeshImFreq(BETA, "Boson", 1), fermionic, fermionic), target_shape=[1] * 4)
    chi.data[:] = (solver.G2_iw_ph["up", "up"].data - solver.G2_iw_ph["up", "dn"].data)[:, kept, kept]
    gamma = inverse_PH(chi0_from_gg2_PH(solver.G_iw["up"], chi)) - inverse_PH(chi)
    chi_kw, _ = solve_lattice_bse(lattice_dyson_g_wk(U / 2, band, solver.Sigma_iw["up"]), gamma)
    return chi_kw.data[0, 0].real.item()


solver = converge(0.0)
solver.solve(
    **KEYWORDS,
    measure_G2_iw_ph=True,
    measure_G2_blocks={("up", "up"), ("up", "dn")},
    measure_G2_n_bosonic=1,
    measure_G2_n_fermionic=BOXES[-1],
)
# The error of a box is a series in its inverse size.
from_equation = np.polyfit(1 / np.array(BOXES), [uniform(solver, box) for box in BOXES], 2)[-1]
densities = converge(FIELD).results.densities
print(f"susceptibility from the Bethe-Salpeter equation: {from_equation:.4f}")
print(f"susceptibility from a field: {(densities['up'] - densities['dn']).item() / (2 * FIELD):.4f}")
