"""In place of `triqs_cthyb.solver`."""

from .._triqs.solver import Solver
from .._triqs.solver_core import SolverCore

__all__ = ["Solver", "SolverCore"]
