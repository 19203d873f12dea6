"""The averages of one block, for one vector or a stack of them, and their split into unconnected orbitals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._tensors.tensor import Array
from .sigma import split


class BlockAverages(NamedTuple):
    """As `VectorLayout` has them, at the problem's own temperature. Any leading axes count the vectors."""

    green: Array
    hartree: Array
    """With one time, so that it can be added to a function of frequency."""
    delta_g: Array
    level: Array

    def among(self, rows: Array) -> "BlockAverages":
        """Those of these orbitals alone."""
        both = np.concatenate([rows, rows + len(self.level)])
        return BlockAverages(square(self.green, both), *(square(each, rows) for each in self[1:]))

    def separated(self, *others: Array) -> Iterator[tuple[Array, "BlockAverages"]]:
        """The groups of orbitals that no element of these matrices or the `others` connects. In a diagonal
        block, every inverse is then a division."""
        n = len(self.level)
        nonzero = [np.array(each.reshape(-1, *each.shape[-2:]).any(axis=0)) for each in (*self, *others)]
        linked = np.any([np.eye(n), *split(nonzero[0]), *nonzero[1:]], axis=0)
        first = np.linalg.matrix_power(linked | linked.T, n).argmax(axis=1)
        for rows in (np.flatnonzero(first == k) for k in np.unique(first)):
            yield rows, self if len(rows) == n else self.among(rows)


def square(matrices: Array, rows: Array) -> Array:
    """Their part within these rows and columns."""
    return matrices[..., rows[:, None], rows]


def transformed(matrix: Array, functions: Array) -> Array:
    """[..., a, i, j] from matrix[a, b] and functions[..., b, i, j]."""
    return np.moveaxis(np.tensordot(matrix, functions, (1, -3)), 0, -3)
