"""What is measured, and where each average lies in the one flat vector that holds them all."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod

import numpy as np

from .._model.anderson import AndersonModel
from .._model.equivalence import Element, equivalent_elements
from .._model.operators import Operator, anticommutator, c, c_dag, commutator
from .._model.orbital_basis import rotated
from .._model.problem import ImpurityProblem
from .._tensors.tensor import Array
from .._validation.arrays import adjoint, hermitian_part
from .dlr import Dlr

_KINDS = ("density", "hartree", "green")


@dataclass(frozen=True)
class VectorLayout:
    """The parts of the vector of averages. T counts the problem's temperature, then the scanned ones.

    ("green", b)     (rank, 2n, 2n)   -<a(τ) b†(0)> with a, b running over d, then q = [d, h_int]
    ("density", b)   (T, n, n)        <d†_j d_i>
    ("hartree", b)   (T, n, n)        <{q_i, d†_j}>
    "observables"    (T, count)
    "correlators"    (rank, count)    <A(τ) B(0)>
    "potentials"     (T, 2)           free energy and entropy; zero under METTS
    ("hopping", b)   (rank, n, n)     Δ G, with the Δ of the bath that was solved; only with `hopping`
    """

    sizes: tuple[int, ...]
    rank: int
    temperatures: int
    observables: int
    correlators: int
    hopping: bool = False

    @classmethod
    def of(cls, problem: ImpurityProblem, dlr: Dlr, *counts: int) -> "VectorLayout":
        """`counts` are those of the temperatures, observables and correlators."""
        temperatures, observables, correlators = counts
        sizes = tuple(size for _, size in problem.gf_struct)
        return cls(sizes, dlr.rank, temperatures, observables, correlators, dlr.interaction > 0)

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
            shapes["hopping", b] = self.rank * self.hopping, n, n
        stops = np.cumsum([prod(shape) for shape in shapes.values()]).tolist()
        return {
            key: (slice(stop - prod(shape), stop), shape)
            for (key, shape), stop in zip(shapes.items(), stops, strict=True)
        }

    def zeros(self) -> Array:
        return np.zeros(self._places["hopping", len(self.sizes) - 1][0].stop, complex)

    def view(self, vector: Array, key: object) -> Array:
        span, shape = self._places[key]
        return vector[span].reshape(shape)


class Probes:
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
        density, hartree, green, hopping = (self.layout.view(vector, (k, b)) for k in (*_KINDS, "hopping"))
        n = self.layout.sizes[b]
        return density[:, i, j], hartree[:, i, j], green[:, i::n, j::n], hopping[:, i, j]


class Operators:
    """The operators that a method measures on one model, in that model's basis.

    `chosen` picks the elements whose correlators are measured for each class of equivalent ones.
    """

    def __init__(
        self, probes: Probes, model: AndersonModel, chosen: Callable[[list[Element]], list[Element]] = list
    ) -> None:
        self._probes, self._rotations = probes, model.rotations
        self._baths = model.baths
        classes = equivalent_elements(model.problem)
        self._elements = [element for members in classes for element in members]
        self._classes = [(members, chosen(members)) for members in classes]
        q = {mode: commutator(c(*mode), model.problem.h_int) for mode in model.orbitals}
        self.statics: list[Operator] = []
        self.pairs: list[tuple[Operator, Operator]] = []
        """The A and B of every <A(τ) B(0)>."""
        for block, i, j in self._elements:
            self.statics += [c_dag(block, j) * c(block, i), anticommutator(q[block, i], c_dag(block, j))]
        for block, i, j in (element for _, measured in self._classes for element in measured):
            self.pairs += product((c(block, i), q[block, i]), (c_dag(block, j), q[block, j].dagger()))
        self.statics += [rotated(operator, model.rotations) for operator in probes.observables]
        self.pairs += [
            (rotated(a, model.rotations), rotated(b, model.rotations)) for a, b in probes.correlators
        ]

    def pack(self, statics: Array, correlations: Array) -> Array:
        """The vector for statics[temperature, operator] and correlations[time, pair], made Hermitian and
        turned back to the caller's basis. `Probes.symmetrised` is still to be applied."""
        probes, layout = self._probes, self._probes.layout
        vector, coefficients = layout.zeros(), probes.dlr.fit(correlations)
        for k, element in enumerate(self._elements):
            density, hartree, *_ = probes.parts_of(vector, element)
            density[:], hartree[:] = statics[:, 2 * k], statics[:, 2 * k + 1]
        for members, measured in self._classes:
            own, coefficients = np.split(coefficients, [4 * len(measured)], axis=1)
            green = -own.reshape(len(own), -1, 2, 2).mean(axis=1)
            for element in members:
                probes.parts_of(vector, element)[2][:] = green
        layout.view(vector, "observables")[:] = statics[:, 2 * len(self._elements) :]
        layout.view(vector, "correlators")[:] = coefficients
        for kind, (b, block) in product(_KINDS, enumerate(probes.blocks)):
            part = layout.view(vector, (kind, b))
            if block in self._rotations:
                u = np.kron(np.eye(2 if kind == "green" else 1), self._rotations[block])
                part[:] = u @ part @ adjoint(u)
            part[:] = hermitian_part(part)
        for b, (n, delta) in enumerate(
            zip(layout.sizes, self._deltas, strict=True) if layout.hopping else ()
        ):
            g = np.tensordot(probes.dlr.on_grid, layout.view(vector, ("green", b))[:, :n, :n], 1)
            layout.view(vector, ("hopping", b))[:] = probes.dlr.fit_fermionic(delta @ g, g @ delta)
        return vector

    @cached_property
    def _deltas(self) -> list[Array]:
        """The Δ of each block's bath, in the caller's basis."""
        deltas = {block: bath(self._probes.dlr.frequencies) for block, bath in self._baths.items()}
        turned = {block: u @ deltas[block] @ adjoint(u) for block, u in self._rotations.items()}
        return [(deltas | turned)[block] for block in self._probes.blocks]
