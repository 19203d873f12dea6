"""The records in which scripts for TRIQS 4 hand over their settings, and read them back."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, Self


class Parameters(SimpleNamespace):
    """Keywords as attributes. They are checked when they are used."""


class ConstrParametersT(Parameters):
    """The constructor's keywords, as in SolverCore(ConstrParametersT(beta=10, gf_struct=[("up", 1)]))."""


class SolveParametersT(Parameters):
    """The keywords of `solve`, as in S.solve(SolveParametersT(h_int=h_int, tolerance=1e-3))."""


class Keywords(dict[str, Any]):
    """A dict, as in CT-HYB 3, whose keys are also attributes, as in CT-HYB 4."""

    _hdf5_format_ = "Dict"

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"there is no parameter {name!r}")
        return self[name]

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    def copy(self) -> Self:
        return type(self)(self)

    def __reduce_to_dict__(self) -> dict[str, Any]:
        """An archive gets a plain dict. It can hold neither None nor a set."""
        return {name: sorted(x) if isinstance(x, set) else x for name, x in self.items() if x is not None}


@dataclass(frozen=True)
class TailFitParams:
    """A `postprocess` for `solve_generic`. It has no effect, since Σ has its exact tail."""

    fit_min_n: int | None = None
    fit_max_n: int | None = None
    fit_min_w: float | None = None
    fit_max_w: float | None = None
    fit_max_moment: int = 3


@dataclass(frozen=True)
class LegendreParams:
    """A `postprocess` for `solve_generic`. G_l gets `n_l` coefficients, but G has no noise to filter."""

    n_l: int = 40
    use_measured: bool = False


@dataclass(frozen=True)
class CRMParams:
    """A `postprocess` for `solve_generic`. Nothing is fitted, but `Sigma_dynamic`, `Sigma_dlr` and
    `G_tau_dlr` come on DLR meshes with the cutoff `w_max`, an energy, and the precision `eps`."""

    w_max: float = 10.0
    eps: float = 1e-10
