"""What a continuation starts from: the nodes of its spectrum, and the default model on them."""

from collections.abc import Iterable

import numpy as np

from .causal_data import CausalData
from .density import graded_nodes, hat_areas
from .entropy import EntropyProblem, Fit

_STEP = 0.04
"""The relative spacing of the nodes, a third of the finest feature that exact data resolve."""
_REFINEMENTS = 7
_SHARP = 0.3
"""A hat with this share of the weight of the seven around it is a peak that the nodes do not resolve."""
_EMPTY = 1e-6
"""Where a first fit has less than this part of the default's weight, the spectrum has a gap."""
_POLE_MISFIT = 0.1
"""A pole in a gap is taken from a fit this close, so that it is narrow enough for any that follow."""


def broad_hill(nodes: np.ndarray, width: float) -> np.ndarray:
    return normalised(hat_areas(nodes) / (1 + (nodes[1:-1] / width) ** 2) ** 3)


def normalised(shape: np.ndarray) -> np.ndarray:
    return shape / shape.sum()


def _logarithm(shape: np.ndarray) -> np.ndarray:
    return np.log(normalised(shape))[:, None, None]


def resolving_nodes(data: CausalData) -> tuple[np.ndarray, Fit]:
    """Nodes that are dense around any poles that the data demand, and a first fit on them."""

    def pilot(nodes: np.ndarray) -> Fit:
        # Where the data hardly see the weight, it stays where the default puts it.
        shape = broad_hill(nodes, data.span) / np.hypot(nodes[1:-1], data.w[0])
        return data.on(nodes).fitted(_logarithm(shape), 1.0)

    fit = pilot(nodes := graded_nodes(data.w[0], data.reach, _STEP))
    for _ in range(_REFINEMENTS):
        weights = fit.weights[:, 0]
        sharp = (weights > _SHARP * np.convolve(weights, np.ones(7), "same")) & (weights > 1e-4)
        if not sharp.any():
            break
        split = np.convolve(sharp, np.ones(4))[1:-1] > 0
        inserted = nodes[:-1][split, None] + np.diff(nodes)[split, None] * np.arange(1, 4) / 4
        finer = pilot(denser := np.sort(np.append(nodes, inserted)))
        if finer.misfit > max(1.0, 0.8 * fit.misfit):
            break
        nodes, fit = denser, finer
    return nodes, fit


def spectral_width(nodes: np.ndarray, pilot: Fit, unit: float) -> float:
    """Twice the frequency that encloses most of the weight, not counting a pole at zero."""
    x = nodes[1:-1]
    return max(enclosing_width(x, pilot.weights[:, 0] * x**2 / (x**2 + (3 * unit) ** 2)), unit)


def enclosing_width(x: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(distances := np.abs(x))
    enclosed = np.cumsum(weights[order])
    return 2 * distances[order][np.searchsorted(enclosed, 0.7 * enclosed[-1])]


def default_model(data: CausalData, nodes: np.ndarray, width: float, pilot: Fit) -> np.ndarray:
    """A broad hill. It takes over the gap of an insulator with any pole in it, since a fit that had to make
    those would overdo the bands. Otherwise it gets the dip ω² + (πT)² of a Fermi liquid, as deep as suits."""
    centres, unit = nodes[1:-1], data.w[0]
    hill = broad_hill(nodes, width)
    empty = (pilot.weights[:, 0] < _EMPTY * hill) & (np.abs(centres) < width / 2)
    if hat_areas(nodes)[empty].sum() > width / 10:
        gap = (centres >= centres[empty].min()) & (centres <= centres[empty].max())
        weights = data.on(nodes).fitted(_logarithm(hill), _POLE_MISFIT).weights[:, 0]
        return normalised(np.where(gap, weights, hill * weights[~gap].sum() / hill[~gap].sum()))
    problem = data.on(nodes, width)
    rims = np.geomspace(unit, width, min(int(np.log2(width / unit)) + 1, 8))
    return nearest(problem, (hill * (centres**2 + unit**2) / (centres**2 + rim**2) for rim in rims))


def nearest(problem: EntropyProblem, shapes: Iterable[np.ndarray]) -> np.ndarray:
    """The one, normalised, that has to change least to fit the data."""

    def change(shape: np.ndarray) -> tuple[bool, float]:
        fit = problem.fitted(_logarithm(shape), 1.0)
        entropies = fit.weights[:, 0] * (fit.exponents[:, 0] - np.log(shape) - 1) + shape
        # To first order, the entropy at a misfit of exactly one.
        rest = fit.misfit * (fit.misfit - 1) / fit.alpha
        return fit.misfit > 1, np.sum(entropies / problem.mobility) + rest

    return min(map(normalised, shapes), key=change)
