"""Which particle numbers to diagonalise, what that costs, and the error of leaving out the others.

The thermal state is cut down to a window of particle numbers. What remains is stationary, so its averages
obey the equations of motion, and Σ and G agree. Each average is (1 - w) times ours plus w times that of the
other states, where w is their weight.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import entr

from ..._bath.fit import BathFit
from ..._measure.fock import MOST_BITS, by_charge, states_with
from ..._measure.prepared import Prepared
from ..._measure.quantities import Quantities
from ..._model.anderson import AndersonModel, Arrangement
from ..._model.operators import Operator, particles_added
from ..._results.estimate import Estimate
from ..._tensors.tensor import Array
from .bounds import log_weights
from .memory import bytes_needed

_SHARE = 0.1
"""Of the tolerance. The weights fall so fast with N that a larger share would seldom save a sector."""
_BASE_WORK, _GROWTH, _MOST_WORK = 1e9, 1.6, 5e11
"""Work is the sum of the cubed sizes of the sectors, of which a core does 5e9 a second. What is allowed grows
by a factor with each spin-orbital, more slowly than the cost of a purification, from half a second for one
band to the work of an f shell with no symmetry but N."""
_COMPLEX = 4
"""The factor on the work of a complex matrix."""
_SECTOR_WORK = 5e5
"""What Python spends on a sector of any size, for each spin-orbital."""
_LARGEST_SECTOR = 3500
"""A half-filled f shell has 3432 states, and with its neighbours takes 2 GB."""
_UNSORTED = Arrangement("halves")
"""The order that is quickest to find. The sectors do not depend on it."""


class Window(NamedTuple):
    occupied: range
    """The particle numbers of the thermal state."""
    left_out: tuple[float, ...] = ()
    """For each temperature, a bound on the weight of all others. Empty if there are none."""


def reached_from(occupied: range, modes: int, quantities: Quantities) -> range:
    """With the particle numbers to which G and the correlators lead."""
    words = (word for pair in quantities.correlators for operator in pair for word, _ in operator)
    reach = max([1, *(abs(particles_added(word)) for word in words)])
    return range(max(occupied.start - reach, 0), min(occupied.stop + reach, modes + 1))


def affordable_window(prepared: Prepared, bath: BathFit, most_states: int) -> Window | None:
    """The narrowest that is sure to meet the tolerance, unless that is too much to diagonalise."""
    problem, quantities = prepared.problem, prepared.quantities
    if prepared.n_modes(bath) > MOST_BITS or problem._retardation:
        return None
    weights = np.exp(np.minimum(log_weights(problem, bath, np.array(quantities.betas)), 0.0))

    def numbers(window: Window) -> range | None:
        reached = reached_from(window.occupied, modes := weights.shape[1] - 1, quantities)
        # A half-filled model that is mostly bath is what matrix product states do best.
        if modes // 2 in window.occupied and modes > 2 * sum(quantities.layout.sizes):
            return None
        return reached if sum(math.comb(modes, n) for n in reached) <= most_states else None

    allowed = _SHARE * prepared.tolerance
    if numbers(_narrowest(weights, allowed)) is None:  # most problems end here, before a model is built
        return None
    model = AndersonModel(problem, bath, _UNSORTED)
    # The spectrum's second moment is at most E², so that |G(iω)| ≥ ω / (ω + E)².
    w = prepared.dyson.dlr.frequencies.imag
    least_g = float(np.max(w / (w + model.energy_scale) ** 2))
    window = _narrowest(weights, allowed / _error_per_weight(problem.beta, least_g))
    reached = numbers(window)
    return window if reached is not None and _is_affordable(prepared, model, reached) else None


def with_left_out(estimate: Estimate, quantities: Quantities, window: Window, modes: int) -> Estimate:
    """With the bounds for the states outside the window, as the error of truncation."""
    if not window.left_out:
        return estimate
    layout, w, betas = quantities.layout, np.array(window.left_out), np.array(quantities.betas)
    shift = layout.zeros()
    for b in range(len(layout.sizes)):
        layout.view(shift, ("density", b))[:] = w[:, None, None]
    layout.view(shift, "observables")[:] = np.outer(2 * w, [_norm(a) for a in quantities.observables])
    products = [2 * w[0] * _norm(a) * _norm(b) for a, b in quantities.correlators]
    constant = np.outer(np.ones(len(quantities.dlr.times)), products)
    layout.view(shift, "correlators")[:] = quantities.dlr.fit(constant)
    entropy = w * modes * math.log(2) + entr(w) + entr(1 - w)
    layout.view(shift, "potentials")[:] = np.column_stack([-np.log1p(-w) / betas, entropy])
    floor = w[0] * _error_per_weight(betas[0], min(estimate.g_scale.values()))
    shifts, floors = {"truncation": shift[None]}, {"truncation": float(floor)}
    return replace(estimate, shifts={**estimate.shifts, **shifts}, floors={**estimate.floors, **floors})


def _error_per_weight(beta: float, g: float) -> float:
    """Relative to a largest |G| of `g`. No state has a |G| above β / π."""
    return 1 + beta / (math.pi * g)


def _narrowest(weights: Array, allowed: float) -> Window:
    """It leaves out no more than `allowed` at any temperature."""
    first = last = int(np.argmax(weights[0]))
    while True:
        below, above = weights[:, :first].sum(axis=1), weights[:, last + 1 :].sum(axis=1)
        if (below + above).max() <= allowed:
            return Window(range(first, last + 1), tuple((below + above).tolist()))
        first, last = (first - 1, last) if below.max() > above.max() else (first, last + 1)


def _is_affordable(prepared: Prepared, model: AndersonModel, numbers: range) -> bool:
    """In work and in memory."""
    orbitals, factor = len(model.orbitals), _COMPLEX if model.dtype is complex else 1
    work, sectors = min(_BASE_WORK * _GROWTH**orbitals, _MOST_WORK), []
    for n in numbers:
        sizes = [len(each) for each in by_charge(states_with(len(model.modes), n), model.charges).values()]
        work -= sum(factor * size**3 + _SECTOR_WORK * orbitals for size in sizes)
        if work < 0 or max(sizes) > _LARGEST_SECTOR:
            return False
        sectors.append(sizes)
    return bytes_needed(model, prepared.quantities, sectors) <= prepared.memory


def _norm(operator: Operator) -> float:
    """A bound on it."""
    return sum(abs(value) for _, value in operator)
