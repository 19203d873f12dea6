"""The statistical noise of tabulated Δ, and baths that differ from a fit as that noise would make them."""

from dataclasses import dataclass

import numpy as np

from .._hybridization.bath import Bath
from .._hybridization.forms import Delta, MatsubaraData, TauData, log_frequencies, matsubara_index
from .._validation.arrays import largest, spectral_norms
from .polish import polish
from .samples import BIN_WIDTH, Series, error_scale, point_samples
from .tight import CLEAN

_SUMMED = 200
"""Times the highest bath level or 1 / β. A fit's error at higher frequencies moves nothing."""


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

    def at(self, iw: np.ndarray) -> np.ndarray:
        """`raw` at any frequencies."""
        columns = self.raw.reshape(len(self.w), -1).T
        values = np.transpose([np.interp(np.abs(iw), self.w, column) for column in columns])
        return values.reshape(len(iw), *self.raw.shape[1:])

    def weighted(self, bath: Bath) -> float:
        """The norm over all frequencies of the fit's weighted error. It bounds how far the noise typically
        moves G at fixed Σ, and half the logarithm of any Boltzmann weight."""
        sizes = spectral_norms(self.fitted) / error_scale(self.w, bath(1j * self.w))
        return float(np.sqrt(self.counts @ sizes**2))

    def shaken(self, bath: Bath, kicks: np.ndarray) -> Bath:
        """A bath of as many levels, fitted to Δ of `bath` plus `kicks` [frequency, i, j] standard errors."""
        if not len(bath.energies):
            return bath
        values, beta = bath(1j * self.w), np.pi / self.w[0]
        if not np.iscomplexobj(bath.couplings):
            kicks = (kicks + kicks.swapaxes(1, 2)) / np.where(np.eye(kicks.shape[1]), 2, np.sqrt(2))
        # Elements that vanish are left so: they would cost the model its conserved charges.
        change = kicks * self.fitted / np.sqrt(self.counts)[:, None, None] * values.any(axis=0)
        samples = point_samples(
            beta, self.w, values + change, np.sqrt(self.counts) / error_scale(self.w, values)
        )
        return polish(bath, None, samples, 2 * largest(bath.energies) + self.w[0])


def noise_of(beta: float, delta: Delta, tight: Bath) -> Noise | None:
    """From the scatter of a table about its tight fit. None for any other Δ, and for a clean table."""
    if not isinstance(delta, MatsubaraData | TauData):
        return None
    in_time = isinstance(delta, TauData)
    series = Series(beta, delta.tau if isinstance(delta, TauData) else delta.iw.imag, delta.values, in_time)
    top = max(_SUMMED * max(largest(tight.energies), 1 / beta), 0.0 if in_time else series.points[-1])
    w = log_frequencies(beta, top, BIN_WIDTH)
    counts = np.gradient(matsubara_index(beta, 1j * w).astype(float))
    scatter = series.bin_noise(series.residual(tight))
    if in_time:
        lengths = series.bin_means(series.widths) * np.sqrt(series.counts)
        raw = np.linalg.norm(scatter * lengths[:, None, None], axis=0) * np.ones((len(w), 1, 1))
    else:
        centres = series.bin_means(series.points)
        raw = Noise(centres, series.counts, scatter, scatter).at(w)
    noise = Noise(w, counts, raw, np.minimum.accumulate(raw))
    return noise if largest(spectral_norms(raw) / error_scale(w, tight(1j * w))) > 10 * CLEAN else None
