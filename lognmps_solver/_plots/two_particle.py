"""The rows of a result's figure for G2 and its vertex, at ω = 0 in the particle-hole channel."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm

from .._results.result import Result
from .curves import legend, printable
from .rows import POINTS

_MOST_ROWS = 2
"""For one band, those of equal and of opposite spins."""
_EITHER_SIDE = 12
"""Frequencies of each sign. They show the diagonals, and take a moment to evaluate."""


def drawn_pairs(result: Result) -> list[tuple[str, str]]:
    return list(result.two_particle)[:_MOST_ROWS]


def two_particle_row(row: Sequence[Axes], result: Result, pair: tuple[str, str]) -> None:
    """Of the element whose connected part is largest."""
    g2, half = result.two_particle[pair], _EITHER_SIDE
    nu = np.pi / result.problem.beta * np.arange(1 - 2 * half, 2 * half, 2)
    connected = g2.iw(0, 1j * nu[:, None], 1j * nu, connected=True).real
    element = np.unravel_index(np.abs(connected).argmax(), connected.shape)[2:]
    vertex = g2.vertex(0, 1j * nu[:, None], 1j * nu).real[:, :, *element]
    name = ", ".join(map(printable, pair)) + f" {list(map(int, element))}" * (connected[0, 0].size > 1)
    for axes, values, title in zip(
        row, (connected[:, :, *element], vertex), ("Connected Re $G^{(2)}$", "Vertex Re $F$"), strict=False
    ):
        image = axes.pcolormesh(nu, nu, values.T, cmap="RdBu_r", norm=CenteredNorm())
        axes.figure.colorbar(image, ax=axes)
        axes.set(xlabel=r"$\nu$", ylabel=r"$\nu'$", title=rf"{title} at $\omega$ = 0: {name}")
    for columns, label in (
        (np.arange(2 * half), r"$\nu' = \nu$"),
        (np.full(2 * half, half), r"$\nu' = \pi T$"),
    ):
        errors = g2.vertex_error(0, 1j * nu, 1j * nu[columns])[:, *element]
        row[2].errorbar(nu, vertex[np.arange(2 * half), columns], errors, label=label, **POINTS)
    row[2].set(xlabel=r"$\nu$", ylabel="Re $F$", title="Cuts through the vertex")
    legend(row[2])
