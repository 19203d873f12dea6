"""Finds the orbitals, and the elements of G, that a symmetry of the problem maps onto each other."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._hybridization.bath import Bath
from .._hybridization.forms import Delta, DeltaFunction, MatsubaraData, TauData
from .._hybridization.frequencies import log_frequencies
from .._validation.arrays import largest
from .operators import Mode, Monomial, from_terms
from .problem import ImpurityProblem

EQUAL = 1e-12
"""Relative difference that counts as rounding. Anything larger may be the seed of an ordered state."""

_UNFELT = 1e-8
"""β times the largest difference of energies that may count as rounding, however large they are."""

MAX_TRIALS = 2000
"""Partial permutations tried for one pair. Giving up only leaves a symmetry unused."""

_HIGHEST_FREQUENCY = 1e6
"""Times the temperature: up to where baths and functions are compared."""


class Element(NamedTuple):
    """Of a matrix such as G."""

    block: str
    row: int
    column: int


def equal_arrays(a: np.ndarray, b: np.ndarray, scale: float = 0.0) -> bool:
    return a.shape == b.shape and largest(a - b) <= EQUAL * max(largest(a), scale)


def slack(energy: float, beta: float) -> float:
    """By how much energies of this size may differ and still be equal."""
    return min(EQUAL * energy, _UNFELT / beta)


def equivalent_elements(problem: ImpurityProblem) -> list[list[Element]]:
    """Partitions the elements of all blocks into classes on which G is equal, in the problem's order.

    Two elements share a class if a permutation of the modes takes one to the other and leaves h_loc0, Δ
    and h_int unchanged.
    """
    modes = [(block, i) for block, size in problem.gf_struct for i in range(size)]
    colours, size = _colours(problem, modes), len(modes)
    terms = {monomial: value for monomial, value in problem.h_int if monomial}
    allowed = slack(max(map(abs, terms.values()), default=0.0), problem.beta)
    # The ordered pairs of modes have equal labels where a permutation found so far takes one to the other.
    labels = np.arange(size * size).reshape(size, size)
    for source, target in itertools.combinations(range(size), 2):
        if labels[source, source] != labels[target, target] and (
            images := _permutation(source, target, modes, colours, terms, allowed)
        ):
            for a, b in np.ndindex(size, size):
                labels[labels == labels[a, b]] = labels[images[a], images[b]]
    classes: dict[int, list[Element]] = {}
    for (a, (block, i)), (b, (other, j)) in itertools.product(enumerate(modes), repeat=2):
        if block == other:
            classes.setdefault(labels[a, b], []).append(Element(block, i, j))
    return list(classes.values())


def equivalent_modes(problem: ImpurityProblem) -> list[list[Mode]]:
    """The classes of the diagonal elements."""
    classes = equivalent_elements(problem)
    return [
        [(block, i) for block, i, _ in members] for members in classes if members[0].row == members[0].column
    ]


def _colours(problem: ImpurityProblem, modes: list[Mode]) -> np.ndarray:
    """A number for each ordered pair of modes, equal where h_loc0 and Δ are. It is 0 where both vanish."""
    colours = np.zeros((len(modes), len(modes)), int)
    palette: list[tuple[complex, np.ndarray, np.ndarray]] = [(0.0, np.zeros(0), np.zeros(0))]
    for block, level in problem.h_loc0.items():
        points, values = _samples(problem.delta[block], problem.beta, len(level))
        energy, scale, first = max(largest(level), 1 / problem.beta), largest(values), modes.index((block, 0))
        for (i, j), value in np.ndenumerate(level):
            kept = slice(None if largest(values[:, i, j]) > EQUAL * scale else 0)
            mine = value, points[kept], values[kept, i, j]
            matches = (
                k
                for k, theirs in enumerate(palette)
                if abs(mine[0] - theirs[0]) <= slack(energy, problem.beta)
                and equal_arrays(mine[1], theirs[1])
                and equal_arrays(mine[2], theirs[2], scale)
            )
            colours[first + i, first + j] = colour = next(matches, len(palette))
            if colour == len(palette):
                palette.append(mine)
    return colours


def _samples(delta: Delta, beta: float, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Times or imaginary frequencies, and Δ there."""
    if isinstance(delta, MatsubaraData | TauData):
        return delta.iw if isinstance(delta, MatsubaraData) else delta.tau, delta.values
    if isinstance(delta, Bath | DeltaFunction):
        iw = 1j * log_frequencies(beta, _HIGHEST_FREQUENCY / beta, 0.1)
        return iw, delta(iw)
    return np.zeros(0), np.zeros((0, size, size))


def _permutation(
    source: int,
    target: int,
    modes: list[Mode],
    colours: np.ndarray,
    terms: dict[Monomial, complex],
    allowed: float,
) -> list[int] | None:
    """The image of each mode under a symmetry that takes `source` to `target`, found mode by mode."""
    order = [source, *(k for k in range(len(modes)) if k != source)]
    position = {modes[k]: place for place, k in enumerate(order)}
    decided: list[list[Monomial]] = [[] for _ in order]  # by the last of its modes to be placed
    for monomial in terms:
        decided[max(position[mode] for _, mode in monomial)].append(monomial)
    trials: Iterator[int] = itertools.count()

    def extend(images: list[int]) -> list[int] | None:
        placed = order[: len(images)]
        if not np.array_equal(colours[np.ix_(placed, placed)], colours[np.ix_(images, images)]):
            return None
        mapped = from_terms(
            (tuple((dagger, modes[images[position[mode]]]) for dagger, mode in monomial), terms[monomial])
            for monomial in decided[len(images) - 1]
        )
        if next(trials) > MAX_TRIALS or any(abs(value - terms.get(m, 0.0)) > allowed for m, value in mapped):
            return None
        if len(images) == len(order):
            return [images[position[mode]] for mode in modes]
        return next(filter(None, (extend([*images, k]) for k in range(len(modes)) if k not in images)), None)

    return extend([target])
