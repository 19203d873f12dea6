"""Functions of imaginary time as short sums of exponentials: the discrete Lehmann representation."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from .._bath.samples import tau_kernel
from .._evolution.grid import panel_edges, subdivide
from .._hybridization.frequencies import log_frequencies
from .._tensors.tensor import Array
from .._validation.arrays import adjoint

ACCURACY = 1e-10
_NODES_PER_PANEL = 5


@dataclass(frozen=True, eq=False)
class Dlr:
    """A basis of combinations of exp(-τ poles) that are orthonormal on the measured times.

    There are two to three times as many times as functions, so a fit does not amplify noise.
    """

    beta: float
    poles: Array
    half: Array
    """The times from 0 to β/2. With their mirror images β - τ, they are where functions are measured."""
    mixing: Array
    """[pole, basis function]."""
    interaction: float = 0.0
    """U, the largest term of h_int. The correlators of q are that much larger than G, and so are their
    errors."""

    @property
    def rank(self) -> int:
        return self.mixing.shape[1]

    @cached_property
    def times(self) -> Array:
        """`half`, then β - `half` in rising order. β/2 occurs twice."""
        return np.concatenate([self.half, self.beta - self.half[::-1]])

    @cached_property
    def frequencies(self) -> Array:
        """Positive Matsubara frequencies iω, dense enough to determine any function of the basis."""
        return 1j * log_frequencies(self.beta, 100 * np.abs(self.poles).max(), 0.05)

    @cached_property
    def ends(self) -> Array:
        """The sum of each basis function at 0 and at β, which is minus its coefficient of 1/iω."""
        return self.at_times(np.array([0.0, self.beta])).sum(axis=0)

    def fit(self, values: Array) -> Array:
        """The coefficients of values[time, ...]."""
        return np.tensordot(self._fitting, values, 1)

    def at_times(self, tau: Array) -> Array:
        """[τ, basis function]."""
        return _kernel(self.beta, tau, self.poles) @ self.mixing

    def at_fermionic(self, iw: Array) -> Array:
        """The integrals of exp(iωτ) times the basis functions, as [iω, basis function]."""
        return 1 / (self.poles - iw[:, None]) @ self.mixing

    def at_bosonic(self, iw: Array) -> Array:
        return np.tanh(self.beta * self.poles / 2) / (self.poles - iw[:, None]) @ self.mixing

    def fit_fermionic(self, values: Array, mirrored: Array | None = None) -> Array:
        """The coefficients of matrices values[frequency, i, j], given on `frequencies`. Unless they are
        Hermitian in imaginary time, `mirrored` must hold the function that is their adjoint there."""
        negative = adjoint(values if mirrored is None else mirrored)
        return np.tensordot(self._inverse_transform, np.concatenate([values, negative]), 1)

    @cached_property
    def on_grid(self) -> Array:
        """`at_fermionic` on `frequencies`."""
        return self.at_fermionic(self.frequencies)

    @cached_property
    def _fitting(self) -> Array:
        return np.linalg.pinv(self.at_times(self.times))

    @cached_property
    def _inverse_transform(self) -> Array:
        iw = np.concatenate([self.frequencies, -self.frequencies])
        return np.linalg.pinv(self.at_fermionic(iw) * np.abs(iw)[:, None], rcond=1e-9) * np.abs(iw)


def build(beta: float, highest: float, interaction: float = 0.0) -> Dlr:
    """The basis for spectra within ±`highest`."""
    poles = _frequencies(max(math.ceil(math.log2(beta * highest + 1)), 5)) / beta
    nodes = (np.polynomial.legendre.leggauss(_NODES_PER_PANEL)[0] + 1) / 2
    half = np.concatenate(
        [[0.0], subdivide(panel_edges(beta / 2, 2 / np.abs(poles).max()), nodes), [beta / 2]]
    )
    _, values, vh = np.linalg.svd(_kernel(beta, np.append(half, beta - half), poles), full_matrices=False)
    kept = values > 0.01 * ACCURACY * values[0]
    return Dlr(beta, poles, half, np.ascontiguousarray(vh[kept].T / values[kept]), interaction)


@lru_cache
def _frequencies(octaves: int) -> Array:
    with warnings.catch_warnings():  # compiling its docstrings warns, as SyntaxWarning from Python 3.12 on
        warnings.filterwarnings("ignore", ".*invalid escape sequence")
        import pydlr

    return np.array(pydlr.dlr(lamb=2.0**octaves, eps=ACCURACY).get_dlr_frequencies())


def _kernel(beta: float, tau: Array, poles: Array) -> Array:
    """exp(-τω) / (1 + exp(-βω))."""
    return -tau_kernel(beta, tau, poles)
