"""A function that is known as a sum of lines."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .blocks import Function

_MOST_LINES = 2**16
"""A sum of this many takes a third of a second at a thousand frequencies. More are put on a grid."""
_STEP = 3e-4
"""The relative spacing of that grid. At a hundredth of its energy from the axis, a line is good to 2e-4."""
_CHUNK = 2**18
"""Frequencies times lines evaluated at once, which bounds the memory."""


@dataclass(frozen=True, eq=False)
class Lines:
    """F(z) = Σ_k `weights`[k] / (z - `energies`[k]), with matrices for weights."""

    energies: np.ndarray
    weights: np.ndarray
    rounding: float
    """Of the energies."""
    spacings: np.ndarray | float = 0.0
    """Of the grid at each line, if the true lines were shared out between its points."""

    def __call__(self, z: np.ndarray) -> np.ndarray:
        return self._sum(z, lambda gaps: 1 / gaps, self.weights)

    def error(self, z: np.ndarray) -> np.ndarray:
        """For positive weights, a matrix E with |u† δF v|² ≤ u† E u v† E v."""
        return self._sum(z, self._uncertainty, self.weights)

    def error_of_element(self, z: np.ndarray, i: int, j: int) -> np.ndarray:
        """For any weights."""
        sizes = np.sqrt(np.abs(self.weights[:, i, i] * self.weights[:, j, j]))
        return self._sum(z, self._uncertainty, sizes)

    def _uncertainty(self, gaps: np.ndarray) -> np.ndarray:
        """Of 1 / gaps."""
        nearest = np.maximum(np.abs(gaps) - self.spacings, gaps.imag)
        return np.minimum(self.rounding / nearest + (self.spacings / nearest) ** 2 / 4, 2) / nearest

    def _sum(self, z: np.ndarray, kernel: Function, weights: np.ndarray) -> np.ndarray:
        chunks = np.array_split(z, 1 + len(z) * len(self.energies) // _CHUNK)
        return np.concatenate([np.tensordot(kernel(x[:, None] - self.energies), weights, 1) for x in chunks])


def collected(
    parts: Iterable[tuple[np.ndarray, np.ndarray]], size: int, unit: float, rounding: float
) -> Lines:
    """The lines of all these energies and weights. The grid is even below `unit`, and logarithmic above."""
    held, count, on_grid = [(np.zeros(0), np.zeros((0, size, size)))], 0, False
    for part in parts:
        held.append(part)
        if (count := count + len(part[0])) > _MOST_LINES:
            held, count, on_grid = [_gridded(*_joined(held), unit)], 0, True
    if not on_grid:
        return Lines(*_joined(held), rounding)
    energies, weights = _gridded(*_joined(held), unit)
    return Lines(energies, weights, rounding, _STEP * np.hypot(energies, unit))


def shared_out(energies: np.ndarray, weights: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The weights at ascending nodes, if each line goes to the two around it and keeps its mean energy."""
    from scipy.sparse import csr_matrix

    below = np.clip(np.searchsorted(nodes, energies) - 1, 0, len(nodes) - 2)
    upper, lines = np.clip((energies - nodes[below]) / np.diff(nodes)[below], 0, 1), np.arange(len(below))
    entries = np.append(1 - upper, upper), (np.append(below, below + 1), np.append(lines, lines))
    shares = csr_matrix(entries, shape=(len(nodes), len(lines)))
    return (shares @ weights.reshape(len(lines), -1)).reshape(len(nodes), *weights.shape[1:])


def _joined(parts: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    energies, weights = zip(*parts, strict=True)
    return np.concatenate(energies), np.concatenate(weights)


def _gridded(energies: np.ndarray, weights: np.ndarray, unit: float) -> tuple[np.ndarray, np.ndarray]:
    below = np.unique(np.floor(np.arcsinh(energies / unit) / _STEP))
    nodes = unit * np.sinh(_STEP * np.union1d(below, below + 1))
    return nodes, shared_out(energies, weights, nodes)
