"""The best bath of each size for one tight fit, and the search for the smallest that will do."""

from collections.abc import Callable

import numpy as np

from .._hybridization.bath import Bath
from .._validation.arrays import largest, spectral_norms
from .polish import polish
from .projection import Projector, whole
from .samples import point_samples
from .tight import Tight, first_passing

MINIMAX_GAIN = 2.5
"""The most by which levelling the error curve is expected to improve on least squares."""


class SizeSearch:
    """Approximates a tight fit in the norm max_ω weight(ω) ‖δΔ(iω)‖.

    Baths are optimised on the frequencies `w` and verified on the much denser `check`.
    """

    def __init__(
        self,
        tight: Tight,
        beta: float,
        w: np.ndarray,
        check: np.ndarray,
        weight: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self._tight = tight
        self._reach = 1.01 * largest(tight.bath.energies)
        self._samples = point_samples(beta, w, tight.bath(1j * w), weight(w))
        self._check = point_samples(beta, check, tight.bath(1j * check), weight(check))
        self._project = Projector(tight.bath, tight.signs, w, weight(w))
        self._least_squares: dict[int, tuple[float, Bath]] = {}
        self._minimax: dict[int, tuple[float, Bath]] = {}

    def smallest(self, tolerance: float) -> Bath:
        """The smallest bath found within `tolerance`; the tight fit itself if no smaller one is."""
        full = len(self._tight.bath.energies)

        def projection_passes(count: int) -> bool:
            return count >= full or self._error(self._project(count)) <= tolerance

        def passes(count: int) -> bool:
            error = self._polished(count)[0]
            return (
                error <= tolerance
                or error <= MINIMAX_GAIN * tolerance
                and self._levelled(count)[0] <= tolerance
            )

        count = first_passing(passes, first_passing(projection_passes, full))
        return self._tight.bath if count == full else whole(self._levelled(count)[1], self._tight.signs)

    def _error(self, half: Bath) -> float:
        check = self._check
        return largest(
            check.weights * spectral_norms(whole(half, self._tight.signs)(1j * check.nodes) - check.values)
        )

    def _polished(self, count: int) -> tuple[float, Bath]:
        if count not in self._least_squares:
            start = self._project(count)
            tried = (start, polish(start, self._tight.signs, self._samples, self._reach))
            self._least_squares[count] = min(
                ((self._error(half), half) for half in tried), key=lambda x: x[0]
            )
        return self._least_squares[count]

    def _levelled(self, count: int) -> tuple[float, Bath]:
        """Lawson's iteration: the weights grow where the error is large."""
        if count not in self._minimax:
            samples, signs = self._samples, self._tight.signs
            tried = [self._polished(count)]
            half, emphasis = tried[0][1], np.ones(len(samples.nodes))
            for _ in range(8):
                errors = samples.weights * spectral_norms(
                    whole(half, signs)(1j * samples.nodes) - samples.values
                )
                emphasis *= np.sqrt(errors + 1e-300)
                emphasis = np.maximum(emphasis / emphasis.max(), 0.02)
                half = polish(
                    half, signs, samples.weighted(emphasis * samples.weights), self._reach, iterations=4
                )
                tried.append((self._error(half), half))
            self._minimax[count] = min(tried, key=lambda x: x[0])
        return self._minimax[count]
