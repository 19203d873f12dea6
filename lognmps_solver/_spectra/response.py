"""A retarded susceptibility of A and A†, from its values at bosonic Matsubara frequencies.

χ(z) = ∫ dx g(x) x / (x - z), where g = Im χ / πx is positive. So χ = m - z F(z), with the causal
F(z) = ∫ dx g(x) / (z - x) and its weight m = χ(0). Weight at x = 0, the static part, drops out of χ.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .ball import Neighbours, farthest
from .blocks import BAND
from .causal_data import CausalData
from .continuation import Continuation
from .default_model import broad_hill, enclosing_width, nearest, normalised
from .density import SpectralDensity, hat_areas

_TAIL = 4.0
"""Little weight is expected beyond this many times the frequency at which χ(iν) has halved."""
_NARROW = 0.1
"""Relative to the first frequency, 2πT. The nodes do not resolve a narrower peak at zero."""
_SLOWEST, _RATES, _SHARES = 0.03, 8, (0.0, 0.1, 1.0)
"""The default's peak is tried with this many widths, from that of one hat on, and these weights of hill."""
_FLAT = 0.1
"""A density that has changed by this part has begun to vary."""
_SMOOTHER, _SCATTER = 3.0, 0.45
"""The rough defaults vary on so much wider scales than those of Σ, since χ convolves two spectra, and by this
much on each. With less, the band missed the wings of the slowest relaxations of free electrons."""


class Isothermal(NamedTuple):
    """What C(iν = 0) says about χ(0). It is at most `value` + `error`, and if `reached`, within the error."""

    value: float
    error: float
    reached: bool


@dataclass(frozen=True, eq=False)
class _ResponseData(CausalData):
    """The values are -χ(z) / z = F(z) - m / z. The moment m is a datum like the others."""

    weight_error: float = np.inf

    def constant(self, values: np.ndarray) -> np.ndarray:
        return np.zeros(values.shape[1:])

    def kernel(self, nodes: np.ndarray) -> np.ndarray:
        return super().kernel(nodes) - 1 / (1j * self.w[:, None])

    def values_of(self, density: SpectralDensity) -> np.ndarray:
        return super().values_of(density) - density.weights.sum(axis=0) / (1j * self.w[:, None, None])

    def mobility(self, nodes: np.ndarray, width: float) -> np.ndarray:
        """A change costs as one of Im χ does, in which the faint wings of g count."""
        return self.w[0] / np.hypot(nodes[1:-1], self.w[0])

    @property
    def moment_error(self) -> float:
        return self.weight_error


class _ResponseContinuation(Continuation):
    """Unlike Σ, a susceptibility may have its finest structure at zero: the peak of a slow relaxation."""

    @cached_property
    def _log_default(self) -> np.ndarray:
        """A broad hill with a dip, or with a Lorentzian peak of the width and weight that suit."""
        x, unit = self._nodes[1:-1], self._unit
        width = enclosing_width(x, self._pilot.weights[:, 0] * x**2)
        hill, rates = broad_hill(self._nodes, width), np.geomspace(_SLOWEST * min(unit, width), width, _RATES)
        peaks = (normalised(hill / (x**2 + rate**2)) + share * hill for rate in rates for share in _SHARES)
        return np.log(nearest(self._problem, [hill * (x**2 + unit**2), *peaks]))[:, None, None]

    def _scatter(self) -> tuple[np.ndarray, np.ndarray]:
        """Near zero, the scale is that on which the best fit varies, and at most 2πT."""
        x, heights = self._nodes[1:-1], self.best.weights.real.ravel() / hat_areas(self._nodes)
        centre = heights[np.argmin(np.abs(x))]
        flat = np.abs(x[np.abs(heights - centre) > _FLAT * centre]).min(initial=self._unit)
        return np.arcsinh(x / max(flat, _NARROW * self._unit)) / _SMOOTHER, np.array(_SCATTER)


class Response:
    """χ from its `values` and `errors` at positive frequencies iw. No weight lies beyond ±`reach`."""

    def __init__(
        self,
        w: np.ndarray,
        values: np.ndarray,
        errors: np.ndarray,
        static: Isothermal,
        has_lines: bool,
        reach: float,
    ) -> None:
        self._w, self._values, self._errors = w, values, errors
        self._static, self._has_lines, self._reach = static, has_lines, reach

    def __call__(self, z: np.ndarray) -> np.ndarray:
        return _chi(self._continuation.best, z)

    def band(self, z: np.ndarray) -> np.ndarray:
        if self._has_lines:
            return np.abs(z) * farthest(self._neighbours.balls(z))[:, 0, 0]
        floor = np.interp(np.abs(z), self._w, np.maximum(self._errors, self._missed))
        # What the fit leaves of C(iν = 0) may be static, or may relax too slowly for the data to show. They
        # bound the product of its weight and its rate.
        product = self._spread(np.array([0.5j * self._w[0]]))[0] + floor.max(initial=0.0)
        left = self._left_over
        slow = left / (1 + left * np.abs(z) / (product * self._w[0]))
        peak = self._narrow_peak / (1 + np.abs(z / (_NARROW * self._w[0])) ** 2)
        return np.sqrt(self._spread(z) ** 2 + floor**2 + slow**2 + peak**2)

    def _spread(self, z: np.ndarray) -> np.ndarray:
        return BAND * np.abs(_chi(self._continuation.alternatives, z) - self(z)[:, None]).mean(axis=1)

    @cached_property
    def _continuation(self) -> Continuation:
        w, (value, error, reached), sizes = self._w, self._static, np.abs(self._values)
        reached = reached and value > error
        weight = value if reached else max(sizes[0], self._errors[0])
        span = _TAIL * w[np.flatnonzero(sizes >= sizes.max() / 2)[-1]]
        scaled = (1j * self._values / w)[:, None, None], self._errors / w, np.array([weight])
        return _ResponseContinuation(
            _ResponseData(w, *scaled, self._reach, 1.0, np.inf, span, False, error if reached else np.inf)
        )

    @cached_property
    def _missed(self) -> np.ndarray:
        return np.abs(self(1j * self._w) - self._values)

    @cached_property
    def _left_over(self) -> float:
        weight = self._continuation.best.weights.real.sum()
        return max(self._static.value - weight, 0.0) + self._static.error

    @cached_property
    def _narrow_peak(self) -> float:
        """The weight of an unresolved peak at zero, which may be static as well."""
        best, edges = self._continuation.best, _NARROW * self._w[0] * np.array([-2, -1, 1, 2])
        below = np.interp(edges, (best.nodes[1:-1] + best.nodes[2:]) / 2, np.cumsum(best.weights.real))
        return max(float(below @ [1, -2, 2, -1]), 0.0)

    @cached_property
    def _neighbours(self) -> Neighbours:
        """With all that may be left over as a line at zero, the true F is causal too."""
        best, left = self._continuation.best, self._left_over
        errors = (self._errors + self._missed) / self._w
        return Neighbours(lambda z: best(z) + left / z[:, None, None], self._w, errors)


def _chi(density: SpectralDensity, z: np.ndarray) -> np.ndarray:
    """[z] or [z, alternative]."""
    return density.weights.sum(axis=0)[..., 0, 0] - (z * density(z)[..., 0, 0].T).T
