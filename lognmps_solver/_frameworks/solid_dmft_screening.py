"""solid_dmft's `dyn_density_density`, whose retarded part it hands to CT-SEG only."""

from itertools import product
from typing import Any

import numpy as np

from .._errors import InputError
from .._triqs.containers import backend, by_pair
from .._triqs.solver import Solver

SCREENED = "dyn_density_density"


def fill_screening(solver: Solver, theirs: Any) -> None:
    """Sets `D0_tau` to the real U_ijij(τ) for equal and opposite spins alike, if the impurity asks for it.

    `theirs` is solid_dmft's wrapper of a solver. Its `h_int` is already the bare interaction.
    """
    index, sum_k = theirs.icrsh, theirs.sum_k
    if theirs.general_params["h_int_type"][index] != SCREENED:
        return
    if sum_k.SO:
        raise InputError(f'h_int_type = "{SCREENED}" does not support spin-orbit coupling')
    if "Uloc_dlr" not in (theirs.gw_params or {}):
        raise InputError(f'h_int_type = "{SCREENED}" needs U(iω), which [gw] reads only with code = "aimbes"')
    tensor, size = (
        theirs.gw_params["Uloc_dlr"][index]["up"],
        sum_k.corr_shells[sum_k.inequiv_to_corr[index]]["dim"],
    )
    direct = np.zeros((solver.n_tau_bosonic, size, size))
    for i, j in product(range(size), repeat=2):
        direct[:, i, j] = backend().gf.make_gf_imtime(tensor[i, j, i, j], solver.n_tau_bosonic).data.real
    places = sum_k.solver_to_sumk[index]
    orbitals = {name: [places[name, i][1] for i in range(count)] for name, count in solver.gf_struct}
    for (a, b), g in by_pair(solver.D0_tau, "D0_tau").items():
        g.data[...] = direct[:, orbitals[a]][:, :, orbitals[b]]
    solver._retarded()  # so that a refusal comes before the first iteration
