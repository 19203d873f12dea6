"""All the values that a causal function can take at a point, given its Matsubara data and their errors.

F(z) = ∫ dρ(x) / (z - x) has a positive ρ. So ∫ p† dρ p ≥ 0 for every p(x) = Σ_k v_k / (z_k - x), where the
z_k are the Matsubara frequencies and the point z. That integral is Pick's form, Σ_k p(z̄_k)† F(z_k) v_k + h.c.
Errors ε_k of the data move it by at most Σ_k ε_k (t_k |v_k|² + |p(z̄_k)|² / t_k), whatever the t_k > 0.
With that added, the form confines F(z) to a ball of matrices. Sums of lines reach its rim.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._validation.arrays import adjoint, hermitian_part
from .blocks import Function

_BALANCES = 0.1 ** np.arange(0.5, 7)
"""The values of ω_k t_k that are tried. Each gives a valid ball. Below these, rounding takes over."""
_ROUNDING = 1e-14
"""Of Pick's matrix, relative to its diagonal."""


class Ball(NamedTuple):
    """The changes X, as [z, n, n], with X† `square` X ≤ X† `linear` + `linear`† X + `constant`."""

    square: np.ndarray
    linear: np.ndarray
    constant: np.ndarray

    def through_dyson(self, g: np.ndarray) -> "Ball":
        """If these are the changes of Σ, those of G."""
        weiss = np.linalg.inv(g)
        mixed = adjoint(weiss) @ self.linear
        square = adjoint(weiss) @ self.square @ weiss - mixed - adjoint(mixed) - self.constant
        return Ball(square, (mixed + self.constant) @ g, adjoint(g) @ self.constant @ g)

    def extent(self) -> tuple[np.ndarray, np.ndarray]:
        """The centre, and how far each element can lie from it."""
        sizes, vectors = np.linalg.eigh(hermitian_part(self.square))
        bounded = sizes[:, :1] > 0
        inverse = (vectors / np.where(bounded, sizes, np.inf)[:, None]) @ adjoint(vectors)
        centre = inverse @ self.linear
        left, right = (
            np.abs(np.diagonal(x, axis1=1, axis2=2))
            for x in (inverse, self.constant + adjoint(self.linear) @ centre)
        )
        return centre, np.where(bounded[:, None], np.sqrt(left[:, :, None] * right[:, None]), np.inf)


class Neighbours:
    """The causal functions that are within `errors` [w] of a causal `function` at the frequencies iw."""

    def __init__(self, function: Function, w: np.ndarray, errors: np.ndarray) -> None:
        self._function, self._w, self._errors, self._values = function, w, errors, function(1j * w)
        self._cauchy = 1 / (1j * (w[:, None] + w))

    def balls(self, z: np.ndarray) -> Iterator[Ball]:
        """Each holds all their differences from `function`."""
        f, one = self._function(z), np.eye(self._values.shape[1])
        mirrored, height = 1 / (z + 1j * self._w[:, None]), 2j * z.imag[:, None, None]
        column = (adjoint(self._values)[:, None] - f) * mirrored[:, :, None, None]
        for slack, whitening in self._factors:
            noise = (adjoint(self._cauchy) * slack) @ mirrored
            fixed = _product(whitening, column + np.multiply.outer(noise, one))
            moving = _product(whitening, np.multiply.outer(mirrored, one))
            corner = (adjoint(f) - f) / height + np.multiply.outer(slack @ np.abs(mirrored) ** 2, one)
            yield Ball(
                adjoint(moving) @ moving,
                adjoint(moving) @ fixed + one / height,
                (1 + _ROUNDING) * corner - adjoint(fixed) @ fixed,
            )

    @cached_property
    def _factors(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each balance, ε / t and the inverse root of the form among the Matsubara frequencies."""
        values, cauchy, one = self._values, self._cauchy, np.eye(self._values.shape[1])
        pick = (adjoint(values)[:, None] - values) * cauchy[:, :, None, None]
        pick, factors = pick.swapaxes(1, 2).reshape(2 * [len(cauchy) * len(one)]), []
        for balance in _BALANCES:
            slack = self._errors * self._w / balance
            noise = np.diag(self._errors * balance / self._w) + (adjoint(cauchy) * slack) @ cauchy
            form = pick + np.kron(noise, one)
            scale = np.abs(np.diag(form)) ** -0.5
            sizes, vectors = np.linalg.eigh(scale[:, None] * form * scale)
            sizes = np.maximum(sizes, 0) + _ROUNDING
            factors.append((slack, adjoint(vectors / np.sqrt(sizes)) * scale))
        return factors


def farthest(balls: Iterator[Ball], part: Function | None = None) -> np.ndarray:
    """The largest modulus of each element of a change that lies in all the balls. With `part`, that of a
    mean of the element and its mirror image, such as the Hermitian part."""

    def reach(centre: np.ndarray, radius: np.ndarray) -> np.ndarray:
        if part is None:
            return np.abs(centre) + radius
        return np.abs(part(centre)) + (radius + radius.swapaxes(1, 2)) / 2

    return np.min([reach(*ball.extent()) for ball in balls], axis=0)


def _product(matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """[w n, w n] times [w, z, n, n], as [z, w n, n]."""
    flat = matrix @ columns.swapaxes(1, 2).reshape(len(matrix), -1)
    return flat.reshape(len(matrix), *columns.shape[1:3]).swapaxes(0, 1)
