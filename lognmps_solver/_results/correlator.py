"""A correlator of two bosonic operators, in time and in frequency."""

from collections.abc import Callable
from operator import length_hint
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._hybridization.frequencies import SIX_DIGITS
from .._tensors.tensor import Array
from .._validation.arrays import finite_array
from .._validation.limits import MAX_POINTS, check_limit
from .estimate import Estimate
from .statics import OCCUPATION


class Correlator:
    """C(τ) = <A(τ) B(0)>, with no mean subtracted, and C(iν) = ∫ exp(iντ) C(τ) dτ over [0, β].

    Every method returns an array of shape (points,).

    >>> correlator = result.correlators["nn"]
    >>> static, error = correlator.iw([0])[0].real, correlator.iw_error([0])[0]
    """

    def __init__(self, estimate: Estimate, index: int, real: bool, unit: float) -> None:
        self._unit = unit
        self._estimate, self._index, self._real, self._dlr = estimate, index, real, estimate.dyson.dlr

    def tau(self, tau: ArrayLike) -> Array:
        """C(τ) for 0 ≤ τ ≤ β, in the unit of A B."""
        values = self._function(self._dlr.at_times(checked_times(self._dlr.beta, tau)))(self._estimate.mean)
        return values.real if self._real else values

    def tau_error(self, tau: ArrayLike) -> Array:
        """The error of `tau`."""
        function = self._function(self._dlr.at_times(checked_times(self._dlr.beta, tau)))
        everywhere = self._function(self._dlr.at_times(self._dlr.times))
        return np.hypot(self._estimate.rest.error(function, self._unit, everywhere), self._own_error)

    def iw(self, iw: ArrayLike) -> Array:
        """C at bosonic frequencies 2πin/β, given as imaginary numbers, in the unit of A B per energy."""
        return self._function(self._bosonic(iw))(self._estimate.mean)

    def iw_error(self, iw: ArrayLike) -> Array:
        """The error of `iw`."""
        function, nu = self._function(self._bosonic(iw)), np.abs(np.ravel(iw))
        # The transform of a uniform error in τ is at most β at ν = 0, and of order 1/ν elsewhere.
        reach = np.minimum(self._dlr.beta, 1 / np.maximum(nu, 1e-300))
        unit = np.maximum(np.abs(self.iw(iw)), self._unit * OCCUPATION * reach)
        return np.hypot(self._estimate.rest.error(function, unit), self._own_error * reach)

    @property
    def _own_error(self) -> float:
        return float(self._estimate.own_error("correlators")[0, self._index])

    def _function(self, matrix: Array) -> Callable[[Array], Array]:
        layout = self._estimate.dyson.layout
        return lambda vector: matrix @ layout.view(vector, "correlators")[:, self._index]

    def _bosonic(self, iw: ArrayLike) -> Array:
        check_limit(mesh_size(iw), MAX_POINTS, "points in iw")
        spacing = 2j * np.pi / self._dlr.beta
        multiples = finite_array(iw, "iw").ravel() / spacing
        index = np.rint(multiples.real)
        if np.any(np.abs(multiples - index) > SIX_DIGITS * (1 + np.abs(index))):
            raise InputError(
                f"iw must hold bosonic Matsubara frequencies 2πin/β of beta = {self._dlr.beta:g}"
            )
        return self._dlr.at_bosonic(spacing * index)


def mesh_size(points: Any) -> int:
    """The number of points, found without copying them."""
    return int(points.size) if isinstance(points, np.ndarray) else length_hint(points, 1)


def checked_times(beta: float, tau: ArrayLike) -> Array:
    check_limit(mesh_size(tau), MAX_POINTS, "points in tau")
    times = finite_array(tau, "tau").ravel()
    if times.imag.any() or np.any(np.abs(times.real - beta / 2) > beta * (0.5 + 1e-9)):
        raise InputError(f"tau must hold real numbers between 0 and beta = {beta:g}")
    return np.clip(times.real, 0.0, beta)
