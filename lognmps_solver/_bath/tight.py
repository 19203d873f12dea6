"""The tight fit: a bath as accurate as the data allow, and no more accurate than their noise."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from .._hybridization.bath import Bath, empty_bath
from .._hybridization.frequencies import log_frequencies
from .._validation.arrays import largest, spectral_norms
from .poles import adapol_baths, interpolating_baths, positive_bath
from .polish import completed, polish
from .projection import Projector, Signs, halved, likely_signs, real_bath, whole
from .samples import Samples, Series, binned_samples, error_scale

CLEAN = 1e-9
"""Weighted error that counts as an exact fit."""

SIGNIFICANT = 5.0
"""Standard errors by which the mean of a bin must deviate to be more than noise."""


@dataclass(frozen=True)
class Tight:
    """The fit of orbitals that Δ connects; `signs` are set if it is particle-hole symmetric."""

    bath: Bath
    signs: Signs = None


@dataclass(frozen=True)
class Quality:
    """How a tight fit compares with its data: weighted, except for `deviation`."""

    misfit: float = 0.0
    deviation: float = 0.0
    noise: float = 0.0


def first_passing(passes: Callable[[int], bool], high: int) -> int:
    """The lowest count that passes, given that `high` does.

    Errors fall with the count only within each parity, so bisection looks one further down.
    """
    low = -1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if passes(middle) else (middle, high)
    while lower := [count for count in (high - 2, high - 1) if count >= 0 and passes(count)]:
        high = lower[0]
    return high


def without_empty_parts(series: Series) -> tuple[Series, list[np.ndarray]]:
    """Drops off-diagonal and antisymmetric parts that hold only noise; groups the connected orbitals."""
    from scipy.sparse.csgraph import connected_components

    if series.size == 1:
        return series, [np.arange(1)]

    def is_noise(part: np.ndarray) -> np.ndarray:
        means = np.abs(series.bin_means(part)) * np.sqrt(series.counts)[:, None, None]
        ratio = means / (series.bin_noise(part) + 1e-3 * largest(means) * np.finfo(float).eps + 1e-300)
        return (ratio.max(axis=0) < 1.5 * SIGNIFICANT) & (np.minimum(ratio, 10).mean(axis=0) < 1.4)

    values = series.values
    odd = (values - values.swapaxes(1, 2)) / 2
    if is_noise(odd).all():
        values = (values + values.swapaxes(1, 2)) / 2
    count, labels = connected_components(~is_noise(values), directed=False)
    return replace(series, values=values), [np.flatnonzero(labels == k) for k in range(count)]


def tight_fit(series: Series) -> Tight:
    if not series.values.any():
        return Tight(empty_bath(series.size))
    return (None if series.in_time else _fit_clean(series)) or _fit_noisy(series)


def _same_kind(bath: Bath, series: Series) -> Bath:
    return real_bath(bath) if np.array_equal(series.values, series.values.swapaxes(1, 2)) else bath


def _fit_clean(series: Series) -> Tight | None:
    """The fit of frequency data that a bath reproduces to rounding; None for any other."""
    w, scale = series.points, error_scale(series.points, series.values)
    # Logarithmic, and denser at both ends, where an interpolant strays most.
    span = np.log(w[-1] / w[0])
    angles = np.linspace(0, np.pi / 2, 12 + int(span * (8 if series.size <= 4 else 5)))
    targets = w[0] * np.exp(span * np.sin(angles) ** 2)
    subset = np.unique(np.minimum(np.searchsorted(w, targets), len(w) - 1))
    few = replace(series, points=w[subset], values=series.values[subset])

    def error(bath: Bath) -> float:
        return largest(spectral_norms(series.residual(bath)) / scale)

    reach = 1e3 * series.reach
    candidates = itertools.chain(
        [empty_bath(series.size)],
        (bath for bath in adapol_baths(few.points, few.values) if largest(bath.energies) < reach),
        interpolating_baths(few.points, few.values, reach),
    )
    tried = []
    for bath in candidates:
        tried.append((error(bath), bath))
        if tried[-1][0] < CLEAN / 2:
            break
    least, rich = min(tried, key=lambda pair: pair[0])
    if least > 10 * CLEAN:
        return None
    rich = _same_kind(rich, series)
    signs: Signs = likely_signs(rich, few.points)
    if signs is not None and error(whole(halved(rich, signs), signs)) > least + 5 * CLEAN:
        signs = None
    project = Projector(rich, signs, few.points, 1 / scale[subset])
    goal = max(CLEAN, 1.5 * error(whole(project(project.max_modes), signs)))
    count = first_passing(lambda count: error(whole(project(count), signs)) <= goal, project.max_modes)
    return Tight(whole(project(count), signs), signs)


def _fit_noisy(series: Series) -> Tight:
    """The smallest bath that fits the data about as well as any bath does."""
    samples, reach = binned_samples(series), series.reach
    w = log_frequencies(series.beta, reach / 5, 0.2)

    def generous_fit(rows: Samples) -> Bath:
        bath = _same_kind(positive_bath(rows, reach), series)
        return bath if series.size == 1 else completed(bath, rows, reach)

    samples = _weighted_by_uncertainty(
        series, samples, generous_fit(samples.weighted(1 / _natural_scale(series, samples)))
    )
    rich = generous_fit(samples)
    weights = 1 / error_scale(w, rich(1j * w))
    best = samples.cost(rich)
    unexplained = max(best - 2 * samples.target.size, 0)
    allowed = best + 10 * series.size + 0.5 * unexplained

    signs: Signs = likely_signs(rich, w)
    lost = 2 * len(rich.energies) * series.size  # parameters that the symmetry fixes, generously
    if signs is not None and (cost := samples.cost(whole(halved(rich, signs), signs))) <= allowed + lost:
        allowed += max(cost - best, 0)
    else:
        signs = None
    project = Projector(rich, signs, w, weights)

    @cache
    def smaller(count: int) -> Bath:
        return whole(polish(project(count), signs, samples, reach, iterations=100), signs)

    count = first_passing(lambda count: samples.cost(smaller(count)) <= allowed, project.max_modes)
    lenient = allowed + 30 * series.size + 3 * unexplained
    return Tight(_without_strays(smaller(count), signs, samples, lenient), signs)


def _without_strays(bath: Bath, signs: Signs, samples: Samples, allowed: float) -> Bath:
    """Drops poles far beyond the others that only chase noise: they would slow the time evolution."""
    e = bath.energies
    levels = np.unique(np.abs(e[e != 0]))
    for edge in levels[:-1][levels[1:] > 4 * levels[:-1]]:
        kept = (np.abs(e) <= edge) & ((e >= 0) | (signs is None))
        share = np.where((e == 0) & (signs is not None), np.sqrt(0.5), 1)
        start = Bath(e[kept], (share * bath.couplings)[:, kept])
        trial = whole(polish(start, signs, samples, 2 * edge, iterations=100), signs)
        if samples.cost(trial) <= allowed:
            return trial
    return bath


def _natural_scale(series: Series, samples: Samples) -> np.ndarray:
    """What an error in each bin is measured against."""
    if series.in_time:
        return np.full(len(samples.values), largest(series.values))
    return error_scale(series.bin_means(series.points), samples.values)


def _weighted_by_uncertainty(series: Series, samples: Samples, trial: Bath) -> Samples:
    """Weights from the noise in each bin and from the smooth misfit that `trial` leaves."""
    residual, scale = series.residual(trial), _natural_scale(series, samples)
    noise = series.mean_noise(series.bin_noise(residual)).max(axis=(1, 2))
    excess = np.abs(series.bin_means(residual)).max(axis=(1, 2)) - SIGNIFICANT * noise
    systematic = max((excess / scale).max() / 4, CLEAN / 100)
    return samples.weighted(1 / np.hypot(noise / np.sqrt(1 if series.in_time else 2), systematic * scale))


def assess(series: Series, bath: Bath) -> Quality:
    """Splits the residual on all the data into white noise and a misfit that noise does not explain."""
    residual = series.residual(bath)
    if not series.in_time:
        sizes = spectral_norms(residual)
        if (error := largest(sizes / error_scale(series.points, series.values))) < 30 * CLEAN:
            return Quality(error, largest(sizes))
    noise, means = series.bin_noise(residual), series.bin_means(residual)
    mean_noise, single = series.mean_noise(noise), series.point_noise(noise)
    bias = np.where(np.abs(means) > SIGNIFICANT * mean_noise, means, 0)
    outliers = np.abs(residual) > 1.5 * SIGNIFICANT * np.repeat(single, series.counts, axis=0)
    systematic = np.where(outliers, residual, np.repeat(bias, series.counts, axis=0))
    if series.in_time:
        return _time_quality(series, bath, systematic, noise)
    sizes, centres = spectral_norms(systematic), series.bin_means(series.points)
    return Quality(
        largest(sizes / error_scale(series.points, bath(1j * series.points))),
        largest(sizes),
        largest(mean_noise.max(axis=(1, 2)) / error_scale(centres, bath(1j * centres))),
    )


def _time_quality(series: Series, bath: Bath, systematic: np.ndarray, noise: np.ndarray) -> Quality:
    """Carries errors from time to frequency: |δΔ(iω)| is at most ∫ |δΔ(τ)| dτ."""
    widths, w = series.widths, log_frequencies(series.beta, series.reach, 0.2)
    scale = error_scale(w, bath(1j * w))
    deviation = float(widths @ spectral_norms(systematic))
    floor = largest(series.transformed_noise(noise, w) / scale[:, None, None])
    return Quality(deviation / scale.min(), deviation, floor if floor > 10 * CLEAN else 0.0)
