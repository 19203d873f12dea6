"""States of definite occupations, and operators as sparse matrices between them.

Bit k of a state is the occupation of mode k. A state is its creators, in ascending order, on the vacuum.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import scipy.sparse

from .._model.dressing import Dressing
from .._model.operators import DIGIT, Mode, Operator
from .._model.oscillators import in_digits
from .._tensors.charges import fuse
from .._tensors.tensor import Array

MOST_BITS = 62
"""A state is a signed 64-bit integer."""
_CHUNK = 2**20
"""Pairs of a term and a state that are tried at once, which bounds the temporary arrays."""


def states_with(modes: int, particles: int) -> Array:
    """In ascending order."""
    if 2 * particles > modes:
        return (2**modes - 1) ^ states_with(modes, modes - particles)[::-1]
    chosen = combinations([1 << k for k in range(modes)], particles)
    return np.sort(np.fromiter(map(sum, chosen), np.int64))


def by_charge(states: Array, charges: Sequence[int]) -> dict[int, Array]:
    """These states, split by the total of the `charges` of their occupied modes."""
    words = np.zeros(len(states), np.uint64)
    for k, charge in enumerate(charges):
        filled = states >> k & 1 == 1
        distinct, which = np.unique(words[filled], return_inverse=True)
        words[filled] = np.array([fuse(word, charge) for word in distinct.tolist()], np.uint64)[which]
    order = np.argsort(words, kind="stable")
    distinct, starts = np.unique(words[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(states[order], starts[1:]), strict=True))


def signs(states: Array) -> Array:
    """-1 for each state with an odd number of particles, and else 1."""
    for width in (32, 16, 8, 4, 2, 1):
        states = states ^ states >> width
    return 1 - 2 * (states & 1)


class FockOperator:
    def __init__(self, operator: Operator, modes: Sequence[Mode]) -> None:
        bits, masks, values = {mode: 1 << k for k, mode in enumerate(modes)}, [], []
        fermions = sum(bit for (block, _), bit in bits.items() if block != DIGIT)
        for monomial, value in operator:
            emptied = filled = string = 0
            for dagger, mode in reversed(monomial):
                below = bits[mode] - 1 & fermions if bits[mode] & fermions else 0
                value *= (-1) ** ((emptied ^ filled) & below).bit_count()
                string ^= below
                emptied, filled = (emptied, filled | bits[mode]) if dagger else (emptied | bits[mode], filled)
            masks.append((emptied, filled, string))
            values.append(value)
        self._emptied, self._filled, self._string = np.array(masks, np.int64).reshape(-1, 3).T
        self._values = np.array(values)

    def matrix(self, bras: Array, kets: Array) -> scipy.sparse.csr_matrix:
        """<bra|operator|ket>, for states in any order."""
        order, step = np.argsort(bras), max(_CHUNK // max(len(self._values), 1), 1)
        ranked, parts = bras[order], []
        touched = (self._emptied | self._filled)[:, None]
        for some in np.split(kets, range(step, len(kets), step)):
            terms, columns = np.nonzero(some & touched == self._emptied[:, None])
            images = some[columns] ^ self._emptied[terms] | self._filled[terms]
            places = np.minimum(np.searchsorted(ranked, images), len(bras) - 1)
            values = self._values[terms] * signs(some[columns] & self._string[terms])
            found = ranked[places] == images
            entries = values[found], (order[places[found]], columns[found])
            parts.append(scipy.sparse.csc_matrix(entries, shape=(len(bras), len(some))))
        return scipy.sparse.hstack(parts, format="csr")


class DressedOperator:
    """One in the frame of a `Dressing`. With any state, bras and kets must hold all those of the bosons."""

    def __init__(self, operator: Operator, modes: Sequence[Mode], dressing: Dressing) -> None:
        self._parts = [
            (
                FockOperator(part, modes),
                [FockOperator(in_digits(x, own), modes) for own, x in dressing.factors(k)],
            )
            for k, part in dressing.parts(operator).items()
        ]

    def matrix(self, bras: Array, kets: Array) -> scipy.sparse.csr_matrix:
        matrices = []
        for part, factors in self._parts:
            matrices.append(part.matrix(bras, kets))
            for factor in factors:
                matrices[-1] = factor.matrix(bras, bras) @ matrices[-1] @ factor.matrix(kets, kets)
        return sum(matrices[1:], matrices[0])
