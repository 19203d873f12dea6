"""How an error of the retarded interaction reaches G."""

from typing import NamedTuple

import numpy as np

from .._hybridization.boson_poles import twice_integrated
from .._tensors.tensor import Array

_TIMES = 80
"""On a logarithmic grid, which then resolves every boson."""


class Measure(NamedTuple):
    """An atom's G(τ) has the factor exp(-K(τ)), so G(iω) is off by the mean of |δK| over the time in which it
    decays. A bath's coupling is scaled by that factor too, and a Kondo scale D exp(-U/Γ) above T responds
    up to ln βD times as much."""

    betas: tuple[float, ...]
    energy: float
    """The fastest decay of G(τ)."""
    response: float
    """A bound on |G|."""

    @property
    def gain(self) -> float:
        return 1 + float(np.log1p(max(self.betas) * self.energy)) / 2

    @property
    def times(self) -> Array:
        """[temperature, time], up to β/2."""
        betas = np.array(self.betas)
        return np.geomspace(np.minimum(1e-3 * betas, 0.03 / self.energy), betas / 2, _TIMES, axis=1)

    def kernel(self, frequencies: Array) -> Array:
        """[row, pole]: -D(0), and then K at all the `times`."""
        pairs = zip(self.betas, self.times, strict=True)
        return np.vstack(
            [np.ones(len(frequencies)), *(twice_integrated(*each, frequencies) for each in pairs)]
        )

    def error(self, static: float, sizes: Array) -> float:
        """Of G, for these sizes of δD(0), and of δK at the `times`."""
        times = self.times
        integrals = np.cumsum(np.reshape(sizes, times.shape) * np.diff(times, prepend=0), axis=1)
        means = integrals / np.maximum(times, np.minimum(1 / self.energy, times[:, -1:]))
        return float(self.response * static + self.gain * means.max())
