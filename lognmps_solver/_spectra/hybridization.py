"""Δ on the real axis: taken from the input where that knows it, and continued where it does not."""

import warnings

import numpy as np

from .._errors import InputError
from .._hybridization.bath import Bath
from .._hybridization.forms import DeltaFunction
from .._hybridization.frequencies import log_frequencies
from .._validation.arrays import adjoint, hermitian_part, largest, real_if_possible, spectral_norms
from .blocks import Continued, Continuer, Known
from .density import SpectralDensity, graded_nodes, hat_areas
from .lines import shared_out

_HEIGHT = 1e-9
"""A function is sampled this far above the real axis, relative to the first Matsubara frequency."""
_FIRST_STEP = 0.1
_INTERVAL_ERROR = 1e-7
"""An interval is halved until that changes Δ(iω₀) by less than this part."""
_MOST_NODES, _MOST_HALVINGS = 3000, 30
_AGREEMENT = 3e-4
"""How closely the sampled density must give back the function on the imaginary axis."""
_GAP = 8.0
"""Two levels of a band that are this many times further apart than those beside them have a gap between."""
_RAGGED = 0.03
"""The part of a density that may stand off the line between its neighbours. More is the levels' scatter."""
_EXACT = 1e-9
"""The relative accuracy of the tight fit of a table without noise."""
_KINK = 1.3
"""The spectrum of an exact table settles ever more slowly, so any clear rise of the pace is an error."""
_DISCRETE = 1e4
"""Each further pole fits a band at most a few hundred times better. One that gains this much is real."""


def sampled_density(delta: DeltaFunction, beta: float) -> SpectralDensity | None:
    """The density that a function has just above the real axis.

    None unless it reproduces the function on the imaginary axis. It does not if the formula holds only
    there, takes another branch of a root, or is a sum of poles.
    """
    unit = np.pi / beta
    z = 1j * log_frequencies(beta, 100 * unit, 0.3)

    def density(x: np.ndarray) -> np.ndarray:
        return hermitian_part(1j * delta(x + 1j * _HEIGHT * unit)) / np.pi

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            wanted, nodes = delta(z), graded_nodes(unit, delta.top, _FIRST_STEP)
            heights, rough = density(nodes), np.arange(len(nodes) - 1)
            for _ in range(_MOST_HALVINGS):
                middles = (nodes[rough] + nodes[rough + 1]) / 2
                values = density(middles)
                bends = np.abs(values - (heights[rough] + heights[rough + 1]) / 2).max(axis=(1, 2))
                effects = bends * np.diff(nodes)[rough] / np.hypot(middles, unit)
                nodes, heights = (
                    np.insert(nodes, rough + 1, middles),
                    np.insert(heights, rough + 1, values, 0),
                )
                halved = (rough + np.arange(len(rough)))[effects > _INTERVAL_ERROR * largest(wanted)]
                rough = np.sort(np.append(halved, halved + 1))
                if not len(rough) or len(nodes) + len(rough) > _MOST_NODES:
                    break
    except InputError:
        return None
    sizes, vectors = np.linalg.eigh(real_if_possible(heights[1:-1]))
    weights = (vectors * (np.maximum(sizes, 0) * hat_areas(nodes)[:, None])[:, None]) @ adjoint(vectors)
    found = SpectralDensity(nodes, weights)
    return found if np.all(spectral_norms(found(z) - wanted) <= _AGREEMENT * spectral_norms(wanted)) else None


def band_density(bath: Bath, fewest: int) -> SpectralDensity | None:
    """The density that many levels stand for. It has a node at every one, or every second, fourth, ..., until
    it is smooth or would keep no more than `fewest`. None if there are no more distinct levels than that."""
    levels, weights = np.unique(bath.energies), np.einsum("ik,jk->kij", bath.couplings, bath.couplings.conj())
    found, stride = None, len(levels) // _MOST_NODES + 1
    while len(levels) > fewest * stride and (found is None or _raggedness(found) > _RAGGED):
        nodes = _with_edges(np.union1d(levels[::stride], levels[-1:]))
        found, stride = SpectralDensity(nodes, shared_out(bath.energies, weights, nodes[1:-1])), 2 * stride
    return found


def _raggedness(density: SpectralDensity) -> float:
    totals, x = np.trace(density.weights, axis1=1, axis2=2).real, density.nodes[1:-1]
    heights = totals / hat_areas(density.nodes)
    between = heights[:-2] + (heights[2:] - heights[:-2]) * (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    return float(np.abs(heights[1:-1] - between) @ hat_areas(x) / (totals.sum() or 1.0))


def _with_edges(levels: np.ndarray) -> np.ndarray:
    """With a further node on either side of each band, at which its density ends."""
    steps = np.diff(levels)
    gaps = np.flatnonzero(steps[1:-1] > _GAP * np.maximum(steps[:-2], steps[2:])) + 1
    bottoms, tops = np.append(0, gaps + 1), np.append(gaps, len(steps))
    return np.sort(np.concatenate([levels, levels[bottoms] - steps[bottoms], levels[tops] + steps[tops - 1]]))


def from_density(density: SpectralDensity) -> Known:
    """The density on every other node, and at its ends, measures the error of the interpolation."""
    count, heights = len(density.nodes), density.weights / hat_areas(density.nodes)[:, None, None]
    kept = np.union1d(np.arange(0, count, 2), [1, count - 2, count - 1])
    nodes = density.nodes[kept]
    return Known(density, SpectralDensity(nodes, heights[kept[1:-1] - 1] * hat_areas(nodes)[:, None, None]))


def from_tight_fit(
    fit: Bath, beta: float, noise: float, loosest: float, continuer: Continuer
) -> Known | Continued:
    """Δ from the poles that stand for a table, whose relative error is `noise`.

    The continuation comes at least within `loosest`. It need come no closer: in a DMFT loop the table is
    precise, but carries the errors of the last solve.
    """
    accuracy, reach = max(noise, _EXACT), 2 * max(largest(fit.energies), 10 / beta)
    w = log_frequencies(beta, 10 * reach, 0.15)
    if not fit.couplings.any() or _weakest_pole(fit, w) > _DISCRETE * accuracy:
        return Known(fit)
    values, start = fit(1j * w), max(loosest, accuracy)
    errors = start * spectral_norms(values)[:, None, None] * np.ones(values.shape)
    return continuer(
        w, values, errors, fit.couplings @ adjoint(fit.couplings), reach, accuracy / start, _KINK
    )


def _weakest_pole(fit: Bath, w: np.ndarray) -> float:
    """About the relative error of the best fit with one pole less: the last eigenvalue of the Pick matrix."""
    z = 1j * np.append(w, -w)
    scale = np.sqrt(np.abs(z) / spectral_norms(fit(z)))
    states = (scale[:, None] / (z[:, None] - fit.energies))[:, None] * fit.couplings
    sizes = np.linalg.svd(states.reshape(-1, len(fit.energies)), compute_uv=False)
    return float(sizes[-1] / sizes[0]) ** 2
