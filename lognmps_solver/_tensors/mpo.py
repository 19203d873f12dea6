"""Matrix product operators whose channels have definite charges."""

from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .charges import Sites, fuse, negate
from .tensor import Array, kernel

_ROUNDING = 1e-13


class Mpo:
    """W[a, b, bra state, ket state] for every site, with one channel at either end.

    `charge` is what the operator adds to a state.
    """

    def __init__(self, arrays: Sequence[Array], dtype: DTypeLike, charge: int = 0) -> None:
        self.arrays = [np.ascontiguousarray(array, dtype) for array in arrays]
        self.charge = charge

    @property
    def max_bond(self) -> int:
        return max(array.shape[1] for array in self.arrays)

    @cached_property
    def compiled(self) -> tuple[list[Any], list[Any]]:
        """compiled[side][depth] is the kernel's form of a site, as seen from that end of the chain.

        Equal sites are one object, which lets `Overlaps` share work between operators.
        """
        return (
            [_compile(array) for array in self.arrays],
            [_compile(array.transpose(1, 0, 2, 3)) for array in reversed(self.arrays)],
        )


def identity_site(states: int, dtype: DTypeLike) -> Any:
    """The kernel's form of the identity on one site."""
    return _compile(np.eye(states, dtype=dtype)[None, None])


def _compile(array: Array) -> Any:
    if array.size > 4096:
        return kernel(array.dtype).SiteOperator(np.ascontiguousarray(array))
    return _compile_small(array.tobytes(), array.shape, array.dtype)


@lru_cache(maxsize=4096)
def _compile_small(data: bytes, shape: tuple[int, ...], dtype: np.dtype) -> Any:
    return kernel(dtype).SiteOperator(np.frombuffer(data, dtype).reshape(shape))


def from_products(
    sites: Sites, alphabet: Sequence[Array], terms: Iterable[tuple[complex, Sequence[int]]], dtype: DTypeLike
) -> Mpo:
    """The MPO of a sum of products. A term is a coefficient and, for each site, an index into `alphabet`.

    alphabet[0] must be the identity. Terms that end alike share a channel from there on.
    """
    coefficients, words = zip(*terms, strict=True)
    tails = [tuple(word) for word in words]
    carried = np.array([coefficients], dtype=dtype)
    builder = _Builder()
    for site in sites:
        columns = {tail: k for k, tail in enumerate(dict.fromkeys(tail[1:] for tail in tails))}
        w = np.zeros((len(columns), len(carried), len(site), len(site)), dtype)
        letters = np.array([alphabet[tail[0]] for tail in tails])
        np.add.at(w, [columns[tail[1:]] for tail in tails], carried.T[:, :, None, None] * letters[:, None])
        tails = list(columns)
        carried = builder.add_site(site, np.moveaxis(w, 0, -1), columns.get((0,) * len(tails[0])))
    return builder.finish(dtype)


def from_dense(sites: Sites, arrays: Sequence[Array], dtype: DTypeLike) -> Mpo:
    """The MPO of dense W[a, b, bra, ket] in any gauge. Raises ValueError if it has no definite charge."""
    finished: list[int | None] = [0]
    for array in arrays[:0:-1]:
        target = np.zeros(array.shape[1:])
        if finished[-1] is not None:
            target[finished[-1]] = np.eye(array.shape[2])
        matches = [a for a, row in enumerate(array) if target.any() and np.array_equal(row, target)]
        finished.append(matches[0] if matches else None)
    carried, builder = np.ones((1, 1), dtype), _Builder()
    for site, array, done in zip(sites, arrays, reversed(finished), strict=True):
        carried = builder.add_site(site, np.moveaxis(np.tensordot(carried, array, 1), 1, -1), done)
    return builder.finish(dtype)


class _Builder:
    """Factors an operator site by site into few channels, each of one charge.

    Two channels stay apart because the kernel skips products with them: the one in which nothing has
    acted yet, and the one in which nothing more will.
    """

    def __init__(self) -> None:
        self.arrays: list[Array] = []
        self.charges = [0]
        self.idle = True

    def add_site(self, site: list[int], w: Array, done: int | None) -> Array:
        """Factors w[a, bra, ket, column] as W[a, b, bra, ket] carried[b, column], and returns `carried`.

        `done` is the column that only identities follow, if there is one.
        """
        shape, matrix = w.shape[:3], w.reshape(-1, w.shape[3]).copy()
        charges = np.array(
            [fuse(q, fuse(bra, negate(ket))) for q in self.charges for bra in site for ket in site], np.uint64
        )
        floor = _ROUNDING * np.abs(matrix).max()
        channels: list[tuple[int, Array, Array]] = []  # charge, its operator, its row of `carried`
        last = []
        if done is not None:
            operator = np.where(np.abs(matrix[:, done]) > floor, matrix[:, done], 0)
            found = np.unique(charges[operator != 0])
            if len(found) > 1:
                raise ValueError("the operator has no definite charge")
            last = [(int(q), operator, np.eye(1, matrix.shape[1], done)[0]) for q in found]
            matrix[:, done] = 0
        if self.idle:
            identity = np.zeros(shape)
            identity[0] = np.eye(len(site))
            weights = identity.ravel() @ matrix / len(site)
            self.idle = bool(np.abs(weights).max() > floor)
            if self.idle:
                channels.append((0, identity.ravel(), weights))
                matrix -= np.outer(identity, weights)
        for charge in np.unique(charges[np.abs(matrix).max(axis=1) > floor]):
            rows = charges == charge
            u, values, vh = np.linalg.svd(matrix[rows], full_matrices=False)
            for k in np.flatnonzero(values > floor):
                pivot = u[np.argmax(np.abs(u[:, k]) > 0.999 * np.abs(u[:, k]).max()), k]
                operator = np.zeros(len(matrix), matrix.dtype)
                operator[rows] = _snapped(u[:, k] / pivot)
                channels.append((int(charge), operator, pivot * values[k] * vh[k]))
        channels = channels + last or [(0, np.zeros(len(matrix)), np.zeros(matrix.shape[1]))]
        self.charges = [charge for charge, _, _ in channels]
        self.arrays.append(np.stack([operator.reshape(shape) for _, operator, _ in channels], axis=1))
        return np.array([row for _, _, row in channels])

    def finish(self, dtype: DTypeLike) -> Mpo:
        return Mpo(self.arrays, dtype, self.charges[0])


def _snapped(values: Array) -> Array:
    """Restores the exact 0 and ±1 that an SVD blurs."""
    nearest = np.round(values.real)
    return np.where(np.abs(values - nearest) < 1e-14, nearest, values) + 0.0
