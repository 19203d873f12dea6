"""What a solve is to measure, whatever its method."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._model.equivalence import Element, equivalent_elements
from .._model.operators import Operator
from .._model.problem import ImpurityProblem
from .._options import Options
from .._tensors.tensor import Array
from .dlr import Dlr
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
    ) -> None:
        self.dlr, self.betas = dlr, [problem.beta, *scan]
        self.observables, self.correlators = list(observables.values()), list(correlators.values())
        self.blocks = [name for name, _ in problem.gf_struct]
        self.layout = VectorLayout.of(problem, dlr, len(self.betas), len(observables), len(correlators))
        self._classes = equivalent_elements(problem)

    @classmethod
    def of(cls, problem: ImpurityProblem, dlr: Dlr, options: Options) -> "Quantities":
        return cls(problem, dlr, options.observables, options.correlators, options.scan_betas)

    def symmetrised(self, vector: Array) -> Array:
        """The mean over equivalent elements, which are then exactly equal."""
        vector = vector.copy()
        for members in self._classes:
            for parts in zip(*(self.parts_of(vector, element) for element in members), strict=True):
                mean = np.mean(parts, axis=0)
                for part in parts:
                    part[...] = mean
        return vector

    def parts_of(self, vector: Array, element: Element) -> tuple[Array, ...]:
        """Views of one element: density [T], Hartree term [T], correlators [rank, 2, 2] and Δ G [rank]."""
        block, i, j = element
        b = self.blocks.index(block)
        kinds = "density", "hartree", "green", "delta_g"
        density, hartree, green, delta_g = (self.layout.view(vector, (kind, b)) for kind in kinds)
        n = self.layout.sizes[b]
        return density[:, i, j], hartree[:, i, j], green[:, i::n, j::n], delta_g[:, i, j]
