"""The traces that some time-ordered averages need, and which of them follow from others by symmetry."""

from collections.abc import Iterable, Sequence
from itertools import permutations, product
from typing import NamedTuple

from .._model.equivalence import symmetries
from .._model.invariants import image_of
from .._model.operators import Operator, largest_term
from .._model.problem import ImpurityProblem
from .._tensors.charges import fuse, negate

_DIGITS = 10
"""To which two operators must agree to count as one."""


class Trace(NamedTuple):
    """Tr[ρ(s0) O0 ρ(s1) O1 ...] / Z, for two to four operators."""

    operators: tuple[int, ...]
    """By their numbers in the table."""
    connected: bool
    """Whether products of the averages of one and of two operators are subtracted. It needs all of them to be
    odd, but for one of three."""


class Link(NamedTuple):
    """A trace is `factor` times one that is measured, or its conjugate, at the intervals in this `order`."""

    measured: int
    order: tuple[int, ...]
    factor: complex
    conjugated: bool


class Table:
    """It has no link for a trace that a conserved charge forbids."""

    def __init__(self, operators: Iterable[Operator] = ()) -> None:
        self.operators: list[Operator] = []
        """Each stands for all its multiples."""
        self.measured: list[Trace] = []
        self.links: dict[Trace, Link] = {}
        self._numbers: dict[object, int] = {}
        self._found: dict[Operator, tuple[int, complex]] = {}
        for operator in operators:
            self.number(operator)

    def number(self, operator: Operator) -> tuple[int, complex]:
        """And the factor on the table's operator. One that is new is added."""
        if operator not in self._found:
            terms = sorted(operator, key=lambda term: term[0])
            size = max(abs(value) for _, value in terms)
            factor = next(value for _, value in terms if abs(value) > size * (1 - 0.1**_DIGITS))
            ratios = ((monomial, complex(value / factor)) for monomial, value in terms)
            key = tuple(
                (word, round(x.real, _DIGITS), round(x.imag, _DIGITS))
                for word, x in ratios
                if abs(x) > 0.1**_DIGITS
            )
            if key not in self._numbers:
                self._numbers[key] = len(self.operators)
                self.operators.append(operator / factor)
            self._found[operator] = self._numbers[key], factor
        return self._found[operator]

    def is_odd(self, number: int) -> bool:
        return len(next(iter(self.operators[number]))[0]) % 2 == 1

    def orderings(self, numbers: Sequence[int]) -> list[tuple[tuple[int, ...], int]]:
        """The orders of the times, from the latest, with the last operator at zero; and their signs."""
        found = []
        for order in permutations(range(len(numbers) - 1)):
            odd = [k for k in order if self.is_odd(numbers[k])]
            swaps = sum(a > b for k, a in enumerate(odd) for b in odd[k:])
            found.append(((*order, len(numbers) - 1), (-1) ** swaps))
        return found


class Tabulator:
    """Fills a `Table`. Of equivalent traces it measures the one whose first operator has the least number,
    and then whose third has, since a purification evolves those two."""

    def __init__(self, problem: ImpurityProblem, first: Iterable[Operator]) -> None:
        """`first` are the operators that are best evolved."""
        self._problem, self.table = problem, Table(first)
        modes = [(block, i) for block, size in problem.gf_struct for i in range(size)]
        self._charge = dict(zip(modes, symmetries(problem)._charges.tolist(), strict=True))
        self._images: dict[int, list[tuple[int, complex]]] = {}
        self._totals: dict[int, set[int]] = {}

    def add(self, operators: Sequence[Operator], connected: bool) -> None:
        """All that <T A(τ1) B(τ2) ...> needs."""
        if not all(map(largest_term if connected else bool, operators)):
            return
        numbers = [self.table.number(each)[0] for each in operators]
        if connected and len(numbers) == 2:
            for number in numbers:
                self._add_mean(number)
        for order, _ in self.table.orderings(numbers):
            self._add(Trace(tuple(numbers[k] for k in order), connected and len(numbers) > 2))

    def _add_mean(self, number: int) -> None:
        self._add(Trace((number, self.table.number(Operator(1))[0]), False))

    def _add(self, trace: Trace) -> None:
        table = self.table
        if trace in table.links or not self._is_neutral(trace.operators):
            return
        orbit = self._orbit(trace.operators)
        best = min(orbit, key=lambda numbers: (numbers[::2], numbers))
        if (measured := Trace(best, trace.connected)) not in table.links:
            table.links[measured] = Link(len(table.measured), tuple(range(len(best))), 1.0, False)
            table.measured.append(measured)
            for a, b in permutations(best, 2) if trace.connected else ():
                self._add(Trace((a, b), False))
                self._add_mean(a)
        table.links.setdefault(trace, orbit[best]._replace(measured=table.links[measured].measured))

    def _orbit(self, numbers: tuple[int, ...]) -> dict[tuple[int, ...], Link]:
        """Each with the link to it."""
        orbit, queue = {numbers: Link(0, tuple(range(len(numbers))), 1.0, False)}, [numbers]
        reverses = [True, *(move.conjugates for move in symmetries(self._problem).exchanges)]
        for member in queue:
            link = orbit[member]
            moves = [(member[1:] + member[:1], link._replace(order=link.order[1:] + link.order[:1]))]
            for k, reverse in enumerate(reverses):
                images, factor, conjugated = (
                    [self._images_of(each)[k] for each in member],
                    link.factor,
                    link.conjugated != (k == 0),
                )
                for _, x in images:
                    factor *= x.conjugate() if conjugated else x
                order = link.order[:1] + link.order[:0:-1] if reverse else link.order
                moves.append(
                    (
                        tuple(each for each, _ in images[:: 1 - 2 * reverse]),
                        Link(0, order, factor, conjugated),
                    )
                )
            for image, moved in moves:
                if image not in orbit:
                    orbit[image] = moved
                    queue.append(image)
        return orbit

    def _images_of(self, number: int) -> list[tuple[int, complex]]:
        """The adjoint, and then the image under each exchange."""
        if number not in self._images:
            operator, moves = self.table.operators[number], symmetries(self._problem).exchanges
            images = operator.dagger(), *(image_of(operator, move, self._problem) for move in moves)
            self._images[number] = list(map(self.table.number, images))
        return self._images[number]

    def _is_neutral(self, numbers: tuple[int, ...]) -> bool:
        totals = {0}
        for number in numbers:
            totals = {fuse(a, b) for a, b in product(totals, self._charges(number))}
        return 0 in totals

    def _charges(self, number: int) -> set[int]:
        if number not in self._totals:
            self._totals[number] = set()
            for monomial, _ in self.table.operators[number]:
                total = 0
                for dagger, mode in monomial:
                    total = fuse(total, self._charge[mode] if dagger else negate(self._charge[mode]))
                self._totals[number].add(total)
        return self._totals[number]
