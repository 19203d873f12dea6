"""The fewest bosons for a retarded interaction. doc/bosons.md has the method."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._hybridization.boson_poles import SLOWEST, BosonPoles
from .._model.operators import Operator, largest_rate
from .._model.retardation import Retardation, coefficients_of, combined, quadratic_form
from .._tensors.tensor import Array
from .._validation.arrays import largest
from .boson_errors import Measure

_UNFITTED = 4
"""Up to so many given bosons for each operator are used as they are. More are a discretised spectrum."""
_MOST = 14
"""Bosons for each operator. No chain could carry more."""
_BETTER = 0.9
"""A further boson that leaves more than this part of the error only follows noise."""
_SAME = 1e-9
"""The relative difference below which channels are taken to be equal, or not to mix."""
_STATIC_WEIGHT = 100.0
"""A fit holds D(0) this much more closely than G needs, since that also sets the limit of Σ."""
_POLISHES = 60
"""Steps of least squares after a projection. Further ones creep along a valley."""
_STEP = 1e-6
"""Of ln ω, for a slope."""


class BosonFit(NamedTuple):
    bosons: list[tuple[float, Operator]]
    """Each frequency and coupling."""
    static: Operator
    error: float
    misfit: Array
    """As `Oscillators` has them."""


class _Fit(NamedTuple):
    frequencies: Array
    vectors: Array
    """[boson, operator]. Their outer products are the strengths."""
    error: float


def fit_bosons(retardation: Retardation, measure: Measure, budget: float) -> BosonFit:
    """Adds bosons where the error is largest, until its sum is within the budget or falls no further."""
    poles = retardation.poles
    channels: list[tuple[list[Operator], _Channel]] = []
    for operators, own in _separated(retardation):
        equal = (channel for _, channel in channels if channel.is_for(own))
        channels.append((operators, next(equal, None) or _Channel(own, measure, retardation.is_exact)))
    doubt = (
        measure.response * poles.uncertainty * sum(largest_rate(each) ** 2 for each in retardation.operators)
    )
    while sum(each.best.error for _, each in channels) > max(budget - doubt, doubt / 4):
        if not (improvable := [each for _, each in channels if not each.is_exhausted]):
            break
        max(improvable, key=lambda each: each.best.error).improve()
    bosons, static, misfit = [], retardation.static, [np.zeros((0, 2))]
    for operators, channel in channels:
        (frequencies, vectors, _), (monomials, rows) = channel.best, coefficients_of(operators)
        couplings = np.sqrt(frequencies / 2)[:, None] * vectors @ rows
        bosons += [
            (float(w), combined(monomials, row)) for w, row in zip(frequencies, couplings, strict=True)
        ]
        static += quadratic_form(
            operators, (channel.poles.static + vectors.T @ vectors) / 2 * bool(channel.best.error)
        )
        if channel.best.error:
            strengths = np.append(np.einsum("kaa->k", channel.poles.strengths), -np.sum(vectors**2, axis=1))
            misfit.append(np.column_stack([np.append(channel.poles.frequencies, frequencies), strengths]))
    error = doubt + sum(each.best.error for _, each in channels)
    return BosonFit(bosons, static, float(min(error, 1.0)), np.concatenate(misfit))


def _separated(retardation: Retardation) -> list[tuple[list[Operator], BosonPoles]]:
    """Groups of operators that D mixes at no frequency, such as charge and spin. One particle changes each
    operator by one at most."""
    from scipy.sparse.csgraph import connected_components

    poles, (monomials, rows) = retardation.poles, coefficients_of(retardation.operators)
    values = poles(1j * np.append(0, np.geomspace(poles.frequencies.min(), poles.frequencies.max(), 24))).real
    axes = np.linalg.eigh(np.tensordot(np.sqrt(2 + np.arange(len(values))) % 1, values, 1))[1]
    sizes = np.abs(axes.T @ values @ axes).max(axis=0)
    count, labels = connected_components(sizes > _SAME * largest(sizes), directed=False)
    groups = []
    for members in (np.flatnonzero(labels == k) for k in range(count)):
        if (size := largest(sizes[members])) > 1e-3 * _SAME * largest(sizes):
            # Equal channels get equal steps, whichever axes they were given.
            alike = np.union1d(members, np.flatnonzero(np.abs(np.diag(sizes) - size) < _SAME * size))
            step = max(largest_rate(combined(monomials, row)) for row in axes[:, alike].T @ rows)
            operators = [combined(monomials, row / step) for row in axes[:, members].T @ rows]
            strengths = step**2 * axes[:, members].T @ poles.strengths @ axes[:, members]
            groups.append((operators, BosonPoles(poles.frequencies, strengths)))
    return groups


class _Channel:
    """The fits of one group of operators, with ever more bosons."""

    def __init__(self, poles: BosonPoles, measure: Measure, is_exact: bool) -> None:
        self.poles, self._measure, size = poles, measure, len(poles.static)
        self._target = np.tensordot(measure.kernel(poles.frequencies), poles.strengths, 1)
        self._exact = _own_bosons(poles) if is_exact else None
        self.best, self._tried = self._judged(np.zeros(0), np.zeros((0, size))), 0
        if self._exact and len(self._exact.frequencies) <= _UNFITTED * size:
            self.best = self._exact

    @property
    def is_exhausted(self) -> bool:
        count, size = self._tried, len(self.poles.static)
        return not self.best.error or count >= _MOST * size or count > len(self.best.vectors) + size

    def is_for(self, poles: BosonPoles) -> bool:
        target = np.tensordot(self._measure.kernel(poles.frequencies), poles.strengths, 1)
        return target.shape == self._target.shape and largest(target - self._target) < _SAME * largest(target)

    def improve(self) -> None:
        self._tried += 1
        if self._exact and self._tried >= len(self._exact.frequencies):
            self.best = self._exact
            return
        fits = [fit for start in self._starts() for fit in (start, self._polished(*start[:2]))]
        if (found := min(fits, key=lambda fit: fit.error)).error < _BETTER * self.best.error:
            self.best = found

    def _misfit(self, frequencies: Array, vectors: Array) -> Array:
        return self._target - np.einsum("tk,ka,kb->tab", self._measure.kernel(frequencies), vectors, vectors)

    def _judged(self, frequencies: Array, vectors: Array) -> _Fit:
        sizes = np.abs(np.linalg.eigvalsh(self._misfit(frequencies, vectors))).sum(axis=1)
        return _Fit(frequencies, vectors, self._measure.error(sizes[0], sizes[1:]))

    @property
    def _range(self) -> tuple[float, float]:
        slowest = SLOWEST / max(self._measure.betas)
        return slowest, max(self.poles.frequencies.max(), 10 * slowest)

    @property
    def _weights(self) -> Array:
        """Of the rows of the kernel, in a least-squares fit. About ten of its times count at once."""
        measure = self._measure
        shares = np.sqrt(np.minimum(measure.times.ravel() * measure.energy, 1.0) / 10)
        return np.append(_STATIC_WEIGHT * measure.response, measure.gain * shares)

    def _starts(self) -> Iterator[_Fit]:
        """A boson far below T shows only at zero frequency, which a projection leaves out."""
        yield from sorted(self._projected(self._tried), key=lambda fit: fit.error)[:1]
        frequencies, vectors, _ = self.best
        kernel = self._measure.kernel(slow := np.array([5 * self._range[0]]))[1:, 0]
        values, axes = np.linalg.eigh(np.tensordot(kernel, self._misfit(frequencies, vectors)[1:], 1))
        strength = abs(values[-1]) / (kernel @ kernel) + _SAME * largest(self._target[0])
        yield self._judged(
            np.append(frequencies, slow), np.vstack([vectors, np.sqrt(strength) * axes[:, -1]])
        )

    def _projected(self, count: int) -> Iterator[_Fit]:
        """-D(iν) = bᵀ (ν² + Ω²)⁻¹ b is the response of free bosons. Their projection on the few directions
        that respond most is again one of bosons, and is exact if there are no more. Two norms are tried."""
        frequencies, strengths, measure = self.poles.frequencies, self.poles.strengths, self._measure
        first, size = 2 * np.pi / max(measure.betas), strengths.shape[1]
        nu = first * np.unique(np.rint(np.geomspace(1, max(self.poles.frequencies.max() / first, 100), 40)))
        for power in (0, 2):
            weights = np.sqrt(np.minimum(nu, measure.energy) / nu**power)
            u = weights[:, None] * frequencies / (nu[:, None] ** 2 + frequencies**2)
            grams = {
                k: np.einsum("ik,jk,kab->iajb", u * frequencies**k, u, strengths, optimize=True).reshape(
                    len(nu) * size, -1
                )
                for k in (0, 2)
            }
            basis = np.linalg.eigh(grams[power])[1][:, -count:]
            try:
                squares, modes = scipy.linalg.eigh(basis.T @ grams[2] @ basis, basis.T @ grams[0] @ basis)
            except scipy.linalg.LinAlgError:  # noise has no further direction of the right sign
                continue
            couplings = (basis @ modes).T @ np.tensordot(u * frequencies, strengths, 1).reshape(-1, size)
            if squares[0] > 0:
                yield self._judged(
                    np.clip(np.sqrt(squares), *self._range), couplings / np.sqrt(squares)[:, None]
                )

    def _polished(self, frequencies: Array, vectors: Array) -> _Fit:
        from scipy.optimize import least_squares

        (count, size), kernel = vectors.shape, self._measure.kernel
        unit = largest(self._target[0]) ** 0.5 or 1.0
        rows, columns = np.triu_indices(size)
        weights = np.outer(self._weights, np.where(rows == columns, 1, np.sqrt(2)))
        weights /= largest(weights * self._target[:, rows, columns])
        held = weights[0].copy()

        def parts(x: Array) -> tuple[Array, Array]:
            return np.exp(x[:count]), unit * x[count:].reshape(count, size)

        def residuals(x: Array) -> Array:
            return (weights * self._misfit(*parts(x))[:, rows, columns]).ravel()

        def jacobian(x: Array) -> Array:
            (w, v), one = parts(x), np.eye(size)
            slopes = (kernel(w * np.exp(_STEP)) - kernel(w * np.exp(-_STEP))) / (2 * _STEP)
            by_frequency = np.einsum("tk,kp->tpk", slopes, v[:, rows] * v[:, columns])
            pairs = v[:, rows, None] * one[columns] + v[:, columns, None] * one[rows]
            by_vector = unit * np.einsum("tk,kpa->tpka", kernel(w), pairs).reshape(*weights.shape, -1)
            return -(weights[..., None] * np.dstack([by_frequency, by_vector])).reshape(weights.size, -1)

        bounds = [
            np.append(np.full(count, np.log(w)), np.full(vectors.size, x))
            for w, x in zip(self._range, (-np.inf, np.inf), strict=True)
        ]
        start = np.clip(np.append(np.log(frequencies), vectors / unit), bounds[0] + 1e-9, bounds[1] - 1e-9)
        for slack in (_STATIC_WEIGHT, 1.0):  # holding D(0) from the start would leave a narrow valley
            weights[0] = held / slack
            start = least_squares(
                residuals, start, jacobian, bounds, ftol=1e-5, xtol=1e-14, gtol=1e-15, max_nfev=_POLISHES
            ).x
        return self._judged(*parts(start))


def _own_bosons(poles: BosonPoles) -> _Fit:
    """The fewest that have exactly these poles."""
    frequencies, vectors = [], []
    for frequency in np.unique(poles.frequencies):
        values, axes = np.linalg.eigh(poles.strengths[poles.frequencies == frequency].sum(axis=0))
        kept = values > 1e-3 * _SAME * largest(poles.strengths)
        frequencies += [frequency] * kept.sum()
        vectors += list((axes[:, kept] * np.sqrt(values[kept])).T)
    return _Fit(np.array(frequencies), np.reshape(vectors, (-1, len(poles.static))), 0.0)
