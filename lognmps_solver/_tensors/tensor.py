"""A block-sparse site tensor A[left, state, right], in which charge(left) + charge(state) = charge(right)."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from . import _kernel
from ._kernel import Layout, Leg

Array = NDArray[Any]


def kernel(dtype: DTypeLike) -> Any:
    """The compiled routines for real or for complex numbers."""
    return _kernel.complex if np.dtype(dtype).kind == "c" else _kernel.real


class Tensor(NamedTuple):
    """The blocks lie in `data` where `layout` says."""

    layout: Layout
    data: Array

    def reversed(self) -> "Tensor":
        """A[right, state, left]: the tensor as seen from the other end of the chain."""
        return Tensor(*kernel(self.data.dtype).reverse(self.layout, self.data))

    def dense(self) -> Array:
        layout = self.layout
        out = np.zeros((layout.left.dim, len(layout.site), layout.right.dim), self.data.dtype)
        for index, span in _placements(layout):
            out[index] = self.data[span].reshape(out[index].shape)
        return out

    @classmethod
    def from_dense(cls, layout: Layout, array: Array) -> "Tensor":
        """Keeps the elements of `array` that the charges allow."""
        data = np.empty(layout.size, array.dtype)
        for index, span in _placements(layout):
            data[span] = array[index].ravel()
        return cls(layout, data)

    def description(self) -> list[list[int]]:
        """The layout as plain integers, for `rebuild`."""
        left, right = self.layout.left, self.layout.right
        return [left.charges, left.dims, self.layout.site, right.charges, right.dims]

    def __reduce__(self) -> tuple[Any, ...]:
        return rebuild, (self.description(), self.data)


def rebuild(description: list[list[int]], data: Array) -> Tensor:
    left_charges, left_dims, site, right_charges, right_dims = description
    return Tensor(Layout(Leg(left_charges, left_dims), site, Leg(right_charges, right_dims)), data)


def unit_leg(charge: int) -> Leg:
    return Leg([charge], [1])


def _placements(layout: Layout) -> list[tuple[tuple[slice, int, slice], slice]]:
    """For each block, its place in the dense tensor and in the flat data."""
    rows, columns = (np.cumsum([0, *leg.dims]).tolist() for leg in (layout.left, layout.right))
    return [
        (
            (slice(rows[i], rows[i + 1]), state, slice(columns[j], columns[j + 1])),
            slice(offset, offset + (rows[i + 1] - rows[i]) * (columns[j + 1] - columns[j])),
        )
        for i, state, j, offset in layout.blocks()
    ]
