"""A rough ground state: where the walks start, and about which the operators of a correlator fluctuate."""

import numpy as np

from ..._evolution.ground_state import dmrg
from ..._evolution.sweep import SweepHooks, Truncation
from ..._measure.expectations import Expectations
from ..._measure.quantities import Quantities
from ..._model.anderson import AndersonModel
from ..._model.invariants import symmetric_parts
from ..._model.operators import largest_term
from ..._model.orbital_basis import rotated
from ..._tensors.mps import Mps, product_state

_TRUNCATION, _SWEEPS = Truncation(1e-6, 16), 4
"""A walk only needs to start near the ground state's charges."""
_SCALE = 1e3
"""In units of T. DMRG resolves a thousandth of this, so a level that a walk cannot flip starts right."""


def rough_ground_state(model: AndersonModel, beta: float, rng: np.random.Generator, hooks: SweepHooks) -> Mps:
    """Over all particle numbers."""
    lattice = model.lattice([], charges=False)
    vectors = list(rng.normal(size=(len(lattice.sites), 2)))
    start = product_state(lattice.sites, vectors, lattice.center, lattice.dtype)
    settings = _TRUNCATION, 0.1 / beta, _SWEEPS, hooks
    return dmrg(lattice.mpo(model.hamiltonian), start, *settings, scale=_SCALE / beta)[1]


def typical_means(model: AndersonModel, quantities: Quantities) -> list[complex]:
    """Of A and of B in each correlator in turn. Any numbers would give the same average, so two digits do."""
    operators = [rotated(each, model.rotations) for pair in quantities.correlators for each in pair]
    operators, lattice = symmetric_parts(operators, model.problem), model.lattice([])
    neutral = [bool(each) and not any(charge for _, charge, _ in lattice.parts(each)) for each in operators]
    if not any(neutral):
        return []
    state = rough_ground_state(model, quantities.dlr.beta, np.random.default_rng(0), SweepHooks())
    (means,) = Expectations(model.lattice([], charges=False), operators)([state])
    units = np.array([largest_term(each) or 1.0 for each in operators])
    return (neutral * units * np.round(means / units, 2)).tolist()
