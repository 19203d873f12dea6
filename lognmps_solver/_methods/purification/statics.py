"""The truncation errors of a purification's static averages, moments and correlators.

The constants were fitted to the first seven rounds of models in benchmarks/calibration.py, which reports on
others.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..._accuracy.statics import Floors, own_errors, uniform_floors
from ..._evolution.trajectory import SMALLEST_TAPERED_BOND
from ..._measure.prepared import Prepared
from ..._measure.readings import Readings, changes_by
from ..._model.equivalence import equivalent_modes
from ..._results.estimate import Estimate
from ..._tensors.tensor import Array
from .rung import RUNG_RATIO, Rung

_STEEPER = 1.1
"""A static average is taken in one state, and its error falls as this power of the signs of error."""
_SLOWEST_FALL = 0.75
"""The most of its error that a rung is taken to leave, so that the series of further changes has a sum."""
_WEIGHTS: dict[str, Array | float] = {
    "density": 1.1,
    "moments": np.array([[1.2], [3.4]]),
    "observables": 2.0,
    "potentials": 1.2,
    "correlators": 1.8,
}
"""Of the changes. An observable has no like quantities to go by, and the tail of Σ converges
erratically."""
_SPREAD_IN_CORRELATOR, _SPREAD_IN_POTENTIALS = 0.15, 1.8
"""The spread is an error of ln Z. A correlator has a part of it, since its two states lie far apart in
time."""
_RESPONSES = 0.15, 0.3
"""Over β, the spread is an error of the energy. A density responds to that with this part of 1 / U, for one
orbital and for several."""
_ANISOTROPY = 0.7
"""Truncation splits a multiplet, and changes the log of its members' weights by up to the spread. Where no
symmetry restores them, a quadrupole of the spin has this part of that."""
_OF_OBSERVABLES, _OF_TAIL = 3.0, 20.0
"""Their responses, over that of a density. The tail of Σ is measured on ρ(β) against the identity."""
_DISCARDED_IN_TAIL = 0.3, 0.05
"""It also has this part of the discarded weight, and with several orbitals this part of its root."""
_WHEN_WARMER = 1.7
"""An average at another temperature comes from an early state with a smaller bond. It has this much of the
geometric mean of the discarded weight and the energy's error over U."""
_UNCHECKED, _LEAST_BOND = 0.1, RUNG_RATIO * SMALLEST_TAPERED_BOND
"""Without a third rung, the one change may be small by chance. Every average then has this part of G's error.
A rung below this bond does not count, since its early steps are those of the rungs above."""
_SWAPPING, _SWAPPED_STATIC, _SWAPPED_CORRELATOR = 3, 0.1, 2.0
"""Where G is far off, two multiplets may have swapped. The entropy may then be off by this power of G's
error, and the others by these many times that."""


def static_errors(
    prepared: Prepared, rungs: Sequence[Rung], estimate: Estimate, error: float, least: float
) -> Readings:
    """G has this `error`, and no average less than the `least`."""
    changes = _changes(prepared, rungs, estimate.mean)
    splitting = _ANISOTROPY * min(rungs[0].averages.spread, 1.0) * prepared.quadrupoles
    changes["observables"] = np.hypot(changes["observables"], splitting)
    least = max(least, _UNCHECKED * error * (len(rungs) == 2 or rungs[-1].bond < _LEAST_BOND))
    floors = uniform_floors(estimate, least), _revealed(prepared, rungs[0], estimate, error)
    return own_errors(prepared, changes, *floors)


def _changes(prepared: Prepared, rungs: Sequence[Rung], mean: Array) -> dict[str, Array]:
    """What larger bonds would still change. If a rung leaves the part f of the error, that is f / (1 - f)
    times the last change. It can be small by chance, so the one before counts too, as it would be by now.
    So does the shift off centre, which shows an error that all rungs share."""
    top = rungs[0]
    shifts = [] if (own := top.averages.off_centre) is None else [prepared.quantities.symmetrised(own)]
    for upper, lower in pairwise(rungs):
        fall = top.fall_from(lower) ** _STEEPER
        series = 1 / (1 - min(fall, _SLOWEST_FALL)) if upper is top else 1.0
        shifts.append(top.margin * fall * series * (upper.vector - lower.vector))
    return {name: _WEIGHTS[name] * each for name, each in changes_by(prepared.dyson, mean, shifts).items()}


def _revealed(prepared: Prepared, top: Rung, estimate: Estimate, error: float) -> Floors:
    """What its spread, its discarded weight and the `error` of G imply."""
    spread, discarded = top.averages.spread, top.averages.effort.discarded
    g, several = max(estimate.g_scale.values()), not _has_one_orbital(prepared)
    energies, u = spread / np.array(prepared.quantities.betas), prepared.dyson.dlr.interaction or 1 / g
    response, warmer = _RESPONSES[several] * energies / u, _WHEN_WARMER * np.sqrt(discarded * energies / u)
    warmer[0], swapped = 0.0, error**_SWAPPING
    is_polarisable = any(len(modes) == 1 for modes in equivalent_modes(prepared.problem))
    # One orbital with equivalent spins has a single multiplet of each charge.
    static = _SWAPPED_STATIC * swapped * (several or is_polarisable)
    density = np.hypot(np.hypot(response, warmer), static)
    weights = np.multiply(_DISCARDED_IN_TAIL, [discarded, several * math.sqrt(discarded)])
    return Floors(
        density=density,
        observable=np.hypot(density, _OF_OBSERVABLES * response),
        tail=math.hypot(_OF_TAIL * response[0], *weights),
        correlator=math.hypot(_SPREAD_IN_CORRELATOR * spread, min(_SWAPPED_CORRELATOR * swapped, 1.0)),
        free_energy=np.hypot(_SPREAD_IN_POTENTIALS * energies, static / g),
        entropy=math.hypot(_SPREAD_IN_POTENTIALS * spread, swapped),
    )


def _has_one_orbital(prepared: Prepared) -> bool:
    """And no boson, whose bond to it is like that of another."""
    return sum(prepared.dyson.layout.sizes) <= 2 and not prepared.problem._oscillators.members
