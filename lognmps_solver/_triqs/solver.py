"""A solver that stands in for those of CT-HYB and CT-SEG."""

from collections.abc import Callable, Mapping
from typing import Any

from .._errors import InputError
from .._results.result import Result
from . import storage
from .containers import Blocks, kind_of, new_block_gf, points, size_of
from .outputs import moments
from .reading import check_points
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

    def Sigma_w(self, mesh: Any, broadening: float = 0.0) -> Any:
        """The last solve's Σ(ω + i `broadening`), with the Hartree term, as a BlockGf on a MeshReFreq.

        ω is an energy, counted from the chemical potential. This is what dft_tools takes for band plots:

        >>> mesh = MeshReFreq(-5.0, 5.0, 1001)
        >>> sum_k = SumkDFTTools("svo.h5", mesh=mesh)
        >>> sum_k.set_Sigma([S.Sigma_w(mesh)])
        """
        return self._on_real_axis(Result.sigma_w, mesh, broadening)

    def Sigma_w_error(self, mesh: Any, broadening: float = 0.0) -> Any:
        """The error band of each element of `Sigma_w`, as a BlockGf with real data."""
        return self._on_real_axis(Result.sigma_w_error, mesh, broadening)

    def G_w(self, mesh: Any, broadening: float = 0.0) -> Any:
        """The last solve's G(ω + i `broadening`) as a BlockGf on a MeshReFreq.

        >>> spectrum = -S.G_w(MeshReFreq(-5.0, 5.0, 1001), 0.05)["up"].data[:, 0, 0].imag / np.pi
        """
        return self._on_real_axis(Result.g_w, mesh, broadening)

    def G_w_error(self, mesh: Any, broadening: float = 0.0) -> Any:
        """The error band of each element of `G_w`, as a BlockGf with real data."""
        return self._on_real_axis(Result.g_w_error, mesh, broadening)

    def _on_real_axis(
        self, function: Callable[[Result, Any, float], Blocks], mesh: Any, broadening: float
    ) -> Any:
        if kind_of(mesh) != "MeshReFreq":
            raise InputError(
                f"mesh must be a MeshReFreq, as MeshReFreq(-5.0, 5.0, 1001), not a {kind_of(mesh)}"
            )
        check_points(size_of(mesh), "real frequencies", self.gf_struct)
        if self.result is None:
            raise InputError("there is nothing to continue to real frequencies before the first solve")
        return new_block_gf(mesh, self.beta, self.gf_struct, function(self.result, points(mesh), broadening))

    def _show(self, settings: Mapping[str, Any]) -> None:
        super()._show(settings)
        vars(self).update(moments(self.gf_struct, self.result, self.density_matrix))


storage.register(Solver)
