"""Result files and text tables. doc/batch.md describes both."""

import io
import os
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import numpy as np

from .._errors import InputError
from .._model.hybridization import MatsubaraData, TauData, matsubara, matsubara_index
from .._model.limits import MAX_POINTS, check_limit
from .._model.problem import ImpurityProblem
from .._model.text import FilePath, located
from .._storage.atomic import check_writable, replacing
from .._storage.hdf5 import BlockGf, read_dict, write_archive
from .._storage.hdf5_reader import opened
from .._tensors.tensor import Array
from .options import checked_integer
from .result import Blocks, Result
from .serial import check_version, from_tree, to_tree

_GROUP = "lognmps_solver"
_N_IW, _N_TAU = 1025, 10001
"""TRIQS's usual meshes."""


class _Function(NamedTuple):
    in_time: bool
    points: Array
    values: Blocks
    errors: Blocks


def load(path: FilePath) -> Result:
    """The result that `Result.save` or `lognmps run` wrote."""
    with located(path):
        with opened(path, "it is damaged") as root:
            if _GROUP not in root:
                raise InputError(f"it is not a result of lognmps_solver; it holds {root.listing()}")
            check_version(int(root[_GROUP]["version"].number()))
            tree = read_dict(root[_GROUP])
        return from_tree(tree)


def save(result: Result, path: FilePath) -> None:
    """Ranks need not agree on who calls this: each writes a whole file of its own and then renames it."""
    target = _path(path)
    check_writable(target, "result")
    n_iw, n_tau = _mesh_sizes(result.problem)
    views = {
        name + suffix: BlockGf(result.problem.beta, blocks, function.in_time)
        for name, function in _functions(result, np.arange(-n_iw, n_iw), n_tau).items()
        for suffix, blocks in (("", function.values), ("_error", function.errors))
    }
    write_archive(target, {_GROUP: to_tree(result), **views})


def export(result: Result, folder: FilePath, n_iw: int | None, n_tau: int | None) -> list[Path]:
    usual = _mesh_sizes(result.problem)
    n_iw = checked_integer(usual[0] if n_iw is None else n_iw, "n_iw", 1)
    n_tau = checked_integer(usual[1] if n_tau is None else n_tau, "n_tau", 2)
    check_limit(max(n_iw, n_tau), MAX_POINTS, "points")
    with located(f"cannot make the folder {(target := _path(folder))}"):
        target.mkdir(parents=True, exist_ok=True)
    labels, written = _file_labels([name for name, _ in result.problem.gf_struct]), []
    for name, function in _functions(result, np.arange(n_iw), n_tau).items():
        for block, label in labels.items():
            check_writable(path := target / f"{name}_{label}.dat", "table")
            title = f"{name} of block {block!a} at beta = {result.problem.beta!r}"
            with replacing(path) as file:
                file.write(_table(function, block, title + " (NOT converged)" * (not result.converged)))
            written.append(path)
    return written


def _path(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"expected a path, not {path!r:.60}")
    return Path(os.path.expanduser(path))


def _mesh_sizes(problem: ImpurityProblem) -> tuple[int, int]:
    """Those of Δ if it came on a regular mesh, so that TRIQS can combine the results with the input."""
    n_iw, n_tau = _N_IW, _N_TAU
    for delta in problem.delta.values():
        if isinstance(delta, MatsubaraData) and matsubara_index(problem.beta, delta.iw[-1]) < len(delta.iw):
            n_iw = len(delta.iw)
        if isinstance(delta, TauData) and np.ptp(np.diff(delta.tau)) < 1e-12 * problem.beta:
            n_tau = len(delta.tau)
    return n_iw, n_tau


def _functions(result: Result, index: Array, n_tau: int) -> dict[str, _Function]:
    w, tau = matsubara(result.problem.beta, index), np.linspace(0, result.problem.beta, n_tau)
    return {
        "G_iw": _Function(False, w, result.g_iw(1j * w), result.g_iw_error(1j * w)),
        "Sigma_iw": _Function(False, w, result.sigma_iw(1j * w), result.sigma_iw_error(1j * w)),
        "G_tau": _Function(True, tau, result.g_tau(tau), result.g_tau_error(tau)),
    }


def _file_labels(names: list[str]) -> dict[str, str]:
    """Percent-encoded, and numbered if they would be too long or differ in case only."""
    labels = [quote(name, safe="", errors="surrogatepass") for name in names]
    if len({label.lower() for label in labels}) < len(labels) or max(map(len, labels)) > 100:
        labels = [f"{k}_{label[:100]}" for k, label in enumerate(labels)]
    return dict(zip(names, labels, strict=True))


def _table(function: _Function, block: str, title: str) -> bytes:
    values, errors = function.values[block], function.errors[block]
    elements = [f"[{i},{j}]" for i, j in np.ndindex(values.shape[1:])]
    header = ["tau" if function.in_time else "w", *(part + e for e in elements for part in ("Re", "Im"))]
    header += [f"error{e}" for e in elements]
    pairs = np.stack([values.real, values.imag], axis=-1)
    rows = np.hstack([x.reshape(len(values), -1) for x in (function.points, pairs, errors)])
    text = io.BytesIO()
    np.savetxt(text, rows, "% .16e", header=f"{title}\n{' '.join(header)}")
    return text.getvalue()
