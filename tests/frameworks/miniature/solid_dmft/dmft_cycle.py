from types import SimpleNamespace

from triqs_cthyb.solver import Solver
from triqs_cthyb.tail_fit import green_high_frequency_moments, sigma_high_frequency_moments  # noqa: F401
from triqs_cthyb.util import orbital_occupations  # noqa: F401
from triqs_support import SPINS, anderson, fill

import lognmps_solver as ls


class Wrapper:
    def __init__(self, general, section, index):
        self.general_params, self.icrsh = general, index
        self.solver_params = {"measure_density_matrix": False, "measure_chi": None, "loc_n_max": 99} | section
        self.triqs_solver_params = {name: self.solver_params[name] for name in ("length_cycle", "loc_n_max")}
        self.sum_k = SimpleNamespace(gf_struct_solver_list={index: SPINS}, symm_deg_gf=lambda g, ish: None)
        self.Sigma_freq = ls.Solver(general["beta"], SPINS, general["n_iw"], 2).Sigma_iw
        self.triqs_solver = Solver(beta=general["beta"], gf_struct=SPINS)

    def solve(self, it):
        h_int = fill(self.triqs_solver, anderson())["h_int"]
        self.triqs_solver.solve(h_int=h_int, **self.triqs_solver_params)


def create_solver(general, section, index):
    if section["type"] == "cthyb":
        return Wrapper(general, section, index)
    return SimpleNamespace(icrsh=index, solve=lambda it: print("another solver takes", index, flush=True))
