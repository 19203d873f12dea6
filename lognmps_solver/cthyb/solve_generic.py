"""In place of `triqs_cthyb.solve_generic`."""

from .._triqs.function_module import replace_by_function as _replace_by_function
from .._triqs.generic import solve_like_cthyb as solve_generic
from .._triqs.parameters import CRMParams, LegendreParams, TailFitParams

__all__ = ["solve_generic", "TailFitParams", "LegendreParams", "CRMParams"]

_replace_by_function(__name__)
