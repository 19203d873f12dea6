"""Matrix product operators whose channels have definite charges."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .charges import Sites, fuse, negate
from .decompositions import svd
from .tensor import Array, kernel

_ROUNDING = 1e-13
NEGLIGIBLE = 1e-10
"""A violation of a symmetry counts as rounding up to this size, relative to the operator."""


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

        Small sites that are equal are compiled once.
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
    unit, bonds = _power_of_two(float(np.abs(coefficients).max())), _shared_tails(words)
    carried, builder = np.zeros((1, len(bonds[0].letters)), dtype), _Builder(unit)
    np.add.at(carried[0], _numbered(map(tuple, words))[0], np.array(coefficients, dtype) / unit)
    for site, tails in zip(sites, bonds, strict=True):
        places, used = _numbered(tails.letters)
        letters = np.array([alphabet[letter] for letter in used], dtype)
        if len(letters) == 1 and builder.pass_site(letters[0], tails.done):
            continue
        by_letter = np.zeros((len(carried), len(letters), max(tails.rests) + 1), dtype)
        by_letter[:, places, tails.rests] = carried
        w = letters.reshape(len(letters), -1).T @ by_letter
        carried = builder.add_site(site, w.reshape(len(w), len(site), len(site), -1), tails.done)
    return builder.finish(dtype)


class _Tails(NamedTuple):
    """The distinct parts of the words from one site on, in the order in which they first occur."""

    letters: Sequence[int]
    """The first of each."""
    rests: Sequence[int]
    """What follows it, as one of the tails of the next site."""
    done: int | None
    """The rest that has only identities, if there is one."""


def _shared_tails(words: Sequence[Sequence[int]]) -> list[_Tails]:
    out, rests = [], [0] * len(words)
    done: int | None = 0
    for letters in reversed(list(zip(*words, strict=True))):
        rests, known = _numbered(zip(letters, rests, strict=True))
        out.append(_Tails([letter for letter, _ in known], [rest for _, rest in known], done))
        done = known.get((0, done))
    return out[::-1]


def _numbered(keys: Iterable[Any]) -> tuple[list[int], dict[Any, int]]:
    """The number of each key among the distinct ones, and the table of these."""
    known: dict[Any, int] = {}
    return [known.setdefault(key, len(known)) for key in keys], known


def from_dense(sites: Sites, arrays: Sequence[Array], dtype: DTypeLike) -> Mpo:
    """The MPO of dense W[a, b, bra, ket] in any gauge. Raises ValueError if it has no definite charge.

    With orthonormal channels on the left, a pass from the right can tell rounding from content. It also
    isolates the channel that only identities follow, which the last pass keeps while it sorts by charge.
    """
    arrays, log_norm = _left_orthonormal([np.asarray(array, dtype) for array in arrays])
    carried, mirror, finished = np.ones((1, 1), dtype), _Builder(), [True]
    for array in reversed(arrays):
        w = np.tensordot(carried, array, (1, 1)).transpose(0, 2, 3, 1)
        carried = mirror.add_site([0] * array.shape[2], w, None)
        finished.append(mirror.idle)
    carried, builder = carried.T, _Builder(math.exp(log_norm))
    for site, array, done in zip(sites, reversed(mirror.arrays), finished[-2::-1], strict=True):
        w = np.tensordot(carried, array, (1, 1)).transpose(0, 2, 3, 1)
        carried = builder.add_site(site, w, 0 if done else None)
    return builder.finish(dtype)


def rms(arrays: Sequence[Array]) -> float:
    """The root mean square of the singular values of the operator with these dense W."""
    return math.exp(_left_orthonormal(arrays)[1])


def summed(operators: Sequence[Sequence[Array]]) -> list[Array]:
    """The dense W of the sum of some operators."""
    out = []
    for arrays in zip(*operators, strict=True):
        rows, columns = (np.cumsum([0, *(array.shape[axis] for array in arrays)]) for axis in (0, 1))
        out.append(np.zeros((rows[-1], columns[-1], *arrays[0].shape[2:]), np.result_type(*arrays)))
        for k, array in enumerate(arrays):
            out[-1][rows[k] : rows[k + 1], columns[k] : columns[k + 1]] = array
    out[0] = out[0].sum(axis=0, keepdims=True)
    out[-1] = out[-1].sum(axis=1, keepdims=True)
    return out


def difference(first: Sequence[Array], second: Sequence[Array]) -> list[Array]:
    """The dense W of one operator less another."""
    return summed([first, [-second[0], *second[1:]]])


def sandwiched(arrays: Sequence[Array], matrix: Array) -> list[Array]:
    """The dense W of some neighbouring sites, with a matrix on either side. In its states the first site is
    the fastest index."""
    whole = arrays[0]
    for w in arrays[1:]:
        size = whole.shape[2] * w.shape[2]
        whole = np.einsum("abst,bcuv->acusvt", whole, w).reshape(len(whole), w.shape[1], size, size)
    whole, out = matrix @ whole @ matrix, []
    for states in (w.shape[2] for w in arrays[:-1]):
        left, right, rest = len(whole), whole.shape[1], whole.shape[2] // states
        pieces = whole.reshape(left, right, rest, states, rest, states).transpose(0, 3, 5, 1, 2, 4)
        q, r = np.linalg.qr(pieces.reshape(left * states**2, -1))
        out.append(np.moveaxis(q.reshape(left, states, states, -1), -1, 1))
        whole = r.reshape(-1, right, rest, rest)
    return [*out, whole]


def _left_orthonormal(arrays: Sequence[Array]) -> tuple[list[Array], float]:
    """The operator over its `rms`, with channels orthonormal in the mean trace, and the log of `rms`."""
    out, carried, log_norm = [], np.ones((1, 1)), 0.0
    for array in arrays:
        states = array.shape[2]
        w = np.moveaxis(np.tensordot(carried, array, 1), 1, -1)
        q, r = np.linalg.qr(w.reshape(-1, w.shape[3]))
        out.append(np.moveaxis(q.reshape(*w.shape[:3], -1), -1, 1) * math.sqrt(states))
        scale = float(np.abs(r).max())
        carried = r / (scale or 1.0)
        log_norm += math.log(scale / math.sqrt(states)) if scale else -math.inf
    out[-1] = out[-1] * carried[0, 0]
    return out, log_norm


def _power_of_two(value: float) -> float:
    return math.ldexp(1.0, math.frexp(value)[1])


class _Builder:
    """Factors an operator site by site into few channels, each of one charge.

    Two channels stay apart because the kernel skips products with them: the one in which nothing has
    acted yet, and the one in which nothing more will. It is given the operator in multiples of `unit`,
    so that the coefficients are comparable to the identities in those two channels.
    """

    def __init__(self, unit: float = 1.0) -> None:
        self.unit = unit
        self.done = False
        self.arrays: list[Array] = []
        self.charges = [0]
        self.idle = True

    def add_site(self, site: list[int], w: Array, done: int | None) -> Array:
        """Factors w[a, bra, ket, column] as W[a, b, bra, ket] carried[b, column], and returns `carried`.

        `done` is the column that only identities follow, if there is one.
        """
        shape, matrix = w.shape[:3], w.reshape(-1, w.shape[3]).copy()
        changes = [fuse(bra, negate(ket)) for bra in site for ket in site]
        fused = {q: [fuse(q, change) for change in changes] for q in set(self.charges)}
        charges = np.array([fused[q] for q in self.charges], np.uint64).ravel()
        floor = _ROUNDING * np.abs(matrix).max()
        channels: list[tuple[int, Array, Array]] = []  # charge, its operator, its row of `carried`
        last = []
        if done is not None and (sizes := np.abs(matrix[:, done])).max() > floor:
            main = charges == charges[np.argmax(sizes)]
            if sizes[~main].max(initial=0.0) > floor * NEGLIGIBLE / _ROUNDING:
                raise ValueError("the operator has no definite charge")
            closing = self.unit * np.where(main & (sizes > floor), matrix[:, done], 0).reshape(shape)
            if self.done:
                closing[-1] = np.eye(len(site))
            last = [(int(charges[main][0]), closing.ravel(), np.eye(1, matrix.shape[1], done)[0])]
            matrix[:, done] = 0
        self.done = bool(last)
        if self.idle:
            identity = np.zeros(shape)
            identity[0] = np.eye(len(site))
            weights = identity.ravel() @ matrix / len(site)
            self.idle = bool(np.abs(weights).max() > floor)
            if self.idle:
                channels.append((0, identity.ravel(), weights))
                matrix -= np.outer(identity, weights)
        present = np.abs(matrix) > floor
        filled = present.any(axis=1)
        for charge in sorted(set(charges[filled].tolist())):
            rows = np.flatnonzero(filled & (charges == np.uint64(charge)))
            columns = np.flatnonzero(present[rows].any(axis=0))
            factors = _factored(matrix[rows[:, None], columns], floor, len(site))
            operators, carried = (np.zeros((len(factors[0]), n), matrix.dtype) for n in matrix.shape)
            operators[:, rows], carried[:, columns] = factors
            channels += [(charge, *pair) for pair in zip(operators, carried, strict=True)]
        channels = channels + last or [(0, np.zeros(len(matrix)), np.zeros(matrix.shape[1]))]
        self.charges = [charge for charge, _, _ in channels]
        operators = np.array([operator for _, operator, _ in channels])
        self.arrays.append(operators.reshape(-1, *shape).swapaxes(0, 1))
        return np.array([row for _, _, row in channels])

    def pass_site(self, letter: Array, done: int | None) -> bool:
        """Adds a site on which every term acts as `letter`, if that leaves the channels as they are."""
        identity = np.eye(len(letter))
        plain = letter if self.idle or self.done else np.abs(letter)
        if self.done != (done is not None) or not np.array_equal(plain, identity):
            return False
        self.arrays.append(np.eye(len(self.charges))[:, :, None, None] * letter)
        return True

    def finish(self, dtype: DTypeLike) -> Mpo:
        return Mpo(self.arrays, dtype, self.charges[0])


def _factored(matrix: Array, floor: float, states: int) -> tuple[Array, Array]:
    """`matrix` as operators.T @ rows, with orthogonal operators on a site of so many states.

    At the size of an identity, a channel neither grows nor fades along the chain.
    """
    if len(matrix) == 1:
        return np.full((1, 1), math.sqrt(states)), matrix / math.sqrt(states)
    u, values, vh = svd(matrix)
    rank = np.count_nonzero(values > floor)
    u, sizes = u.T[:rank], np.abs(u.T[:rank])
    pivots = u[np.arange(rank), (sizes > 0.999 * sizes.max(axis=1, keepdims=True)).argmax(axis=1)][:, None]
    operators = _snapped(u / pivots)
    norms = np.sqrt((np.abs(operators) ** 2).sum(axis=1, keepdims=True) / states)
    return operators / norms, norms * pivots * values[:rank, None] * vh[:rank]


def _snapped(values: Array) -> Array:
    """Restores the exact 0 and ±1 that an SVD blurs."""
    nearest = np.round(values.real)
    return np.where(np.abs(values - nearest) < 1e-14, nearest, values) + 0.0
