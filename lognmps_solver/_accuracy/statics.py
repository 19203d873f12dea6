"""The errors of static averages, moments and correlators: each from its own change with a better setting."""

from typing import NamedTuple

import numpy as np

from .._measure.prepared import Prepared
from .._measure.readings import Readings, no_change, readings
from .._model.operators import operator_size
from .._results.estimate import SIGMA_MARGIN, UNKNOWN, Estimate
from .._tensors.tensor import Array

UNKNOWN_AVERAGE = 0.5
"""How far an occupation can be from a guess."""


class Floors(NamedTuple):
    """Errors that are known in another way, in units of each operator's size. They may differ by
    temperature."""

    density: Array | float
    observable: Array | float
    tail: float
    correlator: float
    free_energy: Array | float
    entropy: Array | float


def own_errors(prepared: Prepared, changes: Readings, *floors: Floors) -> Readings:
    """From the `changes` that a better setting would make, as far as they can be foreseen.

    One change can be small by chance. So the error of an element of the density, of a moment or of a
    correlator includes the largest change of any. That of an observable does not depend on which others there
    are.
    """
    quantities, u = prepared.quantities, prepared.dyson.dlr.interaction or 1.0
    sizes = np.array([operator_size(operator) for operator in quantities.observables])
    products = np.array([operator_size(a) * operator_size(b) for a, b in quantities.correlators])
    hartree, tail = changes["moments"] / [[u], [u * u]]
    least = Floors(*(np.sqrt(sum(np.square(x) for x in each)) for each in zip(*floors, strict=True)))

    def by_temperature(*floors: Array | float) -> Array:
        return np.column_stack([each * np.ones(len(quantities.betas)) for each in floors])

    of_densities = changes["density"].max(axis=1, keepdims=True)
    of_densities[0] = np.maximum(of_densities[0], hartree.max())
    density = np.hypot(of_densities, by_temperature(least.density))
    of_correlators = np.max(changes["correlators"] / products, initial=0.0)
    others = {
        "density": density,
        "moments": [u * density[0], [u * u * np.hypot(tail.max(), least.tail)]],
        "observables": sizes * by_temperature(least.observable),
        "potentials": by_temperature(least.free_energy, least.entropy),
        "correlators": products * np.hypot(of_correlators, least.correlator),
    }
    return {name: np.hypot(changes[name], each) for name, each in others.items()}


def uniform_floors(estimate: Estimate, error: float) -> Floors:
    """For an error that could affect everything alike."""
    return Floors(error, error, error, error, error / max(estimate.g_scale.values()), error)


def unknown_error(prepared: Prepared, mean: Array) -> Estimate:
    """For a run of which nothing is known. Σ could be as large as its tail allows, as in a Mott insulator.
    A correlator can be many times too large, so all of it is in doubt."""
    dyson, iw = prepared.dyson, prepared.dyson.dlr.frequencies[:, None, None]
    pole = dyson.shift_of_sigma(dyson.sigma_tail(mean, block) / iw / SIGMA_MARGIN for block in dyson.h_loc0)
    energy, beta = prepared.local_energy + 1 / dyson.dlr.beta, dyson.dlr.beta
    floors = Floors(UNKNOWN_AVERAGE, UNKNOWN_AVERAGE, 1.0, UNKNOWN_AVERAGE, energy, beta * energy)
    largest = np.abs(readings(dyson, mean)["correlators"]).max(axis=0, keepdims=True)
    changes = no_change(dyson, mean) | {"correlators": largest}
    return Estimate(
        dyson,
        mean,
        {"truncation": pole[None]},
        dict.fromkeys(("bath", "step", "truncation"), UNKNOWN),
        own_errors={"truncation": own_errors(prepared, changes, floors)},
    )
