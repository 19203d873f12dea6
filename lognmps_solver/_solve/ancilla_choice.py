"""The ancillas of a METTS calculation."""

from .._bath.fit import BathFit
from .._model.anderson import AndersonModel, Arrangement
from .._thermal.ancillas import few_ancillas, many_ancillas, purified_modes
from .calculation import Calculation
from .runs import pilot_job, run_jobs, rung_for
from .truncation import inconsistency

_EASY = 0.05
"""If a pilot, with an ancilla on every mode, is this accurate, the samples can afford many ancillas."""


def choose_ancillas(
    calculation: Calculation, model: AndersonModel, bath: BathFit, arrangement: Arrangement
) -> list[int]:
    """The sites that get one."""
    if (purify := calculation.worker.options.purify) != "auto":
        modes = purified_modes(model, purify)
    else:
        job = pilot_job(calculation, bath, arrangement)
        rung = rung_for(calculation, job, *run_jobs(calculation, [job], "choosing the ancillas"))
        modes = few_ancillas(model) + many_ancillas(model) * (inconsistency(calculation.dyson, rung) < _EASY)
    return sorted(set(map(model.modes.index, modes)))
