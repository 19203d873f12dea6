"""Every average from one trajectory ρ(s) = exp(-sH), with an ancilla on every mode."""

import time
from collections.abc import Callable
from dataclasses import replace
from itertools import groupby

import numpy as np

from ..._accuracy.costs import PAIR_SPEED
from ..._evolution.effort import Effort
from ..._evolution.sweep import Abandoned, Stopped, SweepHooks
from ..._evolution.trajectory import Stepping, trajectory
from ..._measure.averages import Averages
from ..._measure.expectations import Expectations, neutral_products
from ..._measure.plan import MeasurementPlan
from ..._measure.potentials import potentials
from ..._measure.quantities import Quantities
from ..._measure.reduced_state import add_density_matrix
from ..._model.anderson import AndersonModel
from ..._model.operators import Operator
from ..._tensors.mps import Mps
from ..._tensors.overlaps import matrix_elements
from ..._tensors.tensor import Array
from .partial_run import PartialRun

_OFF_CENTRE = 1 / 8
"""The τ / β at which static averages are taken again: a time step before that of β/2. Earlier states also
hold fast errors, which have died out by β/2."""


class Purifier:
    """H acts from both sides. That keeps ρ Hermitian, and damps truncation errors in the ancillas too."""

    def __init__(self, model: AndersonModel, quantities: Quantities) -> None:
        self._quantities, self._model = quantities, model
        self._lattice = lattice = model.lattice(model.modes)
        self._hamiltonian = lattice.two_sided(model.hamiltonian)
        # Each orbital has another place in the chain, so the mean of equivalent ones has less error than any.
        self._operators = plan = MeasurementPlan(quantities, model)
        self._statics = Expectations(lattice, plan.symmetric_statics())
        self._energy = Expectations(lattice, [model.hamiltonian])
        rows = {(Operator(1), Operator(1)): 0}
        self._terms: list[tuple[int, complex, int, bool]] = []  # pair, factor, row, conjugated
        for k, factor, a, b in neutral_products(lattice, self._operators.pairs):
            # <B†(τ) A†(0)> is the conjugate of <A(τ) B(0)>.
            known = rows.get((b.dagger(), a.dagger()))
            row = rows.setdefault((a, b), len(rows)) if known is None else known
            self._terms.append((k, factor, row, known is not None))
        self._sandwiches = [lattice.mpo(a, b) for a, b in rows]

    def run(
        self,
        stepping: Stepping,
        hooks: SweepHooks,
        partial_run: PartialRun,
        after_step: Callable[[], None],
    ) -> Averages:
        """Continues `partial_run` to s = β and measures."""
        quantities, earlier = self._quantities, partial_run.effort.seconds
        started, speed = time.perf_counter(), PAIR_SPEED if hooks.partner else 1.0

        def timed(effort: Effort) -> Effort:
            return replace(effort, seconds=earlier + speed * (time.perf_counter() - started))

        times = np.concatenate([quantities.dlr.times, np.array(quantities.betas) / 2])
        start = partial_run.states.get(-1) or self._lattice.product({})
        resumed = partial_run.time, partial_run.discarded
        for step in trajectory(self._hamiltonian, start, times, stepping, hooks, *resumed):
            partial_run.states |= {**step.outputs, -1: step.state}
            partial_run.time, partial_run.discarded = step.time, step.effort.discarded
            partial_run.effort = timed(partial_run.effort + step.effort)
            after_step()

        states, count = [partial_run.states[k] for k in range(len(times))], len(quantities.dlr.times)
        correlations, spread = self._correlations(states[:count], hooks)
        statics = self._statics(states[count:])
        vector = self._operators.pack(statics, correlations)
        off_centre = self._off_centre(states[:count], statics)
        add_density_matrix(vector, quantities, self._model, self._lattice, states[count])
        log_z = np.array([2 * state.log_norm for state in states[count:]])
        quantities.layout.view(vector, "potentials")[:] = potentials(
            self._model, np.array(quantities.betas), log_z, self._energy(states[count:])[:, 0].real
        )
        sizes = {
            id(t): t.data.nbytes for state in states for t in (*state.arms[0], *state.arms[1], state.center)
        }
        effort = timed(replace(partial_run.effort, nbytes=sum(sizes.values())))
        return Averages(vector, effort, spread, off_centre=off_centre)

    def _off_centre(self, states: list[Mps], statics: Array) -> Array:
        """As `Averages` holds it. The `states` are those at the basis's times."""
        dlr, shifts = self._quantities.dlr, np.zeros_like(statics)
        k = int(np.abs(dlr.half - _OFF_CENTRE * dlr.beta).argmin())
        kets, bras = [states[k]], [states[-1 - k]]
        (trace,) = matrix_elements(self._sandwiches[:1], bras, kets)[0].real
        # The mean of both orders is Hermitian, as ρ is.
        shifts[0] = (self._statics(kets, bras)[0] + self._statics(bras, kets)[0]) / (2 * trace) - statics[0]
        return self._operators.pack(shifts, np.zeros((len(states), len(self._operators.pairs))))

    def _correlations(self, states: list[Mps], hooks: SweepHooks) -> tuple[Array, float]:
        """Tr[ρ(β-τ) A ρ(τ) B] / Tr[ρ(β-τ) ρ(τ)]. Dividing by the same pair cancels much of its error."""
        elements = self._elements(states, hooks)
        traces, out = elements[0].real, np.zeros((len(states), len(self._operators.pairs)), complex)
        for k, factor, row, conjugated in self._terms:
            out[:, k] += factor * (elements[row].conj() if conjugated else elements[row]) / traces
        log_norms = np.array([state.log_norm for state in states])
        return out, float(np.ptp(np.log(np.abs(traces)) + log_norms + log_norms[::-1]))

    def _elements(self, states: list[Mps], hooks: SweepHooks) -> Array:
        """[sandwich, time]. Partners take one half of the times each."""
        pairs, partner = list(zip(states[::-1], states, strict=True)), hooks.partner
        if partner:
            pairs = pairs[len(pairs) // 2 :] if partner.side else pairs[: len(pairs) // 2]
        parts = []
        try:
            for _, group in groupby(pairs, lambda pair: (id(pair[0].arms), id(pair[1].arms))):
                hooks.poll()
                bras, kets = zip(*group, strict=True)
                parts.append(matrix_elements(self._sandwiches, bras, kets))
        except Stopped:
            if partner:
                partner.exchange(None)
            raise
        theirs = partner.exchange(parts) if partner else []
        if theirs is None:
            raise Abandoned
        return np.hstack(theirs + parts if partner and partner.side else parts + theirs)


def rough_free_energy(model: AndersonModel, beta: float, stepping: Stepping, hooks: SweepHooks) -> Averages:
    """The vector holds only -log Z / β of impurity and bath. Truncation raises it."""
    lattice = model.lattice(model.modes)
    hamiltonian = lattice.two_sided(model.hamiltonian)
    started, effort = time.perf_counter(), Effort()
    times = stepping.edges(beta / 2)[1:]  # one in every step, which is then truncated as in a full run
    for step in trajectory(hamiltonian, lattice.product({}), times, stepping, hooks):
        effort += step.effort
    effort = replace(effort, seconds=time.perf_counter() - started)
    return Averages(np.array([-2 * step.state.log_norm / beta]), effort)
