"""What follows from a problem before anything is run: the fit of Δ, the basis in time, the energy scales."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._bath.discrete_bosons import oscillators_for
from .._bath.fit import BathFit, BathFitter
from .._errors import InputError
from .._hybridization.bath import Bath
from .._model.elements import slack
from .._model.operators import largest_rate, largest_term, operator_size
from .._model.oscillators import Oscillators
from .._model.problem import ImpurityProblem
from .._model.spin_rotations import quadrupole_parts
from .._model.symmetry import is_particle_hole_symmetric, local_hamiltonian
from .._options import Options
from .._tensors.tensor import Array
from .._validation.arrays import largest
from . import dlr
from .dyson import Dyson
from .quantities import Quantities

ROUNDING = 10 * dlr.ACCURACY
"""No error is claimed to be smaller than this."""
LOWER_EITHER = "lower either. A U that stands for infinity need be no more than 1000 bandwidths"
_RESOLVED_ENERGY, _RESOLVED_INTERACTION = 400.0, 8.0
"""In units of T. Beyond these, the error of the basis in time grows as the root of the energy or of U."""
_PRECISION = 6e-16
"""Of an energy, relative to the highest. A Boltzmann weight has β times that error."""
_LARGEST_SPAN = 1e12
"""Of β times an energy. Rounding alone then takes the default tolerance."""
_FAR = 4.0
"""Levels that compete with the interaction and the hybridization are within this multiple of them."""


@dataclass(frozen=True)
class Prepared:
    problem: ImpurityProblem
    """With its oscillators."""
    fitter: BathFitter
    quantities: Quantities
    dyson: Dyson
    local_energy: float
    """A bound on what adding a particle to the isolated impurity costs."""
    correlation_energy: float
    """The same without levels and fields far beyond the interaction and the bath, which only empty or fill
    their orbitals."""
    rounding: float
    """The relative error of G that double precision and the basis in time leave."""
    tolerance: float
    memory: float
    """The bytes that a process may use while the others wait for it."""
    highest_energy: float
    """Beyond which no spectrum has weight."""

    @property
    def trusts_kugler(self) -> bool:
        """Whether the correlator I survives truncation. With a boson that follows the charge, it rests on
        states whose weight is of fourth order in the hopping over the frequency."""
        return not any(each.following for each in self.problem._oscillators.members)

    @cached_property
    def quadrupoles(self) -> Array:
        """The size of each observable's part of spin two, where no symmetry averages that away."""
        parts = quadrupole_parts(self.quantities.observables, self.problem)
        return np.array([operator_size(part) * bool(part) for part in parts])

    def n_modes(self, bath: BathFit) -> int:
        """Of the impurity, this bath and the bosons together."""
        return sum(self.dyson.layout.sizes) + bath.n_modes + len(self.problem._oscillators.energies)


def prepare(
    problem: ImpurityProblem,
    options: Options,
    basis: dlr.Dlr | None = None,
    memory: float = math.inf,
    oscillators: Oscillators | None = None,
) -> Prepared:
    """A `basis` and `oscillators` are those of earlier work. Both are kept unless those are too coarse."""
    beta, local = problem.beta, largest_rate(local_hamiltonian(problem))
    # A level that is too far to matter for G still sets the rounding error of every energy.
    given = [largest(delta.energies) for delta in problem.delta.values() if isinstance(delta, Bath)]
    _check_span(beta, farthest := max([local, *given]))
    fitter = BathFitter(problem, min(options.scan_betas, default=None))
    delta = fitter.hybridization()
    coupling = float(max(np.linalg.norm(bath.couplings, axis=1).max() for bath in delta.tight.values()))
    interaction = [problem.h_int]
    if problem._retardation:
        betas = beta, *options.scan_betas
        chosen = oscillators_for(problem, delta.tight, options.tolerance, betas, oscillators)
        problem, basis = problem._replaced(oscillators=chosen), basis if chosen is oscillators else None
        static = chosen.instantaneous([(block, i) for block, size in problem.gf_struct for i in range(size)])
        couplings = [each.coupling / 2 for each in chosen.members]
        interaction = [problem.h_int + static, *couplings]
        local = largest_rate(local_hamiltonian(problem) + static) + sum(map(largest_rate, couplings))
    highest = 2 * (local + 2 * fitter.bandwidth() + 2 * coupling) + problem._oscillators.width
    _check_span(beta, highest / 2)
    basis = basis or dlr.build(beta, highest, max(map(largest_term, interaction)))
    quantities = Quantities.of(problem, basis, options)
    symmetric = is_particle_hole_symmetric(problem, delta.smooth(basis.frequencies), slack(highest, beta))
    dyson = Dyson(basis, quantities.layout, problem.h_loc0, delta, symmetric)
    excess = max(beta * highest / _RESOLVED_ENERGY, beta * basis.interaction / _RESOLVED_INTERACTION, 1.0)
    rounding = ROUNDING * math.sqrt(excess) + _PRECISION * beta * float(max(highest, farthest))
    correlation = min(local, _FAR * (sum(map(largest_rate, interaction)) + coupling))
    return Prepared(
        problem, fitter, quantities, dyson, local, correlation, rounding, options.tolerance, memory, highest
    )


def _check_span(beta: float, energy: float) -> None:
    if beta * energy > _LARGEST_SPAN:
        raise InputError(
            f"beta times the largest energy, {beta:g} x {energy:.3g}, is above {_LARGEST_SPAN:g}, which is "
            f"too much for double precision; {LOWER_EITHER}"
        )
