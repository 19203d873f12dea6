"""In place of `triqs_cthyb.solver_core`."""

from .._triqs.parameters import ConstrParametersT, SolveParametersT
from .._triqs.solver_core import SolverCore

__all__ = ["SolverCore", "ConstrParametersT", "SolveParametersT"]
