"""The bosons that a solve works with. Each is a few two-state modes: the binary digits of its number.

So every site of the chain, and every bit of a Fock state, has two states. A boson of N states costs log₂ N
cheap sites, where a single site would need a density matrix N² times the bond on each side.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._tensors.tensor import Array
from .operators import DIGIT, Mode, Operator, c, c_dag, from_terms, largest_rate, n


class Oscillator(NamedTuple):
    """A boson as it was solved: `frequency` b†b + `coupling` b† + `coupling`† b.

    Attributes:
        frequency: ω, an energy.
        coupling: An `Operator`. It is not Hermitian if two bosons were joined to circular ones.
        shift: The likely mean of the coupling. The states are those of b + shift / ω.
        states: How many of them were kept.

    >>> for oscillator in result.oscillators:
    ...     print(oscillator.frequency, oscillator.states)
    """

    frequency: float
    coupling: Operator
    shift: float
    states: int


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

    @cached_property
    def interaction(self) -> Operator:
        """All of their Hamiltonian but ω b†b."""
        terms = list(self.static)
        for (frequency, coupling, shift, _), modes in zip(self.members, self.digits, strict=True):
            half = (coupling - shift).dagger() * _lowering(modes) - shift * (coupling - shift / 2) / frequency
            terms += [*half, *half.dagger()]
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


NO_OSCILLATORS = Oscillators((), Operator(), {}, np.zeros((0, 2)))


def _lowering(digits: list[Mode]) -> Operator:
    """b clears the lowest digit that is set, and sets those below it."""

    def terms() -> Iterator[Operator]:
        for j, digit in enumerate(digits):
            flip, higher = math.prod((c_dag(*each) for each in digits[:j]), start=c(*digit)), digits[j + 1 :]
            # √n as a polynomial in the higher digits, by differences along each.
            roots = np.sqrt(2**j * (1 + 2 * np.arange(2 ** len(higher)))).reshape(
                (2,) * len(higher), order="F"
            )
            for axis in range(len(higher)):
                roots = np.diff(roots, axis=axis, prepend=0)
            for chosen, value in np.ndenumerate(roots):
                yield math.prod(
                    (n(*each) for each, k in zip(higher, chosen, strict=True) if k), start=value * flip
                )

    return from_terms(term for each in terms() for term in each)
