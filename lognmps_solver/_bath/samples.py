"""Hybridization data as weighted rows of a least-squares problem.

On either axis a bath gives Σ_k kernel(x, e_k) v_k v_k†. Splitting Δ(iω) into its Hermitian and
anti-Hermitian parts makes the kernel real and the data Hermitian, as they are in imaginary time.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from .._hybridization.bath import Bath, pole_sum
from .._hybridization.forms import MatsubaraData, TauData
from .._validation.arrays import hermitian_part, largest, scatter
from .rounding import Rounding, rounding_of

BIN_WIDTH = 0.12
"""Relative width of the bins over which dense data are averaged."""

NODES_PER_BIN = 7
"""Interpolation nodes that give the kernel's average over a bin to about 1e-11."""

NOISE_WINDOW = 32
"""Fewest points from which a local noise level is estimated."""


def tau_kernel(beta: float, tau: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """-e^{-τe} / (1 + e^{-βe}), without overflow."""
    distance = np.where(energies >= 0, tau[:, None], beta - tau[:, None])
    return -np.exp(-distance * np.abs(energies)) / (1 + np.exp(-beta * np.abs(energies)))


def error_scale(w: np.ndarray, values: np.ndarray) -> np.ndarray:
    """ω + λ_min(-Im Δ), a lower bound on every singular value of G⁻¹."""
    return w + np.maximum(np.linalg.eigvalsh(hermitian_part(1j * values))[:, 0], 0)


@dataclass(frozen=True, eq=False)
class Series:
    """Values (N, n, n) at ascending times or positive frequencies."""

    beta: float
    points: np.ndarray
    values: np.ndarray
    in_time: bool = False
    rounding: Rounding | None = None

    @classmethod
    def of_table(cls, beta: float, table: MatsubaraData | TauData) -> "Series":
        """With the rounding that its digits show."""
        in_time = isinstance(table, TauData)
        series = cls(beta, table.tau if isinstance(table, TauData) else table.iw.imag, table.values, in_time)
        return replace(series, rounding=rounding_of(series.points, series.values, series.edges, in_time))

    def of_orbitals(self, rows: np.ndarray) -> "Series":
        rounding = self.rounding and self.rounding.of_orbitals(rows)
        return replace(self, values=self.values[:, rows[:, None], rows], rounding=rounding)

    def in_basis(self, basis: np.ndarray, values: np.ndarray) -> "Series":
        """Given its `values` there."""
        return replace(self, values=values, rounding=self.rounding and self.rounding.in_basis(basis))

    @property
    def size(self) -> int:
        return self.values.shape[1]

    @property
    def reach(self) -> float:
        """The energy above which these points cannot tell one pole from another."""
        return 5 / np.diff(self.points).min() if self.in_time else 10 * self.points[-1]

    @cached_property
    def edges(self) -> np.ndarray:
        """Where the logarithmic bins start, followed by N. Time is binned from both ends."""
        x = self.points
        distance = np.minimum(x, self.beta - x) if self.in_time else x
        label = np.floor(np.log(np.maximum(distance / self.beta, 1e-300)) / BIN_WIDTH)
        if self.in_time:
            label = np.where(2 * x > self.beta, -label, label)
        return np.concatenate([[0], np.flatnonzero(np.diff(label)) + 1, [len(x)]])

    @property
    def counts(self) -> np.ndarray:
        return np.diff(self.edges)

    def bin_means(self, values: np.ndarray) -> np.ndarray:
        return (np.add.reduceat(values, self.edges[:-1]).T / self.counts).T

    def bin_noise(self, values: np.ndarray) -> np.ndarray:
        """The white noise on a single point of `values` around each bin, by matrix element."""
        growth = self._noise_growth(values)
        values = (values.T / growth).T
        width = np.maximum(self.counts, NOISE_WINDOW)
        starts = np.maximum(np.minimum(self.edges[:-1] - (width - self.counts) // 2, len(values) - width), 0)
        flat = np.array([scatter(values[start : start + n]) for start, n in zip(starts, width, strict=True)])
        return (flat.T * self.bin_means(growth)).T

    def summed_noise(self, noise: np.ndarray) -> np.ndarray:
        """A `bin_noise`, raised to what the rounding amounts to in sums over many points."""
        return np.maximum(noise, self.rounding.noise) if self.rounding else noise

    def point_noise(self, noise: np.ndarray) -> np.ndarray:
        """A `bin_noise`, raised to the rounding of one point."""
        return np.maximum(noise, self.rounding.step / np.sqrt(12)) if self.rounding else noise

    def mean_noise(self, noise: np.ndarray) -> np.ndarray:
        """What a `bin_noise` and the rounding leave in the mean of each bin."""
        roots = np.sqrt(self.counts)[:, None, None]
        return np.minimum(self.summed_noise(noise) / roots, self.point_noise(noise))

    def transformed_noise(self, noise: np.ndarray, w: np.ndarray) -> np.ndarray:
        """What a `bin_noise` in time, and the rounding, leave in Δ(iw), as [frequency, i, j]."""
        widths, squares = self.bin_means(self.widths)[:, None, None], noise[None] ** 2
        if self.rounding:  # an error adds up along its stair, but only within a period
            coherent = np.clip(2 / (w[:, None, None, None] * widths), 1, self.rounding.length)
            squares = np.maximum(squares, self.rounding.noise**2 * coherent / self.rounding.length)
        total = (squares * widths**2 * self.counts[:, None, None]).sum(axis=1)
        return np.sqrt(total) * np.ones((len(w), 1, 1))

    def _noise_growth(self, values: np.ndarray) -> np.ndarray:
        """The power of `error_scale` that the noise follows. That of a Δ taken from G0 rises as the square,
        so the first window alone would put it far too high at the first frequencies."""
        flat, windows = np.ones(len(values)), (slice(NOISE_WINDOW), slice(NOISE_WINDOW, 4 * NOISE_WINDOW))
        if self.in_time or len(values) < 1.5 * NOISE_WINDOW:
            return flat
        low, high = (largest(scatter(values[window])) for window in windows)
        if not high > 2 * low > 0:
            return flat
        head = error_scale(self.points[: windows[1].stop], self.values[: windows[1].stop])
        scale = np.append(head, self.points[len(head) :] + head[-1] - self.points[len(head) - 1])
        ratio = max(np.median(scale[windows[1]]) / np.median(scale[windows[0]]), 1.5)
        return (scale / scale[0]) ** min(round(np.log(high / low) / np.log(ratio)), 2)

    @property
    def widths(self) -> np.ndarray:
        """The part of 0 to β that each time stands for."""
        return np.diff(np.concatenate([[0], (self.points[1:] + self.points[:-1]) / 2, [self.beta]]))

    def residual(self, bath: Bath) -> np.ndarray:
        if not self.in_time:
            return self.values - bath(1j * self.points)
        chunks = np.array_split(self.points, 1 + len(self.points) // 2**14)
        model = [pole_sum(tau_kernel(self.beta, tau, bath.energies), bath.couplings) for tau in chunks]
        return self.values - np.concatenate(model)


@dataclass(frozen=True, eq=False)
class Samples:
    """Averages of a series over bins; bin b is Σ share[j] f(nodes[j]) from j = starts[b] on."""

    beta: float
    in_time: bool
    nodes: np.ndarray
    shares: np.ndarray
    starts: np.ndarray
    values: np.ndarray
    weights: np.ndarray

    @cached_property
    def target(self) -> np.ndarray:
        """The weighted data, as Hermitian matrices (rows, n, n)."""
        weighted = self.values * self.weights[:, None, None]
        return weighted if self.in_time else hermitian_part(np.concatenate([weighted, -1j * weighted]))

    def rows(self, energies: np.ndarray, derivative: bool = False) -> np.ndarray:
        """The weighted real kernel (rows, K), or its derivative by the energy."""
        if self.in_time:
            kernel = tau_kernel(self.beta, self.nodes, energies)
            if derivative:
                kernel *= self.beta * (1 - np.tanh(self.beta * energies / 2)) / 2 - self.nodes[:, None]
        else:
            kernel = 1 / (1j * self.nodes[:, None] - energies)
            if derivative:
                kernel *= kernel
        if len(self.starts) < len(self.nodes):
            kernel = np.add.reduceat(kernel * self.shares[:, None], self.starts)
        kernel = kernel * self.weights[:, None]
        return kernel if self.in_time else np.concatenate([kernel.real, kernel.imag])

    def cost(self, bath: Bath) -> float:
        """The sum of the squared weighted residuals."""
        return float(np.linalg.norm(pole_sum(self.rows(bath.energies), bath.couplings) - self.target) ** 2)

    def weighted(self, weights: np.ndarray) -> "Samples":
        return replace(self, weights=weights)


def point_samples(beta: float, w: np.ndarray, values: np.ndarray, weights: np.ndarray) -> Samples:
    return Samples(beta, False, w, np.ones(len(w)), np.arange(len(w)), values, weights)


def binned_samples(series: Series) -> Samples:
    """All the data in a number of rows that grows only with the logarithm of their count."""
    unit = chebyshev.chebpts1(NODES_PER_BIN)
    from_moments = np.linalg.inv(chebyshev.chebvander(unit, NODES_PER_BIN - 1))
    nodes, shares = [], []
    for x in np.split(series.points, series.edges[1:-1]):
        if len(x) <= NODES_PER_BIN:
            nodes.append(x)
            shares.append(np.full(len(x), 1 / len(x)))
        else:
            centre, radius = (x[-1] + x[0]) / 2, (x[-1] - x[0]) / 2
            nodes.append(centre + radius * unit)
            shares.append(
                chebyshev.chebvander((x - centre) / radius, NODES_PER_BIN - 1).mean(0) @ from_moments
            )
    starts = np.cumsum([0, *map(len, nodes[:-1])])
    means = series.bin_means(series.values)
    return Samples(
        series.beta,
        series.in_time,
        np.concatenate(nodes),
        np.concatenate(shares),
        starts,
        means,
        np.ones(len(means)),
    )
