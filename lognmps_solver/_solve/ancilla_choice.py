"""The ancillas of a METTS calculation."""

from .._bath.fit import BathFit
from .._model.anderson import AndersonModel, Arrangement
from .._thermal.ancillas import few_ancillas, many_ancillas, purified_modes
from .calculation import Calculation
from .runs import pilot_job, run_jobs, rung_for
from .truncation import inconsistency

_EASY = 0.05
"""If a pilot, with an ancilla on every mode, is this accurate, the samples can afford many ancillas."""


def candidate_ancillas(calculation: Calculation, bath: BathFit, arrangement: Arrangement) -> list[list[int]]:
    """The sets of sites that the option `purify` allows, the smallest first."""
    model = AndersonModel(calculation.worker.problem, bath, arrangement)
    if (purify := calculation.worker.options.purify) != "auto":
        sets = [purified_modes(model, purify)]
    else:
        sets = [few := few_ancillas(model), few + many_ancillas(model)]
    return list(map(list, dict.fromkeys(tuple(sorted(set(map(model.modes.index, modes)))) for modes in sets)))


def first_ancillas(calculation: Calculation, bath: BathFit, arrangement: Arrangement) -> list[int]:
    """The candidate that is likely to be best. Measuring that is worth it only in a long run."""
    few, *many = candidate_ancillas(calculation, bath, arrangement)
    if not many:
        return few
    job = pilot_job(calculation, bath, arrangement)
    rung = rung_for(calculation, job, *run_jobs(calculation, [job], "choosing the ancillas"))
    return many[0] if inconsistency(calculation.dyson, rung) < _EASY else few
