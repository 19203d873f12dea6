"""Green's function containers: those of TRIQS, or else the compatible ones of dcorelib."""

import importlib
import importlib.util
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._model.operators import Mode, Operator
from .._tensors.tensor import Array

Structure = Sequence[tuple[str, int]]
Blocks = Mapping[str, Array]

MISSING = (
    "Solver needs the Green's function containers of TRIQS 3.2 or later (https://triqs.github.io; source "
    "its triqsvars.sh) or of dcorelib (pip install dcorelib). lognmps_solver.solve needs neither."
)


class Backend(NamedTuple):
    gf: ModuleType
    formats: ModuleType
    is_triqs: bool


@cache
def backend() -> Backend:
    """A TRIQS that is there but fails to load raises its own error, rather than give way to dcorelib."""
    for name, formats in (
        ("triqs.gfs", "h5.formats"),
        ("triqs.gf", "h5.formats"),
        ("dcorelib.triqs_compat.gf", "dcorelib.triqs_compat.h5.formats"),
    ):
        package = name.partition(".")[0]
        if importlib.util.find_spec(package) and importlib.util.find_spec(name):
            return Backend(*map(importlib.import_module, (name, formats)), package == "triqs")  # type: ignore
    raise ImportError(MISSING)


def new_mesh(kind: str, beta: float, count: int, statistic: str = "Fermion") -> Any:
    """`kind` is the name of the class. `count` leaves out negative frequencies."""
    gf, _, is_triqs = backend()
    if kind == "MeshLegendre" and not is_triqs:
        return gf.MeshLegendre(count)
    return getattr(gf, kind)(beta, statistic, count)


def new_dlr_mesh(beta: float, w_max: float, eps: float, statistic: str = "Fermion") -> Any:
    """Of frequencies. It needs TRIQS."""
    return backend().gf.MeshDLRImFreq(beta, statistic, w_max, eps)


def modes_in(structure: Structure) -> list[Mode]:
    return [(name, i) for name, size in structure for i in range(size)]


def kind_of(mesh: Any) -> str:
    return type(mesh).__name__


def size_of(mesh: Any) -> int:
    return len(mesh) if hasattr(mesh, "__len__") else mesh.size


def points(mesh: Any) -> Array:
    """The iω, the τ or the ω of a mesh."""
    if kind_of(mesh) == "MeshImTime":  # iterating over one takes longer than a small solve
        return np.linspace(0, mesh.beta, size_of(mesh))
    values = np.array([complex(getattr(point, "value", point)) for point in mesh])
    return values if kind_of(mesh).endswith("ImFreq") else values.real


def new_gf(mesh: Any, beta: float, shape: tuple[int, ...], values: Any = 0) -> Any:
    gf, _, is_triqs = backend()
    if is_triqs:
        g = gf.Gf(mesh=mesh, target_shape=list(shape))
    elif kind_of(mesh) == "MeshLegendre":
        g = gf.GfLegendre(indices=list(range(shape[0])), beta=beta, n_points=mesh.size)
    elif kind_of(mesh) == "MeshReFreq":
        g = gf.GfReFreq(mesh=mesh, beta=beta, data=np.zeros((mesh.size, *shape), complex))
    else:
        shared = {"beta": beta, "statistic": mesh.statistic, "target_shape": shape}
        shared["indices"] = list(range(max(shape, default=1)))
        if kind_of(mesh) == "MeshImTime":  # it cannot be given a mesh
            g = gf.GfImTime(n_points=mesh.size, **shared)
        else:
            g = gf.GfImFreq(mesh=mesh, **shared)
    g.data[...] = values
    return g


def new_block_gf(mesh: Any, beta: float, structure: Structure, values: Blocks | None = None) -> Any:
    blocks = [new_gf(mesh, beta, (n, n), 0 if values is None else values[name]) for name, n in structure]
    return backend().gf.BlockGf(name_list=list(dict(structure)), block_list=blocks, make_copies=False)


def new_block2_gf(
    mesh: Any, beta: float, structure: Structure, values: Callable[[str, str], Any] = lambda a, b: 0
) -> Any:
    """Indexed by pairs of blocks. dcorelib has no such container, so there it is a dict."""
    names = list(dict(structure))
    blocks = {(a, b): new_gf(mesh, beta, (m, n), values(a, b)) for a, m in structure for b, n in structure}
    if not backend().is_triqs:
        return blocks
    return backend().gf.Block2Gf(names, names, [[blocks[a, b] for b in names] for a in names])


def members(container: Any) -> list[Any]:
    """Every Gf in a Gf or a BlockGf."""
    return [container] if hasattr(container, "data") else [g for _, g in container]


def by_pair(container: Any, what: str) -> dict[tuple[str, str], Any]:
    """Every Gf in a Block2Gf, or in a dict by block pair."""
    with suppress(TypeError, ValueError):
        if isinstance(container, Mapping) or type(container).__name__ == "Block2Gf":
            given = {(a, b): g for (a, b), g in dict(container).items()}
            if all(hasattr(g, "mesh") and hasattr(g, "data") for g in given.values()):
                return given
    raise InputError(
        f"{what} must be a Block2Gf, or a dict of Gf by block pair, not a {type(container).__name__}"
    )


def overwrite(block_gf: Any, function: Callable[[Array], Blocks]) -> None:
    """Fills a BlockGf in place with a function of the points of its mesh."""
    values = function(points(block_gf.mesh))
    for name, g in block_gf:
        g.data[...] = values[name].reshape(g.data.shape)


def empty_histogram() -> Any:
    """Of perturbation orders. It needs TRIQS."""
    return importlib.import_module("triqs.stat.histograms").Histogram(0, 1000)


def native_operator(operator: Operator) -> Any:
    """As a TRIQS Operator. dcorelib has none, so there it stays ours."""
    if not backend().is_triqs:
        return operator
    triqs = importlib.import_module("triqs.operators")
    total = triqs.Operator()
    for monomial, value in operator:
        term = triqs.Operator(1.0) * value
        for dagger, mode in monomial:
            term = term * (triqs.c_dag if dagger else triqs.c)(*mode)
        total += term
    return total
