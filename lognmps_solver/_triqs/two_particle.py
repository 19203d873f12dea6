"""CT-HYB's `G2_*` and CT-SEG's `g2w` and `g3w`, evaluated from a result."""

import math
from dataclasses import dataclass
from itertools import permutations, product
from typing import Any

import numpy as np

from .._results.result import Result
from .._results.two_particle import TwoParticleFunction
from .._tensors.tensor import Array
from .boxes import Box, Pair, triple_label
from .containers import backend, new_mesh
from .legendre import fill_legendre

_AT_ONCE = 2**20
"""Values of a box that are evaluated together, so that no second copy of a large box is needed."""
_NUDGE = 1e-10
"""Of β. It orders equal times, and is far below any time on which G2 varies."""


@dataclass(eq=False)
class BoxFunction:
    """Stands in for a Gf on a product of meshes, which dcorelib lacks. `mesh` has the points of each axis."""

    mesh: tuple[Array, ...]
    data: Array


def on_box(result: Result, name: str, box: Box) -> Any:
    """A Block2Gf, or without TRIQS a dict by pair of blocks. None if the solve ended too early for it."""
    if result.multipoint_error is None:
        return None
    beta, sizes = result.problem.beta, dict(result.problem.gf_struct)
    functions = {pair: _zeros(box, beta, box.shape(sizes, pair)) for pair in product(sizes, sizes)}
    data = {pair: functions[pair].data for pair in box.pairs}
    points, name = [axis.points(beta) for axis in box.axes], name.removesuffix("_nfft")
    if name == "g2w":
        _fill_three_point(data, result, *points)
    elif name.startswith("G2_iwll"):
        fill_legendre(data, result, name[-2:], box.order)
    else:
        for pair, values in data.items():
            function, step = result.two_particle[pair], math.ceil(_AT_ONCE / values[0].size)
            for k in range(0, len(values), step):
                grid = np.ix_(points[0][k : k + step], *points[1:])
                values[k : k + step] = _four_point(function, name, box.order, beta, *grid)
    if not backend().is_triqs:
        return functions
    return backend().gf.Block2Gf(list(sizes), list(sizes), [[functions[a, b] for b in sizes] for a in sizes])


def _zeros(box: Box, beta: float, shape: tuple[int, ...]) -> Any:
    gf, _, is_triqs = backend()
    if not is_triqs:
        return BoxFunction(tuple(axis.points(beta) for axis in box.axes), np.zeros(shape, complex))
    meshes = (new_mesh(axis.kind, beta, axis.number, axis.statistic) for axis in box.axes)
    return gf.Gf(mesh=gf.MeshProduct(*meshes), target_shape=list(shape[-4:]))


def _four_point(function: TwoParticleFunction, name: str, order: str, beta: float, *grid: Array) -> Array:
    x, y, z = grid
    if name == "G2_tau":
        return _in_time(function, np.array(np.broadcast_arrays(x, y, z)), order, beta)
    if name == "G2_iw":
        return function.iw(y - x, x, x - y + z, order=order)
    return function.iw(x, y, z, channel="pp" if name == "G2_iw_pp" else "ph", order=order)


def _in_time(function: TwoParticleFunction, times: Array, order: str, beta: float) -> Array:
    """G2 jumps where two times are equal. There it is the mean over their orders, as in a bin of CT-HYB."""
    values = function.tau(*times, order=order).astype(complex)
    tied = (times == np.roll(times, 1, axis=0)).any(axis=0)
    shrunk, nudges = times[:, tied] * (1 - 4 * _NUDGE), _NUDGE * beta * np.arange(1, 4)[:, None]
    values[tied] = np.mean([function.tau(*shrunk + each, order=order) for each in permutations(nudges)], 0)
    return values


def _fill_three_point(data: dict[Pair, Array], result: Result, omega: Array, nu: Array) -> None:
    functions = result.multipoint
    for (first, second), values in data.items():
        for a, b, k in np.ndindex(values.shape[2:5]):
            function = functions[triple_label((first, a), (first, b), (second, k))]
            values[:, :, a, b, k, k] = function.iw(-nu, nu + omega[:, None])
