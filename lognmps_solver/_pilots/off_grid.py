"""Quantities that depend on Δ between the Matsubara frequencies: the entropy, and other temperatures."""

from collections.abc import Callable, Mapping

import numpy as np

from .._bath.fit import BathFitter
from .._bath.samples import error_scale
from .._hybridization.bath import Bath
from .._hybridization.forms import MatsubaraData, TauData
from .._hybridization.frequencies import matsubara
from .._measure.dyson import Dyson
from .._measure.prepared import Prepared
from .._tensors.tensor import Array
from .._validation.arrays import spectral_norms

_TERMS = np.arange(16)
"""The slope of a fit's error falls off within the first few frequencies."""


def off_grid_shift(prepared: Prepared) -> Array:
    """The error that remains because data at one temperature do not quite fix Δ between their frequencies.

    It is gauged by two other fits that agree with the data about as well as the tight one does.
    """
    dyson, problem, quantities = prepared.dyson, prepared.problem, prepared.quantities
    shift = dyson.layout.zeros()
    tabulated = [name for name, delta in problem.delta.items() if isinstance(delta, MatsubaraData | TauData)]
    if not tabulated:
        return shift
    fitter = BathFitter(problem) if quantities.betas[1:] else prepared.fitter
    close = fitter.fit(1e-7)
    if max(close.error, close.noise) < 1e-11:  # a few poles, recovered exactly
        return shift
    rivals = [close, fitter.fit(30 * max(close.error, close.noise, 1e-7))]
    sizes = np.array([sum(abs(x) for monomial, x in op if monomial) for op in quantities.observables])
    for t, beta in enumerate(quantities.betas):
        iw = 1j * matsubara(beta, _TERMS)
        smooth = dyson.delta.smooth(iw)

        def effect(
            deviation: Callable[..., dict[str, Array]], iw: Array = iw, smooth: dict[str, Array] = smooth
        ) -> float:
            """Σ_n |G deviation|, with the causal bound on G."""
            return max(
                sum(
                    2 * len(d[b][0]) * np.sum(spectral_norms(d[b]) / error_scale(iw.imag, smooth[b]))
                    for b in tabulated
                )
                for d in (deviation(dyson, rival, iw) for rival in rivals)
            )

        # At the problem's own temperature the measured response of the bath covers the values.
        values = effect(_deviations) if t else 0.0
        dyson.layout.view(shift, "potentials")[t] = values / beta, values + effect(_slopes)
        dyson.layout.view(shift, "observables")[t] = values * sizes / 4
        for b in range(len(dyson.layout.sizes)):
            dyson.layout.view(shift, ("density", b))[t] = values / 4
    return shift


def _deviations(dyson: Dyson, baths: Mapping[str, Bath], iw: Array) -> dict[str, Array]:
    return {block: delta - baths[block](iw) for block, delta in dyson.delta.smooth(iw).items()}


def _slopes(dyson: Dyson, baths: Mapping[str, Bath], iw: Array) -> dict[str, Array]:
    """ω d(δΔ)/dω."""
    above, below = (_deviations(dyson, baths, iw * (1 + step)) for step in (1e-4, -1e-4))
    return {block: (above[block] - below[block]) / 2e-4 for block in baths}
