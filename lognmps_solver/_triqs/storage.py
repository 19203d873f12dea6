"""Containers as nested dicts of arrays, numbers and strings, for archives and pickles.

dcorelib cannot archive functions of time and TRIQS cannot pickle a Block2Gf, so only their data are kept.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

from .._errors import InputError
from .._tensors.tensor import Array
from .containers import (
    Structure,
    backend,
    by_pair,
    kind_of,
    members,
    new_block2_gf,
    new_block_gf,
    new_gf,
    new_mesh,
    points,
    size_of,
)

VERSION = 1


def register(*classes: type) -> None:
    """Teaches HDFArchive these classes. Without a backend the error comes when a Solver is made."""
    with suppress(ImportError):
        for cls in classes:
            backend().formats.register_class(cls)


def check_version(version: int) -> None:
    if version > VERSION:
        raise InputError(f"the stored Solver has format version {version}: it needs a newer lognmps_solver")


def mesh_tree(mesh: Any) -> dict[str, Any]:
    if "DLR" in (kind := kind_of(mesh)) or kind == "MeshImFreq" and points(mesh)[0].imag > 0:
        return {"native": mesh}
    size = size_of(mesh)
    return {"kind": kind, "count": size // 2 if kind == "MeshImFreq" else size}


def restored_mesh(tree: Mapping[str, Any], beta: float) -> Any:
    return tree["native"] if "native" in tree else new_mesh(tree["kind"], beta, int(tree["count"]))


def block_gf_tree(container: Any, structure: Structure) -> dict[str, Any]:
    data = [container[name].data.reshape(-1, size, size).copy() for name, size in structure]
    return {"mesh": mesh_tree(members(container)[0].mesh), "data": data}


def restored_block_gf(tree: Mapping[str, Any], beta: float, structure: Structure) -> Any:
    values = dict(zip(dict(structure), tree["data"], strict=True))
    return new_block_gf(restored_mesh(tree["mesh"], beta), beta, structure, values)


def retarded_data(name: str, container: Any, structure: Structure) -> list[Array]:
    """Of `Jperp_tau`, or of every pair of blocks of `D0_tau`. Their length gives the mesh."""
    if name == "Jperp_tau":
        return [container.data.reshape(-1, 1, 1).copy()]
    given = {pair: g.data for pair, g in by_pair(container, name).items()}
    count = max(map(len, given.values()), default=2)
    return [
        given[a, b].reshape(-1, m, n).copy() if (a, b) in given else np.zeros((count, m, n), complex)
        for (a, m), (b, n) in product(structure, structure)
    ]


def restored_retarded(name: str, data: Sequence[Array], beta: float, structure: Structure) -> Any:
    mesh = new_mesh("MeshImTime", beta, len(data[0]), "Boson")
    if name == "Jperp_tau":
        return new_gf(mesh, beta, (1, 1), data[0])
    given = dict(zip(product(dict(structure), repeat=2), data, strict=True))
    return new_block2_gf(mesh, beta, structure, lambda a, b: given[a, b])
