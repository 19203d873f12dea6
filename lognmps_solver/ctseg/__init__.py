"""The names and submodules of `triqs_ctseg`: `from lognmps_solver.ctseg import *` replaces its import."""

from . import postprocessing as postprocessing
from .solve_generic import solve_density, solve_generic
from .solver import Solver
from .solver_core import ConstrParamsT, ResultsT, SolveParamsT, SolverCore

__all__ = [
    "Solver",
    "SolverCore",
    "solve_generic",
    "solve_density",
    "ConstrParamsT",
    "SolveParamsT",
    "ResultsT",
]
