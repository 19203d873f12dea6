"""The continuation of a solution's Σ and Δ, and the functions of a block that follow from the two."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._bath.fit import UNFITTED
from .._bath.snapshot import Tabulated
from .._hybridization.bath import Bath
from .._hybridization.forms import DeltaFunction
from .._hybridization.frequencies import log_frequencies
from .._model.problem import ImpurityProblem
from .._spectra.ball import Neighbours, farthest
from .._spectra.blocks import BAND, Continued, Continuer, Function, Known, coupled
from .._spectra.density import SpectralDensity, graded_nodes
from .._spectra.hybridization import band_density, from_density, from_tight_fit, sampled_density
from .._spectra.reciprocal import smoother_form
from .._tensors.tensor import Array
from .._validation.arrays import adjoint, hermitian_part, largest, spectral_norms
from .record import Record
from .solution import Solution

_CLOSEST = 0.08
"""The smallest misfit of Σ, in error bars. They are seldom further above the true error."""
_KINK = 2.0
"""The rise of the pace that ends the fit of Σ. By itself the pace swings by half."""
_TAIL = 4.0
"""Beyond this many widths of the spectrum, the error of Σ - Σ(∞) falls as 1/ω."""
_TOP, SPACING = 8.0, 0.15
"""The data reach this many times as far, in these relative steps."""
_NARROW = 0.1
"""Relative to the first Matsubara frequency."""


class _SelfEnergy(NamedTuple):
    constant: Array
    dynamic: Continued
    w: Array
    errors: Array
    """Of Σ(iw), or the misfit of the continuation where that is larger."""
    leeway: Array
    """How far the true Σ(iw) can be from the continuation, apart from a constant."""


class RealAxis:
    """Its functions take a block and points z above the real axis, and give [z, n, n]. If `varied`, they give
    [alternative, z, n, n]. A band is the error of the function of that name."""

    def __init__(self, solution: Solution, record: Record, densities: Mapping[str, SpectralDensity]) -> None:
        self._solution, self._record, self.densities = solution, record, dict(densities)
        self._beta, self._levels = solution.problem.beta, solution.problem.h_loc0
        self._neighbours: dict[str, list[tuple[Array, Neighbours]]] = {}

    def sigma_at(self, name: str, z: Array, varied: bool = False) -> Array:
        sigma = self._sigma[name]
        return sigma.constant + (sigma.dynamic.alternatives if varied else sigma.dynamic.best)(z)

    def g_at(self, name: str, z: Array, varied: bool = False) -> Array:
        level, delta = self._levels[name], self._delta[name]
        # In the same order, the alternatives of Δ and Σ would have the same random defaults.
        bath = np.roll(delta.alternatives(z), 2, axis=0) if varied else delta.best(z)
        free = z[:, None, None] * np.eye(len(level)) - level - bath
        return np.linalg.inv(free - self.sigma_at(name, z, varied))

    def spectrum_at(self, name: str, z: Array, varied: bool = False) -> Array:
        return density_of(self.g_at(name, z, varied))

    def rate_at(self, name: str, z: Array, varied: bool = False) -> Array:
        return hermitian_part(1j * self.sigma_at(name, z, varied))

    def sigma_band(self, name: str, z: Array) -> Array:
        if self.has_lines(name):
            return np.hypot(self._bound(name, z), self._sigma_floor(name, z))
        return np.hypot(_spread(self.sigma_at, name, z), self._pole_floor(name, z))

    def g_band(self, name: str, z: Array) -> Array:
        g = self.g_at(name, z)
        band = self._bound(name, z, g) if self.has_lines(name) else _spread(self.g_at, name, z)
        return np.hypot(band, np.abs(g) @ self._sigma_floor(name, z) @ np.abs(g))

    def spectrum_band(self, name: str, z: Array) -> Array:
        g = self.g_at(name, z)
        if self.has_lines(name):
            band = self._bound(name, z, g, lambda change: hermitian_part(1j * change)) / np.pi
        else:
            band = _spread(self.spectrum_at, name, z)
        return np.hypot(band, np.abs(g) @ self._sigma_floor(name, z) @ np.abs(g) / np.pi)

    def rate_band(self, name: str, z: Array) -> Array:
        """Between lines nothing scatters, so there all of a smooth fit's rate is error."""
        band = np.abs(self.rate_at(name, z)) if self.has_lines(name) else _spread(self.rate_at, name, z)
        return np.hypot(band, self._pole_floor(name, z))

    def has_lines(self, name: str) -> bool:
        """Whether the block's bath is discrete."""
        return isinstance(delta := self._delta[name], Known) and isinstance(delta.best, Bath)

    @property
    def is_discrete(self) -> bool:
        return all(map(self.has_lines, self._levels))

    @property
    def relaxes(self) -> bool:
        """Whether every orbital is coupled to a continuum, so that nothing on the impurity is conserved."""
        couplings = {name: bath.couplings for name, bath in self._record.tight.items()}
        return not any(
            self.has_lines(name) or np.linalg.matrix_rank(v) < len(v) for name, v in couplings.items()
        )

    @property
    def reach(self) -> float:
        """No weight lies beyond this energy."""
        return 2 * largest(self._record.dlr.poles)

    @property
    def top(self) -> float:
        """The highest Matsubara frequency that says anything."""
        return _TOP * _TAIL * max(self._widths.values())

    def extent(self) -> float:
        """A round frequency within which nearly all of every orbital's spectrum lies."""
        unit, step = np.pi / self._beta, 0.01
        x = graded_nodes(unit, self.reach, step)
        z, order, edges = x + 1j * step * np.hypot(x, unit), np.argsort(np.abs(x)), [unit]
        for name in self._levels:
            enclosed = np.cumsum((real_diagonal(self.spectrum_at(name, z)) * z.imag[:, None])[order], axis=0)
            edges.append(np.abs(x[order][np.argmax(enclosed > 0.985 * enclosed[-1], axis=0)]).max())
        return float(f"{1.4 * max(edges):.2g}")

    def _sigma_floor(self, name: str, z: Array) -> Array:
        """Σ is known no better at z than at the Matsubara frequency that is as far from zero."""
        w, errors = self._sigma[name].w, self._sigma[name].errors
        return np.apply_along_axis(partial(np.interp, np.abs(z), w), 0, errors)

    def _pole_floor(self, name: str, z: Array) -> Array:
        """The height of a peak much narrower than the temperature is unknown: it may be a pole."""
        step = 1j * np.maximum(_NARROW * np.pi / self._beta - z.imag, 0)
        here, above, further = (self.sigma_at(name, z + k * step) for k in range(3))
        return np.hypot(self._sigma_floor(name, z), np.abs(here - 2 * above + further))

    def _bound(self, name: str, z: Array, g: Array | None = None, part: Function | None = None) -> Array:
        """How far any causal Σ within the error bars can be from the fit, or its G from this `g`."""
        bound = np.zeros((len(z), *self._levels[name].shape))
        for rows, neighbours in self._neighbours_of(name):
            balls, place = neighbours.balls(z), (slice(None), rows[:, None], rows)
            if g is not None:
                balls = (ball.through_dyson(g[place]) for ball in balls)
            bound[place] = farthest(balls, part)
        # No causal G exceeds 1 / Im z.
        return bound if g is None else np.fmin(bound, np.abs(g) + 1 / z.imag[:, None, None])

    def _neighbours_of(self, name: str) -> list[tuple[Array, Neighbours]]:
        """For each group of orbitals that G couples."""
        if name not in self._neighbours:
            sigma = self._sigma[name]

            def among(rows: Array) -> Neighbours:
                place = slice(None), rows[:, None], rows
                errors = spectral_norms(sigma.leeway[place])
                return Neighbours(lambda z: sigma.dynamic.best(z)[place], sigma.w, errors)

            groups = coupled((self.g_at(name, 1j * sigma.w) != 0).any(axis=0))
            self._neighbours[name] = [(rows, among(rows)) for rows in groups]
        return self._neighbours[name]

    @cached_property
    def _widths(self) -> dict[str, float]:
        """The root mean square frequency of each block's spectrum, from its moments."""
        widths = {}
        for name, (constant, moment) in self._solution.sigma_moments.items():
            level, couplings = self._levels[name] + constant, self._record.tight[name].couplings
            square = largest(level @ level + moment + couplings @ adjoint(couplings))
            widths[name] = max(np.sqrt(square), np.pi / self._beta)
        return widths

    @cached_property
    def _sigma(self) -> dict[str, _SelfEnergy]:
        continuer, parts = Continuer(smoother_form), {}
        for name, (constant, moment) in self._solution.sigma_moments.items():
            tail = _TAIL * self._widths[name]
            w = log_frequencies(self._beta, _TOP * tail, SPACING)
            dynamic, errors = (
                self._solution.sigma_iw(1j * w)[name] - constant,
                self._solution.sigma_iw_error(1j * w)[name],
            )
            errors = np.fmin(errors, spectral_norms(dynamic)[:, None, None] + tail)
            tapered = errors / np.hypot(1, w / tail)[:, None, None]
            imprint = self._bath_imprint(name, w, dynamic, moment) / tapered.max(axis=(1, 2))
            closest = float(np.clip(np.sqrt(np.mean(imprint**2)), _CLOSEST, 1.0))
            continued = continuer(
                w, dynamic, tapered, hermitian_part(moment), self.reach, closest, _KINK, tail
            )
            missed = np.abs(continued.best(1j * w) - dynamic)
            parts[name] = _SelfEnergy(constant, continued, w, np.maximum(errors, missed), tapered + missed)
        return parts

    def _bath_imprint(self, name: str, w: Array, dynamic: Array, moment: Array) -> Array:
        """About how far the finite bath moves Σ(iw). A closer fit than this would resolve its levels.

        In Σ - Σ(∞) = M / (z - a - Γ(z)), Γ holds the block's own Δ once, and that of the orbitals it
        interacts with twice, for particles and for holes.
        """
        misfits = {k: self._record.bath[k](1j * w) - tight(1j * w) for k, tight in self._record.tight.items()}
        own = spectral_norms(misfits.pop(name))
        others = np.max([spectral_norms(misfit) for misfit in misfits.values()] or [own], axis=0)
        return spectral_norms(dynamic @ np.linalg.pinv(moment, 1e-6) @ dynamic) * (own + 2 * others)

    @cached_property
    def _delta(self) -> dict[str, Known | Continued]:
        continuer, noise = Continuer(), self._record.bath.noise

        def on_real_axis(name: str) -> Known | Continued:
            given, tight = self._solution.problem.delta[name], self._record.tight[name]
            if name in self.densities:
                return from_density(self.densities[name])
            if isinstance(given, Bath) and not is_continuum(given):
                return Known(given)
            if isinstance(given, Bath) and (density := band_density(given, UNFITTED)):
                return from_density(density)
            return from_tight_fit(tight, self._beta, noise, min(self._solution.error, 0.01), continuer)

        return {name: on_real_axis(name) for name in self._levels}


def is_continuum(bath: Bath) -> bool:
    """A bath that is too large to be solved as it is stands for a band."""
    return bath._continuum is not None or len(bath.energies) > UNFITTED * len(bath.couplings)


def density_of(g: Array) -> Array:
    return hermitian_part(1j * g) / np.pi


def _spread(quantity: Callable[[str, Array, bool], Array], name: str, z: Array) -> Array:
    return BAND * np.abs(quantity(name, z, True) - quantity(name, z, False)).mean(axis=0)


def real_axis_densities(problem: ImpurityProblem) -> dict[str, SpectralDensity]:
    """What a result keeps of each Δ that was given on the real axis, or is a function that holds there."""
    sampled = {
        name: sampled_density(delta, problem.beta)
        for name, delta in problem.delta.items()
        if isinstance(delta, DeltaFunction) and not isinstance(delta.function, Tabulated)
    }
    for name, delta in problem.delta.items():
        if isinstance(delta, Bath) and delta._continuum and len(delta.energies):
            sampled[name] = SpectralDensity(*delta._continuum.hats())
    return {name: density for name, density in sampled.items() if density is not None}


def real_diagonal(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=-2, axis2=-1).real.copy()
