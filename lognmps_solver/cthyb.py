"""The names of `triqs_cthyb` and no others: `from lognmps_solver.cthyb import *` replaces its import."""

from collections.abc import Mapping as _Mapping
from typing import Any as _Any

from ._triqs import reading as _reading
from ._triqs.generic import solve_like_cthyb as solve_generic
from ._triqs.parameters import ConstrParametersT, CRMParams, LegendreParams, SolveParametersT, TailFitParams
from ._triqs.solver import Solver
from ._triqs.solver_core import SolverCore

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

_NFFT_BUFFER = 100
"""CT-HYB's default."""


def estimate_nfft_buf_size(gf_struct: _Any, pert_order_histograms: _Mapping[str, _Any]) -> dict[str, int]:
    """A value for `nfft_buf_sizes`: CT-HYB's default for each block. No buffer is used here, and no
    perturbation orders are sampled to estimate one from."""
    return {name: _NFFT_BUFFER for name, _ in _reading.block_structure(gf_struct)}
