"""Functions of three or four intervals that add up to β, and their Fourier integrals.

With ρ(s) = exp(-sH), a trace Tr[ρ(s0) A ρ(s1) B ρ(s2) C ρ(s3) D] is written in the coordinates

    s0 = u (1 - x),   s1 = u x,   s2 = (β - u) (1 - y),   s3 = (β - u) y.

They fill a box, and each term of the Lehmann sum is an exponential in each of u/β, x and y. So one small
basis serves all three, as it would serve a G(τ). With three intervals there is no y.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._evolution.grid import panel_edges, subdivide
from .._tensors.tensor import Array
from .quadrature import ByRate, Filon, chunks, filon

_SLOWEST, _PER_OCTAVE = 0.4, 4
"""Of the exponents. None is zero, since a transform divides by them."""
_TYPICAL = 1 / 8
"""Of the highest energy. Beyond it the weight of a spectrum is taken to fall as the inverse square."""
_LEAST_RANK, _MOST_RANK, _FINEST = 5, 24, 1e-10
"""Beyond the second, a trace has too many nodes. Below the third, a singular function is rounding."""
_TILE = 48
"""Pairs of rates are taken in squares of this side, so that a chunk of them needs few of either."""
_INNERMOST = 6
"""The first panel of u is so many times shorter than the inverse of the fastest rate."""


@dataclass(frozen=True, eq=False)
class Simplex:
    """A basis on [0, 1] of sums of exp(-p x), and as many nodes, which are symmetric and include both
    ends."""

    beta: float
    poles: Array
    mixing: Array
    """[pole, function]. Each function is one at its own node, and zero at the others."""
    nodes: Array
    doubt: Array
    """The matrix that takes values at the nodes to something of the size of their error in between."""

    @property
    def rank(self) -> int:
        return len(self.nodes)

    def intervals(self, count: int) -> list[Array]:
        """At all the nodes, as [u, x] or [u, x, y]."""
        u, x, *y = np.meshgrid(self.beta * self.nodes, *[self.nodes] * (count - 2), indexing="ij")
        rest = self.beta - u
        return [u * (1 - x), u * x, *([rest * (1 - y[0]), rest * y[0]] if y else [rest])]

    def error_of(self, values: Array) -> Array:
        """For values[trace, node, ...], a displacement that stands for the error of the basis."""
        axes = range(1, values.ndim)
        return np.sum([np.moveaxis(np.tensordot(self.doubt, values, (1, k)), 0, k) for k in axes], axis=0)

    def at(self, values: Array, intervals: Sequence[Array]) -> Array:
        """At any points."""
        s0, s1, *rest = intervals
        coordinates = [(s0 + s1) / self.beta, share(s0, s1), *([share(*rest)] if rest[1:] else [])]
        return self.interpolated(values, coordinates)

    def interpolated(self, values: Array, coordinates: Sequence[Array]) -> Array:
        """Of any function of some coordinates in [0, 1] that is a sum of exponentials in each."""
        out = np.empty(len(coordinates[0]), complex)
        for some in chunks(len(out), values.size // self.rank):
            first, *others = (self._functions(each[some]) for each in coordinates)
            partial = np.tensordot(first, values, 1)
            for functions in others:
                partial = np.einsum("pj,pj...->p...", functions, partial)
            out[some] = partial
        return out

    def transform(self, values: Array, rates: Sequence[Array]) -> Array:
        """∫ exp(iπ Σ z_k s_k / β) f over the simplex, for the integers z_k in `rates`.

        The integrals over x and y are closed forms, with one term for each end. What remains of each term is
        smooth on panels of u that shrink towards 0 and β. So no frequency costs more than its logarithm.
        """
        z0, z1, z2, *z3 = (np.asarray(each, np.int64) for each in rates)
        first, second = z1 - z0, z3[0] - z2 if z3 else 0 * z0
        fastest = max(np.abs(first).max(), np.abs(second).max(), self.poles[-1] / np.pi)
        rule = filon(math.ceil(math.log2(_INNERMOST * fastest)), 3 + self.rank // 3)
        ends = _ends(self, rule)
        fine = np.tensordot(self._functions(rule.points), values.reshape(self.rank, self.rank, -1), 1)
        (firsts, i), (seconds, j) = (np.unique(each, return_inverse=True) for each in (first, second))
        tiles = (i // _TILE * len(seconds) + j // _TILE) * _TILE**2 + i % _TILE * _TILE + j % _TILE
        _, members, pair = np.unique(tiles, return_index=True, return_inverse=True)
        pairs = np.array([i[members], j[members]])
        order, out = np.argsort(pair, kind="stable"), np.zeros(len(z0), complex)
        for some in chunks(len(members), 4 * len(fine)):
            points = order[slice(*np.searchsorted(pair[order], [some.start, some.stop]))]
            (own, i), (other, j) = (np.unique(x, return_inverse=True) for x in pairs[:, some])
            left = ends(firsts[own]).transpose(1, 2, 0, 3) @ fine
            right = (
                ends(seconds[other]).transpose(1, 2, 0, 3)[:, ::-1] if z3 else np.ones((1, len(fine), 1, 1))
            )
            for a, start in enumerate((z0, z1)):
                for c, end in enumerate((z2, *z3)):
                    amplitudes = _paired(left[a], right[c], i, j)
                    integrals = rule.integrals(amplitudes, pair[points] - some.start, (start - end)[points])
                    out[points] += (1 - 2 * (end[points] % 2)) * integrals
        return out * self.beta ** (len(rates) - 1)

    def _functions(self, x: Array) -> Array:
        return _kernel(x, self.poles) @ self.mixing


def build(beta: float, highest: float, accuracy: float, least_rank: int = _LEAST_RANK) -> Simplex:
    """For spectra within ±`highest`. The nodes are the extremes of the last singular function."""
    top = max(beta * highest, 10.0)
    sizes = np.geomspace(_SLOWEST, top, math.ceil(_PER_OCTAVE * math.log2(top / _SLOWEST)))
    poles = np.concatenate([-sizes[::-1], sizes])
    half = subdivide(panel_edges(0.5, 1 / top, 1.5), np.arange(32) / 32)
    x = np.concatenate([half, [0.5], 1 - half[::-1]])
    # Between an even measure, which suits low frequencies, and a logarithmic one, which suits the tails.
    kernel, measure = _kernel(x, poles) / (1 + (poles / (_TYPICAL * top)) ** 2), np.gradient(x) ** 0.25
    _, values, vh = np.linalg.svd(measure[:, None] * kernel, full_matrices=False)
    wanted, usable = (int(np.sum(values > each * values[0])) for each in (accuracy, _FINEST))
    rank = min(max(wanted, least_rank), _MOST_RANK, usable)
    mixing = vh[:rank].T / (1 + (poles[:, None] / (_TYPICAL * top)) ** 2) / values[:rank]
    last = _kernel(x, poles) @ mixing[:, -1]
    lobes = np.split(np.arange(len(x)), 1 + np.flatnonzero(np.diff(last > 0)))[1:-1]
    inner = np.array([x[lobe[np.abs(last[lobe]).argmax()]] for lobe in lobes])
    nodes = np.concatenate([[0.0], (inner + 1 - inner[::-1]) / 2, [1.0]])
    at_nodes = _kernel(nodes, poles) @ mixing
    # A symmetric function lacks every other coefficient, so the last two stand for the next ones.
    following = np.zeros(rank)
    following[-2:] = values[rank : rank + 2] / values[rank - 2 : rank]
    inverse = np.linalg.inv(at_nodes)
    return Simplex(beta, poles, mixing @ inverse, nodes, at_nodes * following @ inverse)


@lru_cache(maxsize=4)
def _ends(simplex: Simplex, rule: Filon) -> ByRate:
    """[rate, end, length, function]: over each length of the rule, ∫ exp(iπ z s) f(s / length) ds is the sum
    of these two times their phases."""
    at_ends = _kernel(np.array([0.0, 1.0]), simplex.poles)[:, :, None] * [[[-1]], [[1]]] * simplex.mixing

    def rows(rates: Array) -> Array:
        inverses = rule.points[:, None] / (
            1j * np.pi * np.outer(rates, rule.points)[..., None] - simplex.poles
        )
        return inverses[:, None] @ at_ends

    return ByRate(rows)


def _paired(left: Array, right: Array, i: Array, j: Array) -> Array:
    """[u, pair]: the sum over the last axis of left[u, i] right[u, j]."""
    if left.shape[1] * right.shape[1] < 8 * len(i):
        return (left @ right.swapaxes(1, 2))[:, i, j]
    return np.einsum("upk,upk->up", left[:, i], right[:, j])


def _kernel(x: Array, poles: Array) -> Array:
    """[x, pole]: exp(-p x), scaled to one at its larger end."""
    return np.exp(np.minimum(poles, 0) - np.outer(x, poles))


def share(first: Array, second: Array) -> Array:
    return second / np.maximum(first + second, 1e-300)
