"""Every average from one trajectory ρ(s) = exp(-sH), with an ancilla on every mode."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit

from .._evolution.sweep import Control
from .._evolution.trajectory import Stepping, trajectory
from .._model.anderson import AndersonModel
from .._model.lattice import Lattice
from .._model.operators import Operator
from .._tensors.mps import Mps
from .._tensors.overlaps import matrix_elements
from .._tensors.tensor import Array
from .measurement import Statics, neutral_products
from .probes import Probes


@dataclass
class Passage:
    """A trajectory under way: all that is needed to continue it."""

    time: float = 0.0
    states: dict[int, Mps] = field(default_factory=dict)
    """By index of the requested time; -1 is the latest state."""
    bond: int = 1
    capped: bool = False
    seconds: float = 0.0


@dataclass(frozen=True)
class Run:
    """The outcome of one trajectory."""

    vector: Array
    spread: float
    """The range of log Tr[ρ(β-τ) ρ(τ)] over τ, which is zero without truncation."""
    bond: int
    capped: bool
    nbytes: int
    seconds: float


def purify(
    model: AndersonModel,
    probes: Probes,
    stepping: Stepping,
    control: Control,
    passage: Passage,
    after_step: Callable[[Passage, float], None],
) -> Run:
    """Continues `passage` to s = β and measures. `after_step` is told the fraction of steps done.

    H acts from both sides. That keeps ρ Hermitian and damps truncation errors in the ancillas too.
    """
    clock = time.perf_counter() - passage.seconds
    lattice = model.lattice(model.modes)
    times = np.concatenate([probes.dlr.times, np.array(probes.betas) / 2])
    edges = stepping.edges(probes.dlr.beta)
    start = passage.states.get(-1) or lattice.product({})
    for step in trajectory(
        lattice.two_sided(model.hamiltonian), start, times, stepping, control, passage.time
    ):
        passage.states |= {**step.outputs, -1: step.state}
        passage.time, passage.seconds = step.time, time.perf_counter() - clock
        passage.bond, passage.capped = max(passage.bond, step.state.max_bond), passage.capped or step.capped
        after_step(passage, float(np.searchsorted(edges, step.time) / (len(edges) - 1)))

    states = [passage.states[k] for k in range(len(times))]
    count = len(probes.dlr.times)
    correlations, spread = _correlations(lattice, probes, states[:count], control)
    statics = Statics(lattice, [*probes.statics, model.hamiltonian])(states[count:])
    vector = probes.pack(statics[:, :-1], correlations)
    log_z = np.array([2 * state.log_norm for state in states[count:]])
    probes.slots.view(vector, "potentials")[:] = _potentials(model, probes.betas, log_z, statics[:, -1].real)
    tensors = {
        id(t): t.data.nbytes for state in states for t in (*state.arms[0], *state.arms[1], state.center)
    }
    return Run(
        vector, spread, passage.bond, passage.capped, sum(tensors.values()), time.perf_counter() - clock
    )


def _correlations(
    lattice: Lattice, probes: Probes, states: list[Mps], control: Control
) -> tuple[Array, float]:
    """Tr[ρ(β-τ) A ρ(τ) B] / Tr[ρ(β-τ) ρ(τ)]. Dividing by the same pair cancels much of its error."""
    products = list(neutral_products(lattice, probes.pairs))
    # <B†(τ) A†(0)> is the conjugate of <A(τ) B(0)>.
    rows: dict[tuple[Operator, Operator], int] = {(Operator(1), Operator(1)): 0}
    for _, _, a, b in products:
        if (b.dagger(), a.dagger()) not in rows:
            rows.setdefault((a, b), len(rows))
    elements = matrix_elements([lattice.mpo(a, b) for a, b in rows], states[::-1], states)
    traces, out = elements[0].real, np.zeros((len(states), len(probes.pairs)), complex)
    for k, factor, a, b in products:
        row = elements[rows[a, b]] if (a, b) in rows else elements[rows[b.dagger(), a.dagger()]].conj()
        out[:, k] += factor * row / traces
    log_norms = np.array([state.log_norm for state in states])
    return out, float(np.ptp(np.log(np.abs(traces)) + log_norms + log_norms[::-1]))


def _potentials(model: AndersonModel, betas: list[float], log_z: Array, energy: Array) -> Array:
    """The free energy and entropy of the whole, less those of the bath alone."""
    beta, levels = np.array(betas), np.array([level.energy for level in model.levels])
    log_z = log_z - np.logaddexp(0, -np.outer(beta, levels)).sum(axis=1)
    energy = energy - expit(-np.outer(beta, levels)) @ levels
    return np.column_stack([-log_z / beta, log_z + beta * energy])
