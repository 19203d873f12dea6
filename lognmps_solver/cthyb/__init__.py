"""The names and submodules of `triqs_cthyb`: `from lognmps_solver.cthyb import *` replaces its import."""

from . import tail_fit as tail_fit
from .solve_generic import CRMParams, LegendreParams, TailFitParams, solve_generic
from .solver import Solver
from .solver_core import ConstrParametersT, SolveParametersT, SolverCore
from .util import estimate_nfft_buf_size

__all__ = [
    "Solver",
    "SolverCore",
    "estimate_nfft_buf_size",
    "solve_generic",
    "TailFitParams",
    "LegendreParams",
    "CRMParams",
    "ConstrParametersT",
    "SolveParametersT",
]
