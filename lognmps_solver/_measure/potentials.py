"""The impurity's share of the thermodynamic potentials."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import expit

from .._hybridization.bath import Bath
from .._hybridization.frequencies import matsubara
from .._model.anderson import AndersonModel
from .._tensors.tensor import Array
from .dyson import Dyson
from .sigma import inverse_g0

_TERMS, _PANELS, _NODES = 24, 12, 6
"""Of a Matsubara sum that are added one by one; and the Gauss-Legendre rule, in ln ω, that stands for the
rest."""
_STEP = 1e-4
"""Of ln ω, for a slope."""


def potentials(model: AndersonModel, betas: Array, log_z: Array, energy: Array) -> Array:
    """[temperature, 2]: the free energy and entropy of the whole, less those of the bath and the free bosons.
    The digits of the latter count as levels do."""
    levels = np.array([*(level.energy for level in model.levels), *model.digits.values()])
    log_z = log_z - np.logaddexp(0, -np.outer(betas, levels)).sum(axis=1)
    energy = energy - expit(-np.outer(betas, levels)) @ levels
    return np.column_stack([-log_z / betas, log_z + betas * energy])


def misfit_potentials(dyson: Dyson, baths: Mapping[str, Bath], vector: Array, betas: list[float]) -> Array:
    """What those with these baths lack of those with Δ itself, to first order in the difference.

    That of the free energy is T Σ_n Tr[G δΔ](iω_n). The entropy is its slope as the frequencies move with T,
    so it feels even a bath that is exact at every ω_n. G is that of the problem's own temperature throughout.
    """

    def traces(w: Array) -> Array:
        """With the terms of -ω."""
        pairs = misfits(dyson, baths, vector, w)
        return np.sum([2 * np.einsum("wij,wji->w", g, misfit).real for g, misfit in pairs], axis=0)

    rows = []
    for beta in betas:
        w, weights = summation_rule(beta, dyson.dlr.frequencies[-1].imag)
        edge = 2 * np.pi * _TERMS / beta
        values = traces(np.concatenate([(1 - _STEP) * w, (1 + _STEP) * w, [edge]]))
        below, above = values[:-1].reshape(2, -1) * [[1 - _STEP], [1 + _STEP]]
        # The rest of the slopes add up to the value at their edge.
        entropy = _TERMS * values[-1] - (above - below)[:_TERMS].sum() / (2 * _STEP)
        rows.append([weights @ (above + below) / 2, entropy])
    return np.array(rows)


def misfits(
    dyson: Dyson, baths: Mapping[str, Bath], vector: Array, w: Array
) -> Iterator[tuple[Array, Array]]:
    """G and δΔ of each block, at any frequencies from the first up. The basis in time holds only at its own
    Matsubara frequencies, so Σ is interpolated."""
    from scipy.interpolate import CubicSpline

    grid = dyson.dlr.frequencies
    for block, delta in dyson.delta.smooth(1j * w).items():
        sigma = CubicSpline(np.log(grid.imag), dyson.sigma(vector, block, grid))
        weiss = inverse_g0(1j * w, dyson.h_loc0[block], delta)
        yield np.linalg.inv(weiss - sigma(np.log(np.minimum(w, grid[-1].imag)))), delta - baths[block](1j * w)


def summation_rule(beta: float, top: float) -> tuple[Array, Array]:
    """Frequencies and weights for T Σ_n f(ω_n) over n ≥ 0, if f is smooth and has vanished by `top`."""
    edge, (nodes, weights) = 2 * np.pi * _TERMS / beta, np.polynomial.legendre.leggauss(_NODES)
    width = np.log(max(top / edge, 100.0)) / _PANELS
    w = edge * np.exp(width * np.add.outer(np.arange(_PANELS), (nodes + 1) / 2))
    measure = w * weights * width / (4 * np.pi)
    return np.append(matsubara(beta, np.arange(_TERMS)), w), np.append(np.full(_TERMS, 1 / beta), measure)
