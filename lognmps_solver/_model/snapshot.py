"""A copy of a problem that no longer calls the user's functions.

A function may close over a variable that a DMFT loop rebinds, and can be neither pickled nor stored.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .bath import Bath
from .fit import BathFitter
from .hybridization import Delta, DeltaFunction, matsubara
from .problem import ImpurityProblem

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


def snapshot(problem: ImpurityProblem) -> ImpurityProblem:
    """The problem itself if it holds no function."""
    live = {
        name: delta
        for name, delta in problem.delta.items()
        if isinstance(delta, DeltaFunction) and not isinstance(delta.function, Tabulated)
    }
    if not live:
        return problem
    # With a `beta_min`, a function is fitted between the Matsubara frequencies too, as an entropy needs.
    fits, w = BathFitter(problem, beta_min=problem.beta).tight(), matsubara(problem.beta, _TABULATED)
    frozen: dict[str, Delta] = {
        name: Tabulated(w, d(1j * w), fits[name]).as_delta(d.top) for name, d in live.items()
    }
    return ImpurityProblem._restored(
        problem.beta, problem.h_loc0, problem.h_int, problem.delta | frozen, problem.notes
    )
