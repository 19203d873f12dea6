"""Minimally entangled typical thermal states: one step of a walk, and one sample of every average."""

import time
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cache, partial
from math import lcm

import numpy as np

from ..._evolution.application import products
from ..._evolution.effort import Effort
from ..._evolution.ground_state import dmrg
from ..._evolution.sweep import Product, SweepHooks, Truncation
from ..._evolution.trajectory import Stepping, trajectory
from ..._measure.averages import Averages
from ..._measure.expectations import Expectations, neutral_products
from ..._measure.plan import MeasurementPlan
from ..._measure.quantities import Quantities
from ..._measure.reduced_state import add_density_matrix
from ..._model.anderson import AndersonModel
from ..._model.elements import Element
from ..._model.equivalence import equivalent_modes, symmetries
from ..._model.mode_order import repulsion
from ..._model.operators import Operator
from ..._model.problem import ImpurityProblem
from ..._tensors.mpo import Mpo
from ..._tensors.mps import Mps, product_state
from ..._tensors.overlaps import matrix_elements
from ..._tensors.sampling import sample
from ..._tensors.tensor import Array
from .memo import Memo

_OCCUPATION = np.eye(2)
_MIXED = np.array([[1.0, 1.0], [1.0, -1.0]]) / np.sqrt(2)

_INSERTION = 1 / 3
"""The part of β between the configuration and the operator B of <A(τ) B(0)>. With one half, A would reach the
bare configuration at τ = β/2, which gave two to four times the scatter, and heavy tails."""
_SEED_TRUNCATION, _SEED_SWEEPS = Truncation(1e-6, 16), 4
"""A walk only needs to start near the ground state's charges."""
_SEED_SCALE = 1e3
"""In units of T. DMRG resolves a thousandth of this, so a level that a walk cannot flip starts right."""
_OBJECT_BYTES = 1000
"""What the description of its blocks adds to each tensor."""

_Branches = dict[Operator, list[tuple[int, complex, Mpo]]]
"""For each operator that starts a trajectory: the pairs that it serves, with factor and first operator."""


def measuring_trajectories(problem: ImpurityProblem, quantities: Quantities) -> int:
    """About how many a sample has besides the two that move the walk: those of d, d†, q and q† for up to two
    modes of each kind, and two for a correlator."""
    return 4 * sum(min(len(modes), 2) for modes in equivalent_modes(problem)) + 2 * len(
        quantities.correlators
    )


class Sampler:
    """A configuration is the occupation of every mode; those of purified modes are ignored.

    Ancillas let a walk change every charge while each sample conserves them. Without ancillas every
    other collapse is onto (|0> ± |1>) / √2 instead, and charges cannot be used.
    """

    def __init__(
        self, model: AndersonModel, quantities: Quantities, ancillas: Sequence[int], memory: float = 0
    ) -> None:
        """`ancillas` lists the sites that have one. A cold walk often returns to a configuration, so its
        states and samples are kept within this many bytes of `memory`. That changes no digit."""
        self._states, self._samples = Memo[Mps](memory / 2), Memo[Averages](memory / 2)
        self._model, self._quantities, self.hooks = model, quantities, SweepHooks()
        self._lattice = lattice = model.lattice([model.modes[k] for k in ancillas], charges=bool(ancillas))
        self._hamiltonian = lattice.mpo(model.hamiltonian)
        self._between = _OCCUPATION if ancillas else _MIXED
        self._statics = Expectations(lattice, MeasurementPlan(quantities, model).statics)
        self._turns = lcm(*map(len, symmetries(model.problem).classes))
        self._plans: dict[int, tuple[MeasurementPlan, _Branches]] = {}
        self._mpo = cache(lattice.mpo)
        self.effort = Effort()
        """Of the evolutions since the last sample began."""

    def seed(self, rng: np.random.Generator) -> list[int]:
        """A configuration drawn from the ground state over all particle numbers."""
        lattice = self._model.lattice([], charges=False)
        start = product_state(
            lattice.sites, list(rng.normal(size=(len(lattice.sites), 2))), lattice.center, lattice.dtype
        )
        hamiltonian, resolution = lattice.mpo(self._model.hamiltonian), 0.1 / self._quantities.dlr.beta
        settings = _SEED_TRUNCATION, resolution, _SEED_SWEEPS, self.hooks
        return sample(
            dmrg(hamiltonian, start, *settings, scale=_SEED_SCALE / self._quantities.dlr.beta)[1], rng
        )

    def advance(self, configuration: list[int], stepping: Stepping, rng: np.random.Generator) -> list[int]:
        """Two steps of the walk."""
        return self._collapse_twice(self._halfway(configuration, _OCCUPATION, stepping), stepping, rng)

    def measure(
        self,
        configuration: list[int],
        stepping: Stepping,
        turn: int,
        rng: np.random.Generator | None = None,
        share: slice = slice(0, None),
    ) -> tuple[Averages, list[int]]:
        """One sample of the averages and, given `rng`, the configuration two steps on.

        Of equivalent orbitals, the pair whose `turn` it is stands for all. With a `share`, only those
        trajectories are run; the vectors of all shares add up to the sample.

        A sample costs many times more than a step, so the step in between is cheap decorrelation.
        """
        source = self._key(configuration, stepping), "sample"
        key = source, turn % self._turns, repr(share)
        run, state = self._samples.get(key), self._states.get(source)
        if run is None or (state is None and rng is not None):
            run, state = self._sample(configuration, stepping, turn, share)
            self._samples.put(key, run, run.vector.nbytes)
            if rng is not None:
                self._states.put(source, state, _OBJECT_BYTES * len(configuration) + state.nbytes)
        if rng is None or state is None:
            return run, configuration
        return run, self._collapse_twice(state, stepping, rng)

    def log_weight(self, configuration: list[int], stepping: Stepping) -> float:
        """log <i|exp(-βH)|i>."""
        return 2 * self._halfway(configuration, _OCCUPATION, stepping).log_norm

    def _sample(
        self, configuration: list[int], stepping: Stepping, turn: int, share: slice
    ) -> tuple[Averages, Mps]:
        """With the state at β/2.

        <A(τ) B(0)> is sampled as <i| exp(-(β-s-τ)H) A exp(-τH) B exp(-sH) |i> / <i| exp(-βH) |i>, s = β/3.
        """
        started, half, (operators, branches) = (
            time.perf_counter(),
            self._quantities.dlr.half,
            self._plan(turn),
        )
        self.effort = Effort()
        beta = self._quantities.dlr.beta
        times = np.array([_INSERTION * beta, beta / 2, *((1 - _INSERTION) * beta - half)])
        source, state, *bras = self._thermal(configuration, _OCCUPATION, stepping, times)
        pairs = len(operators.pairs)
        values = np.zeros((len(half), 2 * pairs), complex)
        mine = list(branches.items())[share]
        starts = products([self._mpo(b) for b, _ in mine], source, Truncation(1e-15, stepping.max_bond))
        for excited, (_, targets) in zip(starts, mine, strict=True):
            if excited is None:
                continue
            kets = self._evolve(excited, half, replace(stepping, taper=0.0), entangled=True)
            logs = np.array([bra.log_norm + ket.log_norm for bra, ket in zip(bras, kets, strict=True)])
            elements = matrix_elements([mpo for _, _, mpo in targets], bras, kets)
            for (k, factor, _), row in zip(
                targets, elements * np.exp(logs - 2 * state.log_norm), strict=True
            ):
                values[:, k] += factor * row
        correlations = np.concatenate([values[:, :pairs], values[::-1, pairs:]])
        vector = operators.pack(self._statics([state]) * (share.start == 0), correlations)
        if share.start == 0:
            add_density_matrix(vector, self._quantities, self._model, self._lattice, state)
        effort = replace(self.effort, seconds=time.perf_counter() - started)
        return Averages(vector, effort, log_weight=2 * state.log_norm), state

    def _plan(self, turn: int) -> tuple[MeasurementPlan, _Branches]:
        """Beyond β/2, <A(τ) B(0)> is <B(β-τ) A(0)>. Each distinct second operator needs a trajectory."""
        if (turn := turn % self._turns) not in self._plans:
            operators = MeasurementPlan(self._quantities, self._model, partial(self._with_partner, turn))
            _, branches = self._plans[turn] = operators, _Branches()
            pairs = [*operators.pairs, *(pair[::-1] for pair in operators.pairs)]
            for k, factor, a, b in neutral_products(self._lattice, pairs):
                branches.setdefault(b, []).append((k, factor, self._mpo(a)))
        return self._plans[turn]

    def _with_partner(self, turn: int, members: list[Element]) -> list[Element]:
        """The element whose turn it is, and the equivalent one that it repels most: that of the other spin.

        A sample has a magnetic moment, which moves the two in opposite ways. Their mean had a third to a
        sixth of the scatter of either.
        """
        first, *others = members[turn % len(members) :] + members[: turn % len(members)]
        h_int = self._model.problem.h_int
        return [first, *sorted(others, key=lambda other: -repulsion(h_int, first[:2], other[:2]))[:1]]

    def _collapse_twice(self, state: Mps, stepping: Stepping, rng: np.random.Generator) -> list[int]:
        bases = [np.eye(4) if ancilla else self._between for ancilla in self._lattice.purified]
        return sample(self._halfway(sample(state, rng, bases), self._between, stepping), rng)

    def _key(self, outcomes: list[int], stepping: Stepping) -> Hashable:
        return stepping, *(
            x % 2 for x, purified in zip(outcomes, self._lattice.purified, strict=True) if not purified
        )

    def _halfway(self, outcomes: list[int], basis: Array, stepping: Stepping) -> Mps:
        key = self._key(outcomes, stepping), basis is _OCCUPATION
        if (state := self._states.get(key)) is None:
            (state,) = self._thermal(outcomes, basis, stepping, self._quantities.dlr.half[-1:])
            self._states.put(key, state, _OBJECT_BYTES * len(outcomes) + state.nbytes)
        return state

    def _thermal(self, outcomes: list[int], basis: Array, stepping: Stepping, times: Array) -> list[Mps]:
        vectors = {
            mode: basis[outcome % 2] for mode, outcome in zip(self._lattice.modes, outcomes, strict=True)
        }
        return self._evolve(self._lattice.product(vectors), times, stepping)

    def _evolve(
        self, state: Mps | Product, times: Array, stepping: Stepping, entangled: bool = False
    ) -> list[Mps]:
        states: dict[int, Mps] = {}
        nbytes = 0
        for step in trajectory(self._hamiltonian, state, times, stepping, self.hooks, entangled=entangled):
            states |= step.outputs
            nbytes += step.state.nbytes + len(step.outputs) * step.state.center.data.nbytes
            self.effort += replace(step.effort, nbytes=2 * nbytes)  # as many bras as kets are held
        return [states[k] for k in range(len(times))]
