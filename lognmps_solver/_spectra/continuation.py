"""The smoothest causal function that fits Matsubara data, and others that fit them as well."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._validation.arrays import adjoint, hermitian_part, spectral_norms
from .density import SpectralDensity, graded_nodes, hat_areas, hat_transforms
from .entropy import EntropyProblem, Fit

ALTERNATIVES = 24
"""The number of other fits whose spread is the error."""

_STEP = 0.04
"""The relative spacing of the nodes, a third of the finest feature that exact data resolve."""
_ROUNDING, _MATRIX_ROUNDING = 1e-9, 1e-7
"""The closest relative fit at which Newton's method still converges."""
_REFINEMENTS = 7
_SHARP = 0.3
"""A hat with this share of the weight of the seven around it is a peak that the nodes do not resolve."""
_EARLY = 8.0
"""The misfit, in error bars, from which the pace of the changes is recorded."""
_STRIDE = 2.0
_PROBE_STEP = 0.1
"""The relative resolution at which those changes are measured."""
_KINK = 2.0
"""By this factor the pace rises where a fit begins to follow errors, such as the poles of a finite bath."""
_LOOSENESS = 3.0
"""The misfit of the alternatives relative to that of the best fit, up to one error bar."""
_ROUGHNESS = {1.0: 1.0, 0.3: 1.0, 0.15: 0.5}
"""For each relative width, how far the logarithm of an alternative's default scatters."""
_WAVES = 24


@dataclass(frozen=True, eq=False)
class CausalData:
    """Values [w, n, n] at frequencies iw, from the first Matsubara one up, of F(z) → `moment` / z.

    `moment` is diagonal and positive, and is given as its diagonal. The fit comes within the `errors` [w],
    and on to `closest` times them for as long as the spectrum changes calmly. No weight lies beyond ±`reach`.
    """

    w: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    moment: np.ndarray
    reach: float
    closest: float

    def trace(self) -> "CausalData":
        values = np.trace(self.values, axis1=1, axis2=2)[:, None, None]
        errors = self.errors * np.sqrt(len(self.moment))
        return replace(self, values=values, errors=errors, moment=self.moment.sum(keepdims=True))

    def on(self, nodes: np.ndarray) -> EntropyProblem:
        """The fit of weights of total trace one. Its misfit is the root mean square, in error bars."""
        size, total = len(self.moment), self.moment.sum()
        errors = self.errors * np.sqrt(len(self.w) * size)
        kernel = hat_transforms(nodes, 1j * self.w) * (total / errors)[:, None]
        values, firm = self.values / errors[:, None, None], 10 / np.min(errors * self.w)
        data = [hermitian_part(values), hermitian_part(-1j * values), firm * np.diag(self.moment)[None]]
        rows = np.vstack([kernel.real, kernel.imag, np.full(kernel.shape[1], firm * total)])
        is_complex = np.abs(values - values.swapaxes(1, 2)).max() > 1e-3 * self.closest
        stacked = np.concatenate(data)
        return EntropyProblem(rows, stacked if is_complex else stacked.real, 0.01 * self.closest)


class Continuation:
    """Maximum entropy for matrices. The weights are positive and add up to the moment by construction."""

    def __init__(self, data: CausalData) -> None:
        self._unit = data.w[0]
        rounding = (_ROUNDING if len(data.moment) == 1 else _MATRIX_ROUNDING) * spectral_norms(data.values)
        closest = float(np.clip(np.max(rounding / data.errors), data.closest, 1.0))
        data = replace(data, errors=np.maximum(data.errors, rounding), closest=closest)
        self._nodes, pilot = _resolving_nodes(data.trace())
        if pilot.misfit > 1:  # no causal function comes within the error bars, so they are too small
            data = replace(data, errors=2 * pilot.misfit * data.errors, closest=1.0)
            self._nodes, pilot = _resolving_nodes(data.trace())
        self._data, self._problem = data, data.on(self._nodes)
        shape = _likeliest_default(data.trace(), self._nodes, pilot)
        self._log_default = np.log(shape[:, None] * data.moment / data.moment.sum())[:, None] * np.eye(
            len(data.moment)
        )
        self._fit = self._calmest_fit()
        self.best = SpectralDensity(self._nodes, self._weights(self._fit))

    @cached_property
    def alternatives(self) -> SpectralDensity:
        """Fits from rough random defaults, in mirrored pairs. They differ where the data say little."""
        rng, position = np.random.default_rng(0), np.arcsinh(self._nodes[1:-1] / self._unit)
        misfit = max(min(_LOOSENESS * self._fit.misfit, 1.0), self._fit.misfit, self._data.closest)
        size, count = len(self._data.moment), len(self._problem.basis)
        widths, heights = (np.repeat(list(x), _WAVES) for x in (_ROUGHNESS, _ROUGHNESS.values()))
        found = []
        for _ in range(ALTERNATIVES // 2):
            rates, phases = rng.normal(size=len(widths)) / widths, rng.uniform(0, 2 * np.pi, len(widths))
            amplitudes = rng.normal(size=(len(widths), count)) * heights[:, None]
            for side in (position, -position):
                field = (
                    np.cos(np.outer(side, rates) + phases) @ amplitudes * np.sqrt(2 * size / (_WAVES * count))
                )
                fit = self._problem.fitted(self._log_default + self._problem.matrices(field), misfit)
                found.append(self._weights(fit))
        return SpectralDensity(self._nodes, np.stack(found, axis=1))

    def _calmest_fit(self) -> Fit:
        """Error bars are often several times the error. The error itself shows as a kink: beyond it, the
        spectrum changes much faster for the same gain in misfit."""
        x = graded_nodes(self._unit, self._data.reach, _PROBE_STEP)
        probes = x + 1j * (_PROBE_STEP * np.abs(x) + 0.3 * self._unit)
        kernel = self._data.moment.sum() * hat_transforms(self._nodes, probes)

        def change(old: Fit, new: Fit) -> float:
            """Each octave counts alike. Where F is large, as at a pole, G hardly feels it."""
            moved, size = (
                np.linalg.norm(kernel @ y, axis=1) for y in (new.weights - old.weights, new.weights)
            )
            return np.sum(moved / (np.abs(probes) + size))

        fit = self._problem.fitted(self._log_default, _EARLY)
        fits, paces = [fit], list[float]()
        for closer in self._problem.closer_fits(fit, _STRIDE):
            pace = change(fit, closer) / max(np.log(fit.misfit / closer.misfit), 1e-9)
            kink = not paces or pace > _KINK * np.median(paces)
            if fit.misfit <= 1 and (kink or closer.misfit < self._data.closest):
                break
            paces.append(pace)
            fits.append(fit := closer)
        if fit.misfit > 1:  # as close as positive weights come, which takes spikes
            return next(looser for looser in fits if looser.misfit <= 2 * fit.misfit)
        return fit

    def _weights(self, fit: Fit) -> np.ndarray:
        weights = self._problem.matrices(fit.weights)
        # A congruence removes what is left of the moment's misfit, and keeps every weight positive.
        root = np.sqrt(self._data.moment)
        sizes, vectors = np.linalg.eigh(weights.sum(axis=0) / np.outer(root, root))
        factor = (
            root[:, None]
            * ((vectors / np.sqrt(np.maximum(sizes, 1e-14 * sizes[-1]))) @ adjoint(vectors))
            / root
        )
        return factor @ weights @ adjoint(factor)


def _logarithm(shape: np.ndarray) -> np.ndarray:
    return np.log(shape / shape.sum())[:, None, None]


def _resolving_nodes(data: CausalData) -> tuple[np.ndarray, Fit]:
    """Nodes that are dense around any poles that the data demand, and a first fit on them."""

    def pilot(nodes: np.ndarray) -> Fit:
        return data.on(nodes).fitted(_logarithm(hat_areas(nodes) / np.hypot(nodes[1:-1], data.w[0])), 1.0)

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


def _likeliest_default(data: CausalData, nodes: np.ndarray, pilot: Fit) -> np.ndarray:
    """A broad hill, with or without the dip ω² + (πT)² of a Fermi liquid: the one that needs least change."""
    centres, unit = nodes[1:-1], data.w[0]
    order = np.argsort(np.abs(centres))
    outer = np.cumsum((pilot.weights[:, 0] * centres**2 / (centres**2 + (3 * unit) ** 2))[order])
    width = max(2 * abs(centres[order][np.searchsorted(outer, 0.7 * outer[-1])]), unit)
    hill = hat_areas(nodes) / (1 + (centres / width) ** 2) ** 3
    rims = np.geomspace(unit, width, min(int(np.log2(width / unit)) + 1, 8))
    shapes = [hill * (centres**2 + unit**2) / (centres**2 + rim**2) for rim in rims]
    problem = data.on(nodes)

    def change(shape: np.ndarray) -> tuple[bool, float]:
        fit = problem.fitted(log_default := _logarithm(shape), 1.0)
        entropy = np.vdot(fit.weights, fit.exponents - log_default[:, 0])
        # To first order, the entropy at a misfit of exactly one.
        return fit.misfit > 1, entropy + fit.misfit * (fit.misfit - 1) / fit.alpha

    best = min(shapes, key=change)
    return best / best.sum()
