"""The frame of Lang and Firsov, in which fast bosons follow the impurity's charge.

They then stay near their vacuum and hardly entangle, and each particle that enters the impurity displaces
them by X. That factor is left out of every `Operator`, whose terms it would multiply: a term f that adds k
particles stands for X^(k/2) f X^(k/2). Sums and adjoints keep this form, and products do not.
"""

from collections.abc import Iterator, Sequence

from .._tensors.tensor import Array
from .operators import Mode, Monomial, Operator, from_terms
from .oscillators import NO_OSCILLATORS, Oscillators, displacement


class Dressing:
    def __init__(self, orbitals: Sequence[Mode], oscillators: Oscillators) -> None:
        pairs = zip(oscillators.members, oscillators.digits, strict=True)
        self._orbitals, self._followers = set(orbitals), [pair for pair in pairs if pair[0].following]
        self.digits = [mode for _, digits in self._followers for mode in digits]

    def parts(self, operator: Operator) -> dict[int, Operator]:
        """By k, which counts as zero if no boson follows."""
        if not self._followers:
            return {0: operator}
        terms: dict[int, list[tuple[Monomial, complex]]] = {}
        for monomial, value in operator:
            k = sum(1 if dagger else -1 for dagger, mode in monomial if mode in self._orbitals)
            terms.setdefault(k, []).append((monomial, value))
        return {k: from_terms(each) for k, each in terms.items()} or {0: operator}

    def factors(self, k: int) -> Iterator[tuple[list[Mode], Array]]:
        """X^(k/2) is their product: the digits of a boson, and a matrix between its states."""
        return ((digits, displacement(each, k / 2)) for each, digits in self._followers if k)


UNDRESSED = Dressing((), NO_OSCILLATORS)
