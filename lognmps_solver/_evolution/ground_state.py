"""DMRG."""

import math
from typing import Any

from .._tensors.mpo import Mpo
from .._tensors.mps import Mps
from .._tensors.tensor import Array
from .krylov import Krylov, Ritz
from .sweep import Sweeper, SweepHooks, Truncation


def dmrg(
    hamiltonian: Mpo,
    state: Mps,
    truncation: Truncation,
    tolerance: float,
    max_sweeps: int,
    hooks: SweepHooks | None = None,
    scale: float = math.inf,
) -> tuple[float, Mps, bool]:
    """The lowest energy and state of the charge of `state`, and whether the last sweep changed the
    energy by less than `tolerance`. Local solves are judged against the width of the spectrum, or against
    `scale` if that is less: a huge U would otherwise leave all the other energies unresolved."""
    sweeper, krylov = Sweeper(state, hamiltonian, hooks), Krylov()
    energy = change = math.inf

    def residual(ritz: Ritz) -> float:
        spread = max(ritz.values[-1] - ritz.values[0], ritz.coupling, 1e-300)
        return abs(ritz.coupling * ritz.vectors[-1, 0]) / min(spread, scale)

    def lowest(local: Any, guess: Array) -> Array:
        nonlocal energy
        # A local solve need not be much better than the basis that it is done in.
        goal = min(1e-3, max(1e-3 * math.sqrt(change / width), 0.1 * math.sqrt(truncation.cutoff), 1e-12))
        ritz, _ = krylov.run(local, guess, residual, goal)
        energy = float(ritz.values[0])
        return krylov.combine(ritz.vectors[:, :1].T)

    width = max(float(abs(array).max()) for array in hamiltonian.arrays) or 1.0
    for _ in range(max_sweeps):
        previous = energy
        sweeper.sweep(lowest, truncation)
        local, guess, frame = sweeper.center()
        state = frame.with_center(lowest(local, guess)[0], -frame.log_norm)
        sweeper.restart(state)
        change = abs(previous - energy)
        if change < tolerance:
            break
    return energy, state, change < tolerance
