"""The one law for how the truncation error falls with the bond dimension D: as a power of it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from .._evolution.trajectory import Stepping
from .._measure.prepared import Prepared

SLOWEST, FASTEST = 0.7, 6.6
"""The range of the power. Five orbitals come near the first, and a purification of one band the second."""
CAUTIOUS = 2.5
"""A plan counts on no higher power, since a last run that misses the tolerance doubles the cost."""
AIM = 0.7
"""The part of the tolerance that a plan aims at. It leaves room for the bath and for a wrong power."""
DISTINCT = 1.3
"""Runs whose bond dimensions are closer than this share too much of their error to reveal it."""
LEAST_STEP = 1.15
"""A bond dimension, or a number of samples, that changes by less hardly changes the error."""


class Convergence(NamedTuple):
    """error(D) = error * (D / bond) ** -power."""

    bond: float
    error: float
    power: float

    def at(self, bond: float) -> float:
        return self.error * (bond / self.bond) ** -self.power

    def bond_for(self, error: float) -> float:
        return self.bond * (self.error / error) ** (1 / self.power)

    def cautious(self) -> "Convergence":
        return self._replace(power=min(self.power, CAUTIOUS))


def fitted_power(falls: Sequence[tuple[float, float]]) -> float:
    """From pairs of runs: the ratio of their bonds, and the part of the error that the larger one left."""
    powers = [-math.log(max(left, 1e-300)) / math.log(ratio) for ratio, left in falls]
    return min(max(sum(powers) / len(powers), SLOWEST), FASTEST) if powers else CAUTIOUS


def remainder(power: float, ratio: float) -> float:
    """The error that is left after the bond has grown by this ratio, in units of the change that it made."""
    return 1 / (ratio**power - 1)


def lost_to_cutoff(prepared: Prepared, stepping: Stepping) -> float:
    """What no larger bond removes. Two runs can discard the same virtual state, and with it an energy of up
    to cutoff * local_energy, such as a weak superexchange. Boltzmann weights change β times as much."""
    return min(stepping.cutoff * (1 + 2 * prepared.problem.beta * prepared.local_energy), 1.0)
