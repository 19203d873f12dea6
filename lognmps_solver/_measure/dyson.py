"""Σ and G from the measured correlators."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._bath.noise import Noise, noise_of
from .._hybridization.continuation import Hybridization
from .._tensors.tensor import Array
from .._validation.arrays import adjoint, largest
from . import sigma as formulas
from .block_averages import BlockAverages, square, transformed
from .dlr import Dlr
from .layout import VectorLayout

DIRECT = 12.0, 36.0
"""The values of U |G| between which G0⁻¹ - G⁻¹ takes over from Kugler's formula. In purifications of one and
two orbitals, their errors were equal at 10 to 40."""
_BATCH = 2**18
"""Elements of G that are found at once. Their correlators then take 16 MB at most."""


@dataclass(frozen=True, eq=False)
class Dyson:
    """Turns a vector of averages into the functions of one block.

    Σ is Kugler's, which does not amplify errors. G is then rebuilt from Σ and the caller's own Δ, which
    cancels most of the bath's error.

    But Σ_H and I are of order U, and must cancel to the order of 1 / G. Where U |G| is large, as for U = ∞,
    that multiplies their errors, and Σ = G0⁻¹ - G⁻¹ is used instead.
    """

    dlr: Dlr
    layout: VectorLayout
    h_loc0: dict[str, Array]
    delta: Hybridization
    particle_hole: bool
    """Whether d -> d† is a symmetry, which fixes the Hermitian part of Σ to -h_loc0."""

    def averages(self, vectors: Array, block: str) -> BlockAverages:
        """A copy of those in one vector, or in each of a stack."""
        green, hartree, delta_g = (
            vectors[..., self.places(kind, block)] for kind in ("green", "hartree", "delta_g")
        )
        return BlockAverages(green, hartree[..., :1, :, :], delta_g, self.h_loc0[block])

    def places(self, kind: str, block: str) -> Array:
        """Where that part of the block lies in a vector."""
        return self.layout.view(self._indices, (kind, self._block(block)[0]))

    def correlators(self, vector: Array, block: str, iw: Array) -> Array:
        """The matrices [[G, F_R], [F_L, I]] as measured."""
        return transformed(self._transform(iw), vector[..., self.places("green", block)])

    def sigma(self, vector: Array, block: str, iw: Array) -> Array:
        return self._sigma(self.averages(vector, block), iw)

    def kugler(self, vector: Array, block: str, iw: Array) -> Array:
        return self._kugler(self.averages(vector, block), self.correlators(vector, block, iw))

    def direct_share(self, size: Array | float) -> Array:
        """The weight of G0⁻¹ - G⁻¹ in Σ, where |G| has this size."""
        low, high = DIRECT
        position = np.log(np.clip(self.dlr.interaction * size, low, high) / low) / np.log(high / low)
        return position**2 * (3 - 2 * position)

    def g(self, vector: Array, block: str, iw: Array, delta: Array) -> Array:
        weiss = formulas.inverse_g0(iw, self.h_loc0[block], delta)
        return formulas.inverse(weiss - self.sigma(vector, block, iw))

    def shift_of_sigma(self, changes: Iterable[Array]) -> Array:
        """The displacement that changes each block's Σ by so much on the basis's frequencies. It is one of
        the correlator I, which enters nothing else."""
        shift = self.layout.zeros()
        for b, change in enumerate(changes):
            formulas.split(self.layout.view(shift, ("green", b)))[3][:] = self.dlr.fit_fermionic(change)
        return shift

    def g_on_grid(self, vector: Array, block: str) -> Array:
        """G on the basis's own frequencies, with the smooth Δ."""
        return self.g(vector, block, self.dlr.frequencies, self._smooth[block])

    def g_spread(self, vector: Array, shifts: Array, block: str) -> Array:
        """The root of the sum of the squared changes that the shifts make in `g_on_grid`."""
        iw, delta = self.dlr.frequencies, self._smooth[block]
        squares = np.zeros(delta.shape)
        for start in range(0, len(shifts), count := max(_BATCH // delta.size, 1)):
            vectors = np.vstack([vector, vector + shifts[start : start + count]])
            for rows, own in self.averages(vectors, block).separated(delta):
                weiss = formulas.inverse_g0(iw, own.level, square(delta, rows))
                g = formulas.inverse(weiss - self._sigma(own, iw))
                squares[:, rows[:, None], rows] += np.sum(np.abs(g[1:] - g[0]) ** 2, axis=0)
        return np.sqrt(squares)

    def g_coefficients(self, vector: Array, block: str) -> Array:
        """The rebuilt G in the basis: the measured one, plus the small difference."""
        b, n = self._block(block)
        measured = self.layout.view(vector, ("green", b))[:, :n, :n]
        difference = self.g_on_grid(vector, block) - np.tensordot(self.dlr.on_grid, measured, 1)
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
        measured = self.layout.view(vector, ("green", self._block(block)[0]))
        return formulas.kugler(-np.tensordot(self.dlr.ends, measured, 1))

    def moments(self, vector: Array, block: str) -> Array:
        return np.array([self.hartree(vector, block), self.sigma_tail(vector, block)])

    @cached_property
    def noise(self) -> dict[str, Noise]:
        """That of the blocks whose Δ is a noisy table."""
        delta = self.delta
        found = {block: noise_of(delta.beta, data, delta.tight[block]) for block, data in delta.given.items()}
        return {block: noise for block, noise in found.items() if noise}

    def _sigma(self, own: BlockAverages, iw: Array) -> Array:
        parts = transformed(self._transform(iw), own.green)
        sigma, g = self._kugler(own, parts), formulas.split(parts)[0]
        if not self.direct_share(len(own.level) * largest(g)):
            return sigma
        # A block may also hold orbitals that are far from the Fermi level, for which Kugler's is better.
        squares, basis = np.linalg.eigh((g @ adjoint(g) + adjoint(g) @ g) / 2)
        shares = self.direct_share(np.sqrt(np.abs(squares)))
        kept = basis * np.sqrt(np.abs(1 - shares))[..., None, :] @ adjoint(basis)
        direct = self._direct(own, iw, g)
        blend = direct + kept @ (sigma - direct) @ kept
        return np.where(shares[..., -1:, None] > 0, blend, sigma)

    def _kugler(self, own: BlockAverages, parts: Array) -> Array:
        return (-own.level if self.particle_hole else own.hartree) + self._dynamic(formulas.kugler(parts))

    def _direct(self, own: BlockAverages, iw: Array, g: Array) -> Array:
        """With the Δ of the bath that was solved, which is known through Δ G."""
        left, right = (transformed(self._transform(iw), x) for x in (own.delta_g, adjoint(own.delta_g)))
        weiss = formulas.inverse_g0(iw, 0 * own.level, formulas.divided(left, right, g))
        return self._dynamic(formulas.direct(weiss, g)) - own.level

    def _dynamic(self, values: Array) -> Array:
        """Without the Hermitian part, if particle-hole symmetry fixes that."""
        return (values - adjoint(values)) / 2 if self.particle_hole else values

    def _block(self, name: str) -> tuple[int, int]:
        return list(self.h_loc0).index(name), len(self.h_loc0[name])

    def _transform(self, iw: Array) -> Array:
        return self.dlr.on_grid if iw is self.dlr.frequencies else self.dlr.at_fermionic(iw)

    @cached_property
    def _indices(self) -> Array:
        return np.arange(len(self.layout.zeros()))

    @cached_property
    def _smooth(self) -> dict[str, Array]:
        return self.delta.smooth(self.dlr.frequencies)
