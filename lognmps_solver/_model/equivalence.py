"""What the symmetries of a problem imply for a matrix such as G."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._tensors.tensor import Array
from .elements import Element, quadratic_parts
from .exchanges import Exchange, exchanges
from .generators import generators
from .operators import Mode, from_terms
from .per_problem import per_problem
from .phases import snapped
from .problem import ImpurityProblem
from .retardation import in_original
from .symmetry import interaction_terms, mode_charges

_FREE = 1e-8
"""The constraints are of order one, so a direction that they resist less is free."""
_ROUNDING = 1e-13


class Relation(NamedTuple):
    """How an element follows from the first of its class, in imaginary time."""

    factor: complex = 1.0
    conjugates: bool = False

    def __call__(self, first: Array) -> Array:
        return self.factor * (first.conj() if self.conjugates else first)

    def inverse(self, own: Array) -> Array:
        return (own / self.factor).conj() if self.conjugates else own / self.factor


class Symmetries:
    def __init__(self, problem: ImpurityProblem) -> None:
        self._modes = modes = [(block, i) for block, size in problem.gf_struct for i in range(size)]
        self.exchanges, self.generators = exchanges(problem), generators(problem)
        self._pairs = {
            (a, b): Element(block, i, j)
            for a, (block, i) in enumerate(modes)
            for b, (other, j) in enumerate(modes)
            if block == other
        }
        self.elements = list(self._pairs.values())
        """Of all blocks, in the problem's order."""
        self.relations: dict[Element, Relation] = {}
        self.classes: list[list[Element]] = []
        """The elements that follow from each other."""
        for pair, element in self._pairs.items():
            if element not in self.relations:
                orbit = sorted(item for item in self._orbit(pair).items() if item[0] in self._pairs)
                self.relations |= {self._pairs[each]: relation for each, relation in orbit}
                self.classes.append([self._pairs[each] for each, _ in orbit])
        self._charges = _charges(problem, modes)

    @cached_property
    def projector(self) -> Array | None:
        """It takes the real and imaginary parts of the `elements` to those of the nearest symmetric matrix.
        None if the mean over each class does that already."""
        if len(self._pairs) == len(self._modes):
            return None
        rows, columns = np.array(list(self._pairs)).T
        units = np.eye(2 * len(rows)).view(complex)
        matrices = np.zeros((len(units), len(self._modes), len(self._modes)), complex)
        matrices[:, rows, columns] = units
        within = np.zeros(matrices.shape[1:], bool)
        within[rows, columns] = True
        changes = [matrices * np.not_equal.outer(self._charges, self._charges)]
        changes += [x @ matrices - matrices @ x for x in self.generators]
        for images, phases, conjugates in self.exchanges:
            moved = np.outer(phases, phases.conj()) * (matrices.conj() if conjugates else matrices)
            changes.append((matrices[:, images][:, :, images] - moved) * within[np.ix_(images, images)])
        flat = (np.ascontiguousarray(change[:, rows, columns]).view(float) for change in changes)
        values, vectors = np.linalg.eigh(sum(each @ each.T for each in flat))
        projector = vectors[:, values < _FREE] @ vectors[:, values < _FREE].T
        return projector * (np.abs(projector) > _ROUNDING)

    def _orbit(self, first: tuple[int, int]) -> dict[tuple[int, int], Relation]:
        """Conjugation is used last, so that elements which a permutation relates come out exactly equal."""
        orbit = {first: Relation()}
        for moves in ([each for each in self.exchanges if not each.conjugates], self.exchanges):
            queue = list(orbit)
            for pair in queue:
                for image, relation in (_moved(pair, orbit[pair], move) for move in moves):
                    if image not in orbit:
                        orbit[image] = relation
                        queue.append(image)
        return orbit


def _moved(pair: tuple[int, int], relation: Relation, move: Exchange) -> tuple[tuple[int, int], Relation]:
    (a, b), factor = pair, np.conj(relation.factor) if move.conjugates else relation.factor
    factor = complex(snapped(move.phases[a] / move.phases[b] * factor))
    return (move.images[a], move.images[b]), Relation(factor, relation.conjugates != move.conjugates)


def _charges(problem: ImpurityProblem, modes: list[Mode]) -> Array:
    """G connects no two modes whose charges differ."""
    hoppings = from_terms(
        (((True, (block, i)), (False, (block, j))), 1.0)
        for block, part in quadratic_parts(problem).items()
        for i, j in np.argwhere(part.delta.any(axis=0) | (part.level != 0)).tolist()
    )
    terms = [(in_original(monomial), value) for monomial, value in (*interaction_terms(problem), *hoppings)]
    return np.array(mode_charges(terms, modes), np.uint64)


@per_problem
def symmetries(problem: ImpurityProblem) -> Symmetries:
    return Symmetries(problem)


def equivalent_modes(problem: ImpurityProblem) -> list[list[Mode]]:
    """The classes of the diagonal elements."""
    classes = symmetries(problem).classes
    return [
        [(block, i) for block, i, _ in members] for members in classes if members[0].row == members[0].column
    ]
