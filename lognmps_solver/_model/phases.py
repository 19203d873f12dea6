"""Phases of the modes that give some terms the phases that are asked of them."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from .._tensors.tensor import Array
from .operators import Mode, Monomial

_QUARTER_TURN = 1e-13
"""A phase within this of 1, i, -1 or -i is that number. Rounding would make real things complex."""


def phases_for(modes: Sequence[Mode], angles: Iterable[tuple[Monomial, float]], period: float) -> Array:
    """A phase p for each mode, such that c† -> p c† turns each monomial by its angle, up to the period.

    Of angles that contradict each other the first ones count, so the caller must check the outcome.
    """
    position = {mode: k for k, mode in enumerate(modes)}
    rows: dict[int, tuple[Array, float]] = {}  # an echelon form over the integers, by leading column
    seen = set()
    for monomial, angle in angles:
        row = np.zeros(len(modes), int)
        for dagger, mode in monomial:
            row[position[mode]] += 1 if dagger else -1
        if (key := row.tobytes()) in seen:
            continue
        seen.add(key)
        angle = math.remainder(angle, period)
        while row.any():  # Euclid's algorithm, since no angle may be divided yet
            if (lead := int(np.flatnonzero(row)[0])) not in rows:
                rows[lead] = row, angle
                break
            if abs(row[lead]) < abs(rows[lead][0][lead]):
                rows[lead], (row, angle) = (row, angle), rows[lead]
            count = int(row[lead] // rows[lead][0][lead])
            row, angle = row - count * rows[lead][0], math.remainder(angle - count * rows[lead][1], period)
    solution = np.zeros(len(modes))
    for lead, (row, angle) in sorted(rows.items(), reverse=True):
        solution[lead] = (angle - row @ solution) / row[lead]
    return snapped(np.exp(1j * solution))


def snapped(phases: Array) -> Array:
    nearest = np.round(phases)
    return np.where(np.abs(phases - nearest) < _QUARTER_TURN, nearest + 0.0, phases)
