"""In place of `triqs_ctseg.solver`."""

from .._triqs.solver import Solver
from .._triqs.solver_core import SolverCore

__all__ = ["Solver", "SolverCore"]
