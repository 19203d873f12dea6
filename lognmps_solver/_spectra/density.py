"""A causal function, held as its piecewise linear spectral density."""

from dataclasses import dataclass

import numpy as np

_NEAR = 100
"""Within this many widths of a hat its closed form is used. Further out that cancels, and a series serves."""

_CHUNK = 2**18
"""Frequencies times hats evaluated at once, which bounds the memory."""


@dataclass(frozen=True, eq=False)
class SpectralDensity:
    """F(z) = `constant` + ∫ ρ(x) dx / (z - x), where ρ is a sum of triangular hats.

    Hat j rises from `nodes[j]`, peaks at `nodes[j + 1]` and has the area `weights[j]`, a positive
    semi-definite matrix, or a stack of them for several functions. So F is causal.
    """

    nodes: np.ndarray
    weights: np.ndarray
    constant: np.ndarray | float = 0.0

    def __call__(self, z: np.ndarray) -> np.ndarray:
        """F at points strictly above the real axis, as [z, ..., n, n]."""
        chunks = np.array_split(z, 1 + len(z) * len(self.nodes) // _CHUNK)
        parts = [np.tensordot(hat_transforms(self.nodes, chunk), self.weights, 1) for chunk in chunks]
        return self.constant + np.concatenate(parts)


def hat_transforms(nodes: np.ndarray, z: np.ndarray) -> np.ndarray:
    """F of each hat of unit area, as [z, hat]."""
    a, b, c = nodes[:-2], nodes[1:-1], nodes[2:]
    mean = (a + b + c) / 3
    variance = ((a - mean) ** 2 + (b - mean) ** 2 + (c - mean) ** 2) / 12
    skew = (a - mean) * (b - mean) * (c - mean) / 10
    pole = 1 / (z[:, None] - mean)
    transforms = pole * (1 + pole * pole * (variance + pole * skew))
    row, hat = np.nonzero(np.abs(pole) * (c - a) * _NEAR > 1)
    z, a, b, c = z[row], a[hat], b[hat], c[hat]
    falling, rising = (
        (z - c) / (c - b) * np.log((z - c) / (z - b)),
        (z - a) / (b - a) * np.log((z - b) / (z - a)),
    )
    transforms[row, hat] = 2 * (falling - rising) / (c - a)
    return transforms.real + 1j * np.minimum(transforms.imag, 0)


def hat_areas(nodes: np.ndarray) -> np.ndarray:
    """The area of each hat of unit height."""
    return (nodes[2:] - nodes[:-2]) / 2


def graded_nodes(unit: float, reach: float, step: float) -> np.ndarray:
    """Symmetric nodes out to ±`reach`, spaced by `step` times the larger of |x| and `unit`."""
    count = int(np.arcsinh(reach / unit) / step) + 2
    return unit * np.sinh(step * np.arange(-count, count + 1))
