"""A solver that stands in for those of CT-HYB and CT-SEG."""

from collections.abc import Mapping
from typing import Any

from . import storage
from .outputs import moments
from .solver_core import SolverCore


class Solver(SolverCore):
    """An impurity solver with the constructor, keywords and outputs of `triqs_cthyb.Solver`.

    Fill `G0_iw`, or else `Delta_tau` or `Delta_iw` and pass `h_loc0` to `solve`. `mesh` replaces the
    `n_iw` regular frequencies, for instance by a MeshDLRImFreq. doc/triqs.md lists the outputs; `result`
    is the last solve's `Result`.
    """

    _hdf5_format_ = "lognmps_solver.Solver"

    Sigma_Hartree: dict[str, Any]
    Sigma_moments: dict[str, Any]

    def __init__(
        self,
        beta: float,
        gf_struct: Any = None,
        n_iw: int = 1025,
        n_tau: int = 10001,
        n_l: int = 30,
        delta_interface: bool = False,
        *,
        n_tau_bosonic: int | None = None,
        mesh: Any = None,
    ) -> None:
        super().__init__(
            beta, gf_struct, n_iw, n_tau, n_l, delta_interface, n_tau_bosonic=n_tau_bosonic, mesh=mesh
        )

    def _show(self, settings: Mapping[str, Any]) -> None:
        super()._show(settings)
        vars(self).update(moments(self.gf_struct, self.result, self.density_matrix))


storage.register(Solver)
