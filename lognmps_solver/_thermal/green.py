"""Σ and G from the measured correlators."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._hybridization.continuation import Hybridization
from .._tensors.tensor import Array
from .._validation.arrays import adjoint
from .dlr import Dlr
from .probes import VectorLayout


@dataclass(frozen=True, eq=False)
class Dyson:
    """Turns a vector of averages into the functions of one block.

    Σ = Σ_H + I - F_L G⁻¹ F_R (Kugler, Phys. Rev. B 105, 245132) has the right tail and does not amplify
    errors. G is then rebuilt from Σ and the caller's own Δ, which cancels most of the bath's error.
    """

    dlr: Dlr
    layout: VectorLayout
    h_loc0: dict[str, Array]
    delta: Hybridization
    particle_hole: bool
    """Whether d -> d† is a symmetry, which fixes the Hermitian part of Σ to -h_loc0."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of version 1 call the layout `slots`."""
        vars(self).update({"layout" if name == "slots" else name: value for name, value in state.items()})

    def correlators(self, vector: Array, block: str, iw: Array) -> Array:
        """The matrices [[G, F_R], [F_L, I]] as measured."""
        return np.tensordot(
            self._transform(iw), self.layout.view(vector, ("green", self._block(block)[0])), 1
        )

    def sigma(self, vector: Array, block: str, iw: Array) -> Array:
        n, parts = len(self.h_loc0[block]), self.correlators(vector, block, iw)
        dynamic = parts[:, n:, n:] - parts[:, n:, :n] @ np.linalg.solve(parts[:, :n, :n], parts[:, :n, n:])
        return self.hartree(vector, block) + (
            (dynamic - adjoint(dynamic)) / 2 if self.particle_hole else dynamic
        )

    def g(self, vector: Array, block: str, iw: Array, delta: Array) -> Array:
        level = self.h_loc0[block]
        return np.linalg.inv(
            iw[:, None, None] * np.eye(len(level)) - level - delta - self.sigma(vector, block, iw)
        )

    def g_on_grid(self, vector: Array, block: str) -> Array:
        """G on the basis's own frequencies, with the smooth Δ."""
        return self.g(vector, block, self.dlr.frequencies, self._smooth[block])

    def g_coefficients(self, vector: Array, block: str) -> Array:
        """The rebuilt G in the basis: the measured one, plus the small difference."""
        b, n = self._block(block)
        measured = self.layout.view(vector, ("green", b))[:, :n, :n]
        difference = self.g_on_grid(vector, block) - np.tensordot(self._on_grid, measured, 1)
        return measured + self.dlr.fit_fermionic(difference)

    def hartree(self, vector: Array, block: str) -> Array:
        measured = self.layout.view(vector, ("hartree", self._block(block)[0]))[0]
        return -self.h_loc0[block] + 0j if self.particle_hole else measured

    def density(self, vector: Array, block: str) -> Array:
        """[temperature, i, j]."""
        b, n = self._block(block)
        measured = self.layout.view(vector, ("density", b))
        return 0 * measured + np.eye(n) / 2 if self.particle_hole else measured

    def sigma_tail(self, vector: Array, block: str) -> Array:
        """The coefficient of 1/iω in Σ."""
        b, n = self._block(block)
        ends = self.dlr.at_times(np.array([0.0, self.dlr.beta])).sum(axis=0)
        jumps = -np.tensordot(ends, self.layout.view(vector, ("green", b)), 1)
        return jumps[n:, n:] - jumps[n:, :n] @ np.linalg.solve(jumps[:n, :n], jumps[:n, n:])

    def _block(self, name: str) -> tuple[int, int]:
        return list(self.h_loc0).index(name), len(self.h_loc0[name])

    def _transform(self, iw: Array) -> Array:
        return self._on_grid if iw is self.dlr.frequencies else self.dlr.at_fermionic(iw)

    @cached_property
    def _on_grid(self) -> Array:
        return self.dlr.at_fermionic(self.dlr.frequencies)

    @cached_property
    def _smooth(self) -> dict[str, Array]:
        return self.delta.smooth(self.dlr.frequencies)
