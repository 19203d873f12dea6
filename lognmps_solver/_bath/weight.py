"""The weight of a Weiss field, which is the limit of iω G0 and should be 1.

A quadrature over a density of states misses that by 1e-4 or 1e-3. Then iω - G0⁻¹ gains a term in
proportion to iω, which is neither a level nor a bath, and outgrows both.
"""

import itertools
import warnings
from dataclasses import replace

import numpy as np

from .._errors import ConvergenceWarning, InputError
from .._validation.arrays import largest, real_if_possible
from .rational import rational_limit
from .samples import Series

MENDED = 0.02
"""Deviation of the weight from 1 up to which G0 is rescaled. Beyond, it is a mistake and no quadrature."""

MENTIONED = 1e-6
"""Deviation from which the rescaling is reported. A smaller one is the rounding of a table."""

NEGLIGIBLE = 1e-13
"""Deviation that rounding explains."""

CERTAIN = 10
"""Factor by which a deviation must exceed its uncertainty to be believed."""

MOST_MOMENTS = 9
"""Powers of 1/ω² fitted to the tail. More would amplify rounding above what they remove."""


def check_weight(series: Series, remedy: str) -> None:
    """Refuses iω - G0⁻¹ with a steep and steady term in proportion to ω."""
    tail = series.points >= min(series.points[-1] / 2, series.points[-3])
    for slopes in np.einsum("mii->im", series.values[tail]).imag / series.points[tail]:
        slope = np.median(slopes)
        if abs(slope) > MENDED and np.ptp(slopes) < 0.05 * abs(slope):
            raise InputError(
                f"G0 must decay as 1/iω, but up to ω = {series.points[-1]:.3g} its inverse grows as "
                f"{1 - slope:.3g} iω: check its sign and normalisation, {remedy}"
            )


def linear_term(series: Series, rounding: np.ndarray) -> np.ndarray:
    """The Hermitian S in iω - G0⁻¹ → iω S, with zeros wherever the data leave a doubt of it."""
    ratio = series.values / (1j * series.points[:, None, None])
    slope = np.zeros(ratio.shape[1:], dtype=complex)
    for (i, j), phase in itertools.product(np.ndindex(slope.shape), (1, 1j)):
        if i < j or i == j and phase == 1:
            part = (ratio[:, i, j] / phase + ratio[:, j, i] * phase) / 2  # real on the real axis
            value = _limit(replace(series, values=part[:, None, None]), rounding / series.points)
            slope[i, j] += phase * value
            slope[j, i] = slope[i, j].conj()
    return real_if_possible(slope)


def _limit(series: Series, rounding: np.ndarray) -> float:
    """From the moments if the mesh reaches far beyond the bath, and else from a rational function."""
    value, doubt = _moment_limit(series.points, series.values[:, 0, 0].real)
    if doubt > NEGLIGIBLE:
        value, doubt = min((value, doubt), rational_limit(series, rounding), key=lambda pair: pair[1])
    return value if abs(value) > max(CERTAIN * doubt, NEGLIGIBLE) else 0.0


def _moment_limit(w: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """The constant of a series in 1/ω² over the two highest octaves, and its uncertainty.

    A pole above the highest frequency looks like a constant too, but adds a term in ω². That is doubt.
    """
    tail = np.flatnonzero(w >= w[-1] / 4)
    tail = tail[:: 1 + len(tail) // 2000]
    x, y = (w[tail] / w[-1]) ** 2, values[tail]
    best, previous = (0.0, np.inf), np.inf
    for order in range(1, min(MOST_MOMENTS, len(tail) // 4)):
        basis = np.column_stack([x, np.polynomial.legendre.legvander(2 * x[0] / x - 1, order)])
        at_infinity = np.append(0, (-1.0) ** np.arange(order + 1))
        inverse = np.linalg.pinv(basis)
        fit = inverse @ y
        fit += inverse @ (y - basis @ fit)
        spread = np.linalg.norm(y - basis @ fit) / np.sqrt(len(x) - order - 2)
        value = float(at_infinity @ fit)
        doubt = max(spread * np.linalg.norm(at_infinity @ inverse), abs(value - previous), abs(fit[0]))
        best, previous = min(best, (value, float(doubt)), key=lambda pair: pair[1]), value
    return best


def normalised(inverse: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """G0⁻¹, which grows as iω (1 - `slope`), scaled to grow as iω."""
    growth, vectors = np.linalg.eigh(np.eye(len(slope)) - slope)
    worst = growth[np.abs(growth - 1).argmax()]
    if abs(worst - 1) > MENDED:
        raise InputError(
            f"G0 must decay as 1/iω, but its inverse grows as {worst:.3g} iω: "
            "check its sign and normalisation"
        )
    if largest(slope) > MENTIONED:
        message = (
            f"G0 has the weight 1 {'+-'[int(worst > 1)]} {abs(1 / worst - 1):.1e}, as after a coarse "
            "quadrature, and is rescaled to 1; check the normalisation of the density of states"
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    scale = (vectors / np.sqrt(growth)) @ vectors.conj().T
    return scale @ inverse @ scale
