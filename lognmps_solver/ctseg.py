"""The names of `triqs_ctseg` and no others: `from lognmps_solver.ctseg import *` replaces its import."""

from ._triqs.generic import solve_density
from ._triqs.generic import solve_like_ctseg as solve_generic
from ._triqs.outputs import Results as ResultsT
from ._triqs.parameters import ConstrParametersT as ConstrParamsT
from ._triqs.parameters import SolveParametersT as SolveParamsT
from ._triqs.solver import Solver
from ._triqs.solver_core import SolverCore

__all__ = [
    "Solver",
    "SolverCore",
    "solve_generic",
    "solve_density",
    "ConstrParamsT",
    "SolveParamsT",
    "ResultsT",
]
