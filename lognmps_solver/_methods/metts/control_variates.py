"""Less noise from identities that the mean of the samples obeys and a single one does not.

How far a sample breaks them says most of how far it lies from the mean. So that part is fitted and removed.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._measure import sigma
from ..._measure.block_averages import square, transformed
from ..._measure.dyson import Dyson
from ..._tensors.tensor import Array
from .channels import Partition
from .walks import Ensemble

_FREQUENCIES = np.array([0, 1, 2, 4, 8])
"""The indices of those at which the equations of motion are used. Higher ones removed no more noise."""
_SECOND_WEIGHT = 3.0
"""The equation for F is broken less than that for G, and tells about as much."""


class _Block(NamedTuple):
    """A channel's part of one, on those frequencies."""

    name: str
    rows: Array
    weiss: Array
    g: Array
    sigma: Array


class Residuals:
    """What a channel's values leave of the equations of motion, and their mismatches, as real numbers.

    All vanish exactly for the discrete bath. They are scaled to be relative changes of G near `typical`.
    """

    def __init__(
        self, dyson: Dyson, ensemble: Ensemble, partition: Partition, channel: int, typical: Array
    ) -> None:
        iw, vector = 1j * np.pi * (2 * _FREQUENCIES + 1) / dyson.dlr.beta, partition.vectors(channel, typical)
        self._transform = dyson.dlr.at_fermionic(iw)
        self._dyson, self._partition, self._channel, self._blocks = dyson, partition, channel, []
        self._measures_q = ensemble.measures_q
        for block in dyson.h_loc0:
            if len(rows := np.array([i for name, i in partition.modes[channel] if name == block])):
                own = dyson.averages(vector, block).among(rows)
                parts = transformed(self._transform, own.green)
                weiss = sigma.inverse_g0(iw, own.level, square(ensemble.setting.bath[block](iw), rows))
                self._blocks.append(_Block(block, rows, weiss, sigma.split(parts)[0], sigma.ratio(parts)))
        # A jump at β/2 adds itself over iω to the transform. F is G times an energy of about 1 / |G|.
        self._scales = (
            np.array([1 / max(np.abs(block.g).max() for block in self._blocks), 1.0] * 2) / iw[0].imag
        )

    def __call__(self, rows: Array, constant: float = 0.0) -> Array:
        """[row, residual]. Linear in displacements. For averages themselves, `constant` is one."""
        found = []
        for block, _, first, second in self._equations(rows, constant):
            size = np.abs(block.g).max(axis=(1, 2), keepdims=True)
            both = size / size.max() * np.stack([first, _SECOND_WEIGHT * size * second], axis=1)
            found.append(np.ascontiguousarray(both).view(float))
        return np.hstack([each.reshape(len(rows), -1) for each in (*found, self._mismatches(rows))])

    def jumps(self, rows: Array) -> Array:
        """[row, mode]: the mismatch of G at β/2, as the relative change of G(iω) that it amounts to."""
        return self._mismatches(rows)[..., 0]

    def slopes_of(self, changes: Array) -> Array:
        """[residual, value], from the changes[mismatch, value] that go with a unit of each mismatch alone."""
        others = self(changes[:1]).shape[1] - len(changes)
        return np.pad(changes / np.resize(self._scales, len(changes))[:, None], ((others, 0), (0, 0)))

    def effect(self, shifts: Array) -> float:
        """About the relative error of G that these displacements of the values make."""
        return float(np.linalg.norm(self.changes_of_g(shifts), axis=0).max())

    def changes_of_g(self, shifts: Array) -> Array:
        """[displacement, element and frequency], relative to the block's largest |G|. Kugler's Σ is F G⁻¹
        less the second residual."""
        changes = []
        for block, parts, _, second in self._equations(shifts, 0.0):
            g, _, left, _ = sigma.split(parts)
            change = block.g @ (left - block.sigma @ g - second @ block.g) / np.abs(block.g).max()
            changes.append(change.reshape(len(shifts), block.g.size))
        return np.hstack(changes)

    def _mismatches(self, rows: Array) -> Array:
        return np.array([self._partition.mismatches(self._channel, row) for row in rows]) * self._scales

    def _equations(self, rows: Array, constant: float) -> Iterator[tuple[_Block, Array, Array, Array]]:
        """With the correlators and both residuals of each row. The second needs I."""
        vectors = self._partition.vectors(self._channel, rows)
        for block in self._blocks:
            own = self._dyson.averages(vectors, block.name).among(block.rows)
            parts = transformed(self._transform, own.green)
            first, second = sigma.residuals(parts, own.hartree, block.weiss, block.sigma, constant)
            yield block, parts, first, second * self._measures_q


class Regression(NamedTuple):
    """The part of a displacement that its residuals explain, fitted to the scatter of the samples."""

    residuals: Residuals
    slopes: Array
    """[residual, value]."""
    scatter: Array
    """What is left of each displacement by a fit to the others alone, so overfitting hides no error."""

    @classmethod
    def given(cls, residuals: Residuals, slopes: Array, scatter: Array) -> "Regression":
        """With slopes that are known, and so cannot overfit."""
        return cls(residuals, slopes, scatter - residuals(scatter) @ slopes)

    def error_with(self, other: float) -> float:
        """That of G, from the scatter and an `other` source."""
        return math.hypot(self.residuals.effect(self.scatter), other)

    def cleaned(self, rows: Array, constant: float = 0.0) -> Array:
        return rows - self.residuals(rows, constant) @ self.slopes if len(rows) else rows


def regression(residuals: Residuals, scatter: Array, ridge: float) -> Regression:
    """Combinations of residuals that scatter less than `ridge` times the most are damped. All are if it is
    infinite. The rows of `scatter` are deviations from the mean."""
    u, sizes, vh = np.linalg.svd(residuals(scatter), full_matrices=False)
    inverses = sizes / (sizes**2 + (ridge * max(sizes[0], 1e-14)) ** 2)
    hat = (u * sizes * inverses) @ u.T
    leverage = np.diag(hat) * len(scatter) / (len(scatter) - 1)
    left = (scatter - hat @ scatter) / (1 - leverage)[:, None]
    return Regression(residuals, (vh.T * inverses) @ (u.T @ scatter), left)
