"""Three ways to a first, generous set of poles with positive weights."""

import contextlib
import io
import itertools
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._hybridization.bath import Bath, empty_bath
from .._hybridization.frequencies import log_frequencies
from .._validation.arrays import adjoint, hermitian_part, largest
from .samples import Samples, error_scale

ADAPOL_ORBITALS = 4
"""Larger blocks skip adapol, whose cost grows fastest with the number of matrix elements."""

_MOST_MODES = 500
"""Of an interpolating bath, which bounds the cost of polishing it."""


def adapol_baths(w: np.ndarray, values: np.ndarray) -> Iterator[Bath]:
    """adapol's fit with the negative parts of its residues dropped, or nothing if it fails."""
    if values.shape[1] > ADAPOL_ORBITALS or len(w) < 4:
        return
    from adapol import approx_freq_aaa

    scale = largest(values)
    z, data = np.concatenate([1j * w, -1j * w]), np.concatenate([values, adjoint(values)]) / scale
    try:
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            poles, residues, _ = approx_freq_aaa(
                data, z / scale, max_n_poles=min(len(w) - 1, 41), aaa_tol=1e-11
            )
        weights, vectors = np.linalg.eigh(hermitian_part(residues))
        pole, rank = np.nonzero(weights > 0)
        bath = Bath(scale * poles.real[pole], scale * vectors[pole, :, rank].T * np.sqrt(weights[pole, rank]))
    except Exception:  # it has no exception of its own, and the other methods take over
        return
    yield bath


def interpolating_baths(w: np.ndarray, values: np.ndarray, reach: float) -> Iterator[Bath]:
    """Baths that interpolate causal data, from the coarsest to the finest, by the Pick matrix.

    The vectors x_i = (z_i - E)⁻¹ V† of the true bath are unknown, but x_i† x_j, x_i† E x_j and
    V x_j follow from Δ(z_i) alone. That suffices to project the bath on their span.
    """
    size = values.shape[1]
    scale = np.repeat(np.sqrt(w / error_scale(w, values)), size)
    # With points on both sides of the real axis, the error is quadratic in what truncation drops.
    below = np.arange(len(w)) % 2 == 1
    z = np.repeat(np.where(below, -1j * w, 1j * w), size)
    values = np.where(below[:, None, None], adjoint(values), values)
    right = np.tile(values.transpose(1, 0, 2).reshape(size, -1), (len(w), 1))
    factor = np.outer(scale, scale) / (z - z.conj()[:, None])
    overlap = factor * (adjoint(right) - right)
    energy = factor * (adjoint(right * z) - right * z)
    norms, vectors = np.linalg.eigh(overlap)
    floor = max(-norms[0], 1e-16 * norms[-1])
    ranks = {min(int(np.sum(norms > floor * margin)), _MOST_MODES) for margin in (1e4, 1e3, 100, 10, 3, 1)}
    for rank in sorted(ranks - {0}):
        basis = vectors[:, -rank:] / np.sqrt(norms[-rank:])
        energies, modes = np.linalg.eigh(adjoint(basis) @ energy @ basis)
        couplings = (right[:size] * scale) @ basis @ modes
        inside = np.abs(energies) <= reach
        yield Bath(energies[inside], couplings[:, inside])


def positive_bath(samples: Samples, reach: float) -> Bath:
    """A fit by non-negative least squares, which noise and non-causal data cannot derail."""
    size = samples.values.shape[1]
    if size == 1:
        return _scalar_fit(samples, reach)

    # Each u† Δ u is a causal scalar. Fitting n² of them denoises every matrix element.
    w = log_frequencies(samples.beta, reach / 5, 0.25)

    def along(u: np.ndarray) -> np.ndarray:
        values = (u.conj() @ samples.values @ u)[:, None, None]
        return _scalar_fit(replace(samples, values=values), reach)(1j * w)[:, 0, 0]

    unit = np.eye(size)
    smooth = np.stack([along(u) for u in unit], axis=1)[:, None] * unit
    for i, j in itertools.combinations(range(size), 2):
        both = smooth[:, i, i] + smooth[:, j, j]
        smooth[:, i, j] = smooth[:, j, i] = (along(unit[i] + unit[j]) - both) / 2
        if samples.target.imag.any():
            twisted = 1j * (along(unit[i] + 1j * unit[j]) - both) / 2
            smooth[:, i, j] -= twisted
            smooth[:, j, i] += twisted
    return min([empty_bath(size), *interpolating_baths(w, smooth, reach)], key=samples.cost)


def _scalar_fit(samples: Samples, reach: float) -> Bath:
    """Poles on a logarithmic grid, which is then refined around those in use."""
    from scipy.optimize import nnls

    lowest, step = np.pi / samples.beta, 0.1
    top = np.arcsinh(reach / lowest)
    grid = np.linspace(-top, top, 2 * int(top / step) + 3)
    target = samples.target[:, 0, 0].real
    norm = float(np.linalg.norm(target))
    best, best_cost, stalled, candidates = empty_bath(1), 1.0, 0, grid
    while norm > 0 and step > 1e-7 and stalled < 3:
        energies = lowest * np.sinh(candidates)
        rows = samples.rows(energies)
        lengths = np.linalg.norm(rows, axis=0) + 1e-300
        try:
            weights, cost = nnls(rows / lengths, target / norm, maxiter=30 * len(energies))
        except (RuntimeError, np.linalg.LinAlgError):
            break
        used = weights > 0
        stalled = stalled + 1 if cost > 0.98 * best_cost else 0
        if cost < best_cost:
            best, best_cost = Bath(energies[used], np.sqrt(norm * weights / lengths)[used]), cost
        step /= 2
        nearby = (candidates[used, None] + step * np.array([-4, -1, 0, 1, 4])).ravel()
        candidates = np.unique(np.clip(np.concatenate([grid[::2], nearby]), -top, top).round(12))
    return best
