"""The error of a table that was printed with few digits.

Where Δ changes by less than the last digit from point to point, the table is a staircase. Its error is then
smooth, and so escapes any estimate from the scatter. It is noise all the same, but one draw for each stair.
"""

from dataclasses import dataclass

import numpy as np

from .._hybridization.digits import rounding_steps


@dataclass(frozen=True, eq=False)
class Rounding:
    """Each is given as [bin, i, j]."""

    step: np.ndarray
    """The largest in the bin. For complex values, it is the modulus of those of the two parts."""
    noise: np.ndarray
    """The white noise on single points that would move sums over many as much."""
    length: np.ndarray
    """The number of points that share their error."""

    def of_orbitals(self, rows: np.ndarray) -> "Rounding":
        return Rounding(*(x[:, rows[:, None], rows] for x in (self.step, self.noise, self.length)))

    def in_basis(self, basis: np.ndarray) -> "Rounding":
        shares = np.abs(basis) ** 2
        step, noise = (np.sqrt(shares.T @ x**2 @ shares) for x in (self.step, self.noise))
        return Rounding(step, noise, shares.T @ self.length @ shares)


def rounding_of(points: np.ndarray, values: np.ndarray, edges: np.ndarray, in_time: bool) -> Rounding | None:
    """Of values (N, n, n), in the bins that start at `edges`, if they show any."""
    parts = np.array([values.real, values.imag] if np.iscomplexobj(values) else [values])
    # A part that vanishes throughout does so by symmetry.
    squares = (rounding_steps(parts) * parts.any(axis=1, keepdims=True)) ** 2
    if not squares.any():
        return None
    lengths = np.apply_along_axis(_stair_lengths, 1, parts)
    if in_time and (at_zero := np.sqrt(squares[parts == 0].max(initial=0.0))):
        _shorten_gaps(points, -np.einsum("mii->im", parts[0]), at_zero, lengths)
    plain, shared = (np.add.reduceat(x.sum(axis=0), edges[:-1]) for x in (squares, squares * lengths))
    return Rounding(
        np.sqrt(np.maximum.reduceat(squares.sum(axis=0), edges[:-1])),
        np.sqrt(shared / 12 / np.diff(edges)[:, None, None]),
        np.maximum(shared / (plain + 1e-300), 1),
    )


def _stair_lengths(column: np.ndarray) -> np.ndarray:
    """For each number, the length of the run of equal ones that it is in."""
    counts = np.diff(np.concatenate([[0], np.flatnonzero(np.diff(column)) + 1, [len(column)]]))
    return np.repeat(counts, counts).astype(float)


def _shorten_gaps(tau: np.ndarray, diagonals: np.ndarray, step: float, lengths: np.ndarray) -> None:
    """Where -Δ(τ) is printed as zero, it may be anything up to half a step. But the way in which it gets
    there usually shows that it is far less, and that stair then counts as a shorter one."""
    bounds = np.full(diagonals.shape, np.inf)
    for orbital, (heights, bound) in enumerate(zip(diagonals, bounds, strict=True)):
        zeros = np.flatnonzero(heights == 0)
        if not 0 < len(zeros) < len(tau) or np.ptp(zeros) >= len(zeros):
            continue
        own = lengths[0, :, orbital, orbital]
        for half, side in zip(
            np.array_split(zeros, 2),
            (np.arange(zeros[0] + 1), np.arange(len(tau) - 1, zeros[-1] - 1, -1)),
            strict=True,
        ):
            if len(side) > 2:
                share = _largest_constant(np.abs(tau[side] - tau[side[0]]), heights[side] / step) / 0.5
                bound[half] = share**2 * len(zeros) + own[side[-2]]
    np.minimum(lengths, np.sqrt(bounds.T[:, :, None] * bounds.T[:, None]), out=lengths)


def _largest_constant(times: np.ndarray, heights: np.ndarray) -> float:
    """That a sum of decaying exponentials can hold, if it rounds to these whole `heights` and ends in 0.

    Without the constant c it is still log-convex: (a - c)(z - c) ≥ (m - c)² at equidistant times.
    """
    earlier, stairs = 2 * times - times[-1], np.flatnonzero(np.diff(heights, prepend=np.inf))
    ceiling = np.interp(earlier, times[stairs], np.log(np.abs(heights[stairs]) + 0.5))  # its chords lie above
    a, m, z = np.exp(ceiling), heights - 0.5, 0.5
    valid = (earlier >= 0) & (m > 0) & (a + z > 2 * m)
    return float(np.clip(((a * z - m**2)[valid] / (a + z - 2 * m)[valid]).min(initial=z), 0, z))
