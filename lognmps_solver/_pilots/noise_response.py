"""How the statistical noise of a tabulated Δ moves Σ and the static averages.

Its effect on G at fixed Σ is known in closed form, and `Estimate` adds that.
"""

import math
from dataclasses import replace

import numpy as np

from .._accuracy.answer import NEGLIGIBLE, NoiseError, Target
from .._bath.fit import BathFit
from .._measure.prepared import Prepared
from .._model.anderson import Arrangement
from .._model.equivalence import symmetries
from .._results.estimate import Estimate
from .pilot import PILOT_BOND, Pilot

_PROBES = 6
"""Random changes of the bath. Their scatter gives the response to within a third."""
_AMPLITUDE = 0.1
"""Their `Noise.weighted` size: above the truncation noise of a cheap run, and still linear."""
_SAFETY = 1.8
"""The tight fit leaves out what the data show by less than three standard errors, which adds to its error."""
_LEAST_RESPONSE = 0.5
"""The part of the noise that is taken to reach Σ, however small the measured response."""


def with_measured_noise(
    target: Target, prepared: Prepared, pilot: Pilot, coarse: BathFit, arrangement: Arrangement
) -> Target:
    """A measurement replaces the bound on that error, if the bound matters. Cheap runs with the `coarse`
    bath, shaken as the noise would, give the response."""
    dyson = prepared.dyson
    if target.noise is None or target.noise.floor < NEGLIGIBLE / 2 * target.tolerance:
        return target
    gain = _AMPLITUDE / max(noise.weighted(coarse[block]) for block, noise in dyson.noise.items())
    baths = [coarse, *(_shaken(prepared, coarse, gain, seed) for seed in range(_PROBES))]
    runs = pilot.averages(baths, arrangement, PILOT_BOND, "measuring the effect of the noise in delta")
    center, *others = (run.vector for run in runs)
    shifts = _SAFETY * (np.array(others) - center) / (gain * math.sqrt(_PROBES))
    unshifted = Estimate(dyson, center, floors={"noise": 0.0})
    floor = _LEAST_RESPONSE * unshifted.fitted_noise
    size = Estimate(dyson, center, {"noise": shifts}, {"noise": floor}).by_source["noise"]
    return target._replace(noise=NoiseError(shifts, floor, size))


def _shaken(prepared: Prepared, fit: BathFit, gain: float, seed: int) -> BathFit:
    """Elements that are equal in the data have the same noise, and are shaken alike."""
    noises, rng = prepared.dyson.noise, np.random.default_rng(seed)
    kicks = {block: np.zeros(noise.fitted.shape, complex) for block, noise in noises.items()}
    symmetric = symmetries(prepared.problem)
    for members in symmetric.classes:
        if members[0].block in kicks:
            drawn = rng.normal(size=(max(map(len, kicks.values())), 2)) @ [1, 1j] * gain / math.sqrt(2)
            for member in (member for member in members if member.block in kicks):
                kick = kicks[member.block]
                kick[:, member.row, member.column] = symmetric.relations[member](drawn[: len(kick)])
    shaken = {block: noise.shaken(fit[block], kicks[block]) for block, noise in noises.items()}
    return replace(fit, baths={**fit, **shaken})
