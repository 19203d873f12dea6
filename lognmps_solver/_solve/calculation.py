"""What rank 0 knows about a solve under way, and the best answer that it has so far."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._bath.fit import BathFit, BathFitter
from .._errors import InputError
from .._evolution.trajectory import Stepping
from .._hybridization.bath import Bath
from .._model.anderson import Arrangement, largest_rate
from .._model.equivalence import slack
from .._model.operators import largest_term
from .._model.symmetry import is_particle_hole_symmetric, local_hamiltonian
from .._results.estimate import SIGMA_MARGIN, Estimate
from .._runtime.checkpoint import Checkpoint
from .._runtime.progress import Progress
from .._runtime.workers import Worker, equip
from .._tensors.tensor import Array
from .._thermal import dlr
from .._thermal.green import Dyson
from .._validation.arrays import largest

ROUNDING = 10 * dlr.ACCURACY
"""No error is claimed to be smaller than this."""
NEGLIGIBLE = 0.4
"""Errors that are this much smaller than those that cannot be lowered add 8% to the total, and are left."""
_RESOLVED_ENERGY, _RESOLVED_INTERACTION = 400.0, 8.0
"""In units of T. Beyond these, the error of the basis in time grows as the root of the energy or of U."""
_PRECISION = 6e-16
"""Of an energy, relative to the highest. A Boltzmann weight has β times that error."""
_LARGEST_SPAN = 1e12
"""Of β times an energy. Rounding alone then takes the default tolerance."""
_FAR = 4.0
"""Levels that compete with the interaction and the hybridization are within this multiple of them."""
_LOWER_EITHER = "lower either. A U that stands for infinity need be no more than 1000 bandwidths"


class NoiseError(NamedTuple):
    """How the noise in Δ moves Σ and the static averages, as `Estimate` takes it."""

    shifts: Array
    floor: float
    size: float
    """All of its effect on G, if that was measured, and else 0."""


@dataclass(frozen=True)
class Answer:
    method: str
    estimate: Estimate
    bath: BathFit
    arrangement: Arrangement | None
    """None if none was chosen."""
    stepping: Stepping
    bond: int
    n_samples: int = 0
    inefficiency: float = 1.0
    seed: int | None = None
    reliable: bool = True
    """Whether there is enough evidence to trust the error estimate."""
    final: bool = False
    """Whether it is what was asked for, and so stands even if an earlier answer was better."""
    settled: bool = False
    """As `WarmStart` has it."""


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
    history: list[tuple[float, float]] = field(default_factory=list)
    """Wall seconds and estimated error of every answer offered."""
    limit: str = ""
    """Why the tolerance was not reached, with the remedy."""
    noise: NoiseError | None = None
    """None for clean input. It is a bound until `measure_noise` has been called."""
    rounding: float = ROUNDING

    def __post_init__(self) -> None:
        problem, options = self.worker.problem, self.worker.options
        # A level that is too far to matter for G still sets the rounding error of every energy.
        given = [largest(delta.energies) for delta in problem.delta.values() if isinstance(delta, Bath)]
        _check_span(problem.beta, farthest := max([self.local_energy, *given]))
        self.fitter = BathFitter(problem, min(options.scan_betas, default=None))
        delta = self.fitter.hybridization()
        coupling = max(np.linalg.norm(bath.couplings, axis=1).max() for bath in delta.tight.values())
        highest = 2 * (self.local_energy + 2 * self.fitter.bandwidth() + 2 * coupling)
        _check_span(problem.beta, highest / 2)
        basis = self.checkpoint.dlr or dlr.build(problem.beta, highest, largest_term(problem.h_int))
        self.checkpoint.dlr = basis
        self.worker.command(equip, basis)
        allowed = slack(highest, problem.beta)
        symmetric = is_particle_hole_symmetric(problem, delta.smooth(basis.frequencies), allowed)
        self.dyson = Dyson(basis, self.worker.probes.layout, problem.h_loc0, delta, symmetric)
        span = problem.beta * highest
        excess = max(span / _RESOLVED_ENERGY, problem.beta * basis.interaction / _RESOLVED_INTERACTION, 1.0)
        self.rounding = ROUNDING * math.sqrt(excess) + _PRECISION * float(max(span, problem.beta * farthest))
        if bounds := [2 * noise.weighted(delta.tight[block]) for block, noise in self.dyson.noise.items()]:
            self.noise = NoiseError(np.zeros((0, len(self.dyson.layout.zeros()))), min(max(bounds), 1.0), 0.0)

    @property
    def goal(self) -> float:
        """The error worth aiming at: the tolerance, unless noise in Δ or rounding puts that out of reach."""
        fixed = math.hypot(self.rounding, self.noise.size if self.noise else 0.0)
        return max(self.worker.options.tolerance, NEGLIGIBLE * fixed)

    @cached_property
    def local_energy(self) -> float:
        """A bound on what adding a particle to the isolated impurity costs."""
        return largest_rate(local_hamiltonian(self.worker.problem))

    @cached_property
    def correlation_energy(self) -> float:
        """The same without levels and fields far beyond the interaction and the bath, which only empty or
        fill their orbitals."""
        problem, baths = self.worker.problem, self.dyson.delta.tight.values()
        coupling = max(np.linalg.norm(bath.couplings, axis=1).max() for bath in baths)
        return min(self.local_energy, _FAR * (largest_rate(problem.h_int) + float(coupling)))

    def why_stopped(self) -> str:
        """The `limit` after a `Stopped`. Before `max_time` that means a stalled local solve, on any rank."""
        if self.worker.clock.left < 0:
            return f"raise max_time, which is {self.worker.options.max_time} s"
        problem = self.worker.problem
        highest = max(self.local_energy, self.fitter.bandwidth())
        return (
            f"beta times the largest energy, {problem.beta:g} x {highest:.3g}, is too much for the time "
            f"evolution; {_LOWER_EITHER}"
        )

    def offer(self, answer: Answer) -> Answer:
        """Keeps the answer if it is the best so far. A later answer of the same method rests on more work,
        so it counts even if its estimate is larger. Returns the answer as it was judged."""
        shifts, floors = dict(answer.estimate.shifts), {**answer.estimate.floors, "rounding": self.rounding}
        if self.noise:
            floors["noise"] = self.noise.floor
            shifts |= {"noise": self.noise.shifts} if len(self.noise.shifts) else {}
        margin = max(answer.estimate.sigma_margin, SIGMA_MARGIN)
        estimate = replace(answer.estimate, shifts=shifts, floors=floors, sigma_margin=margin)
        answer = replace(answer, estimate=estimate)
        self.history.append((self.worker.clock.elapsed, answer.estimate.total))
        errors = answer.estimate.measured.items()
        self.progress.say(", ".join(f"{source} {error:.1e}" for source, error in errors if error > 0), 2)
        best = self.best or answer
        later = answer.method == best.method and answer.n_samples >= best.n_samples
        later &= answer.stepping.max_bond >= best.stepping.max_bond
        if later or answer.final or answer.estimate.total <= best.estimate.total:
            self.best = answer
        return answer


def _check_span(beta: float, energy: float) -> None:
    if beta * energy > _LARGEST_SPAN:
        raise InputError(
            f"beta times the largest energy, {beta:g} x {energy:.3g}, is above {_LARGEST_SPAN:g}, which is "
            f"too much for double precision; {_LOWER_EITHER}"
        )
