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
_TIGHTEST = 1e-9, 1e-7, 1e-5
"""The closest relative fit of one, two and more orbitals, at which Newton's method converges in seconds."""
_FEW_ALTERNATIVES = 8
"""For three orbitals and more, since the cost of a fit grows as the sixth power of their number."""
_REFINEMENTS = 7
_SHARP = 0.3
"""A hat with this share of the weight of the seven around it is a peak that the nodes do not resolve."""
_EMPTY = 1e-6
"""Where a first fit has less than this part of the default's weight, the spectrum has a gap."""
_POLE_MISFIT = 0.1
"""A pole in a gap is taken from a fit this close, so that it is narrow enough for any that follow."""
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


@dataclass(frozen=True, eq=False)
class CausalData:
    """Values [w, n, n] at frequencies iw, from the first Matsubara one up, of F(z) → `moment` / z.

    `moment` is diagonal and positive, and is given as its diagonal. The fit comes within the `errors` [w],
    and on to `closest` times them, unless the pace at which the spectrum changes rises by the factor `kink`.
    No weight lies beyond ±`reach`, and little is expected beyond ±`span`. Unless `anchored`, `moment` is only
    a guess, and F has a Hermitian constant besides.
    """

    w: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    moment: np.ndarray
    reach: float
    closest: float
    kink: float
    span: float
    anchored: bool = True

    def constant(self, values: np.ndarray) -> np.ndarray:
        """The Hermitian constant that fits these values [w, ..., n, n] best."""
        return hermitian_part(np.average(values, axis=0, weights=self.errors**-2.0))

    def trace(self) -> "CausalData":
        values = np.trace(self.values, axis1=1, axis2=2)[:, None, None]
        errors = self.errors * np.sqrt(len(self.moment))
        return replace(self, values=values, errors=errors, moment=self.moment.sum(keepdims=True))

    def on(self, nodes: np.ndarray, width: float = 0.0) -> EntropyProblem:
        """The fit of weights of total trace one. Its misfit is the root mean square, in error bars.

        Within ±`width`, a change costs alike in each octave. By plain entropy the narrow octaves near zero
        would cost nothing, and would ring to make up for whatever is amiss at the band edges.
        """
        size, total = len(self.moment), self.moment.sum()
        errors = self.errors * np.sqrt(len(self.w) * size)
        kernel, values = hat_transforms(nodes, 1j * self.w)[:, :, None, None], self.values
        if not self.anchored:
            kernel, values = kernel - self.constant(kernel), values - self.constant(values)
        kernel, values = kernel[:, :, 0, 0] * (total / errors)[:, None], values / errors[:, None, None]
        firm = self.anchored * 10 / np.min(errors * self.w)
        data = [hermitian_part(values), hermitian_part(-1j * values), firm * np.diag(self.moment)[None]]
        rows = np.vstack([kernel.real, kernel.imag, np.full(kernel.shape[1], firm * total)])
        is_complex = np.abs(values - values.swapaxes(1, 2)).max() > 1e-3 * self.closest
        stacked, mobility = np.concatenate(data), _mobility(nodes, self.w[0], width)
        return EntropyProblem(rows, stacked if is_complex else stacked.real, mobility, 0.01 * self.closest)


class Continuation:
    """Maximum entropy for matrices. The weights are positive and add up to the moment by construction."""

    def __init__(self, data: CausalData) -> None:
        self._unit = data.w[0]
        rounding = _TIGHTEST[: len(data.moment)][-1] * spectral_norms(data.values)
        closest = float(np.clip(np.max(rounding / data.errors), data.closest, 1.0))
        data = replace(data, errors=np.maximum(data.errors, rounding), closest=closest)
        self._nodes, pilot = _resolving_nodes(data.trace())
        if pilot.misfit > 1:  # no causal function comes within the error bars, so they are too small
            data = replace(data, errors=2 * pilot.misfit * data.errors, closest=1.0)
            self._nodes, pilot = _resolving_nodes(data.trace())
        self._data, self._pilot, self.width = data, pilot, _width(self._nodes, pilot, self._unit)

    def best(self, z: np.ndarray) -> np.ndarray:
        """[z, n, n]."""
        return self._best(z)

    def alternatives(self, z: np.ndarray) -> np.ndarray:
        """[z, alternative, n, n]."""
        return self._alternatives(z)

    @property
    def errors(self) -> np.ndarray:
        """Those of the data, widened if no causal function comes within them."""
        return self._data.errors

    @property
    def peakedness(self) -> float:
        """The entropy that it costs to raise the peaks of a first fit above a broad hill."""
        weights = np.maximum(_normalised(self._pilot.weights[:, 0]), 1e-300)
        heights = np.maximum(np.log(weights / _hill(self._nodes, self.width)), 0)
        mobility = _mobility(self._nodes, self._unit, self.width)
        return float(np.sum(weights * heights / mobility**_PEAK_COST))

    @cached_property
    def _problem(self) -> EntropyProblem:
        return self._data.on(self._nodes, self.width)

    @cached_property
    def _log_default(self) -> np.ndarray:
        shape, moment = _default(self._data.trace(), self._nodes, self.width, self._pilot), self._data.moment
        return np.log(shape[:, None] * moment / moment.sum())[:, None] * np.eye(len(moment))

    @cached_property
    def _best(self) -> SpectralDensity:
        return self._density(self._weights(self._fit))

    @cached_property
    def _alternatives(self) -> SpectralDensity:
        """Fits from rough random defaults, in mirrored pairs. They differ where the data say little."""
        rng, position = np.random.default_rng(0), np.arcsinh(self._nodes[1:-1] / (_THERMAL * self._unit))
        data, problem = self._data, self._problem
        varying = data.values if data.anchored else data.values - data.constant(data.values)
        signal = np.sqrt(np.mean((spectral_norms(varying) / data.errors) ** 2))
        closest = max(self._fit.misfit, data.closest)
        misfit = closest * max(signal / closest, 1.0) ** _LOOSENESS
        size, count, widths = len(data.moment), len(problem.basis), np.repeat(_WIDTHS, _WAVES)
        found, freedom = [], _SCATTER * problem.mobility[:, None, None] ** _CALM
        for _ in range((ALTERNATIVES if size < 3 else _FEW_ALTERNATIVES) // 2):
            rates, phases = rng.normal(size=len(widths)) / widths, rng.uniform(0, 2 * np.pi, len(widths))
            amplitudes = rng.normal(size=(len(widths), count)) * np.sqrt(2 * size / (_WAVES * count))
            for side in (position, -position):
                field = problem.matrices(np.cos(np.outer(side, rates) + phases) @ amplitudes)
                found.append(self._weights(problem.fitted(self._log_default + freedom * field, misfit)))
        return self._density(np.stack(found * (ALTERNATIVES // len(found)), axis=1))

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
            values = self._density(self._weights(fit))(1j * self._data.w)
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


def _mobility(nodes: np.ndarray, unit: float, width: float) -> np.ndarray:
    squares = nodes[1:-1] ** 2 + unit**2
    return squares / (squares + width**2)


def _hill(nodes: np.ndarray, width: float) -> np.ndarray:
    return _normalised(hat_areas(nodes) / (1 + (nodes[1:-1] / width) ** 2) ** 3)


def _normalised(shape: np.ndarray) -> np.ndarray:
    return shape / shape.sum()


def _logarithm(shape: np.ndarray) -> np.ndarray:
    return np.log(_normalised(shape))[:, None, None]


def _resolving_nodes(data: CausalData) -> tuple[np.ndarray, Fit]:
    """Nodes that are dense around any poles that the data demand, and a first fit on them."""

    def pilot(nodes: np.ndarray) -> Fit:
        # Where the data hardly see the weight, it stays where the default puts it.
        shape = _hill(nodes, data.span) / np.hypot(nodes[1:-1], data.w[0])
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


def _width(nodes: np.ndarray, pilot: Fit, unit: float) -> float:
    """Twice the frequency that encloses most of the weight, not counting a pole at zero."""
    order = np.argsort(distances := np.abs(nodes[1:-1]))
    enclosed = np.cumsum((pilot.weights[:, 0] * distances**2 / (distances**2 + (3 * unit) ** 2))[order])
    return max(2 * distances[order][np.searchsorted(enclosed, 0.7 * enclosed[-1])], unit)


def _default(data: CausalData, nodes: np.ndarray, width: float, pilot: Fit) -> np.ndarray:
    """A broad hill. It takes over the gap of an insulator with any pole in it, since a fit that had to make
    those would overdo the bands. Otherwise it gets the dip ω² + (πT)² of a Fermi liquid, as deep as suits."""
    centres, unit = nodes[1:-1], data.w[0]
    hill = _hill(nodes, width)
    empty = (pilot.weights[:, 0] < _EMPTY * hill) & (np.abs(centres) < width / 2)
    if hat_areas(nodes)[empty].sum() > width / 10:
        gap = (centres >= centres[empty].min()) & (centres <= centres[empty].max())
        weights = data.on(nodes).fitted(_logarithm(hill), _POLE_MISFIT).weights[:, 0]
        return _normalised(np.where(gap, weights, hill * weights[~gap].sum() / hill[~gap].sum()))
    problem = data.on(nodes, width)

    def change(shape: np.ndarray) -> tuple[bool, float]:
        fit = problem.fitted(_logarithm(shape), 1.0)
        entropies = fit.weights[:, 0] * (fit.exponents[:, 0] - np.log(shape) - 1) + shape
        # To first order, the entropy at a misfit of exactly one.
        return fit.misfit > 1, np.sum(entropies / problem.mobility) + fit.misfit * (
            fit.misfit - 1
        ) / fit.alpha

    rims = np.geomspace(unit, width, min(int(np.log2(width / unit)) + 1, 8))
    return min(
        (_normalised(hill * (centres**2 + unit**2) / (centres**2 + rim**2)) for rim in rims), key=change
    )
