"""Where a METTS configuration cuts the circle of a trace.

A sample of Tr[ρ(s0) A ρ(s1) B ρ(s2) C ρ(s3) D] / Z, cut within s0, is

    <i| ρ(β/2 - s1 - s2) A ρ(s1) B ρ(s2) C ρ(s3) D ρ(β/2 - s3) |i> / <i| ρ(β) |i>.

With C held at β/2, the ket branches only by s3, and the bra only by s1 + s2. Each of the two is at most β/2,
which always allows a cut in an interval of β/4 or more. The longest that is allowed is taken, since a sample
scatters widely if operators are close to the configuration on both sides.

Three operators are B, C and D, and two are B and C.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._measure.dlr import Dlr
from .._model.operators import Operator
from .._tensors.tensor import Array
from .simplex import Simplex, share

_ROUNDING = 1e-12


class Cut(NamedTuple):
    """The values of a trace that are cut in one of its intervals."""

    operators: tuple[Operator | None, ...]
    """A, B, C and D, or None for one that is missing."""
    coordinates: list[Array]
    """Of each value: s3 and s1 + s2 over β/2, and the share of s1 in the latter; as far as they exist."""


class Cutter:
    """For the traces with one number of operators."""

    def __init__(self, count: int, simplex: Simplex, dlr: Dlr) -> None:
        pair = [dlr.beta - dlr.times, dlr.times]
        intervals = np.reshape(simplex.intervals(count) if count > 2 else pair, (count, -1)) / (dlr.beta / 2)
        turned = [np.roll(intervals, -turn, axis=0) for turn in range(count)]
        boxes = [_coordinates(each) for each in turned]
        allowed = np.max(boxes, axis=1) <= 1 + _ROUNDING
        owners = np.argmax(allowed * (1 + intervals), axis=0)
        self.points = [np.flatnonzero(owners == turn) for turn in range(count)]
        """By cut, their places among the trace's values."""
        self._coordinates = [list(box[:, own]) for box, own in zip(boxes, self.points, strict=True)]

    def cuts(self, operators: Sequence[Operator]) -> list[Cut]:
        found, count = [], len(operators)
        for turn, coordinates in enumerate(self._coordinates):
            own = *[None] * (count < 4), *operators[turn:], *operators[:turn], *[None] * (count < 3)
            found.append(Cut(own, coordinates))
        return found


def _coordinates(intervals: Array) -> Array:
    if len(intervals) < 4:
        return intervals[:0:-1]
    _, s1, s2, s3 = intervals
    return np.array([s3, s1 + s2, share(s2, s1)])
