"""Σ, G and the spectrum of a result on the real axis, and the quasiparticles' weight and scattering rate."""

import warnings
from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._model.problem import ImpurityProblem
from .._options import Options
from .._spectra.density import SpectralDensity
from .._tensors.tensor import Array
from .._validation.arrays import (
    checked_integer,
    finite_array,
    hermitian_part,
    positive_number,
)
from .real_axis import RealAxis, real_diagonal
from .record import Record
from .solution import Blocks, Solution

_BAND = 2.5
"""An error is this many times the mean deviation of the alternatives: two standard deviations."""
_JUST_ABOVE = 1e-10
"""Stands for a broadening of zero, relative to the first Matsubara frequency."""
_N_W = 1001
_LINE_WIDTH = 0.01
"""Of a discrete spectrum in tables and figures, relative to the span of their frequencies."""
_CHUNK = 2**14
"""Frequencies times matrix elements for which all the alternatives are held at once."""

Quantity = Callable[[str, Array, bool], Array]
Floor = Callable[[str, Array], Array]
"""As `RealAxis` has them."""


class Spectra(Solution):
    """A solution and its continuation to real frequencies, which is made when it is first asked for."""

    def __init__(
        self,
        problem: ImpurityProblem,
        options: Options,
        record: Record,
        densities: Mapping[str, SpectralDensity] | None = None,
    ) -> None:
        """Not for users. `densities` are those of the Δ that are known on the real axis."""
        super().__init__(problem, options, record)
        self._real_axis = RealAxis(self, record, densities or {})

    def spectrum(self, omega: ArrayLike, broadening: float = 0.0) -> Blocks:
        """A(ω) = i (G - G†) / 2π at ω + i `broadening`, as (len(omega), n, n) by block.

        It is positive semi-definite, in states per unit of energy, and real for a real problem. A discrete
        spectrum needs a broadening. doc/spectra.md says what can be resolved.

        >>> omega = np.linspace(-4, 4, 801)
        >>> a, error = result.spectrum(omega, 0.05)["up"], result.spectrum_error(omega, 0.05)["up"]
        """
        self._warn_of_lines(broadening)
        return self._real_if_problem_is(self._best(self._real_axis.spectrum_at, omega, broadening))

    def spectrum_error(self, omega: ArrayLike, broadening: float = 0.0) -> Blocks:
        """The half-width of the band in which the spectra lie that fit the Matsubara data as well."""
        axis = self._real_axis
        return self._band(axis.spectrum_at, lambda name, z: axis.g_floor(name, z) / np.pi, omega, broadening)

    def sigma_w(self, omega: ArrayLike, broadening: float = 0.0) -> Blocks:
        """The retarded Σ at ω + i `broadening`, with the Hartree term, as (len(omega), n, n) by block.

        It is an energy, is causal, and has the moments `sigma_moments`.

        >>> sigma = result.sigma_w(np.linspace(-4, 4, 801))["up"]
        """
        return self._best(self._real_axis.sigma_at, omega, broadening)

    def sigma_w_error(self, omega: ArrayLike, broadening: float = 0.0) -> Blocks:
        """As `spectrum_error`, for the modulus of the change of each element."""
        return self._band(self._real_axis.sigma_at, self._real_axis.sigma_or_pole_floor, omega, broadening)

    def g_w(self, omega: ArrayLike, broadening: float = 0.0) -> Blocks:
        """The retarded G = (z - h_loc0 - Δ - Σ)⁻¹ at z = ω + i `broadening`, as (len(omega), n, n) by block.

        Its unit is 1/energy. A discrete spectrum needs a broadening.

        >>> g = result.g_w(np.linspace(-4, 4, 801), broadening=0.05)["up"]
        """
        self._warn_of_lines(broadening)
        return self._best(self._real_axis.g_at, omega, broadening)

    def g_w_error(self, omega: ArrayLike, broadening: float = 0.0) -> Blocks:
        """As `spectrum_error`, for the modulus of the change of each element."""
        return self._band(self._real_axis.g_at, self._real_axis.g_floor, omega, broadening)

    @property
    def quasiparticle_weight(self) -> Blocks:
        """Z of each orbital, as (n,) by block: the diagonal of (1 - Im Σ(iω₀) / ω₀)⁻¹ at ω₀ = π/β.

        In a Fermi liquid the scattering drops out at this frequency, and 1/Z is the mass enhancement.

        >>> z, error = result.quasiparticle_weight["up"][0], result.quasiparticle_weight_error["up"][0]
        """
        return {name: real_diagonal(z) for name, z in self._weights.items()}

    @property
    def quasiparticle_weight_error(self) -> Blocks:
        """From the error of Σ(iω₀), and from how far the slope of Re Σ(ω) at zero gives another Z.

        An error as large as Z means that there are no quasiparticles at this temperature.
        """
        w, errors = np.pi / self.problem.beta, {}
        for name, error in self.sigma_iw_error([1j * w]).items():
            z = self._weights[name]
            below, above = self._real_axis.sigma_at(name, self._points([-w, w], 0.0), False)
            masses, vectors = np.linalg.eigh(np.eye(len(z)) - hermitian_part(above - below) / (2 * w))
            by_slope = np.abs(vectors) ** 2 @ np.where(masses > 0, 1 / np.maximum(masses, 1), 0)
            errors[name] = np.hypot(
                real_diagonal(np.abs(z) @ error[0] @ np.abs(z)) / w, real_diagonal(z) - by_slope
            )
        return errors

    @property
    def scattering_rate(self) -> Blocks:
        """The energy -Im Σ(ω = 0) of each orbital, as (n,) by block.

        Times Z, it is the quasiparticle's half-width.

        >>> rate, error = result.scattering_rate["up"][0], result.scattering_rate_error["up"][0]
        """
        return {name: rates[0] for name, rates in self._best(self._real_axis.rate_at, [0.0], 0.0).items()}

    @property
    def scattering_rate_error(self) -> Blocks:
        """As `spectrum_error`."""
        axis = self._real_axis
        bands = self._band(axis.rate_at, lambda *at: real_diagonal(axis.sigma_or_pole_floor(*at)), [0.0], 0.0)
        return {name: errors[0] for name, errors in bands.items()}

    def _points(self, omega: ArrayLike, broadening: float) -> Array:
        if (x := self._mesh(omega, "omega")).imag.any():
            raise InputError("omega must hold real frequencies; give their imaginary part as `broadening`")
        return x.real + 1j * max(_checked_broadening(broadening), _JUST_ABOVE * np.pi / self.problem.beta)

    def _real_mesh(
        self, n_w: int | None, w_max: float | None, broadening: float | None
    ) -> tuple[Array, float]:
        """The frequencies and the broadening of tables and figures, where None stands for a default."""
        count = checked_integer(_N_W if n_w is None else n_w, "n_w", 0)
        self._check_mesh(count, "n_w")
        broadening = None if broadening is None else _checked_broadening(broadening)
        edge = None if w_max is None else positive_number(w_max, "w_max")
        if not count:
            return np.zeros(0), 0.0
        edge = edge or self._real_axis.extent()
        if broadening is None:
            broadening = _LINE_WIDTH * 2 * edge * self._real_axis.is_discrete
        return np.linspace(-edge, edge, count), broadening

    def _best(self, quantity: Quantity, omega: ArrayLike, broadening: float) -> Blocks:
        z = self._points(omega, broadening)
        return {name: quantity(name, z, False) for name in self._dyson.h_loc0}

    def _band(self, quantity: Quantity, floor: Floor, omega: ArrayLike, broadening: float) -> Blocks:
        def band(name: str, z: Array) -> Array:
            deviation = np.abs(quantity(name, z, True) - quantity(name, z, False)).mean(axis=0)
            return np.hypot(_BAND * deviation, floor(name, z))

        z = self._points(omega, broadening)
        return {
            name: np.concatenate(
                [band(name, part) for part in np.array_split(z, 1 + len(z) * n**2 // _CHUNK)]
            )
            for name, n in self.problem.gf_struct
        }

    @cached_property
    def _weights(self) -> Blocks:
        w, weights = np.pi / self.problem.beta, {}
        for name, sigma in self.sigma_iw([1j * w]).items():
            weights[name] = np.linalg.inv(np.eye(sigma.shape[1]) + hermitian_part(1j * sigma[0]) / w)
        return weights

    def _warn_of_lines(self, broadening: float) -> None:
        if np.ndim(broadening) == 0 and broadening == 0 and self._real_axis.is_discrete:
            message = "every bath is discrete, so a mesh misses the lines of the spectrum: pass a broadening"
            warnings.warn(message, stacklevel=3)


def _checked_broadening(broadening: float) -> float:
    height = finite_array(broadening, "broadening")
    if height.ndim or height.imag or height.real < 0:
        raise InputError(f"broadening must be one real number, zero or positive, not {broadening!r:.60}")
    return float(height.real)
