"""METTS averages and their errors: many samples at a small bond, corrected by a few at larger ones."""

import math
from typing import NamedTuple

import numpy as np

from .._evolution.trajectory import Stepping
from .._results.estimate import Estimate
from .._tensors.tensor import Array
from .._thermal.markov_chains import Chains, Correction
from .._thermal.statistics import summarise
from .calculation import Calculation

_REMAINDER = 0.5
"""The error of a level, as a part of its correction. Doubling the bond leaves an eighth to a third of it."""
_TAILS = 12.0
"""The scatter has heavy tails, so n samples usually show less of it than there is, and a run would stop when
they happen to. Their error is widened by 1 + this / n."""
_AMPLITUDE = 0.3
"""A sample's G is an overlap with an earlier state, so it feels this much of a discarded amplitude."""


class Levels(NamedTuple):
    estimate: Estimate
    inefficiency: float
    noise: list[float]
    """The sampling error of G from the samples, and then from each level's correction."""


def combined(calculation: Calculation, chains: Chains) -> Levels:
    """Needs at least two samples."""
    mean, scatter, count, inefficiency = summarise([chain.tally for chain in chains.members])
    scatter *= 1 + _TAILS / count
    if chains.outliers is not None and chains.odds is not None:
        # When one configuration dominates, a chain can miss the others and seem precise. One that is due
        # only a few visits could have been missed, so its share of the mean counts as an error.
        shares = 2 * np.minimum(chains.odds, inefficiency / count)
        scatter = np.concatenate([scatter, shares[:, None] * (chains.outliers - mean)])
    noise, shifts, floors = [scatter], dict(chains.shifts), dict(chains.floors)
    levels = [level for level in chains.levels if level.pairs]
    for level in levels:
        changes = corrections(calculation, level, mean)
        mean = mean + changes.mean(axis=0)
        # A few configurations say little of their own scatter, so it is taken about zero.
        noise.append(chains.random * changes / len(changes))
        shifts["truncation"] = _REMAINDER * np.concatenate([changes.mean(axis=0)[None], noise[-1]])
    if levels:
        top = chains.stepping_of(len(levels))
        floors["truncation"] = max(lost_to_cutoff(calculation, top), _AMPLITUDE * math.sqrt(top.cutoff))
    else:
        known = lost_to_cutoff(calculation, chains.stepping) if "truncation" in shifts else 1.0
        floors["truncation"] = max(floors.get("truncation", 0.0), known)
    if chains.steps:
        changes = corrections(calculation, chains.steps, mean)
        shifts["step"] = changes / math.sqrt(len(changes))
    if chains.potentials is not None:
        layout = calculation.dyson.layout
        layout.view(mean, "potentials")[0], layout.view(shift := layout.zeros(), "potentials")[0] = (
            chains.potentials
        )
        shifts["truncation"] = np.array([*shifts.get("truncation", ()), shift])
    sizes = [Estimate(calculation.dyson, mean, {"sampling": part}).by_source["sampling"] for part in noise]
    shifts["sampling"] = np.concatenate(noise)
    return Levels(Estimate(calculation.dyson, mean, shifts, floors), inefficiency, sizes)


def corrections(calculation: Calculation, level: Correction, mean: Array) -> Array:
    """What the better setting changes for each configuration: its sample, and how often it is drawn."""
    symmetrised = calculation.worker.probes.symmetrised
    weights = np.exp(log_weight_changes(level))
    return np.array(
        [
            symmetrised(fine.vector - rough.vector + (weight - 1) * (fine.vector - mean))
            for (rough, fine), weight in zip(level.pairs, weights / weights.mean(), strict=True)
        ]
    )


def log_weight_changes(level: Correction) -> Array:
    """Less their mean, which changes no probability."""
    changes = np.array([fine.log_weight - rough.log_weight for rough, fine in level.pairs])
    return changes - changes.mean()


def lost_to_cutoff(calculation: Calculation, stepping: Stepping) -> float:
    """Two levels can discard the same virtual state, and with it an energy of up to cutoff * local_energy,
    such as a weak superexchange. That changes Boltzmann weights β times as much."""
    return min(stepping.cutoff * (1 + 2 * calculation.dyson.dlr.beta * calculation.local_energy), 1.0)
