"""A function with a pole, continued through its reciprocal, which has none.

Any causal F → M / z is √M (z - a - Γ(z))⁻¹ √M with a Hermitian a and a causal Γ. The Σ of a Mott insulator
has a pole in its gap, which maximum entropy can only build by ringing everywhere else. Its Γ is smooth. In a
Fermi liquid it is the other way round.
"""

from dataclasses import replace

import numpy as np

from .._validation.arrays import hermitian_part, spectral_norms
from .causal_data import CausalData
from .continuation import Continuation

_SMOOTHER = 0.7
"""Γ is preferred only if it is clearly less peaked, since its own moment is not known."""
_LEAST_SHARE = 1e-3
"""Of the largest guess of Γ's moment, for a direction in which the data show none."""


class Reciprocal:
    """F from the continuation of a + Γ. It is causal and has the moment M, as a `Continuation` has."""

    def __init__(self, data: CausalData, width: float) -> None:
        self._root, w = np.sqrt(data.moment), data.w
        left = self._root[:, None] * np.linalg.inv(data.values)
        values = 1j * w[:, None, None] * np.eye(len(self._root)) - left * self._root
        errors = spectral_norms(left) ** 2 * data.errors
        # -w Im Γ(iw) rises towards the moment.
        lower = w[:, None] * (-np.diagonal(values, axis1=1, axis2=2).imag - errors[:, None])
        guess = np.maximum(lower.max(axis=0), max(_LEAST_SHARE * lower.max(), np.min(w * errors)))
        self.inner = Continuation(
            replace(data, values=values, errors=errors, moment=guess, span=width, anchored=False)
        )

    def best(self, z: np.ndarray) -> np.ndarray:
        return self._inverse(z[:, None, None], self.inner.best(z))

    def alternatives(self, z: np.ndarray) -> np.ndarray:
        return self._inverse(z[:, None, None, None], self.inner.alternatives(z))

    def _inverse(self, z: np.ndarray, inner: np.ndarray) -> np.ndarray:
        return self._root[:, None] * np.linalg.inv(z * np.eye(len(self._root)) - inner) * self._root


def smoother_form(data: CausalData) -> Continuation | Reciprocal:
    """The continuation of F itself, unless that of Γ is less peaked and fits F as well."""
    direct = Continuation(data)
    if np.linalg.eigvalsh(hermitian_part(1j * data.values)).min() <= 0:  # F is lost in its errors somewhere
        return direct
    other = Reciprocal(data, direct.width)
    if other.inner.peakedness > _SMOOTHER * direct.peakedness:
        return direct
    misfits = spectral_norms(other.best(1j * data.w) - data.values) / direct.errors
    return other if np.sqrt(np.mean(misfits**2)) <= 2 else direct
