"""A finite-temperature quantum impurity solver.

State an `ImpurityProblem`, `solve` it, and read the `Result`; or use `Solver` in place of TRIQS's CT-HYB.
All energies share one unit of your choice, and β and τ are in its inverse. Every name has a help() with an
example, which assumes the first two lines of this one:

>>> import numpy as np
>>> import lognmps_solver as ls
>>> atom = ls.ImpurityProblem(10.0, {"up": -1.0, "dn": -1.0}, 2.0 * ls.n("up", 0) * ls.n("dn", 0))
>>> ls.solve(atom, verbosity=0).density["up"].round(6)
array([[0.5]])
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._compat import pickles as _pickles
from ._errors import ConvergenceWarning, InputError, NumericalError
from ._version import __version__

if _TYPE_CHECKING:
    from ._bath.fit import BathFit, fit_bath
    from ._hybridization.bath import Bath
    from ._hybridization.bath_pairing import BathPairing
    from ._hybridization.forms import MatsubaraData, TauData
    from ._measure.sums import matsubara_sum
    from ._model.bosons import Boson, RetardedInteraction
    from ._model.interactions import h_int_density, h_int_kanamori, h_int_tensor
    from ._model.operators import Operator, c, c_dag, n
    from ._model.problem import ImpurityProblem
    from ._model.shells import spin_orbit_matrix
    from ._model.slater import h_int_slater
    from ._quimb.evolve import Evolution, evolve
    from ._results.result import Result, load
    from ._solve.forecast import forecast
    from ._solve.solve import solve
    from ._triqs.generic import solve_generic
    from ._triqs.solver import Solver

_HOMES = {
    "_bath.fit": ("BathFit", "fit_bath"),
    "_quimb.evolve": ("Evolution", "evolve"),
    "_hybridization.bath": ("Bath",),
    "_hybridization.bath_pairing": ("BathPairing",),
    "_hybridization.forms": ("MatsubaraData", "TauData"),
    "_measure.sums": ("matsubara_sum",),
    "_model.bosons": ("Boson", "RetardedInteraction"),
    "_model.interactions": ("h_int_density", "h_int_kanamori", "h_int_tensor"),
    "_model.operators": ("Operator", "c", "c_dag", "n"),
    "_model.problem": ("ImpurityProblem",),
    "_model.shells": ("spin_orbit_matrix",),
    "_model.slater": ("h_int_slater",),
    "_results.result": ("Result", "load"),
    "_solve.forecast": ("forecast",),
    "_solve.solve": ("solve",),
    "_triqs.generic": ("solve_generic",),
    "_triqs.solver": ("Solver",),
}

_pickles.register()

__all__ = [
    "Solver",
    "solve_generic",
    "Result",
    "__version__",
    "solve",
    "Bath",
    "BathFit",
    "BathPairing",
    "Boson",
    "ConvergenceWarning",
    "Evolution",
    "ImpurityProblem",
    "InputError",
    "MatsubaraData",
    "NumericalError",
    "Operator",
    "RetardedInteraction",
    "TauData",
    "c",
    "c_dag",
    "evolve",
    "fit_bath",
    "forecast",
    "h_int_density",
    "h_int_kanamori",
    "h_int_slater",
    "h_int_tensor",
    "load",
    "matsubara_sum",
    "n",
    "spin_orbit_matrix",
]


def __getattr__(name: str) -> object:
    """A name is imported when it is first asked for. So TRIQS is loaded only by those who use it, and the
    command can take charge of Ctrl-C before NumPy loads."""
    for home, names in _HOMES.items():
        if name in names:
            return globals().setdefault(name, getattr(_import_module(f".{home}", __name__), name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
