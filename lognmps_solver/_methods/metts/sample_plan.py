"""The operators of one sample of one channel, and the values that their matrix elements make."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from ..._measure.dlr import Dlr
from ..._measure.expectations import Expectations, neutral_products
from ..._measure.plan import MeasurementPlan
from ..._measure.quantities import Quantities
from ..._model.anderson import AndersonModel
from ..._model.equivalence import equivalent_modes
from ..._model.invariants import symmetric_parts
from ..._model.lattice import Lattice
from ..._model.mode_order import repulsion
from ..._model.operators import Mode, Operator, c
from ..._model.problem import ImpurityProblem
from ..._model.symmetry import local_hamiltonian
from ..._tensors.mpo import Mpo
from ..._tensors.tensor import Array
from ..._validation.arrays import adjoint

_OVERLAP = 1 / 24
"""The part of β by which a trajectory goes beyond β/2. It is long enough to show a slope, and adds no
step."""
SLOPE_TIME = 1 / 4
"""The mismatch of a slope is held times this part of β, which makes it about as large as that of a value."""


def measuring_trajectories(problem: ImpurityProblem, quantities: Quantities) -> int:
    """How many a sample has besides the two that move the walk: those of d and d† for up to two modes of each
    kind, and two for a correlator."""
    return 2 * (sum(min(len(modes), 2) for modes in equivalent_modes(problem)) + len(quantities.correlators))


def measured_times(dlr: Dlr) -> Array:
    """The basis's times up to β/2, and one on either side of that."""
    return np.append(dlr.half, dlr.beta * (0.5 + _OVERLAP * np.array([-1, 1])))


def modes_in_turn(problem: ImpurityProblem, modes: Sequence[Mode], turn: int) -> tuple[Mode, ...]:
    """Of each class of these modes, the one whose turn it is, and the equivalent one that it repels most:
    that of the other spin.

    A sample has a magnetic moment, which moves the two in opposite ways. Their mean had a third to a sixth of
    the scatter of either.
    """
    chosen = []
    for members in (each for each in equivalent_modes(problem) if each[0] in modes):
        first, *others = members[turn % len(members) :] + members[: turn % len(members)]
        chosen += [first, *sorted(others, key=lambda other: -repulsion(problem.h_int, first, other))[:1]]
    return tuple(sorted(chosen))


def _centred(
    pairs: Sequence[tuple[Operator, Operator]], means: Sequence[complex]
) -> tuple[list[tuple[Operator, Operator]], list[Operator]]:
    """Each pair less its means, and the operator whose static average makes up for that. A trajectory would
    give the product of the means only as well as its norm, which truncation lowers."""
    both = list(zip(pairs, means[::2], means[1::2], strict=True))
    return [(a - x, b - y) for (a, b), x, y in both], [y * a + x * b - x * y for (a, b), x, y in both]


class SamplePlan:
    """The trajectories of d and d† give a column of G and of F = <<q; d†>>, and so Σ = F G⁻¹. Those of q
    double the work, and add the I of Kugler's Σ.

    A correlator is measured forwards up to β/2, and beyond as <A(τ) B(0)> = <B(β-τ) A(0)>. Around β/2 both
    are known. Their *mismatch* vanishes on average, and tells how far a sample is from the mean.
    """

    def __init__(
        self,
        quantities: Quantities,
        model: AndersonModel,
        lattice: Lattice,
        mpo: Callable[[Operator], Mpo],
        modes: Sequence[Mode],
        columns: Sequence[Mode],
        has_rest: bool,
        measures_q: bool,
        means: Sequence[complex],
    ) -> None:
        """`columns` stand for all `modes`. With `has_rest`, the user's quantities are measured too."""
        self._quantities, self._model, self._measures_q = quantities, model, measures_q
        self._plan = plan = MeasurementPlan(
            quantities, model, lambda members: [e for e in members if (e.block, e.column) in columns]
        )
        statics = plan.symmetric_statics() if has_rest else [Operator()] * len(plan.statics)
        for k, (block, i, _) in enumerate(plan.elements):
            is_own = (block, i) in modes
            statics[2 * k] = plan.statics[2 * k] if is_own else Operator()
            statics[2 * k + 1] = plan.statics[2 * k + 1] if is_own and measures_q else Operator()
        asked = plan.pairs[4 * len(plan.measured) :]
        rest, disconnected = [(Operator(), Operator())] * len(asked), [Operator()] * len(asked)
        if has_rest:
            rest, disconnected = _centred(asked, means or [0.0] * (2 * len(asked)))
        self.statics = Expectations(lattice, statics + symmetric_parts(disconnected, model.problem))
        # With all of H_loc, F has no large part in common with G, and their noise cancels in any basis.
        local, forwards, backwards = local_hamiltonian(model.problem), [], []
        for block, i, j in plan.measured:
            first, second = ([c(block, k), model.q((block, k), local)] for k in (i, j))
            for a, b in product(first, second if measures_q else [second[0], Operator()]):
                forwards.append((a, b.dagger()))
                backwards.append((a.dagger(), b))  # the conjugate, which has the same second operator
        pairs = [*forwards, *rest, *backwards, *(pair[::-1] for pair in rest)]
        self.size = len(pairs)
        self.branches: dict[Operator, list[tuple[int, complex, Mpo]]] = {}
        """For each operator that starts a trajectory: the pairs that it serves, with factor and MPO."""
        for k, factor, a, b in neutral_products(lattice, pairs):
            self.branches.setdefault(b, []).append((k, factor, mpo(a)))
        kinds = {mode: members for members in equivalent_modes(model.problem) for mode in members}
        self._diagonal = [
            [k for k, (block, i, j) in enumerate(plan.measured) if i == j and (block, i) in kinds[mode]]
            for mode in modes
        ]

    def pack(self, statics: Array | None, values: Array) -> tuple[Array, Array]:
        """The averages, and the mismatches [mode, kind], for values[time, pair]. It is linear in both."""
        count = len(self._plan.statics)
        statics = np.zeros((1, count + len(self._quantities.correlators))) if statics is None else statics
        own, (forwards, backwards) = 4 * len(self._plan.measured), np.split(values.copy(), 2, axis=1)
        backwards[:, :own] = backwards[:, :own].conj()
        correlations = np.concatenate([forwards[:-2], backwards[:-2][::-1]])
        correlations[:, 2:own:4] *= 1 if self._measures_q else 2  # half of F_L goes to its adjoint
        correlations[:, own:] += statics[:, count:]
        vector = self._plan.pack(statics[:, :count], correlations)
        for b, (block, level) in enumerate(self._model.problem.h_loc0.items()):
            u, green = (
                self._model.rotations.get(block, np.eye(len(level))),
                self._quantities.layout.view(vector, ("green", b)),
            )
            to_q = np.eye(2 * len(level)) - np.kron([[0, 0], [1, 0]], u @ level @ adjoint(u))
            green[:] = to_q @ green @ adjoint(to_q)
        before, after = (forwards[-2:] - backwards[-2:][::-1])[:, :own:2].real.reshape(2, -1, 2)
        # The value at β/2, and the slope; each of G and then of F.
        both = np.hstack([(before + after) / 2, (after - before) / (2 * _OVERLAP / SLOPE_TIME)])
        return vector, np.array([both[rows].mean(axis=0) for rows in self._diagonal])
