"""Groups of orbitals whose G can be measured apart, so that each gets the work that its own error needs."""

from collections.abc import Sequence

import numpy as np

from ..._measure.quantities import Quantities
from ..._model.anderson import AndersonModel
from ..._model.equivalence import equivalent_modes, symmetries
from ..._model.mode_order import partners
from ..._model.problem import ImpurityProblem
from ..._results.estimate import Estimate
from ..._tensors.tensor import Array

Groups = tuple[tuple[int, ...], ...]
"""The impurity's modes of each channel, by number."""

MISMATCHES = 4
"""Numbers that a sample holds for each of its modes besides the averages, as `SamplePlan` makes them."""


def separate_groups(problem: ImpurityProblem, model: AndersonModel) -> Groups:
    """Modes stay together if G, a symmetry or the model's basis connects them, and so do spin partners."""
    number = {mode: k for k, mode in enumerate(model.orbitals)}
    links = partners(model.orbitals, model.problem.h_int)
    for each in (problem, model.problem):
        found = symmetries(each)
        links += [[number[mode] for mode in modes] for modes in equivalent_modes(each)]
        if found.projector is not None:  # it has a real and an imaginary part for each element
            ends = [[number[block, i], number[block, j]] for block, i, j in found.elements]
            links += [ends[a // 2] + ends[b // 2] for a, b in np.argwhere(found.projector).tolist()]
    for block, u in model.rotations.items():
        links += [[number[block, i], number[block, a]] for i, a in np.argwhere(u).tolist()]
    groups = {k: frozenset([k]) for k in number.values()}
    for link in links:
        joined = frozenset().union(*(groups[k] for k in link))
        groups |= dict.fromkeys(joined, joined)
    return tuple(sorted({tuple(sorted(group)) for group in groups.values()}))


class Partition:
    """Which of the averages each channel supplies. The first has all that belongs to no other.

    A channel's *values* are those averages, and then its mismatches.
    """

    def __init__(self, quantities: Quantities, groups: Groups) -> None:
        layout, self.groups = quantities.layout, groups
        modes = [
            (block, i) for block, n in zip(quantities.blocks, layout.sizes, strict=True) for i in range(n)
        ]
        self.modes = [[modes[k] for k in group] for group in groups]
        self.owners = np.zeros(len(layout.zeros()), int)
        """The channel of each average."""
        for (block, i, j), places in quantities.places.items():
            for g, members in enumerate(self.modes):
                if (block, i) in members and (block, j) in members:
                    self.owners[places] = g
        self._places = [np.flatnonzero(self.owners == g) for g in range(len(groups))]

    def values(self, g: int, vector: Array, mismatches: Array) -> Array:
        return np.concatenate([vector[self._places[g]], mismatches.ravel()])

    def vectors(self, g: int, values: Array) -> Array:
        """The averages in values[..., :], with zeros for those of the other channels."""
        out = np.zeros((*values.shape[:-1], len(self.owners)), complex)
        out[..., self._places[g]] = values[..., : len(self._places[g])]
        return out

    def mismatches(self, g: int, values: Array) -> Array:
        """[mode, kind]."""
        return values[len(self._places[g]) :].real.reshape(-1, MISMATCHES)

    def joined(self, rows: Sequence[Array]) -> Array:
        """Vectors from each channel's rows of values."""
        return overlaid([self.vectors(g, each) for g, each in enumerate(rows)])

    def errors(self, estimate: Estimate) -> Array:
        """The largest error of G in each channel."""
        errors = estimate.element_errors
        return np.array([max(errors[block][i].max() for block, i in members) for members in self.modes])


def overlaid(shifts: Sequence[Array]) -> Array:
    """Displacements of separate channels, added row by row. No average is moved by two, so each keeps its
    error, and there are fewer rows to propagate."""
    out = np.zeros((max(map(len, shifts)), shifts[0].shape[1]), complex)
    for rows in shifts:
        out[: len(rows)] += rows
    return out
