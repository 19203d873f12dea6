from types import SimpleNamespace

from screened_models import two_orbitals
from triqs_cthyb.solver import Solver
from triqs_cthyb.tail_fit import green_high_frequency_moments, sigma_high_frequency_moments  # noqa: F401
from triqs_cthyb.util import orbital_occupations  # noqa: F401
from triqs_support import anderson, fill

import lognmps_solver as ls


class Wrapper:
    def __init__(self, general, section, index, gw):
        self.general_params, self.icrsh, self.gw_params = general, index, gw
        self.problem = two_orbitals() if gw else anderson()
        blocks = self.problem.gf_struct
        self.solver_params = {"measure_density_matrix": False, "measure_chi": None, "loc_n_max": 99} | section
        self.triqs_solver_params = {name: self.solver_params[name] for name in ("length_cycle", "loc_n_max")}
        self.sum_k = SimpleNamespace(
            SO=0,
            gf_struct_solver_list={index: blocks},
            inequiv_to_corr={index: index},
            corr_shells={index: {"dim": len(blocks) // 2}},
            solver_to_sumk={
                index: {(b, 0): (b[:-2], int(b.endswith("_0"))) for b, _ in blocks}
            },  # in reverse
            symm_deg_gf=lambda g, ish: None,
        )
        self.Sigma_freq = ls.Solver(general["beta"], blocks, general["n_iw"], 2).Sigma_iw
        self.triqs_solver = Solver(beta=general["beta"], gf_struct=blocks)

    def solve(self, it):
        h_int = fill(self.triqs_solver, self.problem)["h_int"]
        self.triqs_solver.solve(h_int=h_int, **self.triqs_solver_params)


def create_solver(general, section, index, gw):
    if section["type"] == "cthyb":
        return Wrapper(general, section, index, gw)
    return SimpleNamespace(icrsh=index, solve=lambda it: print("another solver takes", index, flush=True))
