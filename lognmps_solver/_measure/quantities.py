"""What a solve is to measure, whatever its method."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Literal

import numpy as np

from .._model.elements import Element
from .._model.equivalence import symmetries
from .._model.operators import Operator
from .._model.problem import ImpurityProblem
from .._options import Invariances, Options
from .._tensors.tensor import Array
from .dlr import Dlr
from .free_elements import free_elements
from .layout import VectorLayout


class Quantities:
    """What is to be measured, in the caller's basis."""

    def __init__(
        self,
        problem: ImpurityProblem,
        dlr: Dlr,
        observables: Mapping[str, Operator],
        correlators: Mapping[str, tuple[Operator, Operator]],
        scan: Sequence[float],
        density_matrix: Invariances | Literal[False] = False,
    ) -> None:
        self.dlr, self.betas = dlr, [problem.beta, *scan]
        self.observables, self.correlators = list(observables.values()), list(correlators.values())
        self.blocks = [name for name, _ in problem.gf_struct]
        self.free_elements = free_elements(density_matrix) if density_matrix else None
        asked = Options(
            observables=observables,
            correlators=correlators,
            scan_betas=tuple(scan),
            density_matrix=density_matrix,
        )
        self.layout = VectorLayout.of(problem, dlr, asked)
        self._symmetries = symmetries(problem)

    @classmethod
    def of(cls, problem: ImpurityProblem, dlr: Dlr, options: Options) -> "Quantities":
        asked = options.observables, options.correlators, options.scan_betas, options.density_matrix
        return cls(problem, dlr, *asked)

    def symmetrised(self, vector: Array) -> Array:
        """The nearest averages with every symmetry of the problem. Equivalent elements are exactly equal."""
        vector, symmetries = vector.copy(), self._symmetries
        if symmetries.projector is not None:
            places = np.column_stack([self.places[element] for element in symmetries.elements])
            vector[places] = (vector[places].view(float) @ symmetries.projector).view(complex)
        for members in symmetries.classes:
            pairs = [(self.places[element], symmetries.relations[element]) for element in members]
            mean = np.mean([relation.inverse(vector[places]) for places, relation in pairs], axis=0)
            for places, relation in pairs:
                vector[places] = relation(mean)
        return vector

    @cached_property
    def places(self) -> dict[Element, Array]:
        """Where all the `parts_of` each element lie in a vector."""
        indices = np.arange(len(self.layout.zeros()))
        return {
            element: np.concatenate([part.ravel() for part in self.parts_of(indices, element)])
            for element in self._symmetries.elements
        }

    def parts_of(self, vector: Array, element: Element) -> tuple[Array, ...]:
        """Views of one element: density [T], Hartree term [T], correlators [rank, 2, 2] and Δ G [rank]."""
        block, i, j = element
        b = self.blocks.index(block)
        kinds = "density", "hartree", "green", "delta_g"
        density, hartree, green, delta_g = (self.layout.view(vector, (kind, b)) for kind in kinds)
        n = self.layout.sizes[b]
        return density[:, i, j], hartree[:, i, j], green[:, i::n, j::n], delta_g[:, i, j]
