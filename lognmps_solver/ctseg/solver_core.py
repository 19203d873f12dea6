"""In place of `triqs_ctseg.solver_core`."""

from .._triqs.outputs import Results as ResultsT
from .._triqs.parameters import ConstrParametersT as ConstrParamsT
from .._triqs.parameters import SolveParametersT as SolveParamsT
from .._triqs.solver_core import SolverCore

__all__ = ["SolverCore", "ConstrParamsT", "SolveParamsT", "ResultsT"]
