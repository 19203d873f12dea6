"""The logarithmic time grid."""

import math

import numpy as np

from .._tensors.tensor import Array


def panel_edges(end: float, first: float, ratio: float = 2.0) -> Array:
    """0, ..., end / ratio², end / ratio, end, with the fewest panels of which the first is within `first`."""
    count = max(math.ceil(math.log(end / first, ratio) - 1e-9), 0)
    return np.concatenate([[0.0], end * ratio ** np.arange(-count, 1.0)])


def subdivide(edges: Array, fractions: Array) -> Array:
    """The points at these fractions of every panel."""
    return (edges[:-1, None] + np.diff(edges)[:, None] * fractions).ravel()
