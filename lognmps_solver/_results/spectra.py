"""Σ, G and the spectrum of a result on the real axis, and the quasiparticles' weight and scattering rate."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from .._model.problem import ImpurityProblem
from .._options import Options
from .._spectra.density import SpectralDensity
from .._tensors.tensor import Array
from .._validation.arrays import checked_integer, hermitian_part, positive_number
from .exact_axis import ExactAxis, has_exact_lines
from .real_axis import RealAxis, real_diagonal
from .real_mesh import checked_broadening, in_chunks, points_above, warn_of_lines
from .record import Record
from .solution import Blocks, Solution
from .susceptibility import Susceptibility

_N_W = 1001
_LINE_WIDTH = 0.01
"""Of a discrete spectrum in tables and figures, relative to the span of their frequencies."""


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
        axis = ExactAxis if not densities and has_exact_lines(problem, record) else RealAxis
        self._real_axis: RealAxis = axis(self, record, densities or {})

    def spectrum(self, omega: ArrayLike, broadening: float = 0.0) -> Blocks:
        """A(ω) = i (G - G†) / 2π at ω + i `broadening`, as (len(omega), n, n) by block.

        It is positive semi-definite, in states per unit of energy, and real for a real problem. A discrete
        spectrum needs a broadening. doc/spectra.md says what can be resolved.

        >>> omega = np.linspace(-4, 4, 801)
        >>> a, error = result.spectrum(omega, 0.05)["up"], result.spectrum_error(omega, 0.05)["up"]
        """
        warn_of_lines(self._real_axis, broadening)
        return self._real_if_problem_is(self._at(self._real_axis.spectrum_at, omega, broadening))

    def spectrum_error(self, omega: ArrayLike, broadening: float = 0.0) -> Blocks:
        """The half-width of the band in which the spectra lie that fit the Matsubara data as well."""
        return self._at(self._real_axis.spectrum_band, omega, broadening)

    def sigma_w(self, omega: ArrayLike, broadening: float = 0.0) -> Blocks:
        """The retarded Σ at ω + i `broadening`, with the Hartree term, as (len(omega), n, n) by block.

        It is an energy, is causal, and has the moments `sigma_moments`.

        >>> sigma = result.sigma_w(np.linspace(-4, 4, 801))["up"]
        """
        return self._at(self._real_axis.sigma_at, omega, broadening)

    def sigma_w_error(self, omega: ArrayLike, broadening: float = 0.0) -> Blocks:
        """As `spectrum_error`, for the modulus of the change of each element."""
        return self._at(self._real_axis.sigma_band, omega, broadening)

    def g_w(self, omega: ArrayLike, broadening: float = 0.0) -> Blocks:
        """The retarded G = (z - h_loc0 - Δ - Σ)⁻¹ at z = ω + i `broadening`, as (len(omega), n, n) by block.

        Its unit is 1/energy. A discrete spectrum needs a broadening.

        >>> g = result.g_w(np.linspace(-4, 4, 801), broadening=0.05)["up"]
        """
        warn_of_lines(self._real_axis, broadening)
        return self._at(self._real_axis.g_at, omega, broadening)

    def g_w_error(self, omega: ArrayLike, broadening: float = 0.0) -> Blocks:
        """As `spectrum_error`, for the modulus of the change of each element."""
        return self._at(self._real_axis.g_band, omega, broadening)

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
            below, above = self._real_axis.sigma_at(name, points_above(self, [-w, w], 0.0))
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
        return {
            name: real_diagonal(x[0]) for name, x in self._at(self._real_axis.rate_at, [0.0], 0.0).items()
        }

    @property
    def scattering_rate_error(self) -> Blocks:
        """As `spectrum_error`."""
        return {
            name: real_diagonal(x[0]) for name, x in self._at(self._real_axis.rate_band, [0.0], 0.0).items()
        }

    @property
    def correlators(self) -> dict[str, Susceptibility]:  # type: ignore[override]
        """<A(τ) B(0)> for each pair in the option `correlators`, by name.

        Each has the methods `tau`, `iw` and `w`, and their `_error` twins. They return arrays (points,).

        >>> in_time = result.correlators["nn"].tau(np.linspace(0, 10.0, 101))
        """
        return dict(self._susceptibilities)

    @property
    def _solved(self) -> "Spectra":
        """That of `problem._solved`."""
        return self

    @cached_property
    def _susceptibilities(self) -> dict[str, Susceptibility]:
        return {
            name: Susceptibility(correlator, name, self, self._real_axis)
            for name, correlator in super().correlators.items()
        }

    def _real_mesh(
        self, n_w: int | None, w_max: float | None, broadening: float | None
    ) -> tuple[Array, float]:
        """The frequencies and the broadening of tables and figures, where None stands for a default."""
        count = checked_integer(_N_W if n_w is None else n_w, "n_w", 0)
        self._check_mesh(count, "n_w")
        broadening = None if broadening is None else checked_broadening(broadening)
        edge = None if w_max is None else positive_number(w_max, "w_max")
        if not count:
            return np.zeros(0), 0.0
        edge = edge or self._solved._real_axis.extent()
        if broadening is None:
            broadening = _LINE_WIDTH * 2 * edge * self._solved._real_axis.is_discrete
        return np.linspace(-edge, edge, count), broadening

    def _at(self, quantity: Callable[[str, Array], Array], omega: ArrayLike, broadening: float) -> Blocks:
        z = points_above(self, omega, broadening)
        return {name: in_chunks(partial(quantity, name), z, n) for name, n in self.problem.gf_struct}

    @cached_property
    def _weights(self) -> Blocks:
        w, weights = np.pi / self.problem.beta, {}
        for name, sigma in self.sigma_iw([1j * w]).items():
            weights[name] = np.linalg.inv(np.eye(sigma.shape[1]) + hermitian_part(1j * sigma[0]) / w)
        return weights
