"""Matsubara data of a causal function, and the fit that they pose."""

from dataclasses import dataclass, replace

import numpy as np

from .._validation.arrays import hermitian_part
from .density import SpectralDensity, hat_transforms
from .entropy import EntropyProblem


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

    def kernel(self, nodes: np.ndarray) -> np.ndarray:
        """What each hat of unit area adds to the values, as [w, hat]."""
        return hat_transforms(nodes, 1j * self.w)

    def values_of(self, density: SpectralDensity) -> np.ndarray:
        return density(1j * self.w)

    def mobility(self, nodes: np.ndarray, width: float) -> np.ndarray:
        squares = nodes[1:-1] ** 2 + self.w[0] ** 2
        return squares / (squares + width**2)

    @property
    def moment_error(self) -> float:
        """How far the total weight may stray: a tenth of what the data could show."""
        size = len(self.w) * len(self.moment)
        return np.min(self.errors * self.w) * np.sqrt(size) / 10 if self.anchored else np.inf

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
        kernel, values = self.kernel(nodes)[:, :, None, None], self.values
        if not self.anchored:
            kernel, values = kernel - self.constant(kernel), values - self.constant(values)
        kernel, values = kernel[:, :, 0, 0] * (total / errors)[:, None], values / errors[:, None, None]
        firm = 1 / self.moment_error
        data = [hermitian_part(values), hermitian_part(-1j * values), firm * np.diag(self.moment)[None]]
        rows = np.vstack([kernel.real, kernel.imag, np.full(kernel.shape[1], firm * total)])
        is_complex = np.abs(values - values.swapaxes(1, 2)).max() > 1e-3 * self.closest
        stacked, mobility = np.concatenate(data), self.mobility(nodes, width)
        return EntropyProblem(rows, stacked if is_complex else stacked.real, mobility, 0.01 * self.closest)
