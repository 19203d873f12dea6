"""Σ, G and the spectrum of a result on the real axis, and the quasiparticles' weight and scattering rate."""

import warnings
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._bath.snapshot import Tabulated
from .._errors import InputError
from .._hybridization.bath import Bath
from .._hybridization.forms import DeltaFunction, log_frequencies
from .._model.problem import ImpurityProblem
from .._options import Options
from .._spectra.blocks import Continued, Continuer, Known
from .._spectra.density import SpectralDensity, graded_nodes
from .._spectra.hybridization import from_density, from_tight_fit, sampled_density
from .._spectra.reciprocal import smoother_form
from .._tensors.tensor import Array
from .._validation.arrays import (
    adjoint,
    checked_integer,
    finite_array,
    hermitian_part,
    largest,
    positive_number,
    spectral_norms,
)
from .record import Record
from .solution import Blocks, Solution

_CLOSEST = 0.08
"""The smallest misfit of Σ, in error bars. They are seldom further above the true error."""
_KINK = 2.0
"""The rise of the pace that ends the fit of Σ. By itself the pace swings by half."""
_BAND = 2.5
"""An error is this many times the mean deviation of the alternatives: two standard deviations."""
_JUST_ABOVE = 1e-10
"""Stands for a broadening of zero, relative to the first Matsubara frequency."""
_TAIL = 4.0
"""Beyond this many widths of the spectrum, the error of Σ - Σ(∞) falls as 1/ω."""

_NARROW = 0.1
"""Relative to the first Matsubara frequency."""
_N_W = 1001
_CHUNK = 2**14
"""Frequencies times matrix elements for which all the alternatives are held at once."""

Quantity = Callable[[str, Array, bool], Array]
"""Of a block at complex frequencies: [z, ...] by the best continuation, or else [alternative, z, ...]."""
Floor = Callable[[str, Array], Array]


class _SelfEnergy(NamedTuple):
    constant: Array
    dynamic: Continued
    w: Array
    errors: Array
    """Of Σ(iw), or the misfit of the continuation where that is larger."""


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
        self._densities = dict(densities or {})

    def spectrum(self, omega: ArrayLike, broadening: float = 0.0) -> Blocks:
        """A(ω) = i (G - G†) / 2π at ω + i `broadening`, as (len(omega), n, n) by block.

        It is positive semi-definite, in states per unit of energy, and real for a real problem. A discrete
        spectrum needs a broadening. doc/spectra.md says what can be resolved.

        >>> omega = np.linspace(-4, 4, 801)
        >>> a, error = result.spectrum(omega, 0.05)["up"], result.spectrum_error(omega, 0.05)["up"]
        """
        self._warn_of_lines(broadening)
        return self._real_if_problem_is(self._best(self._spectrum_at, omega, broadening))

    def spectrum_error(self, omega: ArrayLike, broadening: float = 0.0) -> Blocks:
        """The half-width of the band in which the spectra lie that fit the Matsubara data as well."""
        return self._band(
            self._spectrum_at, lambda name, z: self._g_floor(name, z) / np.pi, omega, broadening
        )

    def sigma_w(self, omega: ArrayLike, broadening: float = 0.0) -> Blocks:
        """The retarded Σ at ω + i `broadening`, with the Hartree term, as (len(omega), n, n) by block.

        It is an energy, is causal, and has the moments `sigma_moments`.

        >>> sigma = result.sigma_w(np.linspace(-4, 4, 801))["up"]
        """
        return self._best(self._sigma_at, omega, broadening)

    def sigma_w_error(self, omega: ArrayLike, broadening: float = 0.0) -> Blocks:
        """As `spectrum_error`, for the modulus of the change of each element."""
        return self._band(self._sigma_at, self._sigma_or_pole_floor, omega, broadening)

    def g_w(self, omega: ArrayLike, broadening: float = 0.0) -> Blocks:
        """The retarded G = (z - h_loc0 - Δ - Σ)⁻¹ at z = ω + i `broadening`, as (len(omega), n, n) by block.

        Its unit is 1/energy. A discrete spectrum needs a broadening.

        >>> g = result.g_w(np.linspace(-4, 4, 801), broadening=0.05)["up"]
        """
        self._warn_of_lines(broadening)
        return self._best(self._g_at, omega, broadening)

    def g_w_error(self, omega: ArrayLike, broadening: float = 0.0) -> Blocks:
        """As `spectrum_error`, for the modulus of the change of each element."""
        return self._band(self._g_at, self._g_floor, omega, broadening)

    @property
    def quasiparticle_weight(self) -> Blocks:
        """Z of each orbital, as (n,) by block: the diagonal of (1 - Im Σ(iω₀) / ω₀)⁻¹ at ω₀ = π/β.

        In a Fermi liquid the scattering drops out at this frequency, and 1/Z is the mass enhancement.

        >>> z, error = result.quasiparticle_weight["up"][0], result.quasiparticle_weight_error["up"][0]
        """
        return {name: _diagonal(z) for name, z in self._weights.items()}

    @property
    def quasiparticle_weight_error(self) -> Blocks:
        """From the error of Σ(iω₀), and from how far the slope of Re Σ(ω) at zero gives another Z.

        An error as large as Z means that there are no quasiparticles at this temperature.
        """
        w, errors = np.pi / self.problem.beta, {}
        for name, error in self.sigma_iw_error([1j * w]).items():
            z = self._weights[name]
            below, above = self._sigma_at(name, self._points([-w, w], 0.0), False)
            masses, vectors = np.linalg.eigh(np.eye(len(z)) - hermitian_part(above - below) / (2 * w))
            by_slope = np.abs(vectors) ** 2 @ np.where(masses > 0, 1 / np.maximum(masses, 1), 0)
            errors[name] = np.hypot(_diagonal(np.abs(z) @ error[0] @ np.abs(z)) / w, _diagonal(z) - by_slope)
        return errors

    @property
    def scattering_rate(self) -> Blocks:
        """The energy -Im Σ(ω = 0) of each orbital, as (n,) by block.

        Times Z, it is the quasiparticle's half-width.

        >>> rate, error = result.scattering_rate["up"][0], result.scattering_rate_error["up"][0]
        """
        return {name: rates[0] for name, rates in self._best(self._rate_at, [0.0], 0.0).items()}

    @property
    def scattering_rate_error(self) -> Blocks:
        """As `spectrum_error`."""
        bands = self._band(
            self._rate_at, lambda name, z: _diagonal(self._sigma_or_pole_floor(name, z)), [0.0], 0.0
        )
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
        edge = edge or self._extent()
        return np.linspace(
            -edge, edge, count
        ), 0.02 * edge * self._is_discrete if broadening is None else broadening

    def _extent(self) -> float:
        """A round frequency within which nearly all of every orbital's spectrum lies."""
        unit, step = np.pi / self.problem.beta, 0.01
        x = graded_nodes(unit, self._reach, step)
        z, order, edges = x + 1j * step * np.hypot(x, unit), np.argsort(np.abs(x)), [unit]
        for name in self._dyson.h_loc0:
            enclosed = np.cumsum(
                (_diagonal(self._spectrum_at(name, z, False)) * z.imag[:, None])[order], axis=0
            )
            edges.append(np.abs(x[order][np.argmax(enclosed > 0.985 * enclosed[-1], axis=0)]).max())
        return float(f"{1.4 * max(edges):.2g}")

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

    def _sigma_floor(self, name: str, z: Array) -> Array:
        """Σ is known no better at z than at the Matsubara frequency that is as far from zero."""
        w, errors = self._sigma[name].w, self._sigma[name].errors
        return np.apply_along_axis(partial(np.interp, np.abs(z), w), 0, errors)

    def _sigma_or_pole_floor(self, name: str, z: Array) -> Array:
        """The height of a peak much narrower than the temperature is unknown: it may be a pole."""
        step = 1j * np.maximum(_NARROW * np.pi / self.problem.beta - z.imag, 0)
        here, above, further = (self._sigma_at(name, z + k * step, False) for k in range(3))
        return np.hypot(self._sigma_floor(name, z), np.abs(here - 2 * above + further))

    def _g_floor(self, name: str, z: Array) -> Array:
        g = np.abs(self._g_at(name, z, False))
        return g @ self._sigma_floor(name, z) @ g

    def _sigma_at(self, name: str, z: Array, varied: bool) -> Array:
        sigma = self._sigma[name]
        return sigma.constant + (sigma.dynamic.alternatives if varied else sigma.dynamic.best)(z)

    def _g_at(self, name: str, z: Array, varied: bool) -> Array:
        level, delta = self._dyson.h_loc0[name], self._delta[name]
        # In the same order, the alternatives of Δ and Σ would have the same random defaults.
        bath = np.roll(delta.alternatives(z), 2, axis=0) if varied else delta.best(z)
        free = z[:, None, None] * np.eye(len(level)) - level - bath
        return np.linalg.inv(free - self._sigma_at(name, z, varied))

    def _spectrum_at(self, name: str, z: Array, varied: bool) -> Array:
        return hermitian_part(1j * self._g_at(name, z, varied)) / np.pi

    def _rate_at(self, name: str, z: Array, varied: bool) -> Array:
        return _diagonal(1j * self._sigma_at(name, z, varied))

    @cached_property
    def _weights(self) -> Blocks:
        w, weights = np.pi / self.problem.beta, {}
        for name, sigma in self.sigma_iw([1j * w]).items():
            weights[name] = np.linalg.inv(np.eye(sigma.shape[1]) + hermitian_part(1j * sigma[0]) / w)
        return weights

    @property
    def _reach(self) -> float:
        return 2 * largest(self._record.dlr.poles)

    @cached_property
    def _widths(self) -> dict[str, float]:
        """The root mean square frequency of each block's spectrum, from its moments."""
        widths = {}
        for name, (constant, moment) in self.sigma_moments.items():
            level, couplings = self._dyson.h_loc0[name] + constant, self._record.tight[name].couplings
            square = largest(level @ level + moment + couplings @ adjoint(couplings))
            widths[name] = max(np.sqrt(square), np.pi / self.problem.beta)
        return widths

    @cached_property
    def _sigma(self) -> dict[str, _SelfEnergy]:
        continuer, parts = Continuer(smoother_form), {}
        for name, (constant, moment) in self.sigma_moments.items():
            tail = _TAIL * self._widths[name]
            w = log_frequencies(self.problem.beta, 8 * tail, 0.15)
            dynamic, errors = self.sigma_iw(1j * w)[name] - constant, self.sigma_iw_error(1j * w)[name]
            errors = np.fmin(errors, spectral_norms(dynamic)[:, None, None] + tail)
            tapered = errors / np.hypot(1, w / tail)[:, None, None]
            imprint = self._bath_imprint(name, w, dynamic, moment) / tapered.max(axis=(1, 2))
            closest = float(np.clip(np.sqrt(np.mean(imprint**2)), _CLOSEST, 1.0))
            continued = continuer(
                w, dynamic, tapered, hermitian_part(moment), self._reach, closest, _KINK, tail
            )
            missed = np.abs(continued.best(1j * w) - dynamic)
            parts[name] = _SelfEnergy(constant, continued, w, np.maximum(errors, missed))
        return parts

    def _bath_imprint(self, name: str, w: Array, dynamic: Array, moment: Array) -> Array:
        """About how far the finite bath moves Σ(iw). A closer fit than this would resolve its levels.

        In Σ - Σ(∞) = M / (z - a - Γ(z)), Γ holds the block's own Δ once, and that of the orbitals it
        interacts with twice, for particles and for holes.
        """
        misfits = {k: self.bath[k](1j * w) - tight(1j * w) for k, tight in self._record.tight.items()}
        own = spectral_norms(misfits.pop(name))
        others = np.max([spectral_norms(misfit) for misfit in misfits.values()] or [own], axis=0)
        return spectral_norms(dynamic @ np.linalg.pinv(moment, 1e-6) @ dynamic) * (own + 2 * others)

    @cached_property
    def _delta(self) -> dict[str, Known | Continued]:
        continuer, noise = Continuer(), self.bath.noise

        def on_real_axis(name: str) -> Known | Continued:
            given, tight = self.problem.delta[name], self._record.tight[name]
            if name in self._densities:
                return from_density(self._densities[name])
            if isinstance(given, Bath):
                return Known(given)
            return from_tight_fit(tight, self.problem.beta, noise, min(self.error, 0.01), continuer)

        return {name: on_real_axis(name) for name in self._dyson.h_loc0}

    @property
    def _is_discrete(self) -> bool:
        return all(isinstance(d, Known) and isinstance(d.best, Bath) for d in self._delta.values())

    def _warn_of_lines(self, broadening: float) -> None:
        if np.ndim(broadening) == 0 and broadening == 0 and self._is_discrete:
            message = "every bath is discrete, so a mesh misses the lines of the spectrum: pass a broadening"
            warnings.warn(message, stacklevel=3)


def real_axis_densities(problem: ImpurityProblem) -> dict[str, SpectralDensity]:
    """What a result keeps of each Δ that is a function and holds near the real axis."""
    sampled = {
        name: sampled_density(delta, problem.beta)
        for name, delta in problem.delta.items()
        if isinstance(delta, DeltaFunction) and not isinstance(delta.function, Tabulated)
    }
    return {name: density for name, density in sampled.items() if density is not None}


def _checked_broadening(broadening: float) -> float:
    height = finite_array(broadening, "broadening")
    if height.ndim or height.imag or height.real < 0:
        raise InputError(f"broadening must be one real number, zero or positive, not {broadening!r:.60}")
    return float(height.real)


def _diagonal(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=-2, axis2=-1).real.copy()
