"""The averages that a user reads besides G and Σ. Each converges in its own way, and so has its own error."""

from collections.abc import Iterable, Mapping

import numpy as np

from .._tensors.tensor import Array
from .dyson import Dyson

Readings = Mapping[str, Array]
"""Values, changes or errors, with the elements of all blocks in a row:

"density"       (temperatures, elements)
"moments"       (2, elements)
"observables"   (temperatures, count)
"potentials"    (temperatures, 2)
"correlators"   (times, count); an error is one row that holds at all times
"""


def readings(dyson: Dyson, vector: Array) -> Readings:
    def joined(blocks: list[Array]) -> Array:
        return np.hstack([each.reshape(len(each), -1) for each in blocks])

    view = dyson.layout.view
    return {
        "density": joined([dyson.density(vector, block) for block in dyson.h_loc0]),
        "moments": joined([dyson.moments(vector, block) for block in dyson.h_loc0]),
        "observables": view(vector, "observables"),
        "potentials": view(vector, "potentials").real,
        "correlators": dyson.dlr.at_times(dyson.dlr.times) @ view(vector, "correlators"),
    }


def no_change(dyson: Dyson, vector: Array) -> dict[str, Array]:
    zeros = {name: np.zeros(values.shape) for name, values in readings(dyson, vector).items()}
    return zeros | {"correlators": zeros["correlators"][:1]}


def changes_by(dyson: Dyson, vector: Array, shifts: Iterable[Array]) -> Readings:
    """The root of the sum of the squared changes that these shifts make."""
    center, squares = readings(dyson, vector), no_change(dyson, vector)
    for shift in shifts:
        for name, values in readings(dyson, vector + shift).items():
            squares[name] = squares[name] + np.abs(values - center[name]) ** 2
    squares["correlators"] = squares["correlators"].max(axis=0, keepdims=True)
    return {name: np.sqrt(each) for name, each in squares.items()}


def of_block(dyson: Dyson, block: str, rows: Array) -> Array:
    """[row, i, j]."""
    sizes, b = dyson.layout.sizes, list(dyson.h_loc0).index(block)
    start = sum(n * n for n in sizes[:b])
    return rows[:, start : start + sizes[b] ** 2].reshape(-1, sizes[b], sizes[b])
