"""Puts the purifications in a checkpoint of version 1 to use.

That version stored each run under a hash of its settings, so the settings are found by trying all that it
could have chosen.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from .._bath.fit import BathFit
from .._evolution.trajectory import Stepping
from .._model.anderson import AndersonModel, Arrangement
from .bath_choice import BathResponse, is_final, next_fit
from .calculation import Answer, Calculation
from .multilevel import lost_to_cutoff
from .runs import Job, job_key, run_jobs, rung_for
from .truncation import extrapolated

_RUNGS = 13
_UNCALIBRATED = 2.0
"""On the truncation error, whose estimate was calibrated on today's runs."""


def answer_of_first_runs(calculation: Calculation, baths: BathResponse, coarse: BathFit) -> Answer | None:
    """Finishes the run that was under way, and judges the best run by the one below it."""
    checkpoint = calculation.checkpoint
    ladders: dict[str, list[Job]] = {}
    for key, job in _possible_jobs(calculation, coarse):
        if key in checkpoint.runs:
            checkpoint.runs[job.key] = checkpoint.runs[key]
        elif key in checkpoint.partial_runs:
            checkpoint.partial_runs[job.key] = checkpoint.partial_runs.pop(key)
        if job.key in checkpoint.runs or job.key in checkpoint.partial_runs:
            ladders.setdefault(job_key(job.bath, job.arrangement, [job.stepping.sweeps]), []).append(job)
    if not (found := [jobs for jobs in ladders.values() if len(jobs) > 1]):
        return None
    jobs = max(found, key=lambda jobs: (jobs[-1].stepping.max_bond, jobs[-1].bath.n_modes))[-2:]
    runs = run_jobs(calculation, jobs, "finishing the checkpoint's run")
    calculation.progress.say(f"using the checkpoint's runs of bond {runs[0].bond} and {runs[1].bond}")
    rungs = [
        rung_for(calculation, job, replace(run, discarded=0.0)) for job, run in zip(jobs, runs, strict=True)
    ]
    estimate, top = extrapolated(calculation.dyson, calculation.worker.probes, rungs[::-1]), jobs[-1]
    bath = baths.judged(top.bath)
    shifts = {"bath": bath.shifts, "truncation": _UNCALIBRATED * estimate.shifts["truncation"]}
    floor = max(_UNCALIBRATED * estimate.floors["truncation"], lost_to_cutoff(calculation, top.stepping))
    estimate = replace(estimate, shifts=shifts, floors={"bath": bath.floor, "truncation": floor})
    return Answer("purification", estimate, top.bath, top.arrangement, top.stepping, runs[-1].bond)


def _possible_jobs(calculation: Calculation, bath: BathFit) -> Iterator[tuple[str, Job]]:
    """The rungs of version 1 with the default stepper, in rising order, and their keys."""
    problem, limit = calculation.worker.problem, calculation.worker.options.max_bond or math.inf
    while True:
        first_panel = 6 / max(AndersonModel(problem, bath).energy_scale, 1 / problem.beta)
        for order, sweeps, rung in product(("pairs", "halves"), range(1, 5), range(_RUNGS)):
            bond = int(min(round(32 * 1.75**rung), limit))
            numbers = 1e-3 / 12.0**rung, first_panel, bond, 1.0, 4.0 if sweeps == 1 else 2.0, 1, sweeps, 0
            yield job_key(bath, order, numbers), Job(bath, Arrangement(order), Stepping(*numbers))
        if is_final(bath):
            return
        bath = next_fit(calculation, bath)
