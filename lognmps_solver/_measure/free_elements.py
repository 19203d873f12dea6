"""The elements of the impurity's many-body density matrix that its symmetries leave free.

They are the first, row by row, of each set that Hermiticity and the exchanges relate, among those between
states of equal charge. Result files hold them in this order.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from .._options import Invariances
from .._tensors.tensor import Array
from .._validation.arrays import hermitian_part
from .fock import by_charge, signs


class FreeElements:
    def __init__(self, invariances: Invariances) -> None:
        self._size = size = 2 ** len(invariances.charges)
        self.sectors = list(by_charge(np.arange(size), invariances.charges).values())
        """The states of each charge."""
        self._places = np.sort(np.concatenate([np.add.outer(size * s, s).ravel() for s in self.sectors]))
        # Every element is a factor times the one that leads its set, or times the conjugate of that.
        leaders = np.arange(len(self._places))
        self._factors, self._conjugated = np.ones(len(leaders), complex), np.zeros(len(leaders), bool)
        moves, settled = list(self._moves(invariances)), False
        while not settled:
            settled = True
            for images, phases, conjugates in moves:
                sources = np.flatnonzero(leaders < leaders[images])
                factors, targets = self._factors[sources], images[sources]
                self._factors[targets] = phases[sources] * (factors.conj() if conjugates else factors)
                self._conjugated[targets] = self._conjugated[sources] != conjugates
                leaders[targets] = leaders[sources]
                settled &= not len(sources)
        _, self._sets, self._members = np.unique(leaders, return_inverse=True, return_counts=True)

    def __len__(self) -> int:
        return len(self._members)

    def of(self, matrix: Array) -> Array:
        """Each is the mean over its set."""
        values = matrix.ravel()[self._places] / self._factors
        real, imaginary = values.real, np.where(self._conjugated, -values.imag, values.imag)
        return (np.bincount(self._sets, real) + 1j * np.bincount(self._sets, imaginary)) / self._members

    def matrix(self, free: Array) -> Array:
        values = free[self._sets]
        return hermitian_part(self._filled(self._factors * np.where(self._conjugated, values.conj(), values)))

    def errors(self, free: Array) -> Array:
        """Of all elements, given those of the free ones."""
        return self._filled(free[self._sets])

    def _filled(self, values: Array) -> Array:
        flat = np.zeros(self._size**2, values.dtype)
        flat[self._places] = values
        return flat.reshape(self._size, self._size)

    def _moves(self, invariances: Invariances) -> Iterator[tuple[Array, Array, bool]]:
        """For each symmetry: where it takes each element, with which phase, and whether it conjugates."""
        rows, columns = np.divmod(self._places, self._size)
        yield np.searchsorted(self._places, self._size * columns + rows), np.ones(len(rows)), True
        for modes, mode_phases, conjugates in invariances.exchanges:
            states, phases = np.zeros(1, np.int64), np.ones(1, complex)
            for image, phase in zip(modes, mode_phases, strict=True):  # its creator passes the higher ones
                phases = np.concatenate([phases, phase * phases * signs(states >> image)])
                states = np.concatenate([states, states | 1 << image])
            wanted = self._size * states[rows] + states[columns]
            images = np.minimum(np.searchsorted(self._places, wanted), len(wanted) - 1)
            # A term of the size of rounding can break a charge on one side of an exchange only.
            images = np.where(self._places[images] == wanted, images, np.arange(len(images)))
            yield images, phases[rows] * phases[columns].conj(), conjugates


@lru_cache(maxsize=4)
def free_elements(invariances: Invariances) -> FreeElements:
    """The last few are kept, since every iteration of a loop asks again for those of each impurity."""
    return FreeElements(invariances)
