"""The solves of `Solver` behind the stored files with the impurity's state. It must run with every release.

A `Solver` takes Δ as a table, so a bath is always fitted, and its digits would enter the keys of the runs.
These impurities have none.
"""

from typing import NamedTuple

import numpy as np

import lognmps_solver as ls

from .cases import BETA, IW


class Job(NamedTuple):
    problem: ls.ImpurityProblem
    keywords: dict


def _atom(orbitals, hopping):
    levels = np.diag(np.linspace(-1.2, -0.7, orbitals)) + hopping * (1 - np.eye(orbitals))
    blocks = {"up": levels, "dn": levels + 0.2 * np.eye(orbitals)}
    return ls.ImpurityProblem(BETA, blocks, ls.h_int_kanamori(orbitals, 2.0, 0.3))


_PAIR, _DOCC = _atom(2, 0.25), {"docc": ls.n("up", 0) * ls.n("dn", 0)}
JOBS = {
    "state_hist": Job(_PAIR, {"measure_state_hist": True, "measure_nn_static": True, "observables": _DOCC}),
    "density_matrix": Job(_PAIR, {"measure_density_matrix": True, "measure_nn_tau": True}),
    "d_shell": Job(_atom(5, 0.0), {"measure_density_matrix": True, "method": "auto"}),
}
"""The first needs only dcorelib, and the others TRIQS. The second asks for what `solve_generic` does."""


def solved(name, **changes):
    problem, keywords = JOBS[name]
    solver = ls.Solver(BETA, problem.gf_struct, n_iw=len(IW), n_tau=129, n_l=4, delta_interface=True)
    common = {"h_int": problem.h_int, "h_loc0": problem.h_loc0, "method": "purification", "verbosity": 0}
    solver.solve(**common | keywords | changes)
    return solver
