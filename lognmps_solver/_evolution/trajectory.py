"""exp(-tau H) applied to an MPS, step by step on a logarithmic grid."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._tensors._kernel import condensed, snapshots
from .._tensors.mpo import Mpo
from .._tensors.mps import Mps
from .._tensors.tensor import Array
from .effort import Effort
from .grid import panel_edges, subdivide
from .krylov import Krylov, Ritz
from .steppers import Collocation, Exponential, Stepper
from .sweep import Product, Sweeper, SweepHooks, Truncation

SMALLEST_CUTOFF = 1e-15
"""A density matrix does not resolve smaller weights."""

_SNAPSHOTS = np.array([0.0, 0.02, 0.07, 0.15, 0.3, 0.5, 0.75, 1.0])
"""The bases of a step are built to span the state at these fractions of it."""
_FOCUSED_SNAPSHOTS = np.array([0.0, 0.01, 0.03, 0.07, 0.13, 0.22, 0.35, 0.53, 0.75, 1.0])
"""The same where each weighs as the time that it stands for. With half as many, an error remains that no bond
dimension removes."""
_END_WEIGHT = 3.0
"""The last state of a focused step counts this many times, since the next step starts from it."""
_PASSING_END_WEIGHT = 300.0
"""The same if no state within the step is asked for. It halves what a METTS weight loses."""
_FAINTEST = 0.002
"""Combinations of snapshots are left out if they weigh less than this part of what a bond discards."""
SMALLEST_TAPERED_BOND = 16
"""A smaller bond saves no time, and cannot hold the sectors that the first steps open."""
_LEAST_TAPER = 0.1
"""Of `max_bond`. Without it, at a huge β no rung would give more to the times at which the state forms."""
_RESOLVED = 0.7
"""Where `max_bond` binds, a local solve resolves this part of the discarded weight. Seven times less took a
quarter longer and changed G by a tenth of its error."""
_MAX_FIRST_SWEEPS = 20


@dataclass(frozen=True)
class Stepping:
    """Everything that sets the accuracy of an evolution."""

    cutoff: float
    """Largest weight that a bond may discard in the last step."""
    first_panel: float
    """Upper bound on the length of the first panel: about the inverse of the largest local energy."""
    max_bond: int = Truncation.max_bond
    taper: float = 0.0
    """The cutoff at time t is cutoff * (t / end)^taper. Early errors can grow, and early bonds are small."""
    ratio: float = 2.0
    """Each panel ends this many times later than the one before."""
    steps: int = 1
    """Steps per panel."""
    sweeps: int = 1
    """Sweeps per step. The first step takes as many as it needs."""
    nodes: int = 0
    """Gauss-Legendre nodes per step: 1 is the trapezoid rule, and 0 stands for infinitely many."""
    focused: bool = False
    """Whether the late states of a step matter most. Its crowded early snapshots then weigh little."""
    bond_taper: float = 0.0
    """The bond dimension at time t is at most max_bond * (t / end)^bond_taper."""
    single_precision: bool = False
    """Whether H may be applied in single precision, where a local solve need be no better."""

    def edges(self, end: float) -> Array:
        panels = panel_edges(end, self.first_panel, self.ratio)
        return np.append(subdivide(panels, np.arange(self.steps) / self.steps), end)

    def truncation(self, fraction: float) -> Truncation:
        tapered = round(self.max_bond * max(fraction**self.bond_taper, _LEAST_TAPER))
        bond = min(max(tapered, SMALLEST_TAPERED_BOND), self.max_bond)
        return Truncation(max(self.cutoff * fraction**self.taper, SMALLEST_CUTOFF), bond)

    def snapshots(self, passing: bool) -> tuple[Array, Array]:
        """The fractions of a step at which its bases span the state, and their weights."""
        if not self.focused:
            return _SNAPSHOTS, np.full(len(_SNAPSHOTS), 1 / len(_SNAPSHOTS))
        weights = np.gradient(_FOCUSED_SNAPSHOTS)
        weights[-1] *= _PASSING_END_WEIGHT if passing else _END_WEIGHT
        return _FOCUSED_SNAPSHOTS, weights / weights.sum()


class Step(NamedTuple):
    """A finished step."""

    time: float
    state: Mps
    energy: float
    outputs: dict[int, Mps]
    """The requested states that fall within the step, by their index in `times`."""
    effort: Effort
    """Of this step, but `capped` if any so far was. Bytes and seconds are left to the caller."""


def trajectory(
    hamiltonian: Mpo,
    state: Mps | Product,
    times: Array,
    stepping: Stepping,
    hooks: SweepHooks | None = None,
    start: float = 0.0,
    discarded: float | None = None,
    entangled: bool = False,
) -> Iterator[Step]:
    """Evolves `state` to the largest of `times`. To resume, pass the state, the time and the discarded
    weight of a `Step`. If the first run was given one too, zero, both then agree to the last digit.

    A state that H has already `entangled` needs no extra sweeps in its first step.
    """
    edges = stepping.edges(float(times.max()))
    owner = np.clip(np.searchsorted(edges, times * (1 - 1e-14)), 1, len(edges) - 1)
    sweeper, krylov = Sweeper(state, hamiltonian, hooks), Krylov(stepping.single_precision)
    sweeper.discarded, sweeper.resumable = discarded or 0.0, discarded is not None
    arms = 2 if hooks and hooks.partner else 1  # a partner does about as much on the other arm
    stepper = Collocation(stepping.nodes) if stepping.nodes else Exponential()
    for k in range(int(np.searchsorted(edges, start * (1 + 1e-14), side="right")), len(edges)):
        step, truncation = edges[k] - edges[k - 1], stepping.truncation(edges[k] / edges[-1])
        resolution = max(truncation.cutoff, _RESOLVED * sweeper.discarded)
        krylov.reset()
        members = np.flatnonzero(owner == k)
        local = _LocalStep(krylov, stepper, step, resolution, *stepping.snapshots(passing=not len(members)))
        if k == 1 and not entangled:
            _converge(sweeper, local, truncation)
        else:
            for _ in range(stepping.sweeps):
                sweeper.sweep(local.targets, truncation)
        states, energy = local.states(sweeper, np.append((times[members] - edges[k - 1]) / step, 1.0))
        sweeper.restart(states[-1])
        outputs = dict(zip(members.tolist(), states, strict=False))
        counts = arms * krylov.flops, arms * krylov.solves
        effort = Effort(states[-1].max_bond, sweeper.capped, sweeper.discarded, *counts)
        yield Step(float(edges[k]), states[-1], energy, outputs, effort)


def states_at(
    hamiltonian: Mpo,
    state: Mps | Product,
    times: Array,
    stepping: Stepping,
    hooks: SweepHooks,
    entangled: bool = False,
) -> tuple[list[Mps], Effort]:
    """Those of a whole `trajectory`. The effort has the bytes that they hold."""
    states, effort, nbytes = dict[int, Mps](), Effort(), 0
    for step in trajectory(hamiltonian, state, times, stepping, hooks, entangled=entangled):
        states, effort = states | step.outputs, effort + step.effort
        nbytes += bool(step.outputs) * step.state.nbytes + len(step.outputs) * step.state.center.data.nbytes
    return [states[k] for k in range(len(times))], replace(effort, nbytes=nbytes)


def _converge(sweeper: Sweeper, local: "_LocalStep", truncation: Truncation) -> None:
    """Sweeps until the step stops changing. The initial state may offer no basis to start from, as a
    product state does not, and each sweep adds one order of H to it."""
    previous = local.states(sweeper, np.ones(1))[1]
    for _ in range(_MAX_FIRST_SWEEPS):
        sweeper.sweep(local.targets, truncation)
        energy = local.states(sweeper, np.ones(1))[1]
        resolution = max(100 * max(truncation.cutoff, sweeper.discarded), 1e-12 * abs(energy) * local.step)
        # An error in amplitude shows in the energy only in second order, and so does the gain of a sweep.
        if sweeper.agree(abs(energy - previous) * local.step < resolution):
            return
        previous = energy


class _LocalStep:
    """Solves one time step for the tensor of one site."""

    def __init__(
        self, krylov: Krylov, stepper: Stepper, step: float, cutoff: float, fractions: Array, weights: Array
    ) -> None:
        self.step, self._faintest = float(step), _FAINTEST * cutoff
        self._krylov, self._stepper = krylov, stepper
        self._fractions, self._scales = fractions[::-1].copy(), np.sqrt(weights[::-1])
        self._tolerance = min(3 * math.sqrt(cutoff), 1e-2)
        self._snapshots = np.empty((0, 0))
        """Weighted rows of coefficients in the Lanczos basis, the latest first."""

    def targets(self, hamiltonian: Any, source: Array) -> Array:
        """The last snapshot and a few combinations that span the others, of total weight one."""
        self._krylov.run(hamiltonian, source, self._residual, self._tolerance)
        return self._krylov.combine(condensed(self._snapshots, self._faintest))

    def states(self, sweeper: Sweeper, fractions: Array) -> tuple[list[Mps], float]:
        """The states at these fractions of the step in the sweeper's bases, and <H> in the last one."""
        hamiltonian, source, frame = sweeper.center()
        ritz, norm = self._krylov.run(hamiltonian, source, self._residual, 1e-3 * self._tolerance)
        decay, shift = self._decay(ritz, fractions)
        amplitudes = ritz.vectors[0][:, None] * decay
        centers = self._krylov.combine((ritz.vectors @ amplitudes).T)
        scales = math.log(norm) - shift * self.step * fractions
        states = [frame.with_center(center, scale) for center, scale in zip(centers, scales, strict=True)]
        weights = (amplitudes[:, -1] / np.abs(amplitudes[:, -1]).max()) ** 2
        return states, float(weights @ ritz.values / weights.sum())

    def _decay(self, ritz: Ritz, fractions: Array) -> tuple[Array, float]:
        shift = self._stepper.shift(ritz.energy, ritz.values[0], self.step)
        return self._stepper.decay((ritz.values - shift) * self.step, fractions), shift

    def _residual(self, ritz: Ritz) -> float:
        """The residual of the projected equation, times the time for which it can act."""
        decay, _ = self._decay(ritz, self._fractions)
        self._snapshots, tail = snapshots(ritz.vectors, decay, self._scales)
        acting = self.step / math.sqrt(1 + self.step * ritz.coupling)
        return ritz.coupling * acting * tail
