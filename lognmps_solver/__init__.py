"""A finite-temperature quantum impurity solver."""

from ._errors import ConvergenceWarning, InputError, NumericalError
from ._model.bath import Bath
from ._model.fit import BathFit, fit_bath
from ._model.hybridization import MatsubaraData, TauData
from ._model.interactions import h_int_density, h_int_kanamori, h_int_tensor
from ._model.operators import Operator, c, c_dag, n
from ._model.problem import ImpurityProblem
from ._solver.files import load
from ._solver.result import Result
from ._solver.solve import solve
from ._version import __version__

__all__ = [
    "Result",
    "__version__",
    "solve",
    "Bath",
    "BathFit",
    "ConvergenceWarning",
    "ImpurityProblem",
    "InputError",
    "MatsubaraData",
    "NumericalError",
    "Operator",
    "TauData",
    "c",
    "c_dag",
    "fit_bath",
    "h_int_density",
    "h_int_kanamori",
    "h_int_tensor",
    "load",
    "n",
]
