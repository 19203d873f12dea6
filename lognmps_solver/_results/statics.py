"""Densities, observables and thermodynamic potentials, with their errors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._measure.readings import of_block
from .._model.operators import Operator, largest_term
from .._tensors.tensor import Array
from .estimate import Estimate

OCCUPATION = 0.3
"""How far an occupation is taken to move per relative change of G."""

COUPLING = 0.05
"""Static averages are measured on ρ(β/2) alone, so little of the error of G applies to them."""


class Value(NamedTuple):
    """A number, real unless its operator is not Hermitian, and its estimated error.

    Attributes:
        value: The number, in the unit of its operator.
        error: Its error, in the same unit.

    >>> value, error = result.observables["docc"]
    """

    value: Any
    error: float

    def __str__(self) -> str:
        """To the second digit of the error."""
        digits = min(max(1 - int(np.floor(np.log10(self.error))), 0), 12) if self.error > 0 else 12
        return f"{self.value:.{digits}f} +- {self.error:.{digits}f}"


@dataclass(frozen=True)
class Statics:
    """The static quantities at one temperature, as `Result.scan` holds them.

    `density`, `density_error`, `observables`, `free_energy` and `entropy` are as in `Result`.

    >>> warmer = result.scan[2].observables["docc"]
    """

    density: dict[str, Array]
    density_error: dict[str, Array]
    observables: dict[str, Value]
    free_energy: Value | None
    entropy: Value | None


def statics_at(
    estimate: Estimate, t: int, beta: float, operators: Mapping[str, Operator], real: bool, potentials: bool
) -> Statics:
    """At the temperature with index `t`, which is `beta`."""
    dyson, layout = estimate.dyson, estimate.dyson.layout
    sizes = np.array([largest_term(operator) or 1.0 for operator in operators.values()])

    def observables(vector: Array) -> Array:
        return layout.view(vector, "observables")[t] / sizes

    def everything(vector: Array) -> Array:
        densities = [layout.view(vector, ("density", b))[t].ravel() for b in range(len(layout.sizes))]
        return np.concatenate([observables(vector), *densities])

    def density_error(block: str) -> Array:
        rest = estimate.rest.error(
            lambda vector: dyson.density(vector, block)[t], OCCUPATION, everything, COUPLING
        )
        return np.hypot(rest, of_block(dyson, block, estimate.own_error("density"))[t])

    values = layout.view(estimate.mean, "observables")[t]
    errors = sizes * estimate.rest.error(observables, OCCUPATION, everything, COUPLING)
    errors = np.hypot(errors, estimate.own_error("observables")[t])
    densities = {block: dyson.density(estimate.mean, block)[t] for block in dyson.h_loc0}
    free_energy, entropy = _potentials(estimate, t, beta) if potentials else (None, None)
    return Statics(
        {block: density.real if real else density for block, density in densities.items()},
        {block: density_error(block) for block in densities},
        {
            name: Value(float(value.real) if operator == operator.dagger() else complex(value), float(error))
            for (name, operator), value, error in zip(operators.items(), values, errors, strict=True)
        },
        free_energy,
        entropy,
    )


def _potentials(estimate: Estimate, t: int, beta: float) -> tuple[Value, Value]:
    def both(vector: Array) -> Array:
        return estimate.dyson.layout.view(vector, "potentials")[t].real

    units = np.array([1 / max(estimate.g_scale.values()), 1.0])
    (free_energy, entropy), rest = both(estimate.mean), estimate.rest.error(both, units, coupling=COUPLING)
    # S = β(E - F), and the errors of E and F need not cancel.
    errors = np.hypot([rest[0], max(rest[1], 0.5 * beta * rest[0])], estimate.own_error("potentials")[t])
    return Value(float(free_energy), float(errors[0])), Value(float(entropy), float(errors[1]))


def moment_errors(estimate: Estimate, block: str) -> Array:
    """Those of Σ's constant and of its tail."""
    dyson = estimate.dyson
    units = np.reshape([dyson.dlr.interaction, dyson.dlr.interaction**2], (2, 1, 1))
    rest = estimate.rest.error(
        lambda vector: dyson.moments(vector, block), OCCUPATION * units, None, COUPLING
    )
    return np.hypot(rest, of_block(dyson, block, estimate.own_error("moments")))
