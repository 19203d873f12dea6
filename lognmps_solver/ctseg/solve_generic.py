"""In place of `triqs_ctseg.solve_generic`."""

from .._triqs.function_module import replace_by_function as _replace_by_function
from .._triqs.generic import solve_density
from .._triqs.generic import solve_like_ctseg as solve_generic

__all__ = ["solve_generic", "solve_density"]

_replace_by_function(__name__)
