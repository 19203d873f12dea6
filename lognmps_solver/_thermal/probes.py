"""What is measured, and where each average lies in the one flat vector that holds them all."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod

import numpy as np

from .._model.equivalence import equivalent_blocks
from .._model.operators import Operator, anticommutator, c, commutator
from .._model.problem import ImpurityProblem
from .._tensors.tensor import Array
from .dlr import Dlr


@dataclass(frozen=True)
class VectorLayout:
    """The parts of the vector of averages. T counts the problem's temperature, then the scanned ones.

    ("green", b)     (rank, 2n, 2n)   -<a(τ) b†(0)> with a, b running over d, then q = [d, h_int]
    ("density", b)   (T, n, n)        <d†_j d_i>
    ("hartree", b)   (T, n, n)        <{q_i, d†_j}>
    "observables"    (T, count)
    "correlators"    (rank, count)    <A(τ) B(0)>
    "potentials"     (T, 2)           free energy and entropy; zero under METTS
    """

    sizes: tuple[int, ...]
    rank: int
    temperatures: int
    observables: int
    correlators: int

    @cached_property
    def _places(self) -> dict[object, tuple[slice, tuple[int, ...]]]:
        shapes: dict[object, tuple[int, ...]] = {}
        for b, n in enumerate(self.sizes):
            shapes["green", b] = self.rank, 2 * n, 2 * n
            shapes["density", b] = shapes["hartree", b] = self.temperatures, n, n
        shapes["observables"] = self.temperatures, self.observables
        shapes["correlators"] = self.rank, self.correlators
        shapes["potentials"] = self.temperatures, 2
        stops = np.cumsum([prod(shape) for shape in shapes.values()]).tolist()
        return {
            key: (slice(stop - prod(shape), stop), shape)
            for (key, shape), stop in zip(shapes.items(), stops, strict=True)
        }

    def zeros(self) -> Array:
        return np.zeros(self._places["potentials"][0].stop, complex)

    def view(self, vector: Array, key: object) -> Array:
        span, shape = self._places[key]
        return vector[span].reshape(shape)


class Probes:
    """The operators that both methods measure."""

    def __init__(
        self,
        problem: ImpurityProblem,
        dlr: Dlr,
        observables: Mapping[str, Operator],
        correlators: Mapping[str, tuple[Operator, Operator]],
        scan: Sequence[float],
    ) -> None:
        self.dlr, self.betas = dlr, [problem.beta, *scan]
        names = [name for name, _ in problem.gf_struct]
        sizes = tuple(size for _, size in problem.gf_struct)
        self.layout = VectorLayout(sizes, dlr.rank, len(self.betas), len(observables), len(correlators))
        self._classes = [[names.index(name) for name in members] for members in equivalent_blocks(problem)]
        self.statics: list[Operator] = []
        self.pairs: list[tuple[Operator, Operator]] = []
        """The A and B of every <A(τ) B(0)>."""
        for name, size in problem.gf_struct:
            d = [c(name, i) for i in range(size)]
            q = [commutator(a, problem.h_int) for a in d]
            self.statics += [b.dagger() * a for a, b in product(d, d)]
            self.statics += [anticommutator(a, b.dagger()) for a, b in product(q, d)]
            self.pairs += [(a, b.dagger()) for a, b in product(d + q, d + q)]
        self.statics += observables.values()
        self.pairs += correlators.values()

    def pack(self, statics: Array, correlations: Array) -> Array:
        """The vector for statics[temperature, operator] and correlations[time, pair], made Hermitian
        and averaged over equivalent blocks."""
        vector, coefficients = self.layout.zeros(), self.dlr.fit(correlations)

        def fill(key: object, source: Array) -> Array:
            target = self.layout.view(vector, key)
            count = prod(target.shape[1:])
            target[: len(source)] = source[:, :count].reshape(len(source), *target.shape[1:])
            return source[:, count:]

        for b in range(len(self.layout.sizes)):
            statics = fill(("hartree", b), fill(("density", b), statics))
            coefficients = fill(("green", b), coefficients)
        fill("observables", statics)
        fill("correlators", coefficients)
        for kind, members in product(("green", "density", "hartree"), self._classes):
            parts = [self.layout.view(vector, (kind, b)) for b in members]
            mean = np.mean(parts, axis=0) * (-1 if kind == "green" else 1)
            for part in parts:
                part[:] = (mean + mean.conj().swapaxes(1, 2)) / 2
        return vector
