"""The symmetries that take each mode to another one times a phase, with or without complex conjugation.

They include permutations, the mirrors of a d shell, and time reversal.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._tensors.tensor import Array
from .._validation.arrays import largest
from .elements import equal_arrays, quadratic_parts, slack
from .operators import Monomial, from_terms, largest_term
from .phases import phases_for
from .problem import ImpurityProblem
from .retardation import in_original, in_same_copy, original
from .symmetry import interaction_terms

MAX_TRIALS = 2000
"""Partial permutations tried for one pair. Giving up only leaves a symmetry unused."""


class Exchange(NamedTuple):
    """G[images[a], images[b]] is phases[a] / phases[b] times G[a, b] in imaginary time, or its conjugate."""

    images: list[int]
    phases: Array
    conjugates: bool


class _Entry(NamedTuple):
    """One element of h_loc0 and Δ."""

    points: Array
    values: Array
    slacks: Array

    def matches(self, other: "_Entry") -> bool:
        return equal_arrays(self.points, other.points) and bool(
            (np.abs(self.values - other.values) <= self.slacks).all()
        )


def exchanges(problem: ImpurityProblem) -> list[Exchange]:
    """Enough of them to make all others, the one that conjugates last. Modes count in the problem's order.

    After Sims, those that fix the first k modes are found before those that move mode k too.
    """
    search = _Search(problem)
    size, found = len(search.modes), []
    orbits = np.arange(size)
    for source in reversed(range(size)):
        for target in range(source + 1, size):
            if orbits[source] != orbits[target] and (new := search.first([*range(source), target], False)):
                found.append(new)
                for a, b in enumerate(new.images):
                    orbits[orbits == orbits[a]] = orbits[b]
    return [*found, *filter(None, [search.first([], True)])]


class _Search:
    def __init__(self, problem: ImpurityProblem) -> None:
        self.modes = modes = [(block, i) for block, size in problem.gf_struct for i in range(size)]
        interaction = interaction_terms(problem)
        self._terms = {monomial: value for monomial, value in interaction if monomial}
        copies = {mode for monomial in self._terms for _, mode in monomial}
        self._position = {mode: modes.index(original(mode)) for mode in (*modes, *copies)}
        self._slack = slack(largest_term(interaction), problem.beta)
        self._decided: list[list[Monomial]] = [[] for _ in modes]  # by the last of its modes
        for monomial in self._terms:
            self._decided[max(self._position[mode] for _, mode in monomial)].append(monomial)
        self._hoppings: dict[tuple[int, int], _Entry] = {}
        self._colours = np.zeros((len(modes), len(modes)), int)
        """Equal where h_loc0 and Δ are, but for a phase off the diagonal, and 0 where both vanish."""
        palette = [_Entry(np.zeros(0), np.zeros(1), np.zeros(1))]
        for block, part in quadratic_parts(problem).items():
            for (i, j), level in np.ndenumerate(part.level):
                kept = slice(None if largest(part.delta[:, i, j]) > part.delta_slack else 0)
                values = np.append(level, part.delta[kept, i, j])
                slacks = np.append(part.level_slack, np.full(len(values) - 1, part.delta_slack))
                entry = _Entry(part.points[kept], values, slacks)
                shade = entry if i == j else entry._replace(values=np.abs(values))
                colour = next((k for k, each in enumerate(palette) if shade.matches(each)), len(palette))
                palette += [shade] * (colour == len(palette))
                self._colours[pair := (self._position[block, i], self._position[block, j])] = colour
                if i != j and colour:
                    self._hoppings[pair] = entry

    def first(self, images: list[int], conjugates: bool) -> Exchange | None:
        """One that begins with these images, of which only the last need be checked."""
        return next(self._completed(images, conjugates, itertools.count()), None)

    def _completed(self, images: list[int], conjugates: bool, trials: Iterator[int]) -> Iterator[Exchange]:
        if images:
            count = len(images)
            if not np.array_equal(self._colours[count - 1, :count], self._colours[images[-1], images]):
                return
            mapped = self._mapped(self._decided[count - 1], images)
            if next(trials) > MAX_TRIALS or any(
                abs(abs(value) - abs(self._terms.get(monomial, 0.0))) > self._slack
                for monomial, value in mapped.items()
            ):
                return
        if len(images) == len(self.modes):
            yield from filter(None, [self._with_phases(images, conjugates)])
        for k in (k for k in range(len(self.modes)) if k not in images):
            yield from self._completed([*images, k], conjugates, trials)

    def _mapped(self, monomials: list[Monomial], images: list[int]) -> dict[Monomial, complex]:
        moved = {
            mode: in_same_copy(self.modes[images[k]], mode)
            for mode, k in self._position.items()
            if k < len(images)
        }
        return dict(
            from_terms((tuple((d, moved[mode]) for d, mode in each), self._terms[each]) for each in monomials)
        )

    def _with_phases(self, images: list[int], conjugates: bool) -> Exchange | None:
        # Each term after the permutation: its coefficients, those that it must come to, and their slacks.
        terms: list[tuple[Monomial, Array, Array, Array]] = []
        for (a, b), entry in self._hoppings.items():
            monomial = (True, self.modes[images[a]]), (False, self.modes[images[b]])
            terms.append((monomial, entry.values, self._hoppings[images[a], images[b]].values, entry.slacks))
        for word, value in self._mapped(list(self._terms), images).items():
            mine, wanted = np.array([[value], [self._terms.get(word, 0.0)]])
            terms.append((in_original(word), mine, wanted, np.array([self._slack])))
        terms = [(word, a.conj() if conjugates else a, b, slacks) for word, a, b, slacks in terms]
        overlaps = [(word, complex(np.vdot(mine, wanted))) for word, mine, wanted, _ in terms]
        overlaps.sort(key=lambda pair: -abs(pair[1]))  # the phases of small terms are less accurate
        phases = phases_for(self.modes, ((word, float(np.angle(x))) for word, x in overlaps), 2 * np.pi)
        for word, mine, wanted, slacks in terms:
            factor = np.prod([phases[self._position[mode]] ** (1 if d else -1) for d, mode in word])
            if (np.abs(factor * mine - wanted) > slacks).any():
                return None
        return Exchange(images, phases[images], conjugates)
