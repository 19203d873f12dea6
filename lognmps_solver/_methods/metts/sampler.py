"""Minimally entangled typical thermal states: the steps of a walk, and the samples of its configurations."""

import time
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from ..._evolution.application import products
from ..._evolution.effort import Effort
from ..._evolution.sweep import Product, SweepHooks, Truncation
from ..._evolution.trajectory import Stepping, states_at
from ..._measure.averages import Averages
from ..._measure.quantities import Quantities
from ..._measure.reduced_state import add_density_matrix
from ..._model.anderson import AndersonModel
from ..._model.operators import Mode
from ..._pilots.pilot import PILOT_BOND
from ..._tensors.mps import Mps
from ..._tensors.overlaps import matrix_elements
from ..._tensors.sampling import sample
from ..._tensors.tensor import Array
from .channels import Groups, Partition
from .ground import rough_ground_state
from .memo import Memo
from .sample_plan import SamplePlan, measured_times, modes_in_turn

_OCCUPATION = np.eye(2)
_MIXED = np.array([[1.0, 1.0], [1.0, -1.0]]) / np.sqrt(2)

_INSERTION = 1 / 3
"""The part of β between the configuration and the operator B of <A(τ) B(0)>. With one half, A would reach the
bare configuration at τ = β/2, which gave two to four times the scatter, and heavy tails."""
_EXCITED_BOND = 0.71
"""Of the states that d and d† start, in units of the configuration's own. Truncation raises the energy of
both, and G feels the difference. At this ratio they lose about as much, which left a third of the error that
equal bonds leave for the same cost of measuring. Going below `PILOT_BOND` would save nothing."""
_OBJECT_BYTES = 1000
"""What the description of its blocks adds to each tensor."""


def joined(parts: Sequence[Averages]) -> Averages:
    """The sample with these `statics` and `excited` parts. In this order, it has the same digits wherever
    they were run."""
    vector, effort = sum(part.vector for part in parts), sum((part.effort for part in parts), Effort())
    return replace(parts[0], vector=np.asarray(vector), effort=effort)


class Sampler:
    """A configuration is the occupation of every mode; those of purified modes are ignored.

    Ancillas let a walk change every charge while each sample conserves them. Without ancillas every
    other collapse is onto (|0> ± |1>) / √2 instead, and charges cannot be used.
    """

    def __init__(
        self,
        model: AndersonModel,
        quantities: Quantities,
        ancillas: Sequence[int],
        groups: Groups = (),
        measures_q: bool = False,
        memory: float = 0,
        means: Sequence[complex] = (),
    ) -> None:
        """`ancillas` lists the sites that have one. Without `groups` there is one channel. A cold walk often
        returns to a configuration, so its states are kept within half of these bytes of `memory`. That
        changes no digit. The `means` are as `typical_means` gives them."""
        self._states = Memo[Mps](memory / 2)
        self._model, self._quantities, self._hooks = model, quantities, SweepHooks()
        self._lattice = lattice = model.lattice([model.modes[k] for k in ancillas], charges=bool(ancillas))
        self._hamiltonian, self._mpo = lattice.mpo(model.hamiltonian), cache(lattice.mpo)
        self._between = _OCCUPATION if ancillas else _MIXED
        self._partition = Partition(quantities, groups or (tuple(range(len(model.orbitals))),))
        self._measures_q, self._means = measures_q, means
        self._plans: dict[tuple[Mode, ...], SamplePlan] = {}
        self._last: tuple[Hashable, list[Mps], Effort] | None = None
        """The trajectory of the latest configuration, which all channels and the next step share."""

    def begin(self, hooks: SweepHooks) -> None:
        """For a new task. Partners must run the same trajectories, and those are not quite a single
        rank's."""
        if hooks.partner or self._hooks.partner:
            self._last = None
        self._hooks = hooks

    def seed(self, rng: np.random.Generator) -> list[int]:
        """A configuration drawn from the ground state over all particle numbers."""
        return sample(rough_ground_state(self._model, self._quantities.dlr.beta, rng, self._hooks), rng)

    def advance(self, configuration: list[int], stepping: Stepping, rng: np.random.Generator) -> list[int]:
        """Two steps of the walk. A sample costs several times more, so the second is cheap decorrelation."""
        bases = [np.eye(4) if ancilla else self._between for ancilla in self._lattice.purified]
        between = sample(self._halfway(configuration, _OCCUPATION, stepping), rng, bases)
        return sample(self._halfway(between, self._between, stepping), rng)

    def weigh(self, configuration: list[int], stepping: Stepping) -> Averages:
        """With no vector, but log <i|exp(-βH)|i>."""
        (_, state, *_), effort = self._thermal(configuration, _OCCUPATION, stepping)
        return Averages(np.zeros(0), effort, log_weight=2 * state.log_norm)

    def measure(self, configuration: list[int], stepping: Stepping, turn: int, channel: int = 0) -> Averages:
        """One sample of a channel's values, with equivalent elements averaged. Of equivalent orbitals, the
        pair whose `turn` it is stands for all."""
        first, states = (
            self.statics(configuration, stepping, turn, channel),
            self.states(configuration, stepping),
        )
        return joined([first, *self.excited(states, stepping, turn, channel)])

    def states(self, configuration: list[int], stepping: Stepping) -> list[Mps]:
        """All that `excited` needs of a configuration."""
        return self._thermal(configuration, _OCCUPATION, stepping)[0]

    def branches(self, turn: int, channel: int) -> int:
        """The number of trajectories that `excited` runs."""
        return len(self._plan(turn, channel).branches)

    def statics(self, configuration: list[int], stepping: Stepping, turn: int, channel: int = 0) -> Averages:
        """The part of a sample that needs only the configuration's own trajectory."""
        plan, quantities = self._plan(turn, channel), self._quantities
        (_, state, *bras), effort = self._thermal(configuration, _OCCUPATION, stepping)
        started = time.perf_counter() - effort.seconds
        vector, mismatches = plan.pack(plan.statics([state]), np.zeros((len(bras), plan.size), complex))
        if channel == 0:
            add_density_matrix(vector, quantities, self._model, self._lattice, state)
        own = self._partition.values(channel, quantities.symmetrised(vector), mismatches)
        effort = replace(effort, seconds=time.perf_counter() - started)
        return Averages(own, effort, log_weight=2 * state.log_norm)

    def excited(
        self, states: list[Mps], stepping: Stepping, turn: int, channel: int, share: slice = slice(None)
    ) -> Iterator[Averages]:
        """The other parts, one for each operator B. <A(τ) B(0)> is sampled as

        <i| exp(-(β-s-τ)H) A exp(-τH) B exp(-sH) |i> / <i| exp(-βH) |i>.
        """
        plan, (source, state, *bras) = self._plan(turn, channel), states
        times, mine = measured_times(self._quantities.dlr), list(plan.branches.items())[share]
        bond = max(round(_EXCITED_BOND * stepping.max_bond), PILOT_BOND)
        bond = stepping.max_bond if self._measures_q else min(bond, stepping.max_bond)
        own, started = replace(stepping, taper=0.0, max_bond=bond), time.perf_counter()
        starts = products([self._mpo(b) for b, _ in mine], source, Truncation(1e-15, bond))
        for start, (_, targets) in zip(starts, mine, strict=True):
            values, effort = np.zeros((len(times), plan.size), complex), Effort()
            if start is not None:
                kets, effort = self._evolve(start, times, own, entangled=True)
                logs = np.array([bra.log_norm + ket.log_norm for bra, ket in zip(bras, kets, strict=True)])
                elements = matrix_elements([mpo for _, _, mpo in targets], bras, kets)
                for (k, factor, _), row in zip(
                    targets, elements * np.exp(logs - 2 * state.log_norm), strict=True
                ):
                    values[:, k] += factor * row
            vector, mismatches = plan.pack(None, values)
            part = self._partition.values(channel, self._quantities.symmetrised(vector), mismatches)
            yield Averages(part, replace(effort, seconds=-started + (started := time.perf_counter())))

    def _plan(self, turn: int, channel: int) -> SamplePlan:
        modes = self._partition.modes[channel]
        if (columns := modes_in_turn(self._model.problem, modes, turn)) not in self._plans:
            self._plans[columns] = SamplePlan(
                self._quantities,
                self._model,
                self._lattice,
                self._mpo,
                modes,
                columns,
                not channel,
                self._measures_q,
                self._means,
            )
        return self._plans[columns]

    def _key(self, outcomes: list[int], stepping: Stepping) -> Hashable:
        return stepping, *(
            x % 2 for x, purified in zip(outcomes, self._lattice.purified, strict=True) if not purified
        )

    def _halfway(self, outcomes: list[int], basis: Array, stepping: Stepping) -> Mps:
        key = self._key(outcomes, stepping), basis is _OCCUPATION
        if (state := self._states.get(key)) is None:
            state = self._thermal(outcomes, basis, stepping)[0][1]
            self._states.put(key, state, _OBJECT_BYTES * len(state) + state.nbytes)
        return state

    def _thermal(self, outcomes: list[int], basis: Array, stepping: Stepping) -> tuple[list[Mps], Effort]:
        """The states at the insertion, at β/2, and at the times at which they meet an excited one. The walk
        takes the same trajectory, so that truncation gives it the weights that the samples report."""
        key, dlr = (self._key(outcomes, stepping), basis is _OCCUPATION), self._quantities.dlr
        if self._last is None or self._last[0] != key:
            self._last, pairs = None, zip(self._lattice.modes, outcomes, strict=True)
            start = self._lattice.product({mode: basis[outcome % 2] for mode, outcome in pairs})
            meetings = (1 - _INSERTION) * dlr.beta - measured_times(dlr)
            self._last = (
                key,
                *self._evolve(start, np.array([_INSERTION * dlr.beta, dlr.beta / 2, *meetings]), stepping),
            )
        return self._last[1:]

    def _evolve(
        self, state: Mps | Product, times: Array, stepping: Stepping, entangled: bool = False
    ) -> tuple[list[Mps], Effort]:
        started = time.perf_counter()
        states, effort = states_at(self._hamiltonian, state, times, stepping, self._hooks, entangled)
        # As many bras as kets are held.
        return states, replace(effort, nbytes=2 * effort.nbytes, seconds=time.perf_counter() - started)
