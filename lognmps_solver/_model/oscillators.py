"""The bosons that a solve works with. Each is a few two-state modes: the binary digits of its number.

So every site of the chain, and every bit of a Fock state, has two states. A boson of N states costs log₂ N
cheap sites, where a single site would need a density matrix N² times the bond on each side.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from .._tensors.tensor import Array
from .._validation.arrays import largest
from .operators import DIGIT, Mode, Operator, from_terms, largest_rate, n

_LETTERS = (), (False,), (True,), (True, False)
"""The factors of 1, c, c† and n of one digit."""
_TO_LETTERS = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [-1, 0, 0, 1]])
"""Their coefficients, from the elements of a 2 x 2 matrix."""
_ROUNDING = 1e-15


class Oscillator(NamedTuple):
    """A boson as it was solved: `frequency` b†b + `coupling` b† + `coupling`† b.

    Attributes:
        frequency: ω, an energy.
        coupling: An `Operator`. It is not Hermitian if two bosons were joined to circular ones.
        states: How many were kept. They are those of b + (`shift` + `following` N) / ω, where N is the
            impurity's number of particles.
        shift: An energy.
        following: An energy, and zero for a slow boson.

    >>> for oscillator in result.oscillators:
    ...     print(oscillator.frequency, oscillator.states)
    """

    frequency: float
    coupling: Operator
    states: int
    shift: float
    following: float


def lowering(states: int) -> Array:
    return np.diag(np.sqrt(np.arange(1.0, states)), 1)


def displacement(oscillator: Oscillator, particles: float) -> Array:
    """What adding so many particles does to a boson that follows them. It is orthogonal among the kept
    states, so the fermions keep their algebra."""
    b = lowering(oscillator.states)
    return expm(particles * oscillator.following / oscillator.frequency * (b.T - b))


def in_digits(matrix: Array, digits: Sequence[Mode]) -> Operator:
    """The operator with this matrix between the states of a boson."""
    count = len(digits)
    pairs = matrix.reshape((2,) * 2 * count).transpose(np.arange(2 * count).reshape(2, -1).T.ravel())
    coefficients = pairs.reshape((4,) * count)
    for _ in digits:
        coefficients = np.tensordot(coefficients, _TO_LETTERS, (0, 1))
    return from_terms(
        (
            tuple(
                (dagger, mode) for mode, k in zip(digits[::-1], word, strict=True) for dagger in _LETTERS[k]
            ),
            float(coefficients[tuple(word)]),
        )
        for word in np.argwhere(np.abs(coefficients) > _ROUNDING * largest(matrix))
    )


@dataclass(frozen=True, eq=False)
class Oscillators:
    """What stands for the retarded interaction of a problem."""

    members: tuple[Oscillator, ...]
    static: Operator
    """With it, the interaction at zero frequency is exact."""
    errors: dict[str, float]
    """Those that they cause in G, by source."""
    misfit: Array
    """Rows of a frequency and a strength: what the fit lacks, as one more particle feels it."""
    satellites: Array
    """Rows of an energy, and of about what the missing states would add to Σ above it."""

    @cached_property
    def digits(self) -> list[list[Mode]]:
        """Of each member, the lowest first."""
        counts = [each.states.bit_length() - 1 for each in self.members]
        return [[(DIGIT, sum(counts[:k]) + j) for j in range(count)] for k, count in enumerate(counts)]

    @cached_property
    def energies(self) -> dict[Mode, float]:
        """ω b†b is the sum of these times the digits."""
        pairs = zip(self.members, self.digits, strict=True)
        return {mode: each.frequency * 2**j for each, modes in pairs for j, mode in enumerate(modes)}

    def instantaneous(self, orbitals: Sequence[Mode]) -> Operator:
        """The terms of their Hamiltonian without a boson."""
        terms = list(self.static)
        for each, moved in zip(self.members, self._moved(orbitals), strict=True):
            half = moved * (moved / 2 - each.coupling) / each.frequency
            terms += [*half, *half.dagger()]
        return from_terms(terms)

    def dynamic(self, orbitals: Sequence[Mode], particles: float = 0.0) -> Operator:
        """The others, between the `displacement` for so many particles and its inverse."""
        terms = []
        for each, digits, moved in zip(self.members, self.digits, self._moved(orbitals), strict=True):
            x = displacement(each, particles)
            b = x @ lowering(each.states) @ x.T
            half = (each.coupling - moved).dagger() * in_digits(b, digits)
            terms += [*half, *half.dagger(), *in_digits(each.frequency * b.T @ b, digits)]
        return from_terms(terms)

    @property
    def energy_scale(self) -> float:
        """About the energy that they take from one more particle."""
        rates = (
            (each.frequency, largest_rate(each.coupling + each.coupling.dagger())) for each in self.members
        )
        return sum(frequency + rate + rate**2 / frequency for frequency, rate in rates)

    @property
    def width(self) -> float:
        """Of their spectrum."""
        return sum(
            each.states * each.frequency + 4 * math.sqrt(each.states) * largest_rate(each.coupling)
            for each in self.members
        )

    def mapped(self, image: Callable[[Operator], Operator]) -> "Oscillators":
        members = tuple(each._replace(coupling=image(each.coupling)) for each in self.members)
        return replace(self, members=members, static=image(self.static))

    def _moved(self, orbitals: Sequence[Mode]) -> list[Operator]:
        number = sum((n(*mode) for mode in orbitals), Operator())
        return [each.shift + each.following * number for each in self.members]


NO_OSCILLATORS = Oscillators((), Operator(), {}, np.zeros((0, 2)), np.zeros((0, 2)))
