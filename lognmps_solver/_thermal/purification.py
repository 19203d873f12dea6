"""Every average from one trajectory ρ(s) = exp(-sH), with an ancilla on every mode."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from .._evolution.sweep import Control, Stopped
from .._evolution.trajectory import Stepping, trajectory
from .._model.anderson import AndersonModel
from .._model.operators import Operator
from .._tensors.mps import Mps
from .._tensors.overlaps import matrix_elements
from .._tensors.tensor import Array
from .measurement import Expectations, neutral_products
from .potentials import potentials
from .probes import Operators, Probes
from .run import Run


@dataclass
class PartialRun:
    """A trajectory under way: all that is needed to continue it."""

    time: float = 0.0
    states: dict[int, Mps] = field(default_factory=dict)
    """By index of the requested time; -1 is the latest state."""
    bond: int = 1
    capped: bool = False
    seconds: float = 0.0
    discarded: float = 0.0


class Purifier:
    """H acts from both sides. That keeps ρ Hermitian, and damps truncation errors in the ancillas too."""

    def __init__(self, model: AndersonModel, probes: Probes) -> None:
        self._probes, self._model = probes, model
        self._lattice = lattice = model.lattice(model.modes)
        self._hamiltonian = lattice.two_sided(model.hamiltonian)
        # Each orbital has another place in the chain, so the mean of equivalent ones has less error than any.
        self._operators = Operators(probes, model)
        self._statics = Expectations(lattice, [*self._operators.statics, model.hamiltonian])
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
        control: Control,
        partial_run: PartialRun,
        after_step: Callable[[PartialRun], None],
    ) -> Run:
        """Continues `partial_run` to s = β and measures."""
        probes, clock = self._probes, time.perf_counter() - partial_run.seconds
        times = np.concatenate([probes.dlr.times, np.array(probes.betas) / 2])
        start = partial_run.states.get(-1) or self._lattice.product({})
        for step in trajectory(self._hamiltonian, start, times, stepping, control, partial_run.time):
            partial_run.states |= {**step.outputs, -1: step.state}
            partial_run.time, partial_run.seconds = step.time, time.perf_counter() - clock
            partial_run.bond = max(partial_run.bond, step.state.max_bond)
            partial_run.capped |= step.capped
            partial_run.discarded = max(partial_run.discarded, step.discarded)
            after_step(partial_run)

        states, count = [partial_run.states[k] for k in range(len(times))], len(probes.dlr.times)
        correlations, spread = self._correlations(states[:count], control)
        statics = self._statics(states[count:])
        vector = self._operators.pack(statics[:, :-1], correlations)
        log_z = np.array([2 * state.log_norm for state in states[count:]])
        probes.layout.view(vector, "potentials")[:] = potentials(
            self._model, np.array(probes.betas), log_z, statics[:, -1].real
        )
        sizes = {
            id(t): t.data.nbytes for state in states for t in (*state.arms[0], *state.arms[1], state.center)
        }
        seconds = time.perf_counter() - clock
        return Run(
            vector,
            spread,
            partial_run.bond,
            partial_run.capped,
            sum(sizes.values()),
            seconds,
            partial_run.discarded,
        )

    def _correlations(self, states: list[Mps], control: Control) -> tuple[Array, float]:
        """Tr[ρ(β-τ) A ρ(τ) B] / Tr[ρ(β-τ) ρ(τ)]. Dividing by the same pair cancels much of its error."""
        elements = self._elements(states, control)
        traces, out = elements[0].real, np.zeros((len(states), len(self._operators.pairs)), complex)
        for k, factor, row, conjugated in self._terms:
            out[:, k] += factor * (elements[row].conj() if conjugated else elements[row]) / traces
        log_norms = np.array([state.log_norm for state in states])
        return out, float(np.ptp(np.log(np.abs(traces)) + log_norms + log_norms[::-1]))

    def _elements(self, states: list[Mps], control: Control) -> Array:
        """[sandwich, time]. Partners take one half of the times each."""
        pairs, partner = list(zip(states[::-1], states, strict=True)), control.partner
        if partner:
            pairs = pairs[len(pairs) // 2 :] if partner.side else pairs[: len(pairs) // 2]
        parts = []
        try:
            for _, group in groupby(pairs, lambda pair: (id(pair[0].arms), id(pair[1].arms))):
                control.poll()
                bras, kets = zip(*group, strict=True)
                parts.append(matrix_elements(self._sandwiches, bras, kets))
        except Stopped:
            if partner:
                partner.exchange(None)
            raise
        theirs = partner.exchange(parts) if partner else []
        if theirs is None:
            raise Stopped
        return np.hstack(theirs + parts if partner and partner.side else parts + theirs)


def rough_free_energy(model: AndersonModel, beta: float, stepping: Stepping, control: Control) -> Run:
    """A run whose vector holds only -log Z / β of impurity and bath. Truncation raises it."""
    started, lattice = time.perf_counter(), model.lattice(model.modes)
    hamiltonian = lattice.two_sided(model.hamiltonian)
    *_, (_, state, _, _, discarded, capped) = trajectory(
        hamiltonian, lattice.product({}), np.array([beta / 2]), stepping, control
    )
    vector, seconds = np.array([-2 * state.log_norm / beta]), time.perf_counter() - started
    return Run(vector, 0.0, state.max_bond, capped, state.nbytes, seconds, discarded)
