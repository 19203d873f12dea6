"""Δ of all the flavours in a table, and the block that some of them form."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .._validation.arrays import largest, real_if_possible
from .._validation.limits import MAX_ORBITALS, MAX_VALUES, check_limit
from .columns import whole_numbers

UNCOUPLED = 1e-5
"""Relative size up to which an element between two blocks is the rounding of a table with six digits."""


@dataclass(frozen=True, eq=False)
class Flavours:
    """The τ or real ω of a table, and the elements Δ_ij that it holds. All others are zero."""

    points: np.ndarray
    elements: dict[tuple[int, int], np.ndarray]

    @classmethod
    def from_diagonal(cls, points: np.ndarray, columns: np.ndarray) -> "Flavours":
        return cls(points, {(k, k): column for k, column in enumerate(columns.T)})

    @classmethod
    def from_blocks(cls, points: np.ndarray, blocks: Sequence[np.ndarray]) -> "Flavours":
        """Matrices (N, n, n) of one size, along the diagonal."""
        size = blocks[0].shape[1]
        elements = {
            (k * size + i, k * size + j): block[:, i, j]
            for k, block in enumerate(blocks)
            for i, j in np.ndindex(size, size)
        }
        return cls(points, elements)

    @property
    def count(self) -> int:
        return 1 + max(map(max, self.elements))

    def checked(self, flavours: int | Sequence[int] | None) -> list[int]:
        """The flavours of one block as a list; all of them by default."""
        if flavours is None:
            return list(range(self.count))
        chosen = whole_numbers([flavours]) or whole_numbers(flavours)
        if not chosen or max(chosen) >= self.count:
            raise InputError(
                f"flavours must be a number or a list of numbers from 0 to {self.count - 1}, as the table "
                f"has {self.count} in this layout, not {flavours!r:.60}"
            )
        return chosen

    def block(self, chosen: list[int]) -> np.ndarray:
        """Shape (N, n, n). A flavour that is chosen twice gives two equivalent, uncoupled orbitals."""
        size = len(chosen)
        check_limit(size, MAX_ORBITALS, "orbitals")
        check_limit(len(self.points) * size**2, MAX_VALUES, "values of delta")
        values = np.zeros((len(self.points), size, size), dtype=complex)
        copies = [chosen[:k].count(flavour) for k, flavour in enumerate(chosen)]
        for a, b in np.ndindex(size, size):
            if copies[a] == copies[b]:
                values[:, a, b] = self.elements.get((chosen[a], chosen[b]), 0)
        return real_if_possible(values)

    def lost_coupling(self, chosen: list[int]) -> str | None:
        """A sentence on the largest element that joins the block to a flavour outside it, if one matters."""
        sizes = {pair: largest(values) for pair, values in self.elements.items() if set(pair) & set(chosen)}
        outside = [pair for pair in sizes if not set(pair) <= set(chosen)]
        worst = max(outside, key=sizes.__getitem__, default=None)
        if worst is None or sizes[worst] <= UNCOUPLED * max(sizes.values()):
            return None
        return (
            f"Δ between the flavours {worst[0]} and {worst[1]} reaches {sizes[worst]:.2g}, and is dropped "
            f"from the block of flavours {chosen}; to keep it, put both into one block"
        )
