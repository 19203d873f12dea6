"""A copy of a problem that no longer calls the user's functions.

A function may close over a variable that a DMFT loop rebinds, and can be neither pickled nor stored.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._hybridization.bath import Bath
from .._hybridization.forms import Delta, DeltaFunction
from .._hybridization.frequencies import matsubara
from .._model.problem import ImpurityProblem

_TABULATED = np.append(np.arange(4096), 2 ** np.arange(13, 21) - 1)
"""The n of the frequencies at which a function's values are kept."""


@dataclass(frozen=True, eq=False)
class Tabulated:
    """Stands in for a function: its own values at the frequencies `w`, and its tight fit elsewhere."""

    w: np.ndarray
    values: np.ndarray
    fit: Bath

    def __call__(self, z: Any) -> np.ndarray:
        points = np.asarray(z, dtype=complex).ravel()
        row = np.minimum(np.searchsorted(self.w, points.imag * (1 - 1e-13)), len(self.w) - 1)
        known = np.abs(points - 1j * self.w[row]) <= 1e-13 * self.w[row]
        return np.where(known[:, None, None], self.values[row], self.fit(points))

    def as_delta(self, top: float) -> DeltaFunction:
        return DeltaFunction(self, np.ones(self.values.shape[1:], bool), False, np.zeros(()), top)


class Snapshot:
    """The values of a problem's functions, taken before the solve so that a faulty one fails early."""

    def __init__(self, problem: ImpurityProblem, w: np.ndarray | None = None) -> None:
        """`w` are other frequencies than those of a result."""
        self._problem, self._w = problem, matsubara(problem.beta, _TABULATED) if w is None else w
        self._tables = {
            name: (delta(1j * self._w), delta.top)
            for name, delta in problem.delta.items()
            if isinstance(delta, DeltaFunction) and not isinstance(delta.function, Tabulated)
        }

    def problem(self, tight: Mapping[str, Bath]) -> ImpurityProblem:
        """The copy, given the tight fit of each block. It is the problem itself if that holds no function."""
        problem = self._problem
        if not self._tables:
            return problem
        frozen: dict[str, Delta] = {
            name: Tabulated(self._w, values, tight[name]).as_delta(top)
            for name, (values, top) in self._tables.items()
        }
        return problem._replaced(delta=problem.delta | frozen)
