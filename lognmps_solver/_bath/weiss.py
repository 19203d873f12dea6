"""Splits a Weiss field into levels and hybridization: iω - G0⁻¹ = h_loc0 + Δ, with Δ → 0."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ConvergenceWarning, InputError
from .._hybridization.cleaning import DOUBTFUL, FromWeissField
from .._hybridization.forms import MatsubaraData
from .._validation.arrays import adjoint, finite_array, hermitian_part, largest, real_if_possible
from .levels import levels_at_infinity
from .samples import Series
from .weight import MENDED, check_weight, linear_term, normalised

ROUNDING = 2e-14
"""What inverting G0 leaves, relative to the size of G0⁻¹."""

UNDETERMINED = 0.1
"""Uncertainty of a level above which G0 is refused, relative to the energy scale or, if that is lower, the
highest frequency."""

FEWEST_POINTS = 8

_REMEDY = "use more frequencies, or give h_loc0 and Δ separately"


def split_weiss_field(
    iw: ArrayLike, g0: ArrayLike, levels: np.ndarray | None = None
) -> tuple[np.ndarray, MatsubaraData]:
    """h_loc0 and Δ of one block, from G0 of shape (N,) or (N, n, n) at the frequencies `iw`.

    Δ is returned at the same frequencies. Levels that the data fix only roughly cause a
    `ConvergenceWarning`, and levels that they do not fix an `InputError`. Known `levels` are taken as given.
    A weight slightly off 1 is rescaled, with a `ConvergenceWarning`.
    """
    data = MatsubaraData(iw, finite_array(g0, "G0"))
    w, size = data.iw.imag, data.values.shape[1]
    inverse = _inverted(data.values)
    free = data.iw[:, None, None] * np.eye(size)
    series = _folded(w, free - inverse)
    rounding = ROUNDING * np.abs(_folded(w, inverse).values).max(axis=(1, 2))
    check_weight(series, _REMEDY)
    slope = linear_term(series, rounding)
    if levels is None and largest(slope) > MENDED:
        _vouched_levels(series, rounding)  # a mesh that ends inside the band can feign such a slope
    if slope.any():
        inverse = normalised(inverse, slope)
        series = _folded(w, free - inverse)
    if levels is None:
        levels = constant = _vouched_levels(series, rounding)
    else:
        constant = _rescaled_levels(series, rounding, levels, slope) if slope.any() else levels

    delta = free - inverse - constant
    floor = 10 * ROUNDING * np.abs(inverse).max(axis=(1, 2), keepdims=True)
    even = hermitian_part(delta)
    parts = [part * (np.abs(part) > floor).any(axis=0) for part in (even, delta - even)]
    return real_if_possible(levels), FromWeissField(data.iw, parts[0] + parts[1])


def _vouched_levels(series: Series, rounding: np.ndarray) -> np.ndarray:
    levels, doubt = levels_at_infinity(series, rounding)

    energy = _energy_scale(series, levels)
    if doubt > UNDETERMINED * min(energy, series.points[-1]):
        raise InputError(
            f"G0 does not determine the levels: with frequencies up to {series.points[-1]:.3g} they are "
            f"uncertain by {doubt:.2g}; check that G0 is a Weiss field with the right normalisation, "
            f"{_REMEDY}"
        )
    if doubt > DOUBTFUL * energy:
        message = f"G0 determines the levels only to about {doubt:.1g}: {_REMEDY}"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return levels


def _rescaled_levels(
    series: Series, rounding: np.ndarray, known: np.ndarray, slope: np.ndarray
) -> np.ndarray:
    """The constant in a rescaled G0⁻¹, if the rescaling explains how it differs from the `known` levels."""
    found = levels_at_infinity(series, rounding)[0]
    return found if largest(found - known) <= 10 * largest(slope) * _energy_scale(series, known) else known


def _inverted(g0: np.ndarray) -> np.ndarray:
    try:
        inverse = np.linalg.inv(g0)
        if np.isfinite(inverse).all():
            return inverse
    except np.linalg.LinAlgError:
        pass
    raise InputError("G0 cannot be inverted" + ("" if g0.any() else ": it is zero, so it was never set"))


def _folded(w: np.ndarray, values: np.ndarray) -> Series:
    """The data at ascending positive frequencies, averaged over both signs."""
    if not w.all():
        raise InputError("G0 must be given at fermionic frequencies, but one frequency is zero")
    order = np.argsort(np.abs(w))
    points, values = np.abs(w)[order], np.where((w < 0)[:, None, None], adjoint(values), values)[order]
    starts = np.flatnonzero(np.diff(points, prepend=0) > 1e-12 * points)
    if len(starts) < FEWEST_POINTS:
        raise InputError(f"G0 at {len(starts)} distinct |ω| does not determine the levels: {_REMEDY}")
    means = np.add.reduceat(values, starts) / np.diff(starts, append=len(points))[:, None, None]
    return Series(np.pi / points[0], points[starts], means)


def _energy_scale(series: Series, levels: np.ndarray) -> float:
    """The largest of the levels, the lowest frequency, and the frequency at which ω overtakes |Δ|."""
    sizes = np.abs(series.bin_means(series.values) - levels).max(axis=(1, 2))
    crossing = largest(np.minimum(sizes, series.bin_means(series.points)))
    return max(largest(levels), float(series.points[0]), crossing)
