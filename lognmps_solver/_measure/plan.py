"""The operators whose averages a method must find, and the vector that those fill."""

from collections.abc import Callable
from functools import cached_property
from itertools import product

import numpy as np

from .._model.anderson import AndersonModel
from .._model.elements import Element
from .._model.equivalence import symmetries
from .._model.invariants import symmetric_parts
from .._model.operators import Operator, c, c_dag
from .._model.orbital_basis import rotated
from .._tensors.tensor import Array
from .._validation.arrays import adjoint, hermitian_part
from .quantities import Quantities


class MeasurementPlan:
    """The operators that a method measures on one model, in that model's basis.

    `chosen` picks the elements whose correlators are measured for each class of equivalent ones.
    `statics` has the density and the Hartree term of all `elements`, and `pairs` the four correlators of
    those that are `measured`. The user's quantities follow in both.
    """

    def __init__(
        self,
        quantities: Quantities,
        model: AndersonModel,
        chosen: Callable[[list[Element]], list[Element]] = list,
    ) -> None:
        self._quantities, self._rotations = quantities, model.rotations
        self._baths, self._problem = model.baths, model.problem
        classes, self._relations = symmetries(model.problem).classes, symmetries(model.problem).relations
        self.elements = [element for members in classes for element in members]
        self._classes = [(members, chosen(members)) for members in classes]
        self.measured = [element for _, measured in self._classes for element in measured]
        q = {mode: model.q(mode, model.problem.h_int) for mode in model.orbitals}
        self.statics: list[Operator] = []
        self.pairs: list[tuple[Operator, Operator]] = []
        """The A and B of every <A(τ) B(0)>."""
        for block, i, j in self.elements:
            self.statics += [c_dag(block, j) * c(block, i), model.hartree((block, i), (block, j))]
        for block, i, j in self.measured:
            self.pairs += product((c(block, i), q[block, i]), (c_dag(block, j), q[block, j].dagger()))
        self.statics += [rotated(operator, model.rotations) for operator in quantities.observables]
        self.pairs += [
            (rotated(a, model.rotations), rotated(b, model.rotations)) for a, b in quantities.correlators
        ]

    def symmetric_statics(self) -> list[Operator]:
        """The `statics` for states that break the symmetries: the user's are averaged over them."""
        own = 2 * len(self.elements)
        return self.statics[:own] + symmetric_parts(self.statics[own:], self._problem)

    def pack(self, statics: Array, correlations: Array) -> Array:
        """The vector for statics[temperature, operator] and correlations[time, pair], made Hermitian and
        turned back to the caller's basis. `Quantities.symmetrised` is still to be applied."""
        quantities, layout = self._quantities, self._quantities.layout
        vector, coefficients = layout.zeros(), quantities.dlr.fit(correlations)
        for k, element in enumerate(self.elements):
            density, hartree, *_ = quantities.parts_of(vector, element)
            density[:], hartree[:] = statics[:, 2 * k], statics[:, 2 * k + 1]
        for members, measured in (each for each in self._classes if each[1]):
            own, coefficients = np.split(coefficients, [4 * len(measured)], axis=1)
            each = zip(measured, own.reshape(len(own), -1, 2, 2).swapaxes(0, 1), strict=True)
            green = -np.mean([self._relations[element].inverse(values) for element, values in each], axis=0)
            for element in members:
                quantities.parts_of(vector, element)[2][:] = self._relations[element](green)
        layout.view(vector, "observables")[:] = statics[:, 2 * len(self.elements) :]
        layout.view(vector, "correlators")[:] = coefficients
        for kind, (b, block) in product(("density", "hartree", "green"), enumerate(quantities.blocks)):
            part = layout.view(vector, (kind, b))
            if block in self._rotations:
                u = np.kron(np.eye(2 if kind == "green" else 1), self._rotations[block])
                part[:] = u @ part @ adjoint(u)
            part[:] = hermitian_part(part)
        for b, (n, delta) in enumerate(
            zip(layout.sizes, self._deltas, strict=True) if layout.has_delta_g else ()
        ):
            g = np.tensordot(quantities.dlr.on_grid, layout.view(vector, ("green", b))[:, :n, :n], 1)
            layout.view(vector, ("delta_g", b))[:] = quantities.dlr.fit_fermionic(delta @ g, g @ delta)
        return vector

    @cached_property
    def _deltas(self) -> list[Array]:
        """The Δ of each block's bath, in the caller's basis."""
        deltas = {block: bath(self._quantities.dlr.frequencies) for block, bath in self._baths.items()}
        turned = {block: u @ deltas[block] @ adjoint(u) for block, u in self._rotations.items()}
        return [(deltas | turned)[block] for block in self._quantities.blocks]
