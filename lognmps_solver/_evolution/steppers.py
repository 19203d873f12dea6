"""Time steppers, as the functions by which one step multiplies each eigenstate of H.

For a linear equation an implicit step is a rational function of H. Applying it to the Ritz values of a
Lanczos subspace solves the step's linear system there, as conjugate gradients would.
"""

from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np
from numpy.polynomial import legendre

from .._tensors._kernel import decays
from .._tensors.tensor import Array


class Stepper(Protocol):
    def shift(self, energy: float, lowest: float, step: float) -> float:
        """The energy to measure H from, given <H> and the lowest Ritz value."""

    def decay(self, z: Array, fractions: Array) -> Array:
        """out[k, j] approximates exp(-z[k] * fractions[j]), where z = (eigenvalue - shift) * step."""


@dataclass(frozen=True)
class Exponential:
    """The limit of Gauss-Legendre collocation with ever more nodes: no error from the time step."""

    def shift(self, energy: float, lowest: float, step: float) -> float:
        return lowest

    def decay(self, z: Array, fractions: Array) -> Array:
        return decays(z, fractions)


@dataclass(frozen=True)
class Collocation:
    """Gauss-Legendre collocation, of order 2 * nodes. With one node it is the implicit trapezoid rule.

    The collocation polynomial gives the state at any time within the step.
    """

    nodes: int

    def shift(self, energy: float, lowest: float, step: float) -> float:
        # <H> is the most accurate shift, but states far below it would make the system indefinite.
        return min(energy, lowest + (1 + self.nodes / 2) / step)

    def decay(self, z: Array, fractions: Array) -> Array:
        p = self.nodes
        points, integrate, transform = _collocation_matrices(p)
        # At the nodes, u + z * (integral of u from 0) = 1.
        values = np.linalg.solve(np.eye(p) + z[:, None, None] * integrate, np.ones((len(z), p, 1)))[..., 0]
        out = 1 - z[:, None] * (values @ (_integrals(fractions, p) @ transform).T)
        # These rules leave the highest modes undamped, so truncation noise would pile up. The filter
        # removes it and is beyond the order of the rule for every mode that the step resolves.
        ratio = np.minimum(np.abs(z[:, None]) * fractions / (4 * p * (p + 1)), 1e300 ** (1 / (2 * p + 2)))
        return out / (1 + ratio ** (2 * p + 2))


def _integrals(x: Array, p: int) -> Array:
    """out[j, n] is the integral from 0 to x[j] of the nth Legendre polynomial on [0, 1]."""
    return legendre.legvander(2 * x - 1, p) @ _antiderivatives(p)


@cache
def _antiderivatives(p: int) -> Array:
    return legendre.legint(np.eye(p), lbnd=-1, scl=0.5)


@cache
def _collocation_matrices(p: int) -> tuple[Array, Array, Array]:
    points = (legendre.leggauss(p)[0] + 1) / 2
    transform = np.linalg.inv(legendre.legvander(2 * points - 1, p - 1))
    return points, _integrals(points, p) @ transform, transform
