"""The levels in iω - G0⁻¹: its value at infinite frequency, where a mesh never reaches.

They are extrapolated by a rational function if the data are clean, and by a causal bath plus a constant if
they are not.
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._hybridization.bath import Bath, pole_sum
from .._validation.arrays import hermitian_part, largest
from .poles import positive_bath
from .rational import SPARSE, rational_limit
from .samples import Samples, Series, binned_samples, error_scale


def _covers_bath(series: Series, damping: np.ndarray) -> bool:
    """Whether |Im Δ| is seen to decay, or is only noise."""
    means = np.abs(series.bin_means(damping))
    noise = series.bin_noise(damping) / np.sqrt(series.counts)
    return bool(means[-1] < 0.8 * means.max() + 5 * noise[-1])


def levels_at_infinity(series: Series, rounding: np.ndarray) -> tuple[np.ndarray, float]:
    """The Hermitian limit at infinity, and the largest uncertainty of an element."""
    unit, even = np.eye(series.size), hermitian_part(series.values)
    levels = np.zeros(unit.shape, dtype=complex)
    doubts = [0.0]

    def along(u: np.ndarray) -> float:
        scalar = replace(series, values=(u.conj() @ series.values @ u)[:, None, None])
        level, doubt = _extrapolated(scalar, rounding)
        doubts.append(doubt)
        return level

    for i in range(series.size):
        covered = _covers_bath(series, series.values[:, i, i].imag)
        flat = _flat_value(series, even[:, i, i].real, rounding, within_noise=covered)
        levels[i, i] = along(unit[i]) if flat is None else flat[0]
    for (i, j), phase in itertools.product(itertools.combinations(range(series.size), 2), (1, 1j)):
        flat = _flat_value(series, (even[:, i, j] / phase).real, rounding, within_noise=True)
        if flat is None:  # u† Δ u is causal for every u, which an off-diagonal element is not
            u = unit[i] + np.conj(phase) * unit[j]
            value = (along(u) - levels[i, i].real - levels[j, j].real) / 2
        else:
            value = flat[0] if abs(flat[0]) > 5 * flat[1] else 0.0
        levels[i, j] += phase * value
        levels[j, i] += np.conj(phase) * value
    return levels, max(doubts)


def _flat_value(
    series: Series, values: np.ndarray, rounding: np.ndarray, *, within_noise: bool
) -> tuple[float, float] | None:
    """The mean and its error if `values` do not depend on frequency, as at particle-hole symmetry."""
    mean = float(np.average(values, weights=rounding**-2.0))
    if np.all(np.abs(values - mean) <= 10 * rounding):
        return mean, float(rounding.min())
    if not within_noise or len(values) < SPARSE:
        return None
    errors = series.bin_noise(values) / np.sqrt(series.counts) + series.bin_means(rounding)
    means = series.bin_means(values)
    mean = float(np.average(means, weights=errors**-2.0))
    scores = np.abs(means - mean) / errors
    if scores.max() < 6 and scores.mean() < 1.3:
        return mean, float(np.sum(errors**-2.0) ** -0.5)
    return None


def _extrapolated(series: Series, rounding: np.ndarray) -> tuple[float, float]:
    """The limit of a causal scalar and its uncertainty, by whichever method is surer."""
    rational = rational_limit(series, rounding)
    if rational[1] < 1e-6 * largest(series.values):
        return rational
    return min(rational, _causal_limit(series), key=lambda estimate: estimate[1])


@dataclass(frozen=True, eq=False)
class _Offset(Samples):
    """Scalar samples with the best constant projected out, so that any bath fit also fits a constant."""

    @cached_property
    def _direction(self) -> np.ndarray:
        return np.append(self.weights, 0 * self.weights) / np.linalg.norm(self.weights)

    def _projected(self, rows: np.ndarray) -> np.ndarray:
        return rows - np.outer(self._direction, self._direction @ rows)

    @cached_property
    def target(self) -> np.ndarray:
        weighted = self.values[:, 0] * self.weights[:, None]
        return self._projected(np.vstack([weighted.real, weighted.imag]))[:, :, None]

    def rows(self, energies: np.ndarray, derivative: bool = False) -> np.ndarray:
        return self._projected(super().rows(energies, derivative))

    def constant(self, bath: Bath) -> float:
        fitted = pole_sum(super().rows(bath.energies), bath.couplings)[: len(self.weights), 0, 0].real
        return float(np.average(self.values[:, 0, 0].real - fitted / self.weights, weights=self.weights**2))


def _causal_limit(series: Series) -> tuple[float, float]:
    """The constant beside the narrowest bath that fits, and how far noise or a wider bath moves it.

    Poles far above the mesh mimic a constant, so they are admitted only if the data call for them.
    """
    scale = error_scale(series.bin_means(series.points), series.bin_means(series.values))
    samples = _Offset(**vars(binned_samples(series).weighted(1 / scale)))
    for _ in range(2):
        bath = positive_bath(samples, series.reach)
        residual = series.residual(bath)[:, 0, 0] - samples.constant(bath)
        noise = series.bin_noise(residual) / np.sqrt(series.counts)
        excess = np.abs(series.bin_means(residual)) - 4 * noise
        systematic = max((excess / scale).max(), 1e-12)
        samples = replace(samples, weights=1 / np.hypot(noise / np.sqrt(2), systematic * scale))

    allowed = 1.2 * samples.cost(positive_bath(samples, series.reach)) + 10
    low, high = series.points[0], series.reach
    while high > 1.1 * low:
        middle = np.sqrt(low * high)
        fits = samples.cost(positive_bath(samples, middle)) <= allowed
        low, high = (low, middle) if fits else (middle, high)
    narrow, level, wide = (samples.constant(positive_bath(samples, x * high)) for x in (1, 1.25, 2.5))
    shifts = [abs(narrow - level), abs(wide - level), _resampled_spread(samples, 1.5 * high)]
    return level, max(shifts)


def _resampled_spread(samples: _Offset, reach: float) -> float:
    """How the constant scatters when the data are shaken by their own uncertainty."""
    kicks = np.random.default_rng(0).normal(size=(6, len(samples.weights), 2)) @ [1, 1j] / samples.weights
    shaken = [replace(samples, values=samples.values + kick[:, None, None]) for kick in kicks]
    return float(np.std([trial.constant(positive_bath(trial, reach)) for trial in shaken], ddof=1))
