"""Less noise from identities that the mean of the samples obeys and a single one does not.

How far a sample breaks them says most of how far it lies from the mean. So that part is fitted and removed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._measure import sigma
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

    number: int
    rows: list[int]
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
        self._layout, self._partition, self._channel, self._blocks = dyson.layout, partition, channel, []
        self._measures_q = ensemble.measures_q
        for b, (block, level) in enumerate(dyson.h_loc0.items()):
            if rows := [i for name, i in partition.modes[channel] if name == block]:
                parts = _among(rows, dyson.correlators(vector, block, iw))
                weiss = sigma.inverse_g0(iw, level, ensemble.setting.bath[block](iw))[:, rows][:, :, rows]
                self._blocks.append(_Block(b, rows, weiss, sigma.split(parts)[0], sigma.ratio(parts)))
        # A jump at β/2 adds itself over iω to the transform. F is G times an energy of about 1 / |G|.
        self._scales = (
            np.array([1 / max(np.abs(block.g).max() for block in self._blocks), 1.0] * 2) / iw[0].imag
        )

    def __call__(self, values: Array, constant: float = 0.0) -> Array:
        """Linear in a displacement. For averages themselves, `constant` is one."""
        found = []
        for block, _, first, second in self._equations(values, constant):
            size = np.abs(block.g).max(axis=(1, 2), keepdims=True)
            found.append((size / size.max() * np.array([first, _SECOND_WEIGHT * size * second])).ravel())
        mismatches = self._partition.mismatches(self._channel, values) * self._scales
        return np.concatenate([np.concatenate(found).view(float), mismatches.ravel()])

    def jumps(self, rows: Array) -> Array:
        """[row, mode]: the mismatch of G at β/2, as the relative change of G(iω) that it amounts to."""
        return (
            np.array([self._partition.mismatches(self._channel, row)[:, 0] for row in rows]) * self._scales[0]
        )

    def effect(self, shifts: Array) -> float:
        """About the relative error of G that these displacements of the values make. Kugler's Σ is F G⁻¹ less
        the second residual."""
        squares = np.zeros(1)
        for shift in shifts:
            changes = []
            for block, parts, _, second in self._equations(shift, 0.0):
                g, _, left, _ = sigma.split(parts)
                changes.append(
                    (block.g @ (left - block.sigma @ g - second @ block.g)).ravel() / np.abs(block.g).max()
                )
            squares = squares + np.abs(np.concatenate(changes)) ** 2
        return float(np.sqrt(squares.max()))

    def _equations(self, values: Array, constant: float) -> Iterator[tuple[_Block, Array, Array, Array]]:
        """With the correlators and both residuals. The second needs I."""
        vector = self._partition.vectors(self._channel, values)
        for block in self._blocks:
            measured, hartree = (
                self._layout.view(vector, (kind, block.number)) for kind in ("green", "hartree")
            )
            parts, hartree = (
                _among(block.rows, np.tensordot(self._transform, measured, 1)),
                hartree[0][np.ix_(block.rows, block.rows)],
            )
            first, second = sigma.residuals(parts, hartree, block.weiss, block.sigma, constant)
            yield block, parts, first, second * self._measures_q


def _among(rows: list[int], parts: Array) -> Array:
    """The correlators of these orbitals alone."""
    both = rows + [i + parts.shape[1] // 2 for i in rows]
    return parts[:, both][:, :, both]


class Regression(NamedTuple):
    """The part of a displacement that its residuals explain, fitted to the scatter of the samples."""

    residuals: Residuals
    slopes: Array
    """[residual, value]."""
    scatter: Array
    """What is left of each displacement by a fit to the others alone, so overfitting hides no error."""

    def cleaned(self, values: Array, constant: float = 0.0) -> Array:
        return values - self.residuals(values, constant) @ self.slopes


def regression(residuals: Residuals, scatter: Array, ridge: float) -> Regression:
    """Combinations of residuals that scatter less than `ridge` times the most are damped. All are if it is
    infinite. The rows of `scatter` are deviations from the mean."""
    u, sizes, vh = np.linalg.svd(np.array([residuals(row) for row in scatter]), full_matrices=False)
    inverses = sizes / (sizes**2 + (ridge * max(sizes[0], 1e-14)) ** 2)
    hat = (u * sizes * inverses) @ u.T
    leverage = np.diag(hat) * len(scatter) / (len(scatter) - 1)
    left = (scatter - hat @ scatter) / (1 - leverage)[:, None]
    return Regression(residuals, (vh.T * inverses) @ (u.T @ scatter), left)
