"""A correlator and its retarded function on the real axis."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._hybridization.frequencies import log_frequencies
from .._model.operators import largest_term
from .._spectra.lines import Lines
from .._spectra.response import Isothermal, Response
from .._tensors.tensor import Array
from .correlator import Correlator
from .exact_axis import ExactAxis
from .means import mean_of, multiple_of
from .real_axis import SPACING, RealAxis
from .real_mesh import in_chunks, points_above, warn_of_lines
from .solution import Solution


class Susceptibility(Correlator):
    """C(τ) = <A(τ) B(0)>, with no mean subtracted, its transform C(iν) = ∫ exp(iντ) C(τ) dτ over [0, β], and
    the retarded χ(ω).

    Every method returns an array of shape (points,).

    >>> correlator = result.correlators["nn"]
    >>> static, error = correlator.iw([0])[0].real, correlator.iw_error([0])[0]
    """

    def __init__(self, correlator: Correlator, name: str, solution: Solution, axis: RealAxis) -> None:
        """Not for users."""
        vars(self).update(vars(correlator))
        self._name, self._solution, self._axis, self._beta = name, solution, axis, solution.problem.beta
        self._a, self._b = solution._options.correlators[name]
        self._factor = multiple_of(self._b, self._a.dagger())

    def w(self, omega: ArrayLike, broadening: float = 0.0) -> Array:
        """χ(z) = i ∫ exp(izt) <[A(t), B(0)]> dt over t > 0, at z = ω + i `broadening`, in the unit of `iw`.

        It equals C(iν) at every ν > 0. C(iν = 0) holds a static part besides: β <A> <B>, and the like for any
        conserved quantity. For B = A†, Im χ has the sign of ω. Any B but a multiple of A† plus a constant
        raises `InputError`, unless a small discrete model was diagonalised. doc/spectra.md has more.

        >>> omega = np.linspace(-4, 4, 801)
        >>> chi, error = correlator.w(omega, 0.05), correlator.w_error(omega, 0.05)
        """
        z = points_above(self._solution, omega, broadening)
        warn_of_lines(self._axis, broadening)
        if self._lines is not None:
            return -self._lines(z)[:, 0, 1]
        return self._scale * self._response(z) if self._scale else 0 * z

    def w_error(self, omega: ArrayLike, broadening: float = 0.0) -> Array:
        """The half-width of the band of `w`, for its real and its imaginary part alike."""
        z = points_above(self._solution, omega, broadening)
        if self._lines is not None:
            return self._lines.error_of_element(z, 0, 1) + self._solution.error * np.abs(
                self._lines(z)[:, 0, 1]
            )
        return abs(self._scale) * in_chunks(self._response.band, z, 1) if self._scale else 0 * z.real

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the stored form of the result."""
        return correlator_of, (self._solution, self._name)

    @property
    def _is_continued(self) -> bool:
        return isinstance(self._axis, ExactAxis) or self._factor is not None

    @cached_property
    def _lines(self) -> Lines | None:
        exact = isinstance(self._axis, ExactAxis) and self._axis
        return exact.lehmann.lines([self._a, self._b.dagger()], -1) if exact else None

    @property
    def _scale(self) -> complex:
        """χ over that of A and A†."""
        if not largest_term(self._a) or not largest_term(self._b):
            return 0.0
        if self._factor is None:
            raise InputError(
                "only a correlator of A and A† has a positive spectrum, and so can be continued to real "
                "frequencies. Ask for those of X = A + B† and Y = A - B†: χ_AB + χ_B†A† = (χ_XX† - χ_YY†) / 2"
            )
        return self._factor

    @cached_property
    def _response(self) -> Response:
        axis, a = self._axis, self._a
        # The frequencies of Σ, moved up to the bosonic ones.
        nu = log_frequencies(self._beta, axis.top, SPACING) + np.pi / self._beta
        values, errors = self.iw(1j * nu) / self._scale, self.iw_error(1j * nu) / abs(self._scale)
        if multiple_of(a, a.dagger()) is not None:  # then χ(-ω) = χ(ω)*
            values.imag[:] = 0
        has_lines = any(axis.has_lines(block) for monomial, _ in a for _, (block, _) in monomial)
        return Response(nu, values, errors, self._isothermal(), has_lines, axis.reach)

    def _isothermal(self) -> Isothermal:
        """Of A and A†, where B is a multiple of A† + shift."""
        scale, beta = self._scale, self._beta
        value, error = self.iw([0])[0] / scale, self.iw_error([0])[0] / abs(scale)
        shift = dict(self._b / scale - self._a.dagger()).get((), 0.0)
        if (mean := mean_of(self._solution, self._a)) is None:
            # C(0) = χ + β <A> (<A>* + shift), and the real part of that product is at least -|shift|² / 4.
            return Isothermal(value.real + beta * abs(shift) ** 2 / 4, error, False)
        other = np.conj(mean.value) + shift
        error += beta * mean.error * (abs(mean.value) + abs(other) + mean.error)
        return Isothermal((value - beta * mean.value * other).real, error, self._axis.relaxes)


def correlator_of(result: Solution, name: str) -> Correlator:
    return result.correlators[name]
