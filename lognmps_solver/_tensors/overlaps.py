"""Matrix elements of MPOs between states."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .mpo import Mpo
from .mps import LEFT, RIGHT, Mps
from .tensor import Array, kernel


class Overlaps:
    """<bra|O|ket> for many operators O, and for many states on the same two pairs of arms.

    The arms are contracted once for all operators that agree on them, so an operator that acts near
    the centre costs a few sites, and another pair of states costs one.
    """

    def __init__(self, bra: Mps, ket: Mps) -> None:
        self._bra, self._ket = bra, ket
        self._kernel = kernel(ket.dtype)
        self._roots: list[tuple[Any, dict]] = [
            (self._kernel.Environment(ket.end(side)), {}) for side in (LEFT, RIGHT)
        ]

    def elements(self, operator: Mpo, bras: Sequence[Mps], kets: Sequence[Mps]) -> Array:
        """<bras[k]|O|kets[k]> between the normalised states."""
        local = self._kernel.LocalOperator(
            self._arm(operator, LEFT),
            operator.compiled[LEFT][len(self._ket.arms[LEFT])],
            self._arm(operator, RIGHT),
            self._bra.center.layout,
            self._ket.center.layout,
        )
        pairs = zip(bras, kets, strict=True)
        return np.array([np.vdot(bra.center.data, local.apply(ket.center.data)) for bra, ket in pairs])

    def _arm(self, operator: Mpo, side: int) -> Any:
        env, branches = self._roots[side]
        for w, bra, ket in zip(
            operator.compiled[side], self._bra.arms[side], self._ket.arms[side], strict=False
        ):
            if w not in branches:
                branches[w] = env.grow(w, *bra, *ket, bra is ket), {}
            env, branches = branches[w]
        return env


def matrix_elements(operators: Sequence[Mpo], bras: Sequence[Mps], kets: Sequence[Mps]) -> Array:
    """out[o, k] = <bras[k]|operators[o]|kets[k]> between the normalised states."""
    groups: dict[tuple[int, int], list[int]] = {}
    for k, (bra, ket) in enumerate(zip(bras, kets, strict=True)):
        groups.setdefault((id(bra.arms), id(ket.arms)), []).append(k)
    out = np.zeros((len(operators), len(kets)), kets[0].dtype)
    for members in groups.values():
        left, right = [bras[k] for k in members], [kets[k] for k in members]
        overlaps = Overlaps(left[0], right[0])
        for o, operator in enumerate(operators):
            out[o, members] = overlaps.elements(operator, left, right)
    return out
