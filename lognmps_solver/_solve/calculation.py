"""What rank 0 knows about a solve under way, and the best answer that it has so far."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._bath.fit import BathFit, BathFitter
from .._evolution.trajectory import SMALLEST_CUTOFF, Stepping
from .._model.anderson import largest_rate
from .._model.symmetry import is_particle_hole_symmetric, local_hamiltonian
from .._results.estimate import Estimate
from .._runtime.checkpoint import Checkpoint
from .._runtime.progress import Progress
from .._runtime.workers import Worker, equip
from .._thermal import dlr
from .._thermal.green import Dyson
from .._thermal.purification import Run

ROUNDING = 10 * dlr.ACCURACY
"""No error is claimed to be smaller than this."""


@dataclass(frozen=True)
class Answer:
    method: str
    estimate: Estimate
    bath: BathFit
    stepping: Stepping
    bond: int
    n_samples: int = 0
    inefficiency: float = 1.0
    seed: int | None = None
    reliable: bool = True
    """Whether there is enough evidence to trust the error estimate."""


@dataclass
class Calculation:
    worker: Worker
    checkpoint: Checkpoint
    progress: Progress
    memory: float
    """Bytes that each rank may use."""
    fitter: BathFitter = field(init=False)
    dyson: Dyson = field(init=False)
    best: Answer | None = None
    roughest: Run | None = None
    history: list[tuple[float, float]] = field(default_factory=list)
    """Wall seconds and estimated error of every answer offered."""
    limit: str = ""
    """Why the tolerance was not reached, with the remedy."""

    def __post_init__(self) -> None:
        problem, options = self.worker.problem, self.worker.options
        self.fitter = BathFitter(problem, min(options.scan_betas, default=None))
        delta = self.fitter.hybridization()
        coupling = max(np.linalg.norm(bath.couplings, axis=1).max() for bath in delta.tight.values())
        highest = 2 * (self.local_energy + 2 * self.fitter.bandwidth() + 2 * coupling)
        basis = self.checkpoint.dlr = self.checkpoint.dlr or dlr.build(problem.beta, highest)
        self.worker.command(equip, basis)
        slack = 0.01 * options.tolerance / problem.beta
        symmetric = is_particle_hole_symmetric(problem, delta.smooth(basis.frequencies), slack)
        self.dyson = Dyson(basis, self.worker.probes.layout, problem.h_loc0, delta, symmetric)

    @cached_property
    def local_energy(self) -> float:
        """A bound on what adding a particle to the isolated impurity costs."""
        return largest_rate(local_hamiltonian(self.worker.problem))

    def unseen_errors(self, stepping: Stepping) -> dict[str, float]:
        """Errors that comparing two rungs need not show.

        Both can stop their local solves at the same iteration. Both can also discard the same virtual
        state, and with it an energy of up to cutoff * local_energy, such as a weak superexchange. That
        changes Boltzmann weights β times as much.
        """
        cutoff = max(stepping.cutoff, SMALLEST_CUTOFF)
        lost = cutoff * (1 + 2 * self.worker.problem.beta * self.local_energy)
        return {"step": 3e-5 * math.sqrt(cutoff), "truncation": min(lost, 1.0)}

    def offer(self, answer: Answer, final: bool = False) -> Answer:
        """Keeps the answer if it is the best so far, or `final`. A later estimate of the same method knows
        more than an earlier one, so it counts even if it is larger. Returns the answer as it was judged."""
        floors = {**answer.estimate.floors, "step": max(answer.estimate.floors.get("step", 0.0), ROUNDING)}
        answer = replace(answer, estimate=replace(answer.estimate, floors=floors))
        self.history.append((self.worker.clock.elapsed, answer.estimate.total))
        best = self.best or answer
        newer = (
            best.method == answer.method and (best.reliable or best.n_samples) and answer.estimate.total < 0.1
        )
        met = answer.reliable and answer.estimate.total <= self.worker.options.tolerance
        if final or newer or met or answer.estimate.total <= best.estimate.total:
            self.best = answer
        return answer
