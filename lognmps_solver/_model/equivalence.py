"""Finds blocks that a symmetry of the problem maps onto each other."""

import itertools
from collections.abc import Iterator

import numpy as np

from .._hybridization.bath import Bath
from .._hybridization.forms import Delta, DeltaFunction, MatsubaraData, TauData, log_frequencies
from .._validation.arrays import largest
from .operators import Monomial, from_terms
from .problem import ImpurityProblem

EQUAL = 1e-10
"""Relative difference that counts as rounding."""

MAX_TRIALS = 2000
"""Partial permutations tried for one pair. Giving up only leaves a symmetry unused."""


def equal_arrays(a: np.ndarray, b: np.ndarray, scale: float = 0.0) -> bool:
    return a.shape == b.shape and largest(a - b) <= EQUAL * max(largest(a), scale)


def equivalent_blocks(problem: ImpurityProblem) -> list[list[str]]:
    """Partitions the blocks into classes with equal Green's functions, in the problem's order.

    Two blocks share a class if some permutation of whole blocks takes one to the other and
    leaves h_loc0, Δ and h_int unchanged.
    """
    h_loc0, delta = problem.h_loc0, problem.delta
    names = list(h_loc0)
    alike = {name: [name] for name in names}
    for a, b in itertools.combinations(names, 2):
        if equal_arrays(h_loc0[a], h_loc0[b], 1 / problem.beta) and _equal_delta(
            delta[a], delta[b], problem.beta
        ):
            alike[a].append(b)
            alike[b].append(a)
    terms = {monomial: value for monomial, value in problem.h_int if monomial}
    classes: list[list[str]] = []
    for name in names:
        home = next((c for c in classes if c[0] in alike[name] and _related(c[0], name, alike, terms)), None)
        if home is None:
            classes.append([name])
        else:
            home.append(name)
    return classes


def _equal_delta(a: Delta, b: Delta, beta: float) -> bool:
    if isinstance(a, MatsubaraData) and isinstance(b, MatsubaraData):
        return np.array_equal(a.iw, b.iw) and equal_arrays(a.values, b.values)
    if isinstance(a, TauData) and isinstance(b, TauData):
        return equal_arrays(a.tau, b.tau) and equal_arrays(a.values, b.values)
    if isinstance(a, Bath) and isinstance(b, Bath):
        z = 1j * log_frequencies(beta, 100 * max(largest(a.energies), largest(b.energies), 10 / beta), 0.05)
        return equal_arrays(a(z), b(z))
    if isinstance(a, DeltaFunction) and isinstance(b, DeltaFunction):
        z = 1j * log_frequencies(beta, a.top, 0.05)
        return equal_arrays(a(z), b(z))
    return all(d is None or isinstance(d, MatsubaraData | TauData) and not d.values.any() for d in (a, b))


def _related(source: str, target: str, alike: dict[str, list[str]], terms: dict[Monomial, complex]) -> bool:
    """Searches, block by block, for a permutation that takes `source` to `target` and keeps the terms."""
    order = [source, *(name for name in alike if name != source)]
    position = {name: k for k, name in enumerate(order)}
    decided: list[list[Monomial]] = [[] for _ in order]  # by the last of its blocks to be placed
    for monomial in terms:
        decided[max(position[block] for _, (block, _) in monomial)].append(monomial)
    allowed = EQUAL * max(map(abs, terms.values()), default=0.0)
    trials: Iterator[int] = itertools.count()

    def extend(images: list[str]) -> bool:
        mapped = from_terms(
            (tuple((d, (images[position[block]], i)) for d, (block, i) in monomial), terms[monomial])
            for monomial in decided[len(images) - 1]
        )
        if next(trials) > MAX_TRIALS or any(abs(value - terms.get(m, 0.0)) > allowed for m, value in mapped):
            return False
        if len(images) == len(order):
            return True
        return any(extend([*images, image]) for image in alike[order[len(images)]] if image not in images)

    return extend([target])
