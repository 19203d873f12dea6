"""Result files. doc/batch.md describes them."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._hybridization.forms import MatsubaraData, TauData
from .._hybridization.frequencies import matsubara_index
from .._model.problem import ImpurityProblem
from .._storage.atomic import check_writable
from .._storage.hdf5 import BlockGf, read_dict, write_archive
from .._storage.hdf5_reader import opened
from .._storage.text import FilePath
from .._tensors.tensor import Array

_GROUP = "lognmps_solver"
_N_IW, _N_TAU = 1025, 10001
"""TRIQS's usual meshes."""


class OnMesh(NamedTuple):
    """A function of each block, on frequencies or times."""

    in_time: bool
    points: Array
    values: dict[str, Array]
    errors: dict[str, Array]


def read_result(path: FilePath, check_version: Callable[[int], None]) -> dict[str, Any]:
    """The stored form of the result. Its version is checked before the rest is read."""
    with opened(path, "it is damaged") as root:
        if _GROUP not in root:
            raise InputError(f"it is not a result of lognmps_solver; it holds {root.listing()}")
        check_version(int(root[_GROUP]["version"].number()))
        return read_dict(root[_GROUP])


def write_result(path: FilePath, tree: dict[str, Any], beta: float, functions: Mapping[str, OnMesh]) -> None:
    """Ranks need not agree on who calls this: each writes a whole file of its own and then renames it."""
    target = checked_path(path)
    check_writable(target, "result")
    views = {
        name + suffix: BlockGf(beta, blocks, function.in_time)
        for name, function in functions.items()
        for suffix, blocks in (("", function.values), ("_error", function.errors))
    }
    write_archive(target, {_GROUP: tree, **views})


def checked_path(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"expected a path, not {path!r:.60}")
    return Path(os.path.expanduser(path))


def mesh_sizes(problem: ImpurityProblem) -> tuple[int, int]:
    """Those of Δ if it came on a regular mesh, so that TRIQS can combine the results with the input."""
    n_iw, n_tau = _N_IW, _N_TAU
    for delta in problem.delta.values():
        if isinstance(delta, MatsubaraData) and matsubara_index(problem.beta, delta.iw[-1]) < len(delta.iw):
            n_iw = len(delta.iw)
        if isinstance(delta, TauData) and np.ptp(np.diff(delta.tau)) < 1e-12 * problem.beta:
            n_tau = len(delta.tau)
    return n_iw, n_tau
