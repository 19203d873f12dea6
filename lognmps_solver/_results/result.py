"""What `solve` and `load` return."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np

from .._files.export import TextTable, function_tables, write_tables
from .._files.result_file import OnMesh, mesh_sizes, read_result, write_result
from .._hybridization.frequencies import matsubara
from .._spectra.density import SpectralDensity
from .._storage.text import FilePath, located
from .._tensors.tensor import Array
from .._validation.arrays import checked_integer
from . import stored_form
from .anomalous import Anomalous, by_name, corners
from .paired import Paired
from .spectra import Spectra
from .summary import errors_are_known, summary, total_error
from .tables import (
    bath_tables,
    correlator_tables,
    local_state_tables,
    multipoint_tables,
    real_axis_tables,
    statics_table,
    two_particle_tables,
)


class Result(Spectra):
    """G, Σ and observables with their errors, as `solve` and `load` return them.

    Functions return a dict by block of arrays (points, n, n), where n is the block's number of orbitals. Each
    has a twin that ends in `_error`, with real values of the same shape and unit. An error joins one standard
    error of sampling with the estimated systematic errors. `print(result)` gives a summary.

    The examples of the members continue this one:

    >>> bath, up, dn = ls.Bath([-0.5, 0.5], [0.3, 0.3]), ls.n("up", 0), ls.n("dn", 0)
    >>> problem = ls.ImpurityProblem(10.0, {"up": -1, "dn": -1}, 2 * up * dn, {"up": bath, "dn": bath})
    >>> measured = {"observables": {"docc": up * dn}, "correlators": {"nn": (up, dn)}, "density_matrix": True}
    >>> result = ls.solve(problem, **measured, scan_betas=[2], verbosity=0)
    >>> iw = 1j * np.pi / 10.0 * (2 * np.arange(100) + 1)
    >>> result.g_iw(iw)["up"].shape
    (100, 1, 1)
    """

    @property
    def anomalous(self) -> Anomalous:
        """The anomalous parts of G and Σ, for a problem with `anomalous` or `pair_field`.

        It has `g_iw`, `sigma_iw`, `g_tau`, `sigma_moments`, `g_w`, `sigma_w` and their `_error` twins, which
        return dicts by pair of blocks.
        """
        return Anomalous(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes an HDF5 file, whole or not at all, that `load` and TRIQS's HDFArchive read.

        It replaces any file at `path`. Under MPI, one rank or all may call this.

        >>> result.save("result.h5")
        """
        n_iw, n_tau = mesh_sizes(self.problem)
        write_result(path, self._tree(), self.problem.beta, self._on_meshes(np.arange(-n_iw, n_iw), n_tau))

    def export(
        self,
        folder: str | os.PathLike[str],
        *,
        n_iw: int | None = None,
        n_tau: int | None = None,
        n_w: int | None = None,
        w_max: float | None = None,
        broadening: float | None = None,
    ) -> list[Path]:
        """Writes all that the result holds, with errors, as text tables, and returns their paths.

        The meshes have `n_iw` Matsubara frequencies, `n_tau` times, and `n_w` real frequencies (1001) within
        `w_max` of zero, by default the whole spectrum. `n_w=0` skips the continuation, which takes seconds.
        The `broadening` is 0, or 1% of their span if all baths are discrete. doc/batch.md lists the files.

        >>> paths = result.export("tables", n_iw=100, n_tau=201, n_w=0)
        """
        usual = mesh_sizes(self.problem)
        n_iw = checked_integer(usual[0] if n_iw is None else n_iw, "n_iw", 1)
        n_tau = checked_integer(usual[1] if n_tau is None else n_tau, "n_tau", 2)
        self._check_mesh(n_iw, "n_iw")
        self._check_mesh(n_tau, "n_tau")
        omega, broadening = self._real_mesh(n_w, w_max, broadening)

        def tables() -> Iterator[TextTable]:
            for name, f in self._on_meshes(np.arange(n_iw), n_tau).items():
                mesh = "tau" if f.in_time else "w", f.points
                yield from function_tables(name, "block", mesh, f.values, f.errors)
            yield from correlator_tables(self, n_iw, n_tau)
            yield from two_particle_tables(self)
            yield from multipoint_tables(self)
            yield statics_table(self)
            yield from local_state_tables(self)
            yield from bath_tables(self)
            if len(omega):
                yield from real_axis_tables(self, omega, broadening)

        remark = f"at beta = {self.problem.beta!r}" + " (NOT converged)" * (not self.converged)
        remark += " (errors unknown: those below are stand-ins)" * (not errors_are_known(self))
        return write_tables(folder, tables(), remark)

    def __str__(self) -> str:
        return summary(self, self._record)

    def __repr__(self) -> str:
        return f"<Result by {self.method}, error {total_error(self)}, converged={self.converged}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the stored form, which has a version and names no private class."""
        return from_tree, (self._tree(),)

    def _tree(self) -> stored_form.Tree:
        tree = stored_form.to_tree(self._problem, self._options, self._record, self._dyson.layout)
        blocks = list(self._dyson.h_loc0)
        densities = {
            str(blocks.index(name)): {"nodes": density.nodes, "weights": density.weights}
            for name, density in self._real_axis.densities.items()
        }
        return tree | {"real_axis": densities} if densities else tree

    def _on_meshes(self, index: Array, n_tau: int) -> dict[str, OnMesh]:
        w, tau = matsubara(self.problem.beta, index), np.linspace(0, self.problem.beta, n_tau)
        return {
            "G_iw": OnMesh(False, w, self.g_iw(1j * w), self.g_iw_error(1j * w)),
            "Sigma_iw": OnMesh(False, w, self.sigma_iw(1j * w), self.sigma_iw_error(1j * w)),
            "G_tau": OnMesh(True, tau, self.g_tau(tau), self.g_tau_error(tau)),
        }


class PairedResult(Paired, Result):
    """The `Result` of a problem with pairs of blocks."""

    def _tree(self) -> stored_form.Tree:
        paired = stored_form.paired_tree(self._problem, self._options)
        return cast(Result, self._nambu)._tree() | {"paired": paired}

    def _on_meshes(self, index: Array, n_tau: int) -> dict[str, OnMesh]:
        nambu, pairs = cast(Result, self._nambu)._on_meshes(index, n_tau), self._problem._pairs
        return super()._on_meshes(index, n_tau) | {
            name.replace("_", "_an_"): f._replace(
                values=by_name(corners(f.values, pairs), pairs),
                errors=by_name(corners(f.errors, pairs), pairs),
            )
            for name, f in nambu.items()
        }


def from_tree(tree: Mapping[str, Any]) -> Result:
    """The result with this stored form. Nothing is fitted or cleaned again."""
    with stored_form.reporting_damage():
        problem, options, record = stored_form.parts_of(tree)
        densities = {
            problem.gf_struct[int(k)][0]: SpectralDensity(np.array(part["nodes"]), np.array(part["weights"]))
            for k, part in tree.get("real_axis", {}).items()
        }
        result = Result(problem, options, record, densities)
        return PairedResult(*stored_form.paired_parts(tree["paired"]), result) if "paired" in tree else result


def load(path: FilePath) -> Result:
    """The `Result` that `Result.save` or `lognmps run` wrote.

    A damaged or foreign file, or one of a newer format, raises `InputError`.

    >>> result.save("result.h5")
    >>> ls.load("result.h5").converged
    True
    """
    with located(path):
        return from_tree(read_result(path, stored_form.check_version))
