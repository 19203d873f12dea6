"""Averages with their errors, and the propagation of those errors to anything derived from them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from .._tensors.tensor import Array
from .._thermal.green import Dyson

_SYSTEMATIC = ("bath", "step", "truncation")
SOURCES = (*_SYSTEMATIC, "sampling")
_COUPLING = 0.5
SIGMA_MARGIN = 2.3
"""Σ is judged at each frequency and G only at its worst, so Σ's truncation error is this much larger."""
_ABSOLUTE = 8e-9
"""The part of G's error that is rounding, and so no smaller where G is small."""

Function = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Estimate:
    """A vector of averages, and for each source of error some displacements of it.

    The error of f from one source is the root of the sum of |f(mean + shift) - f(mean)|² over its shifts.
    For sampling they come from bins; for the others, from repeating a calculation with other settings.
    The difference of two calculations passes through zero here and there, though their error does not,
    so a systematic error is never taken to be below a floor set by its largest effect on G.
    """

    dyson: Dyson
    mean: Array
    shifts: Mapping[str, Array] = field(default_factory=dict)
    floors: Mapping[str, float] = field(default_factory=dict)
    """Relative errors of G that no shift describes."""
    sigma_margin: float = 1.0
    """The factor on the truncation error of Σ, and of G at single frequencies."""

    def error(
        self,
        function: Function,
        unit: Array | float,
        everywhere: Function | None = None,
        coupling: float = _COUPLING,
        margin: float = 1.0,
    ) -> Array:
        """The error of function(mean).

        `unit` is how far it can move per relative change of G, and `coupling` the part of G's largest
        measured error that sets its floor. If `function` picks some of many like numbers, `everywhere`
        gives them all, and their largest systematic error sets another floor. `margin` widens the
        truncation error.
        """
        errors = self._floored({source: self._spread(source, function) for source in SOURCES}, unit, coupling)
        if everywhere is not None:
            for source in _SYSTEMATIC:
                errors[source] = np.maximum(
                    errors[source], _COUPLING * self._spread(source, everywhere).max()
                )
        errors["truncation"] = margin * errors["truncation"]
        return np.sqrt(sum(error**2 for error in errors.values()))

    def g_unit(self, block: str, g: Array) -> Array:
        """The `unit` of G at the frequencies where it has these values."""
        return np.abs(g).max(axis=(1, 2), keepdims=True, initial=0.0) ** 2 / self.g_scale[block]

    def gap_factor(self, block: str, iw: Array, g: Array) -> Array | float:
        """By how much the `unit` of Σ, and that of G, exceeds the usual one at these frequencies.

        Below the gap of an insulator, G is small and still has its relative error. Results of version 1,
        which have no margin, leave that to their shifts.
        """
        if self.sigma_margin == 1:
            return 1.0
        peak = self.dyson.dlr.frequencies[np.argmax(np.abs(self._g[block]).max(axis=(1, 2)))]
        smallness = self.g_scale[block] / np.abs(g).max(axis=(1, 2), keepdims=True, initial=0.0)
        factor = smallness * np.maximum(smallness * _ABSOLUTE / self.total, 1.0)
        return np.where(np.abs(iw)[:, None, None] < peak.imag, factor, 1.0)

    @cached_property
    def g_scale(self) -> dict[str, float]:
        """The largest |G| of each block."""
        return {block: float(np.abs(g).max()) for block, g in self._g.items()}

    @cached_property
    def by_source(self) -> dict[str, float]:
        """The largest error of G(iω) from each source, relative to its block's largest |G|."""
        return {source: max(self._largest(source), self.floors.get(source, 0.0)) for source in SOURCES}

    @cached_property
    def total(self) -> float:
        """The same for all sources together: what `tolerance` bounds."""
        return max(error / self.g_scale[block] for block, error in self.g_errors.items())

    @cached_property
    def g_errors(self) -> dict[str, float]:
        """The largest error of G(iω) in each block."""
        worst = {}
        for block, g in self._g.items():
            unit = self.g_unit(block, g)
            errors = self._floored({source: self._g_spreads[source][block] for source in SOURCES}, unit)
            worst[block] = math.sqrt(np.max(sum(error**2 for error in errors.values())))
        return worst

    def _floored(
        self, spreads: dict[str, Array], unit: Array | float, coupling: float = _COUPLING
    ) -> dict[str, Array]:
        floors = {
            source: max(coupling * self._largest(source), self.floors.get(source, 0.0))
            for source in _SYSTEMATIC
        }
        return {
            source: np.maximum(spread, floors.get(source, 0.0) * unit) for source, spread in spreads.items()
        }

    def _spread(self, source: str, function: Function) -> Array:
        center = function(self.mean)
        squares = (np.abs(function(self.mean + shift) - center) ** 2 for shift in self.shifts.get(source, ()))
        return np.sqrt(sum(squares, np.zeros(np.shape(center))))

    def _largest(self, source: str) -> float:
        return max(
            float(spread.max()) / self.g_scale[block] for block, spread in self._g_spreads[source].items()
        )

    @cached_property
    def _g(self) -> dict[str, Array]:
        return {block: self.dyson.g_on_grid(self.mean, block) for block in self.dyson.h_loc0}

    @cached_property
    def _g_spreads(self) -> dict[str, dict[str, Array]]:
        return {
            source: {
                block: self._spread(source, partial(self.dyson.g_on_grid, block=block)) for block in self._g
            }
            for source in SOURCES
        }


def largest_effect(dyson: Dyson, vector: Array, shift: Array) -> float:
    """The largest change in G that the shift makes, relative to the block's largest |G|."""
    return Estimate(dyson, vector, {"step": shift[None]}).by_source["step"]
