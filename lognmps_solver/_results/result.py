"""What `solve` and `load` return."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._files.export import write_tables
from .._files.result_file import OnMesh, mesh_sizes, read_result, write_result
from .._hybridization.forms import matsubara
from .._spectra.density import SpectralDensity
from .._storage.text import FilePath, located
from .._tensors.tensor import Array
from .._validation.arrays import checked_integer
from .._validation.limits import MAX_POINTS, check_limit
from . import stored_form
from .spectra import Spectra
from .summary import summary


class Result(Spectra):
    """G, Σ and observables with their errors. Functions return a dict of arrays (points, n, n) by block.

    An error joins one standard error of sampling with the estimated bath, step and truncation errors.
    """

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes an HDF5 file, whole or not at all, that `load` and TRIQS's HDFArchive read."""
        n_iw, n_tau = mesh_sizes(self.problem)
        write_result(path, self._tree(), self.problem.beta, self._on_meshes(np.arange(-n_iw, n_iw), n_tau))

    def export(
        self, folder: str | os.PathLike[str], *, n_iw: int | None = None, n_tau: int | None = None
    ) -> list[Path]:
        """Writes G(iω), Σ(iω) and G(τ) with their errors as text, a file per block, and returns the paths."""
        usual = mesh_sizes(self.problem)
        n_iw = checked_integer(usual[0] if n_iw is None else n_iw, "n_iw", 1)
        n_tau = checked_integer(usual[1] if n_tau is None else n_tau, "n_tau", 2)
        check_limit(max(n_iw, n_tau), MAX_POINTS, "points")
        remark = f"at beta = {self.problem.beta!r}" + " (NOT converged)" * (not self.converged)
        return write_tables(folder, self._on_meshes(np.arange(n_iw), n_tau), remark)

    def __str__(self) -> str:
        return summary(self, self._record)

    def __repr__(self) -> str:
        return f"<Result by {self.method}, error {self.error:.1e}, converged={self.converged}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the stored form, which has a version and names no private class."""
        return from_tree, (self._tree(),)

    def _tree(self) -> stored_form.Tree:
        tree = stored_form.to_tree(self._problem, self._options, self._record, self._dyson.layout)
        blocks = list(self._dyson.h_loc0)
        densities = {
            str(blocks.index(name)): {"nodes": density.nodes, "weights": density.weights}
            for name, density in self._densities.items()
        }
        return tree | {"real_axis": densities} if densities else tree

    def _on_meshes(self, index: Array, n_tau: int) -> dict[str, OnMesh]:
        w, tau = matsubara(self.problem.beta, index), np.linspace(0, self.problem.beta, n_tau)
        return {
            "G_iw": OnMesh(False, w, self.g_iw(1j * w), self.g_iw_error(1j * w)),
            "Sigma_iw": OnMesh(False, w, self.sigma_iw(1j * w), self.sigma_iw_error(1j * w)),
            "G_tau": OnMesh(True, tau, self.g_tau(tau), self.g_tau_error(tau)),
        }


def from_tree(tree: Mapping[str, Any]) -> Result:
    """The result with this stored form. Nothing is fitted or cleaned again."""
    with stored_form.reporting_damage():
        problem, options, record = stored_form.parts_of(tree)
        densities = {
            problem.gf_struct[int(k)][0]: SpectralDensity(np.array(part["nodes"]), np.array(part["weights"]))
            for k, part in tree.get("real_axis", {}).items()
        }
        return Result(problem, options, record, densities)


def load(path: FilePath) -> Result:
    """The result that `Result.save` or `lognmps run` wrote."""
    with located(path):
        return from_tree(read_result(path, stored_form.check_version))
