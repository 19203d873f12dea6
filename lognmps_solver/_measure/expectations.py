"""Expectation values of general operators, each a sum of parts that an MPO can hold."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from .._model.lattice import Lattice
from .._model.operators import Operator
from .._tensors.charges import fuse
from .._tensors.mps import Mps
from .._tensors.overlaps import matrix_elements
from .._tensors.tensor import Array


class Expectations:
    """<O> for a list of operators."""

    def __init__(self, lattice: Lattice, operators: Sequence[Operator]) -> None:
        parts = [
            (k, factor, part)
            for k, operator in enumerate(operators)
            for factor, charge, part in lattice.parts(operator)
            if charge == 0
        ]
        self._mpos = [lattice.mpo(part) for _, _, part in parts]
        self._weights = np.zeros((len(parts), len(operators)), complex)
        for row, (k, factor, _) in enumerate(parts):
            self._weights[row, k] = factor

    def __call__(self, states: Sequence[Mps], bras: Sequence[Mps] = ()) -> Array:
        """[state, operator]. With `bras`, the matrix elements between the normalised states."""
        return matrix_elements(self._mpos, bras or states, states).T @ self._weights


def neutral_products(
    lattice: Lattice, pairs: Iterable[tuple[Operator, Operator]]
) -> Iterator[tuple[int, complex, Operator, Operator]]:
    """(k, factor, a, b) such that pair k's <A(τ) B(0)> is the sum of factor * <a(τ) b(0)>."""
    for k, (first, second) in enumerate(pairs):
        for first_factor, first_charge, a in lattice.parts(first):
            for second_factor, second_charge, b in lattice.parts(second):
                if fuse(first_charge, second_charge) == 0:
                    yield k, first_factor * second_factor, a, b
