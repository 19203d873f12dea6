"""How the statistical noise of a tabulated Δ moves Σ and the static averages.

Its effect on G at fixed Σ is known in closed form, and `Estimate` adds that.
"""

import math
from dataclasses import replace

import numpy as np

from .._bath.fit import BathFit
from .._model.anderson import Arrangement
from .._model.equivalence import equivalent_elements
from .._results.estimate import Estimate
from .calculation import Calculation, NoiseError
from .runs import pilot_job, run_jobs, rung_for

_NEGLIGIBLE = 0.2
"""Of the tolerance. A bound this small adds 2% to the error, and is used as it is."""
_PROBES = 6
"""Random changes of the bath. Their scatter gives the response to within a third."""
_AMPLITUDE = 0.1
"""Their `Noise.weighted` size: above the truncation noise of a cheap run, and still linear."""
_EXACT_MODES = 10
"""Up to this many, diagonalising is faster than a cheap purification."""
_SAFETY = 1.8
"""The tight fit leaves out what the data show by less than three standard errors, which adds to its error."""
_LEAST_RESPONSE = 0.5
"""The part of the noise that is taken to reach Σ, however small the measured response."""


def measure_noise(calculation: Calculation, coarse: BathFit, arrangement: Arrangement) -> None:
    """Replaces the calculation's bound on that error by a measurement, if the bound matters. Cheap runs with
    the `coarse` bath, shaken as the noise would, give the response."""
    dyson, problem = calculation.dyson, calculation.worker.problem
    if (
        calculation.noise is None
        or calculation.noise.floor < _NEGLIGIBLE * calculation.worker.options.tolerance
    ):
        return
    gain = _AMPLITUDE / max(noise.weighted(coarse[block]) for block, noise in dyson.noise.items())
    baths = [coarse, *(_shaken(calculation, coarse, gain, seed) for seed in range(_PROBES))]
    jobs = [pilot_job(calculation, bath, arrangement) for bath in baths]
    if sum(size for _, size in problem.gf_struct) + coarse.n_modes <= _EXACT_MODES:
        jobs = [job._replace(kind="exact") for job in jobs]
    runs = run_jobs(calculation, jobs, "measuring the effect of the noise in delta")
    center, *others = (rung_for(calculation, job, run).vector for job, run in zip(jobs, runs, strict=True))
    shifts = _SAFETY * (np.array(others) - center) / (gain * math.sqrt(_PROBES))
    unshifted = Estimate(dyson, center, floors={"noise": 0.0})
    floor = _LEAST_RESPONSE * unshifted.fitted_noise
    size = Estimate(dyson, center, {"noise": shifts}, {"noise": floor}).by_source["noise"]
    calculation.noise = NoiseError(shifts, floor, size)


def _shaken(calculation: Calculation, fit: BathFit, gain: float, seed: int) -> BathFit:
    """Elements that are equal in the data have the same noise, and are shaken alike."""
    noises, rng = calculation.dyson.noise, np.random.default_rng(seed)
    kicks = {block: np.zeros(noise.fitted.shape, complex) for block, noise in noises.items()}
    for members in equivalent_elements(calculation.worker.problem):
        if members[0].block in kicks:
            drawn = rng.normal(size=(max(map(len, kicks.values())), 2)) @ [1, 1j] * gain / math.sqrt(2)
            for block, i, j in (member for member in members if member.block in kicks):
                kicks[block][:, i, j] = drawn[: len(kicks[block])]
    shaken = {block: noise.shaken(fit[block], kicks[block]) for block, noise in noises.items()}
    return replace(fit, baths={**fit, **shaken})
