"""A block's Σ or Δ on the real axis, split into as small parts as its data allow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._validation.arrays import adjoint, largest, real_if_possible
from .causal_data import CausalData
from .continuation import ALTERNATIVES, Continuation
from .reciprocal import Reciprocal

Part = Continuation | Reciprocal
Function = Callable[[np.ndarray], np.ndarray]
"""From points above the real axis to matrices."""

_EMPTY = 1e-9
"""A direction with less than this share of the largest moment is rounding."""
BAND = 2.5
"""An error is this many times the mean deviation of the alternatives: two standard deviations."""


@dataclass(frozen=True)
class Known:
    """A function that needs no continuation. `rougher` differs from it by more than its error."""

    best: Function
    rougher: Function | None = None

    def alternatives(self, z: np.ndarray) -> np.ndarray:
        """One stands for all."""
        return (self.rougher or self.best)(z)[None]


@dataclass(frozen=True)
class Continued:
    """A sum of parts, each with the columns that embed it in the block."""

    size: int
    parts: Sequence[tuple[np.ndarray, Part]]

    def best(self, z: np.ndarray) -> np.ndarray:
        zero = np.zeros((len(z), self.size, self.size), complex)
        return sum((columns @ part.best(z) @ adjoint(columns) for columns, part in self.parts), zero)

    def alternatives(self, z: np.ndarray) -> np.ndarray:
        """[alternative, z, n, n]."""
        zero = np.zeros((len(z), ALTERNATIVES, self.size, self.size), complex)
        terms = (columns @ part.alternatives(z) @ adjoint(columns) for columns, part in self.parts)
        return sum(terms, zero).swapaxes(0, 1)


@dataclass
class Continuer:
    """Continues equal data once, so that equivalent orbitals and spins get the very same curve."""

    form: Callable[[CausalData], Part] = Continuation
    _done: list[tuple[CausalData, Part]] = field(default_factory=list)

    def __call__(
        self,
        w: np.ndarray,
        values: np.ndarray,
        errors: np.ndarray,
        moment: np.ndarray,
        reach: float,
        closest: float,
        kink: float,
        span: float = np.inf,
    ) -> Continued:
        """As for `CausalData`, but with an error for each element, and any Hermitian `moment`."""
        parts = []
        for rows in coupled((np.abs(values) > closest * errors).any(axis=0)):
            sizes, vectors = np.linalg.eigh(real_if_possible(moment[rows[:, None], rows]))
            if not (kept := sizes > _EMPTY * largest(sizes)).any():
                continue
            columns = np.eye(len(moment))[:, rows] @ vectors[:, kept]
            worst = errors[:, rows[:, None], rows].max(axis=(1, 2))
            data = CausalData(
                w, adjoint(columns) @ values @ columns, worst, sizes[kept], reach, closest, kink, span
            )
            parts.append((columns, self._once(data)))
        return Continued(len(moment), parts)

    def _once(self, data: CausalData) -> Part:
        for other, continuation in self._done:
            if other.values.shape == data.values.shape and np.allclose(other.w, data.w, 1e-12, 0):
                same_errors = np.allclose(other.errors, data.errors, 0.01, 0)
                if same_errors and np.allclose(other.values, data.values, 0, 1e-12 * largest(data.values)):
                    return continuation
        self._done.append((data, self.form(data)))
        return self._done[-1][1]


def coupled(links: np.ndarray) -> list[np.ndarray]:
    """The groups of orbitals between which the boolean matrix has no link."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(links, directed=False)
    return [np.flatnonzero(labels == k) for k in range(count)]
