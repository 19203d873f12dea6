"""Where each average lies in the one flat vector that holds them all."""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from .._model.problem import ImpurityProblem
from .._options import Options
from .._tensors.tensor import Array
from .dlr import Dlr
from .free_elements import free_elements


@dataclass(frozen=True)
class VectorLayout:
    """The parts of the vector of averages. T counts the problem's temperature, then the scanned ones.

    ("green", b)     (rank, 2n, 2n)   -<a(τ) b†(0)> with a, b running over d, then q = [d, h_int]
    ("density", b)   (T, n, n)        <d†_j d_i>
    ("hartree", b)   (T, n, n)        <{q_i, d†_j}>
    "observables"    (T, count)
    "correlators"    (rank, count)    <A(τ) B(0)>
    "potentials"     (T, 2)           free energy and entropy; zero under METTS
    ("delta_g", b)   (rank, n, n)     Δ G, with the Δ of the bath that was solved; only if there is a U
    "density_matrix" (count,)         the `FreeElements` of the impurity's many-body state; only on request
    """

    sizes: tuple[int, ...]
    rank: int
    temperatures: int
    observables: int
    correlators: int
    has_delta_g: bool
    free_elements: int = 0

    @classmethod
    def of(cls, problem: ImpurityProblem, dlr: Dlr, options: Options) -> "VectorLayout":
        counts = 1 + len(options.scan_betas), len(options.observables), len(options.correlators)
        free = len(free_elements(options.density_matrix)) if options.density_matrix else 0
        sizes = tuple(size for _, size in problem.gf_struct)
        return cls(sizes, dlr.rank, *counts, dlr.interaction > 0, free)

    @cached_property
    def _places(self) -> dict[object, tuple[slice, tuple[int, ...]]]:
        shapes: dict[object, tuple[int, ...]] = {}
        for b, n in enumerate(self.sizes):
            shapes["green", b] = self.rank, 2 * n, 2 * n
            shapes["density", b] = shapes["hartree", b] = self.temperatures, n, n
        shapes["observables"] = self.temperatures, self.observables
        shapes["correlators"] = self.rank, self.correlators
        shapes["potentials"] = self.temperatures, 2
        for b, n in enumerate(self.sizes):
            shapes["delta_g", b] = self.rank * self.has_delta_g, n, n
        shapes["density_matrix"] = (self.free_elements,)
        stops = np.cumsum([prod(shape) for shape in shapes.values()]).tolist()
        return {
            key: (slice(stop - prod(shape), stop), shape)
            for (key, shape), stop in zip(shapes.items(), stops, strict=True)
        }

    def zeros(self) -> Array:
        return np.zeros(self._places["density_matrix"][0].stop, complex)

    def view(self, vector: Array, key: object) -> Array:
        span, shape = self._places[key]
        return vector[span].reshape(shape)
