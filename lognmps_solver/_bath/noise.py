"""The noise and rounding of tabulated Δ, and baths that differ from a fit as those would make them."""

from dataclasses import dataclass

import numpy as np

from .._hybridization.bath import Bath
from .._hybridization.forms import Delta, MatsubaraData, TauData
from .._hybridization.frequencies import log_frequencies, matsubara_index
from .._validation.arrays import hermitian_part, largest, spectral_norms
from .polish import polish
from .samples import BIN_WIDTH, Series, error_scale, point_samples
from .tight import CLEAN, SIGNIFICANT

_SUMMED = 200
"""Times the highest bath level or 1 / β. A fit's error at higher frequencies moves nothing."""
_GROWTH = 5.0
"""Noise that rises this much with frequency is that of an inverted G0, whose levels were extrapolated."""
_LEVEL_ERROR = 1.5
"""The error of such a level, in standard errors of the mean of the data up to twice the highest pole."""


@dataclass(frozen=True, eq=False)
class Noise:
    """The root mean square of the error of each element of Δ(iω), as [frequency, i, j], on a logarithmic
    set of Matsubara frequencies `w`."""

    w: np.ndarray
    counts: np.ndarray
    """How many Matsubara frequencies each stands for."""
    raw: np.ndarray
    """Of the values that G is rebuilt with: the caller's own, or the fit of data in time."""
    fitted: np.ndarray
    """Of the fit. Up to the factor 1 / √counts, the errors at different `w` are independent."""
    level: np.ndarray
    """Of h_loc0, as [i, j]. The data make up for it, but no bath can."""

    def at(self, iw: np.ndarray) -> np.ndarray:
        """`raw` at any frequencies."""
        return _interpolated(np.abs(iw), self.w, self.raw)

    def weighted(self, bath: Bath) -> float:
        """The norm over all frequencies of the fit's weighted error. It bounds how far the noise typically
        moves G at fixed Σ, and half the logarithm of any Boltzmann weight."""
        sizes = spectral_norms(self.fitted) / error_scale(self.w, bath(1j * self.w))
        return float(np.hypot(np.sqrt(self.counts @ sizes**2), largest(self.level) / self.w[0]))

    def shaken(self, bath: Bath, kicks: np.ndarray) -> Bath:
        """A bath of as many levels, fitted to Δ of `bath` plus `kicks` [frequency, i, j] standard errors.
        The real part of the last kick also moves the level."""
        if not len(bath.energies):
            return bath
        values, beta = bath(1j * self.w), np.pi / self.w[0]
        if not np.iscomplexobj(bath.couplings):
            kicks = (kicks + kicks.swapaxes(1, 2)) / np.where(np.eye(kicks.shape[1]), 2, np.sqrt(2))
        # Elements that vanish are left so: they would cost the model its conserved charges.
        level = self.level * np.sqrt(2) * hermitian_part(kicks[-1])
        change = (kicks * self.fitted / np.sqrt(self.counts)[:, None, None] + level) * values.any(axis=0)
        samples = point_samples(
            beta, self.w, values + change, np.sqrt(self.counts) / error_scale(self.w, values)
        )
        return polish(bath, None, samples, 2 * largest(bath.energies) + self.w[0])


def noise_of(beta: float, delta: Delta, tight: Bath) -> Noise | None:
    """From the scatter of a table about its tight fit. None for any other Δ, and for a clean table."""
    if not isinstance(delta, MatsubaraData | TauData):
        return None
    series = Series.of_table(beta, delta)
    in_time = series.in_time
    top = max(_SUMMED * max(largest(tight.energies), 1 / beta), 0.0 if in_time else series.points[-1])
    w = log_frequencies(beta, top, BIN_WIDTH)
    counts = np.gradient(matsubara_index(beta, 1j * w).astype(float))
    residual = series.residual(tight)
    scatter = series.bin_noise(residual)
    if in_time:
        raw = fitted = series.transformed_noise(scatter, w)
    else:
        # The fit may leave a few standard errors unexplained. More than that counts as the bath's error.
        left = np.abs(series.bin_means(residual)) * np.sqrt(series.counts)[:, None, None]
        centres, least = series.bin_means(series.points), series.summed_noise(scatter)
        single = np.maximum(scatter, series.rounding.step / 2) if series.rounding else scatter
        raw = _interpolated(w, centres, single)
        fitted = _interpolated(w, centres, np.clip(left, least, SIGNIFICANT * least))
    if largest(spectral_norms(raw) / error_scale(w, tight(1j * w))) < 10 * CLEAN:
        return None
    # Above its highest level a bath has no freedom left, and its error does not grow with that of the data.
    edge = min(max(int(np.searchsorted(w, 2 * largest(tight.energies))), 3), len(w) - 1)
    level = _LEVEL_ERROR * raw[edge] / np.sqrt(counts[: edge + 1].sum())
    return Noise(
        w,
        counts,
        raw,
        np.where((w > w[edge])[:, None, None], np.minimum(raw, raw[edge]), fitted),
        level * (raw[-1] > _GROWTH * raw[0]),
    )


def _interpolated(w: np.ndarray, known: np.ndarray, values: np.ndarray) -> np.ndarray:
    columns = values.reshape(len(known), -1).T
    return np.transpose([np.interp(w, known, column) for column in columns]).reshape(
        len(w), *values.shape[1:]
    )
