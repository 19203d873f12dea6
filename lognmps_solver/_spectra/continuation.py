"""The smoothest causal function that fits Matsubara data, and others that fit them as well."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._validation.arrays import adjoint, spectral_norms
from .causal_data import CausalData
from .default_model import broad_hill, default_model, normalised, resolving_nodes, spectral_width
from .density import SpectralDensity, graded_nodes, hat_transforms
from .entropy import EntropyProblem, Fit

ALTERNATIVES = 24
"""The number of other fits whose spread is the error."""

_TIGHTEST = 1e-9, 1e-7, 1e-5
"""The closest relative fit of one, two and more orbitals, at which Newton's method converges in seconds."""
_FEW_ALTERNATIVES = 8
"""For three orbitals and more, since the cost of a fit grows as the sixth power of their number."""
_PEAK_COST = 0.25
"""The power of the mobility by which a peak counts more near zero, where it makes a fit ring most."""
_EARLY = 8.0
"""The misfit, in error bars, from which the pace of the changes is recorded."""
_STRIDE = 2.0
_WORST = 1.5
"""In error bars. No kink ends a fit that misses any frequency by more."""
_PROBE_STEP = 0.1
"""The relative resolution at which those changes are measured."""
_LOOSENESS = 0.18
"""The share of the best fit's digits that the alternatives give up. Their drift measures its smoothing."""
_WIDTHS = 1.0, 0.3, 0.15
"""The relative scales on which the logarithm of an alternative's default scatters."""
_SCATTER = 0.8
"""By this much on each."""
_WAVES = 24
"""For each scale."""
_THERMAL = 4.0
"""Near zero the scales are those at this many πT: temperature washes out anything finer."""
_CALM = 0.4
"""The power of the mobility by which the scatter falls towards zero frequency."""


class Continuation:
    """Maximum entropy for matrices. The weights are positive and add up to the moment by construction."""

    def __init__(self, data: CausalData) -> None:
        self._unit = data.w[0]
        rounding = _TIGHTEST[: len(data.moment)][-1] * spectral_norms(data.values)
        closest = float(np.clip(np.max(rounding / data.errors), data.closest, 1.0))
        data = replace(data, errors=np.maximum(data.errors, rounding), closest=closest)
        self._nodes, pilot = resolving_nodes(data.trace())
        if pilot.misfit > 1:  # no causal function comes within the error bars, so they are too small
            data = replace(data, errors=2 * pilot.misfit * data.errors, closest=1.0)
            self._nodes, pilot = resolving_nodes(data.trace())
        self._data, self._pilot, self.width = data, pilot, spectral_width(self._nodes, pilot, self._unit)

    @property
    def errors(self) -> np.ndarray:
        """Those of the data, widened if no causal function comes within them."""
        return self._data.errors

    @property
    def peakedness(self) -> float:
        """The entropy that it costs to raise the peaks of a first fit above a broad hill."""
        weights = np.maximum(normalised(self._pilot.weights[:, 0]), 1e-300)
        heights = np.maximum(np.log(weights / broad_hill(self._nodes, self.width)), 0)
        mobility = self._data.mobility(self._nodes, self.width)
        return float(np.sum(weights * heights / mobility**_PEAK_COST))

    @cached_property
    def _problem(self) -> EntropyProblem:
        return self._data.on(self._nodes, self.width)

    @cached_property
    def _log_default(self) -> np.ndarray:
        shape, moment = (
            default_model(self._data.trace(), self._nodes, self.width, self._pilot),
            self._data.moment,
        )
        return np.log(shape[:, None] * moment / moment.sum())[:, None] * np.eye(len(moment))

    @cached_property
    def best(self) -> SpectralDensity:
        """It gives [z, n, n]."""
        return self._density(self._weights(self._fit))

    @cached_property
    def alternatives(self) -> SpectralDensity:
        """Fits from rough random defaults, in mirrored pairs, which give [z, alternative, n, n]. They differ
        where the data say little."""
        rng, (position, freedom) = np.random.default_rng(0), self._scatter()
        data, problem = self._data, self._problem
        varying = data.values if data.anchored else data.values - data.constant(data.values)
        signal = np.sqrt(np.mean((spectral_norms(varying) / data.errors) ** 2))
        closest = max(self._fit.misfit, data.closest)
        misfit = closest * max(signal / closest, 1.0) ** _LOOSENESS
        size, count, widths = len(data.moment), len(problem.basis), np.repeat(_WIDTHS, _WAVES)
        found = []
        for _ in range((ALTERNATIVES if size < 3 else _FEW_ALTERNATIVES) // 2):
            rates, phases = rng.normal(size=len(widths)) / widths, rng.uniform(0, 2 * np.pi, len(widths))
            amplitudes = rng.normal(size=(len(widths), count)) * np.sqrt(2 * size / (_WAVES * count))
            for side in (position, -position):
                field = problem.matrices(np.cos(np.outer(side, rates) + phases) @ amplitudes)
                found.append(self._weights(problem.fitted(self._log_default + freedom * field, misfit)))
        return self._density(np.stack(found * (ALTERNATIVES // len(found)), axis=1))

    def _scatter(self) -> tuple[np.ndarray, np.ndarray]:
        """For each hat, the coordinate along which a rough default varies, and by how much it does."""
        position = np.arcsinh(self._nodes[1:-1] / (_THERMAL * self._unit))
        return position, _SCATTER * self._problem.mobility[:, None, None] ** _CALM

    def _density(self, weights: np.ndarray) -> SpectralDensity:
        density, data = SpectralDensity(self._nodes, weights), self._data
        if data.anchored:
            return density
        return replace(density, constant=data.constant(data.values) - data.constant(density(1j * data.w)))

    @cached_property
    def _fit(self) -> Fit:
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

        def within_every_bar(fit: Fit) -> bool:
            """The mean misfit would let the few lowest frequencies, which say the most, stray."""
            values = self._data.values_of(self._density(self._weights(fit)))
            return fit.misfit <= 1 and bool(
                np.all(spectral_norms(values - self._data.values) <= _WORST * self.errors)
            )

        fits, paces = [self._problem.fitted(self._log_default, _EARLY)], list[float]()
        for closer in self._problem.closer_fits(fits[0], _STRIDE):
            pace = change(fits[-1], closer) / max(np.log(fits[-1].misfit / closer.misfit), 1e-9)
            if fits[-1].misfit <= 1 and closer.misfit < self._data.closest:
                break
            if paces and pace > self._data.kink * np.median(paces) and within_every_bar(fits[-1]):
                while len(paces) > 1 and paces.pop() > paces[-1] and within_every_bar(fits[-2]):
                    fits.pop()  # back to where the pace began to rise
                break
            paces.append(pace)
            fits.append(closer)
        # If positive weights cannot reach the error bars, the last steps towards them only make spikes.
        return fits[-1] if fits[-1].misfit <= 1 else next(f for f in fits if f.misfit <= 2 * fits[-1].misfit)

    def _weights(self, fit: Fit) -> np.ndarray:
        weights = self._problem.matrices(fit.weights)
        if not self._data.anchored:
            return self._data.moment.sum() * weights
        # A congruence removes what is left of the moment's misfit, and keeps every weight positive.
        root = np.sqrt(self._data.moment)
        sizes, vectors = np.linalg.eigh(weights.sum(axis=0) / np.outer(root, root))
        factor = (
            root[:, None]
            * ((vectors / np.sqrt(np.maximum(sizes, 1e-14 * sizes[-1]))) @ adjoint(vectors))
            / root
        )
        return factor @ weights @ adjoint(factor)
