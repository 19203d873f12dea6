"""The continuation of a solution's Σ and Δ, and the functions of a block that follow from the two."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._bath.snapshot import Tabulated
from .._hybridization.bath import Bath
from .._hybridization.forms import DeltaFunction
from .._hybridization.frequencies import log_frequencies
from .._model.problem import ImpurityProblem
from .._spectra.blocks import Continued, Continuer, Known
from .._spectra.density import SpectralDensity, graded_nodes
from .._spectra.hybridization import from_density, from_tight_fit, sampled_density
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

_NARROW = 0.1
"""Relative to the first Matsubara frequency."""


class _SelfEnergy(NamedTuple):
    constant: Array
    dynamic: Continued
    w: Array
    errors: Array
    """Of Σ(iw), or the misfit of the continuation where that is larger."""


class RealAxis:
    """Its functions take a block and points z above the real axis. They give [z, ...] by the best
    continuation or, if `varied`, [alternative, z, ...]. A floor is the least error of such a function."""

    def __init__(self, solution: Solution, record: Record, densities: Mapping[str, SpectralDensity]) -> None:
        self._solution, self._record, self.densities = solution, record, dict(densities)
        self._beta, self._levels = solution.problem.beta, solution.problem.h_loc0

    def _sigma_floor(self, name: str, z: Array) -> Array:
        """Σ is known no better at z than at the Matsubara frequency that is as far from zero."""
        w, errors = self._sigma[name].w, self._sigma[name].errors
        return np.apply_along_axis(partial(np.interp, np.abs(z), w), 0, errors)

    def sigma_or_pole_floor(self, name: str, z: Array) -> Array:
        """The height of a peak much narrower than the temperature is unknown: it may be a pole."""
        step = 1j * np.maximum(_NARROW * np.pi / self._beta - z.imag, 0)
        here, above, further = (self.sigma_at(name, z + k * step, False) for k in range(3))
        return np.hypot(self._sigma_floor(name, z), np.abs(here - 2 * above + further))

    def g_floor(self, name: str, z: Array) -> Array:
        g = np.abs(self.g_at(name, z, False))
        return g @ self._sigma_floor(name, z) @ g

    def sigma_at(self, name: str, z: Array, varied: bool) -> Array:
        sigma = self._sigma[name]
        return sigma.constant + (sigma.dynamic.alternatives if varied else sigma.dynamic.best)(z)

    def g_at(self, name: str, z: Array, varied: bool) -> Array:
        level, delta = self._levels[name], self._delta[name]
        # In the same order, the alternatives of Δ and Σ would have the same random defaults.
        bath = np.roll(delta.alternatives(z), 2, axis=0) if varied else delta.best(z)
        free = z[:, None, None] * np.eye(len(level)) - level - bath
        return np.linalg.inv(free - self.sigma_at(name, z, varied))

    def spectrum_at(self, name: str, z: Array, varied: bool) -> Array:
        return hermitian_part(1j * self.g_at(name, z, varied)) / np.pi

    def rate_at(self, name: str, z: Array, varied: bool) -> Array:
        return real_diagonal(1j * self.sigma_at(name, z, varied))

    def extent(self) -> float:
        """A round frequency within which nearly all of every orbital's spectrum lies."""
        unit, step = np.pi / self._beta, 0.01
        x = graded_nodes(unit, self._reach, step)
        z, order, edges = x + 1j * step * np.hypot(x, unit), np.argsort(np.abs(x)), [unit]
        for name in self._levels:
            enclosed = np.cumsum(
                (real_diagonal(self.spectrum_at(name, z, False)) * z.imag[:, None])[order], axis=0
            )
            edges.append(np.abs(x[order][np.argmax(enclosed > 0.985 * enclosed[-1], axis=0)]).max())
        return float(f"{1.4 * max(edges):.2g}")

    @property
    def _reach(self) -> float:
        return 2 * largest(self._record.dlr.poles)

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
            w = log_frequencies(self._beta, 8 * tail, 0.15)
            dynamic, errors = (
                self._solution.sigma_iw(1j * w)[name] - constant,
                self._solution.sigma_iw_error(1j * w)[name],
            )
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
            if isinstance(given, Bath):
                return Known(given)
            return from_tight_fit(tight, self._beta, noise, min(self._solution.error, 0.01), continuer)

        return {name: on_real_axis(name) for name in self._levels}

    @property
    def is_discrete(self) -> bool:
        return all(isinstance(d, Known) and isinstance(d.best, Bath) for d in self._delta.values())


def real_axis_densities(problem: ImpurityProblem) -> dict[str, SpectralDensity]:
    """What a result keeps of each Δ that is a function and holds near the real axis."""
    sampled = {
        name: sampled_density(delta, problem.beta)
        for name, delta in problem.delta.items()
        if isinstance(delta, DeltaFunction) and not isinstance(delta.function, Tabulated)
    }
    return {name: density for name, density in sampled.items() if density is not None}


def real_diagonal(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=-2, axis2=-1).real.copy()
