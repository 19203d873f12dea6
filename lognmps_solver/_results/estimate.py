"""Averages with their errors, and the propagation of those errors to anything derived from them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._bath.noise import Noise
from .._measure.dyson import DIRECT, Dyson
from .._measure.readings import Readings, no_change
from .._tensors.tensor import Array

SOURCES = "bath", "step", "truncation", "sampling", "noise", "rounding"
"""Those of every solve. Bosons add two, which have floors."""
UNKNOWN = math.nan
"""The floor of a source that was not measured. A truncation error then counts as 100%, which covers all."""
COUPLING = 0.5
"""The part of a systematic error's largest effect that it is taken to have everywhere."""
SIGMA_MARGIN = 2.3
"""Σ is judged at each frequency and G only at its worst, so Σ's truncation error is this much larger."""
_ABSOLUTE = 8e-9
"""The least part of G's error that is rounding, and so no smaller where G is small."""
_NOISE_MARGIN = 1.3
"""On the noise of Δ as it reaches G. It is estimated from a few dozen points, and a fit absorbs some."""

Function = Callable[[Array], Array]


class Errors(NamedTuple):
    """Those of some sources, as `Estimate` holds them."""

    shifts: dict[str, Array]
    floors: dict[str, float]
    own_errors: dict[str, Readings]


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
    """Relative errors of G that no shift describes. If "noise" is among them, its floor and shifts are those
    of Σ's response, and `noise_in_g` is to be added to the error of G."""
    sigma_margin: float = 1.0
    """The factor on the truncation error of Σ, and of G at single frequencies."""
    gap_power: float = 1.0
    """With which the smallness of G widens the bars; see `gap_factor`."""
    tau_reach: float = 2.0
    """G(τ) is smooth on the scale of its distance d from 0 and β, so an error ε of G(iω) moves it by about
    this many times ε / d. With half as much, purifications were up to three bars off."""
    own_errors: Mapping[str, Readings] = field(default_factory=dict)
    """Of the sources that give those of the `Readings` themselves. The others' follow from their shifts, with
    floors from G."""
    orbital_gaps: bool = True
    """Whether the bars of Σ widen in each orbital's own gap, and not only in that of its block."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickled correlator of format version 2 holds one without `own_errors`."""
        vars(self).update({"own_errors": {}} | state)

    def including(self, errors: Errors) -> "Estimate":
        """They replace any that it has from the same sources."""
        shifts, floors = {**self.shifts, **errors.shifts}, {**self.floors, **errors.floors}
        return replace(
            self, shifts=shifts, floors=floors, own_errors={**self.own_errors, **errors.own_errors}
        )

    def error(
        self,
        function: Function,
        unit: Array | float,
        everywhere: Function | None = None,
        coupling: float = COUPLING,
        margin: float = 1.0,
    ) -> Array:
        """The error of function(mean).

        `unit` is how far it can move per relative change of G, and `coupling` the part of G's largest
        measured error that sets its floor. If `function` picks some of many like numbers, `everywhere`
        gives them all, and their largest systematic error sets another floor. `margin` widens the
        truncation error.
        """
        center = function(self.mean)
        spreads = {source: self._spread(source, function, center) for source in self._sources}
        errors = self._floored(spreads, unit, coupling)
        if everywhere is not None:
            center = everywhere(self.mean)
            for source in self._systematic:
                least = COUPLING * self._spread(source, everywhere, center).max()
                errors[source] = np.maximum(errors[source], least)
        errors["truncation"] = margin * errors["truncation"]
        return np.sqrt(sum(error**2 for error in errors.values()))

    def own_error(self, name: str) -> Array:
        """That of these `Readings`, from the sources that give it. `rest` has the others."""
        return np.sqrt(sum((each[name] ** 2 for each in self.own_errors.values()), self._no_change[name]))

    @cached_property
    def rest(self) -> "Estimate":
        """Without the sources that have `own_errors`."""
        shifts = {source: rows for source, rows in self.shifts.items() if source not in self.own_errors}
        floors = {source: floor for source, floor in self.floors.items() if source not in self.own_errors}
        return replace(self, shifts=shifts, floors=floors, own_errors={})

    def g_unit(self, block: str, g: Array) -> Array:
        """The `unit` of G at the frequencies where it has these values."""
        return np.abs(g).max(axis=(1, 2), keepdims=True, initial=0.0) ** 2 / self.g_scale[block]

    def gap_factor(self, block: str, iw: Array, g: Array) -> Array:
        """By how much the `unit` of Σ, and that of G, exceeds the usual one at these frequencies.

        Below the gap of an insulator, G is small and still has its relative error. So it has above its peak,
        for as long as Σ is taken from G.
        """
        peak = self.dyson.dlr.frequencies[np.argmax(np.abs(self._g[block]).max(axis=(1, 2)))]
        smallness = self.g_scale[block] / np.abs(g).max(axis=(1, 2), keepdims=True, initial=0.0)
        absolute = max(_ABSOLUTE, self._floor("rounding"))
        factor = smallness * np.maximum(smallness * absolute / self.total, 1.0)
        above = np.minimum(smallness, self.dyson.dlr.interaction * self.g_scale[block] / DIRECT[0])
        return (
            np.where(np.abs(iw)[:, None, None] < peak.imag, factor, np.maximum(above, 1.0)) ** self.gap_power
        )

    def sigma_unit(self, block: str, iw: Array, g: Array) -> Array:
        """The `unit` of Σ. An orbital that U blocks has a Σ of order U, however small that of the others. One
        with a gap keeps its relative error below it, though another of its block is metallic."""
        factor, scale = self.gap_factor(block, iw, g), self.g_scale[block]
        smallness = scale / np.abs(g).max(axis=2)
        own = np.minimum(smallness, self.dyson.dlr.interaction * scale / DIRECT[0])
        if self.orbital_gaps:
            peaks = self.dyson.dlr.frequencies[np.abs(self._g[block]).max(axis=2).argmax(axis=0)]
            own = np.where(np.abs(iw)[:, None] < peaks.imag, smallness, own)
        return np.maximum(factor, np.sqrt(own[:, :, None] * own[:, None])) / scale

    def noise_in_g(self, block: str, iw: Array, g: Array) -> Array:
        """The error that the noise of Δ causes at fixed Σ, at the frequencies where G has these values."""
        return _through_g(g, self._noise[block].at(iw)) if block in self._noise else np.zeros(g.shape)

    def noise_in_g_tau(self, block: str) -> Array | float:
        """The same for G(τ), at any time."""
        if block not in self._noise:
            return 0.0
        counts, (independent, common) = self._noise[block].counts, self._fitted_noise[block]
        squares = np.tensordot(counts, independent**2, 1) + np.tensordot(counts, common, 1) ** 2
        return np.sqrt(squares + squares.T) / self.dyson.dlr.beta

    @property
    def fitted_noise(self) -> float:
        """The largest relative error of G at fixed Σ that the noise leaves in the fit of Δ."""
        return max(
            np.hypot(*parts).max() / self.g_scale[block] for block, parts in self._fitted_noise.items()
        )

    @cached_property
    def g_scale(self) -> dict[str, float]:
        """The largest |G| of each block."""
        return {block: float(np.abs(g).max()) for block, g in self._g.items()}

    @cached_property
    def by_source(self) -> dict[str, float]:
        """The largest error of G(iω) from each source, relative to its block's largest |G|."""
        errors = {source: max(self._largest(source), self._floor(source)) for source in self._sources}
        for block in self._noise:
            errors["noise"] = max(errors["noise"], self._g_errors(block)["noise"].max() / self.g_scale[block])
        return errors

    @property
    def measured(self) -> dict[str, float]:
        """`by_source`, with NaN for what is unknown."""
        unknown = {source: floor for source, floor in self.floors.items() if math.isnan(floor)}
        return {source: float(error) for source, error in (self.by_source | unknown).items()}

    @cached_property
    def total(self) -> float:
        """The same for all sources together: what `tolerance` bounds."""
        return max(error / self.g_scale[block] for block, error in self.g_errors.items())

    @cached_property
    def g_errors(self) -> dict[str, float]:
        """The largest error of G(iω) in each block."""
        return {block: float(each.max()) * self.g_scale[block] for block, each in self.element_errors.items()}

    @cached_property
    def element_errors(self) -> dict[str, Array]:
        """The largest error of each element of G(iω), relative to its block's largest |G|."""
        return {
            block: np.sqrt(np.max(sum(error**2 for error in self._g_errors(block).values()), axis=0)) / scale
            for block, scale in self.g_scale.items()
        }

    def _g_errors(self, block: str) -> dict[str, Array]:
        g, iw = self._g[block], self.dyson.dlr.frequencies
        spreads = {source: self._g_spreads[source][block] for source in self._sources}
        errors = self._floored(spreads, self.g_unit(block, g))
        return errors | {"noise": np.hypot(errors["noise"], self.noise_in_g(block, iw, g))}

    @property
    def _sources(self) -> list[str]:
        return list(dict.fromkeys([*SOURCES, *self.floors]))

    @property
    def _systematic(self) -> list[str]:
        return [source for source in self._sources if source != "sampling"]

    def _floor(self, source: str) -> float:
        floor = self.floors.get(source, 0.0)
        return float(source == "truncation") if math.isnan(floor) else floor

    @property
    def _noise(self) -> dict[str, Noise]:
        return self.dyson.noise if "noise" in self.floors else {}

    @cached_property
    def _fitted_noise(self) -> dict[str, tuple[Array, Array]]:
        """The errors of G at fixed Σ, on the frequencies of `Noise`: from the fit, and from the levels."""
        errors = {}
        for block, noise in self._noise.items():
            iw = 1j * noise.w
            g = self.dyson.g(self.mean, block, iw, self.dyson.delta.tight[block](iw))
            errors[block] = _through_g(g, noise.fitted), _through_g(g, noise.level)
        return errors

    def _floored(
        self, spreads: dict[str, Array], unit: Array | float, coupling: float = COUPLING
    ) -> dict[str, Array]:
        floors = {
            source: max(coupling * self._largest(source), self._floor(source)) for source in self._systematic
        }
        floors["sampling"] = self._floor("sampling")
        return {source: np.maximum(spread, floors[source] * unit) for source, spread in spreads.items()}

    def _spread(self, source: str, function: Function, center: Array) -> Array:
        squares = (np.abs(function(self.mean + shift) - center) ** 2 for shift in self.shifts.get(source, ()))
        return np.sqrt(sum(squares, np.zeros(np.shape(center))))

    def _largest(self, source: str) -> float:
        return max(
            float(spread.max()) / self.g_scale[block] for block, spread in self._g_spreads[source].items()
        )

    @cached_property
    def _no_change(self) -> Readings:
        return no_change(self.dyson, self.mean)

    @cached_property
    def _g(self) -> dict[str, Array]:
        return {block: self.dyson.g_on_grid(self.mean, block) for block in self.dyson.h_loc0}

    @cached_property
    def _g_spreads(self) -> dict[str, dict[str, Array]]:
        return {
            source: {
                block: self.dyson.g_spread(self.mean, np.asarray(self.shifts.get(source, ())), block)
                for block in self.dyson.h_loc0
            }
            for source in self._sources
        }


def _through_g(g: Array, noise: Array) -> Array:
    """The size of G δΔ G, if the elements of δΔ have these independent errors."""
    return _NOISE_MARGIN * np.sqrt(np.abs(g) ** 2 @ noise**2 @ np.abs(g) ** 2)


def largest_effect(dyson: Dyson, vector: Array, shift: Array) -> float:
    """The largest change in G that the shift makes, relative to the block's largest |G|."""
    return Estimate(dyson, vector, {"step": shift[None]}).by_source["step"]
