"""The one-particle part of a problem, h_loc0 and Δ, in the form in which symmetries are sought."""

from typing import NamedTuple

import numpy as np

from .._hybridization.bath import Bath
from .._hybridization.forms import Delta, DeltaFunction, MatsubaraData, TauData
from .._hybridization.frequencies import log_frequencies
from .._tensors.tensor import Array
from .._validation.arrays import hermitian_part, largest
from .problem import ImpurityProblem

EQUAL = 1e-12
"""Relative difference that counts as rounding. Anything larger may be the seed of an ordered state."""

_UNFELT = 1e-8
"""β times the largest difference of energies that may count as rounding, however large they are."""

_HIGHEST_FREQUENCY = 1e6
"""Times the temperature: up to where baths and functions are compared."""


class Element(NamedTuple):
    """Of a matrix such as G."""

    block: str
    row: int
    column: int


class Quadratic(NamedTuple):
    """Of one block. A symmetry leaves each of its Hermitian matrices unchanged."""

    level: Array
    points: Array
    """Times or imaginary frequencies."""
    delta: Array
    """The Hermitian part of Δ at those, and then that of -iΔ."""
    level_slack: float
    delta_slack: float
    """The differences that count as rounding."""


def equal_arrays(a: Array, b: Array) -> bool:
    return a.shape == b.shape and largest(a - b) <= EQUAL * largest(a)


def slack(energy: float, beta: float) -> float:
    """By how much energies of this size may differ and still be equal."""
    return min(EQUAL * energy, _UNFELT / beta)


def quadratic_parts(problem: ImpurityProblem) -> dict[str, Quadratic]:
    parts = {}
    for block, level in problem.h_loc0.items():
        points, values = _samples(problem.delta[block], problem.beta, len(level))
        delta = hermitian_part(np.concatenate([values, -1j * values]))
        level_slack = slack(max(largest(level), 1 / problem.beta), problem.beta)
        parts[block] = Quadratic(level, points, delta, level_slack, EQUAL * largest(values))
    return parts


def compared_frequencies(beta: float) -> Array:
    """Those at which the symmetries of a function are judged."""
    return log_frequencies(beta, _HIGHEST_FREQUENCY / beta, 0.1)


def _samples(delta: Delta, beta: float, size: int) -> tuple[Array, Array]:
    if isinstance(delta, MatsubaraData | TauData):
        return delta.iw if isinstance(delta, MatsubaraData) else delta.tau, delta.values
    if isinstance(delta, Bath | DeltaFunction):
        iw = 1j * compared_frequencies(beta)
        return iw, delta(iw)
    return np.zeros(0), np.zeros((0, size, size))
