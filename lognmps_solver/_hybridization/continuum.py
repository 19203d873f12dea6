"""A bath whose spectral density is known on a mesh of real frequencies, and is linear in between."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ConvergenceWarning, InputError
from .._validation.arrays import adjoint, check_magnitude, hermitian_part, largest, real_if_possible
from .._validation.limits import MAX_VALUES, check_limit
from .samples import checked_samples

_PRINTED = 1e-4
"""Relative fault that printing with few digits explains."""

_GROSS = 0.02
"""Relative fault that the numerics of another code, such as its broadening or a cut tail, do not explain."""

_NARROW, _WIDEST = 1e-3, 1.3
"""Two Gauss points integrate an interval to 1e-11 if its width is this part of its distance from zero, and
six do up to this ratio of its ends."""

_DEPTH = 1e-13
"""Of the mesh's reach: the intervals are split down to there, which is below any temperature allowed."""

_PROBES = 9
"""Frequencies at which Re Δ is checked. Their median is blind to a few sharp features."""

_MOST_HATS = 3000
"""Nodes of the density that a result keeps for its spectra."""

_SIGN = (
    "Im Δ(ω) must be negative. If these are Γ = -Im Δ, or an advanced Δ, change their sign (in a table, with "
    "`negate`); for a density of states ρ, give -π V² ρ. If Im comes before Re, swap them with `columns`"
)


@dataclass(frozen=True, eq=False)
class Continuum:
    """Δ(z) = ∫ ρ(x) dx / (z - x), where ρ has the positive matrices `heights` at the ascending `nodes`."""

    nodes: np.ndarray
    heights: np.ndarray

    def poles(self) -> tuple[np.ndarray, np.ndarray]:
        """Energies and couplings of a quadrature that holds on the whole imaginary axis."""
        x, size = self.nodes, self.heights.shape[1]
        graded = largest(x) * _WIDEST ** -np.arange(1, np.log(1 / _DEPTH) / np.log(_WIDEST))
        edges = np.union1d(x, np.clip(np.concatenate([-graded, [0.0], graded]), x[0], x[-1]))
        centres, radii = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        narrow = 2 * radii <= _NARROW * np.abs(centres)
        check_limit(int(np.where(narrow, 2, 6).sum()) * size**2, MAX_VALUES, "couplings for this mesh")
        rules = [
            (narrow, *np.polynomial.legendre.leggauss(2)),
            (~narrow, *np.polynomial.legendre.leggauss(6)),
        ]
        energies = np.concatenate([(centres[k, None] + np.outer(radii[k], u)).ravel() for k, u, _ in rules])
        widths = np.concatenate([np.outer(radii[k], weights).ravel() for k, _, weights in rules])
        order = np.argsort(energies, kind="stable")
        energies, widths = energies[order], widths[order]
        left, share = _located(x, energies)
        weights, vectors = _eigensystems(
            (1 - share[:, None, None]) * self.heights[left] + share[:, None, None] * self.heights[left + 1]
        )
        pole, rank = np.nonzero(weights > size * np.finfo(float).eps * weights.max(axis=1, keepdims=True))
        return energies[pole], vectors[pole, :, rank].T * np.sqrt(weights[pole, rank] * widths[pole])

    def hats(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes and weights of a `SpectralDensity`: the same, or on every few nodes of a long mesh."""
        x = self.nodes
        kept = np.union1d(x[:: 1 + len(x) // _MOST_HATS], x[-1:])
        masses, (left, share) = self.heights * _widths(x)[:, None, None], _located(kept, x)
        weights = np.zeros((len(kept), *masses.shape[1:]), masses.dtype)
        np.add.at(weights, left, (1 - share[:, None, None]) * masses)
        np.add.at(weights, left + 1, share[:, None, None] * masses)
        below, above = _PRINTED * np.diff(kept)[[0, -1]]  # the density ends abruptly
        return np.concatenate([[x[0] - below], kept, [x[-1] + above]]), weights

    def interpolation_error(self, w: float) -> np.ndarray:
        """About how far the curvature of ρ between the nodes would move the diagonal of Δ(iw)."""
        x, gaps = self.nodes, np.diff(self.nodes)
        kinks = np.diff(np.diff(np.einsum("mii->mi", self.heights).real, axis=0) / gaps[:, None], axis=0)
        spans = np.minimum(gaps[1:], gaps[:-1])
        return np.abs((spans**2 / 12 / (1j * np.hypot(w, spans / np.pi) - x[1:-1])) @ kinks)


def continuum_of(omega: ArrayLike, values: ArrayLike) -> Continuum:
    """From Im Δ or the retarded Δ, in any order."""
    x, y = checked_samples(omega, values, "omega")
    if x.imag.any():
        raise InputError("omega must hold real frequencies; for imaginary ones, use MatsubaraData")
    check_magnitude(x, "omega")
    x, y = _merged(x.real, y)
    _check_mesh(x)
    is_whole = largest(y - adjoint(y)) > _PRINTED * largest(y) or np.einsum("mii->mi", y).imag.any()
    if is_whole and not np.einsum("mii->mi", y).imag.any():
        raise InputError(
            "Im Δ alone must be a symmetric matrix; for complex couplings, give the whole complex Δ. If a "
            'table has flavours side by side and not one matrix, set layout="flavours"'
        )
    heights = _positive(x, real_if_possible(hermitian_part(1j * y if is_whole else -y)) / np.pi)
    for density, real in zip(*(np.einsum("mii->im", part).real for part in (heights, y)), strict=True):
        if is_whole and real.any() and density.any() and (doubt := _doubt_about_real_part(x, density, real)):
            _warn(doubt)
            break
    if 0 <= x[0] <= x[1] - x[0] and largest(heights[0]) > _GROSS * largest(heights):
        _warn("the mesh starts at ω = 0, so the bath has no states below; mirror half of a symmetric one")
    return Continuum(x, heights)


def _warn(doubt: str) -> None:
    warnings.warn(doubt, ConvergenceWarning, stacklevel=4)


def _located(nodes: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The interval of each x, and how far along it that lies."""
    left = np.clip(np.searchsorted(nodes, x, side="right") - 1, 0, len(nodes) - 2)
    return left, (x - nodes[left]) / np.diff(nodes)[left]


def _widths(x: np.ndarray) -> np.ndarray:
    """Those of the trapezoid rule."""
    return np.convolve(np.diff(x), [0.5, 0.5])


def _eigensystems(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Diagonal matrices keep their exact zeros, and take no time."""
    diagonal = np.einsum("mii->mi", matrices).real
    if np.count_nonzero(matrices) == np.count_nonzero(diagonal):
        return diagonal, np.broadcast_to(np.eye(matrices.shape[1]), matrices.shape)
    return np.linalg.eigh(matrices)


def _merged(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sorted, with repeated frequencies averaged: few digits make those on a logarithmic mesh."""
    order = np.argsort(x, kind="stable")
    unique, starts, counts = np.unique(x[order], return_index=True, return_counts=True)
    mean = np.add.reduceat(y[order], starts) / counts[:, None, None]
    faults = np.abs(y[order] - np.repeat(mean, counts, axis=0)).max(axis=(1, 2))
    if faults.max() > _GROSS * largest(y):
        raise InputError(
            f"the frequency {x[order][faults.argmax()]:.6g} is repeated with different values; for a step, "
            "move one of them a little, and for a list of poles, use Bath(energies, couplings)"
        )
    return unique, mean


def _check_mesh(x: np.ndarray) -> None:
    if len(x) < 2:
        raise InputError(
            "a density needs at least two frequencies; for one level, use Bath(energy, coupling)"
        )
    if len(x) > 3 and x[0] > 0 and np.allclose(x[:4] / x[0], [1, 3, 5, 7], rtol=_GROSS):
        raise InputError(
            f"these look like the Matsubara frequencies of beta = {np.pi / x[0]:.6g}: use MatsubaraData. "
            "If they are real, start the mesh at ω = 0"
        )


def _positive(x: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Without the negative eigenvalues that rounding or another code's numerics leave."""
    sizes, vectors = _eigensystems(heights)
    if not (sizes < 0).any():
        return heights
    cleaned = (vectors * np.maximum(sizes, 0)[:, None]) @ adjoint(vectors)
    added, kept = (_widths(x) @ np.einsum("mii->mi", part).real for part in (cleaned - heights, cleaned))
    share = largest(added / (added + kept + _PRINTED * (added + kept).max()))
    worst = x[sizes.min(axis=1).argmin()]
    where = f"{share:.2%} of the weight has the wrong sign, most of all at ω = {worst:.6g}"
    if share > _GROSS:
        raise InputError(f"{where}: {_SIGN}")
    if share > _PRINTED:
        warnings.warn(f"{where}, and is dropped", ConvergenceWarning, stacklevel=4)
    return cleaned


def _doubt_about_real_part(x: np.ndarray, density: np.ndarray, given: np.ndarray) -> str | None:
    """Compares it with that of Kramers and Kronig, amid intervals that split the weight evenly."""
    weights, slopes = np.cumsum(np.diff(x) * (density[1:] + density[:-1])), np.diff(density) / np.diff(x)
    kinks, misses = np.diff(slopes, prepend=0, append=0), []
    for k in np.searchsorted(weights, (np.arange(_PROBES) + 0.5) / _PROBES * weights[-1]):
        distances = (x[k] + x[k + 1]) / 2 - x
        logs = np.log(np.abs(distances) + 1e-300)
        ends = density[0] * (logs[0] + 1) - density[-1] * (logs[-1] + 1)
        misses.append(abs(kinks @ (distances * logs) + ends - (given[k] + given[k + 1]) / 2))
    if (miss := np.median(misses)) <= _GROSS * np.pi * density.max():
        return None
    return (
        f"Re Δ differs by {miss:.2g} from what Im Δ implies, and is not used. Move a constant to h_loc0, and "
        "let the mesh cover and resolve all of the bath; give Im Δ alone if that is what counts"
    )
