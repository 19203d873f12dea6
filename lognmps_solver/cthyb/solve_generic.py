"""In place of `triqs_cthyb.solve_generic`."""

from .._triqs.callable_module import make_callable as _make_callable
from .._triqs.generic import solve_like_cthyb as solve_generic
from .._triqs.parameters import CRMParams, LegendreParams, TailFitParams

__all__ = ["solve_generic", "TailFitParams", "LegendreParams", "CRMParams"]

_make_callable(__name__)
