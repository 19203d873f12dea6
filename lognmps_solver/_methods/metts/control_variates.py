"""Less noise from the equations of motion, which the mean of the samples obeys and a single one does not.

How far a sample breaks them says most of how far it lies from the mean. So that part is fitted and removed.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._hybridization.bath import Bath
from ..._measure import sigma
from ..._measure.dyson import Dyson
from ..._tensors.tensor import Array

_FREQUENCIES = np.array([0, 1, 2, 4, 8])
"""The indices of those at which the equations are used. Higher ones removed no more noise."""
_SECOND_WEIGHT = 3.0
"""The equation for F is broken less than that for G, and tells about as much."""


class Residuals:
    """What averages leave of the two equations of motion, as real numbers.

    Both hold exactly for the discrete bath. They are scaled to be relative changes of G near `typical`.
    """

    def __init__(self, dyson: Dyson, baths: Mapping[str, Bath], typical: Array) -> None:
        iw = 1j * np.pi * (2 * _FREQUENCIES + 1) / dyson.dlr.beta
        self._layout, self._transform, self._blocks = dyson.layout, dyson.dlr.at_fermionic(iw), []
        for block, level in dyson.h_loc0.items():
            parts = dyson.correlators(typical, block, iw)
            size = np.abs(sigma.split(parts)[0]).max(axis=(1, 2), keepdims=True)
            weiss = sigma.inverse_g0(iw, level, baths[block](iw))
            self._blocks.append((weiss, sigma.ratio(parts), size / size.max(), size))

    def __call__(self, vector: Array, constant: float = 0.0) -> Array:
        """Linear in a displacement. For averages themselves, `constant` is one."""
        found = []
        for b, (weiss, typical, weight, size) in enumerate(self._blocks):
            parts = np.tensordot(self._transform, self._layout.view(vector, ("green", b)), 1)
            hartree = self._layout.view(vector, ("hartree", b))[0]
            first, second = sigma.residuals(parts, hartree, weiss, typical, constant)
            found += [weight * first, _SECOND_WEIGHT * weight * size * second]
        return np.concatenate([part.ravel() for part in found]).view(float)


class Regression(NamedTuple):
    """The part of a displacement that its residuals explain, fitted to the scatter of the samples."""

    residuals: Residuals
    slopes: Array
    """[residual, average]."""
    scatter: Array
    """What is left of each displacement by a fit to the others alone, so overfitting hides no error."""

    def cleaned(self, vector: Array, constant: float = 0.0) -> Array:
        return vector - self.residuals(vector, constant) @ self.slopes


def regression(residuals: Residuals, scatter: Array, ridge: float) -> Regression:
    """Combinations of residuals that scatter less than `ridge` times the most are damped. All are if it is
    infinite. The rows of `scatter` are deviations from the mean."""
    u, sizes, vh = np.linalg.svd(np.array([residuals(row) for row in scatter]), full_matrices=False)
    inverses = sizes / (sizes**2 + (ridge * max(sizes[0], 1e-14)) ** 2)
    hat = (u * sizes * inverses) @ u.T
    leverage = np.diag(hat) * len(scatter) / (len(scatter) - 1)
    left = (scatter - hat @ scatter) / (1 - leverage)[:, None]
    return Regression(residuals, (vh.T * inverses) @ (u.T @ scatter), left)
