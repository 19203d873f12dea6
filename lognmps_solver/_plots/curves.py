"""Which elements of a result are drawn, and in which colours and labels."""

from collections.abc import Mapping
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._validation.arrays import largest

_MOST_CURVES = 10
MARKERS = "os^vD<>phX"


class Curve(NamedTuple):
    block: str
    i: int
    j: int
    label: str
    color: str
    marker: str

    def of(self, blocks: Mapping[str, np.ndarray]) -> np.ndarray:
        return blocks[self.block][:, self.i, self.j]


def curves_of(blocks: Mapping[str, np.ndarray], resolution: float) -> list[Curve]:
    """The elements worth drawing, diagonal ones first. Those within `resolution` share a curve."""
    elements = [
        (name, i, j)
        for name, values in blocks.items()
        for i, j in combinations_with_replacement(range(values.shape[1]), 2)
        if largest(values[:, i, j]) > resolution * (i != j)
    ]
    groups: list[list[tuple[str, int, int]]] = []
    for name, i, j in sorted(elements, key=lambda element: element[1] != element[2]):
        for group in groups:
            other, k, m = group[0]
            if largest(blocks[name][:, i, j] - blocks[other][:, k, m]) <= 1e-3 * resolution:
                group.append((name, i, j))
                break
        else:
            groups.append([(name, i, j)])

    def label(group: list[tuple[str, int, int]]) -> str:
        names = [printable(name) + f" [{i},{j}]" * (blocks[name].shape[1] > 1) for name, i, j in group]
        return " = ".join(names[:3] + ["..."] * (len(names) > 3))

    return [
        Curve(*group[0], label(group), f"C{k}", MARKERS[k]) for k, group in enumerate(groups[:_MOST_CURVES])
    ]


def printable(name: str) -> str:
    """Matplotlib hides labels that start with an underscore, and typesets those with dollars."""
    plain = name.isprintable() and name[:1] not in ("", "_")
    return (name if plain else ascii(name))[:24].replace("$", r"\$")


def legend(axes: Axes, *extra: Line2D) -> None:
    if handles := [*axes.get_legend_handles_labels()[0], *extra]:
        axes.legend(handles=handles, fontsize="small")
