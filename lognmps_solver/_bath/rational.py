"""The value at infinite frequency of clean Matsubara data, from rational approximants."""

import numpy as np

from .samples import Series

SPARSE = 100
"""Fewer frequencies than this cannot tell white noise from curvature."""


def rational_limit(series: Series, rounding: np.ndarray) -> tuple[float, float]:
    """The median and the spread of AAA approximants on different subsets; infinite if they fail."""
    w = series.points
    limits: list[float] = []
    for count, start in ((90, 0), (111, 0), (130, 1), (151, 0), (170, 2)):
        targets = np.append(np.geomspace(w[start], w[-1], count), np.linspace(w[start], w[-1], count))
        rows = np.unique(np.minimum(np.searchsorted(w, targets), len(w) - 1))
        if len(w) < SPARSE:  # every subset would be the whole mesh
            rows = np.delete(np.arange(len(w)), -1 - len(limits))
        limit = _aaa_limit(w[rows], series.values[rows, 0, 0], rounding[rows])
        if limit is None:
            return 0.0, np.inf
        limits.append(limit)
    middle = float(np.median(limits))
    return middle, 3 * float(np.sort(np.abs(np.array(limits) - middle))[-2])


def _aaa_limit(w: np.ndarray, values: np.ndarray, rounding: np.ndarray) -> float | None:
    """The value at infinity of a barycentric approximant with r(z*) = r(z)*, if one fits the data."""
    free = np.ones(len(w), dtype=bool)
    misfit = np.abs(values - values.mean()) / rounding
    best, limit, stalled = np.inf, 0.0, 0
    for _ in range(min(30, len(w) // 2)):
        free[np.flatnonzero(free)[misfit.argmax()]] = False
        z, f, nodes, at_nodes = 1j * w[free, None], values[free, None], 1j * w[~free], values[~free]
        upper, lower = 1 / (z - nodes), 1 / (z + nodes)
        # A node has the weight a + ib and its mirror image a - ib; the unknowns a and b are real.
        denominator = np.hstack([upper + lower, 1j * (upper - lower)])
        upper, lower = upper * at_nodes, lower * at_nodes.conj()
        numerator = np.hstack([upper + lower, 1j * (upper - lower)])
        loewner = (f * denominator - numerator) * (np.abs(z) / rounding[free, None])
        rows = np.vstack([loewner.real, loewner.imag])
        lengths = np.linalg.norm(rows, axis=0) + 1e-300
        solution = np.linalg.svd(rows / lengths, full_matrices=False)[2][-1] / lengths
        a, b = np.split(solution, 2)
        with np.errstate(all="ignore"):
            misfit = np.abs(numerator @ solution / (denominator @ solution) - f[:, 0]) / rounding[free]
            at_infinity = ((a + 1j * b) @ at_nodes).real / a.sum()
        stalled = 0 if misfit.max() < best / 2 else stalled + 1
        if misfit.max() < best and np.isfinite(at_infinity):
            best, limit = misfit.max(), float(at_infinity)
        if best < 0.1 or stalled >= (2 if best < 1e4 else 5):
            break
    return limit if best < 1e4 else None
