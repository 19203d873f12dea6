"""In place of `triqs_ctseg.solve_generic`."""

from .._triqs.callable_module import make_callable as _make_callable
from .._triqs.generic import solve_density
from .._triqs.generic import solve_like_ctseg as solve_generic

__all__ = ["solve_generic", "solve_density"]

_make_callable(__name__)
