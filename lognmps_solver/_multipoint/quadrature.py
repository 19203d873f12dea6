"""Fourier integrals over [0, 1] of amplitudes that vary on the scale of their distance from either end."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import spherical_jn

from .._evolution.grid import subdivide
from .._tensors.tensor import Array

_CHUNK = 2**21
"""Numbers in a temporary array, or in a `ByRate`."""
_GEMM = 30
"""A product of matrices is about so many times as fast as gathering the same terms."""


def chunks(count: int, size: int) -> list[slice]:
    """Of so many items of this size."""
    step = max(_CHUNK // size, 1)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


class ByRate:
    """A function of integers that remembers its rows. All orderings and orbitals ask for the same few."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self._function, self._rows = function, dict[int, Array]()

    def __call__(self, rates: Array) -> Array:
        if len(self._rows) * next(iter(self._rows.values()), rates).size > _CHUNK:
            self._rows = {}
        if new := [rate for rate in rates.tolist() if rate not in self._rows]:
            self._rows.update(zip(new, self._function(np.array(new)), strict=True))
        return np.array([self._rows[rate] for rate in rates.tolist()])


class Filon:
    """On panels that halve towards each end, a polynomial times the phase is integrated exactly."""

    def __init__(self, halvings: int, order: int) -> None:
        self._edges = np.append(0, 0.5 ** np.arange(halvings, 0, -1))
        nodes, weights = np.polynomial.legendre.leggauss(order)
        polynomials = np.polynomial.legendre.legvander(nodes, order - 1).T
        self._projection = (2 * np.arange(order) + 1)[:, None] * polynomials * weights
        """From the values in a panel to twice the coefficients of Legendre's polynomials."""
        near = subdivide(self._edges, (nodes + 1) / 2)
        self.points, self._weights = np.concatenate([near, 1 - near[::-1]]), ByRate(self._weights_for)

    def integrals(self, amplitudes: Array, columns: Array, rates: Array) -> Array:
        """∫ exp(iπ z u) amplitudes[u, column] du for each pair of a column and an integer z."""
        distinct, which = np.unique(rates, return_inverse=True)
        weights = self._weights(distinct)
        if len(distinct) * amplitudes.shape[1] < _GEMM * len(rates):
            return (weights @ amplitudes)[which, columns]
        parts = chunks(len(rates), len(amplitudes))
        return np.concatenate(
            [np.einsum("pu,up->p", weights[which[k]], amplitudes[:, columns[k]]) for k in parts]
        )

    def _weights_for(self, rates: Array) -> Array:
        """[rate, point]."""
        widths, middles = np.diff(self._edges) / 2, (self._edges[1:] + self._edges[:-1]) / 2
        degrees, w = np.arange(len(self._projection)), np.pi * rates[:, None]
        moments = (
            spherical_jn(degrees, np.abs(w * widths)[..., None]) * (1j * np.sign(w)[..., None]) ** degrees
        )
        near = (moments @ self._projection * (widths * np.exp(1j * w * middles))[..., None]).reshape(
            len(w), -1
        )
        return np.hstack([near, (1 - 2 * (rates % 2))[:, None] * near[:, ::-1].conj()])


filon = lru_cache(maxsize=4)(Filon)
