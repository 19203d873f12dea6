"""A finite-temperature quantum impurity solver."""

from typing import TYPE_CHECKING as _TYPE_CHECKING

from . import _former_names
from ._bath.fit import BathFit, fit_bath
from ._chains.evolve import Evolution, evolve
from ._errors import ConvergenceWarning, InputError, NumericalError
from ._hybridization.bath import Bath
from ._hybridization.forms import MatsubaraData, TauData
from ._model.interactions import h_int_density, h_int_kanamori, h_int_tensor
from ._model.operators import Operator, c, c_dag, n
from ._model.problem import ImpurityProblem
from ._results.result import Result, load
from ._solve.forecast import forecast
from ._solve.solve import solve
from ._version import __version__

if _TYPE_CHECKING:
    from ._triqs.generic import solve_generic
    from ._triqs.solver import Solver

_former_names.register()

__all__ = [
    "Solver",
    "solve_generic",
    "Result",
    "__version__",
    "solve",
    "Bath",
    "BathFit",
    "ConvergenceWarning",
    "Evolution",
    "ImpurityProblem",
    "InputError",
    "MatsubaraData",
    "NumericalError",
    "Operator",
    "TauData",
    "c",
    "c_dag",
    "evolve",
    "fit_bath",
    "forecast",
    "h_int_density",
    "h_int_kanamori",
    "h_int_tensor",
    "load",
    "n",
]


def __getattr__(name: str) -> object:
    """The TRIQS interface loads TRIQS, so it is imported only when asked for."""
    if name not in ("Solver", "solve_generic"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from ._triqs import generic

    return getattr(generic, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
