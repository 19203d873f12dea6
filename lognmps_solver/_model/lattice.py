"""Two-state modes on the sites of an MPS, with or without ancillas, and operators on them as MPOs."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache, reduce
from itertools import permutations

import numpy as np
from numpy.typing import DTypeLike

from .._tensors.charges import fuse, negate
from .._tensors.mpo import Mpo, from_dense, from_products, sandwiched, summed
from .._tensors.mps import Mps, product_state
from .._tensors.tensor import Array
from .dressing import UNDRESSED, Dressing
from .operators import DIGIT, Mode, Monomial, Operator, from_terms

_LOWER = np.array([[0.0, 1.0], [0.0, 0.0]])
_PARITY = np.diag([1.0, -1.0])
# Whatever a product of Jordan-Wigner operators leaves on one site is one of these, up to a sign.
_ALPHABET = [np.eye(2), _PARITY, _LOWER, _LOWER.T, np.diag([0.0, 1.0]), np.diag([1.0, 0.0])]
_IDENTITY, _STRING, _LOWERING, _RAISING = range(4)
_SPECTATOR = np.eye(2)[None, None]
"""The site of an MPO that leaves an ancilla alone."""


class Lattice:
    """One site per mode. A purified site holds a matrix |m><n| as the state 2m + n.

    The state of a fully purified lattice is thus an operator X, and the MPOs made here give A X or A X B.
    """

    def __init__(
        self,
        modes: Sequence[Mode],
        charges: Sequence[int],
        purified: Collection[Mode],
        center: int,
        dtype: DTypeLike,
        dressing: Dressing = UNDRESSED,
    ) -> None:
        self._dressing = dressing
        self.modes, self.center, self.dtype = list(modes), center, np.dtype(dtype)
        self.purified = [mode in purified for mode in modes]
        self.sites = [
            [0, negate(q), q, 0] if ancilla else [0, q]
            for q, ancilla in zip(charges, self.purified, strict=True)
        ]
        self._charges = dict(zip(modes, charges, strict=True))
        self._bare_sites = [[0, q] for q in charges]
        self._known: dict[Operator, Mpo] = {}
        self._position = {mode: k for k, mode in enumerate(modes)}
        self._strings = [_IDENTITY if block == DIGIT else _STRING for block, _ in modes]

    def mpo(self, left: Operator, right: Operator | None = None) -> Mpo:
        """X -> left X right, for operators of definite charge. `right` needs every mode purified."""
        acting = self._physical(left)
        if right is None:
            arrays = [
                _kron(w, _SPECTATOR) if ancilla else w
                for w, ancilla in zip(acting.arrays, self.purified, strict=True)
            ]
            return Mpo(arrays, self.dtype, acting.charge)
        other = self._physical(right)
        arrays = [_kron(w, v.swapaxes(2, 3)) for w, v in zip(acting.arrays, other.arrays, strict=True)]
        return Mpo(arrays, self.dtype, fuse(acting.charge, other.charge))

    def two_sided(self, hamiltonian: Operator, left: float = 0.5) -> Mpo:
        """X -> left H X + (1 - left) X H. It needs every mode purified."""
        if self._dressing.digits:
            sides = [self.mpo(*pair).arrays for pair in permutations((hamiltonian, Operator(1)))]
            sides = [
                [x * first, *rest] for x, (first, *rest) in zip((left, 1 - left), sides, strict=True) if x
            ]
            return from_dense(self.sites, summed(sides), self.dtype)
        eye = np.eye(2)
        alphabet = [np.kron(letter, eye) for letter in _ALPHABET] + [
            np.kron(eye, letter.T) for letter in _ALPHABET
        ]
        words = [self._word(monomial, coefficient) for monomial, coefficient in hamiltonian]
        terms = [(left * value, word) for value, word in words if left]
        terms += [((1 - left) * x, [k and k + len(_ALPHABET) for k in word]) for x, word in words if left < 1]
        return from_products(self.sites, alphabet, terms or [(0.0, [0] * len(self.sites))], self.dtype)

    def parts(self, operator: Operator) -> Iterator[tuple[complex, int, Operator]]:
        """Splits any operator into (factor, charge, part), where each part can become an MPO."""
        groups: dict[tuple[complex, int], list[tuple[Monomial, complex]]] = {}
        for monomial, coefficient in operator:
            charge = 0
            for dagger, mode in monomial:
                charge = fuse(charge, self._charges[mode] if dagger else negate(self._charges[mode]))
            pieces = (
                {1: coefficient} if self.dtype.kind == "c" else {1: coefficient.real, 1j: coefficient.imag}
            )
            for factor, value in pieces.items():
                if value:
                    groups.setdefault((factor, charge), []).append((monomial, value))
        for (factor, charge), terms in groups.items():
            yield factor, charge, from_terms(terms)

    def product(self, vectors: Mapping[Mode, Array]) -> Mps:
        """The identity on every purified mode, times the given state of each other mode."""
        local = [
            np.eye(2).ravel() if ancilla else vectors[mode]
            for mode, ancilla in zip(self.modes, self.purified, strict=True)
        ]
        return product_state(self.sites, local, self.center, self.dtype)

    def _physical(self, operator: Operator) -> Mpo:
        if operator not in self._known:
            parts = self._dressing.parts(operator)
            if any(parts):
                arrays = summed([self._dressed(part, k) for k, part in parts.items()])
                self._known[operator] = from_dense(self._bare_sites, arrays, self.dtype)
            else:
                self._known[operator] = self._undressed(operator)
        return self._known[operator]

    def _undressed(self, operator: Operator) -> Mpo:
        terms = [self._word(monomial, coefficient) for monomial, coefficient in operator]
        return from_products(self._bare_sites, _ALPHABET, terms or [(0.0, [0] * len(self.modes))], self.dtype)

    def _dressed(self, operator: Operator, k: int) -> list[Array]:
        arrays = list(self._undressed(operator).arrays)
        for digits, matrix in self._dressing.factors(k):
            span = slice(self._position[digits[0]], self._position[digits[-1]] + 1)
            arrays[span] = sandwiched(arrays[span], matrix)
        return arrays

    def _word(self, monomial: Monomial, coefficient: complex) -> tuple[complex, list[int]]:
        """The Jordan-Wigner form of a monomial, with strings that run to the left end."""
        factors = [(self._position[mode], _RAISING if dagger else _LOWERING) for dagger, mode in monomial]
        word = [_IDENTITY] * len(self.modes)
        strings = self._strings
        for position in (position for position, _ in factors if strings[position]):
            word[:position] = map(int.__xor__, word[:position], strings)
        for site in {position for position, _ in factors}:
            acting = (
                ladder if position == site else strings[site] & strings[position]
                for position, ladder in factors
                if position >= site
            )
            sign, word[site] = _letter_product(tuple(acting))
            coefficient *= sign
        return coefficient if self.dtype.kind == "c" else coefficient.real, word


@cache
def _letter_product(letters: tuple[int, ...]) -> tuple[float, int]:
    """As a sign and a letter."""
    matrix = reduce(np.matmul, (_ALPHABET[letter] for letter in letters))
    sign = float(np.sign(matrix.sum()))
    return sign, next(k for k, letter in enumerate(_ALPHABET) if (letter == sign * matrix).all())


def _kron(w: Array, v: Array) -> Array:
    """np.kron of two MPO sites, without its overhead."""
    product = w[:, None, :, None, :, None, :, None] * v[None, :, None, :, None, :, None, :]
    return product.reshape([m * n for m, n in zip(w.shape, v.shape, strict=True)])
