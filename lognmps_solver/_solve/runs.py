"""Runs without sampling, shared out among the ranks and remembered in the checkpoint."""

import hashlib
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._bath.fit import BathFit
from .._errors import NumericalError
from .._evolution.sweep import Stopped
from .._evolution.trajectory import Stepping
from .._model.anderson import AndersonModel, Arrangement
from .._runtime.workers import Worker
from .._thermal.diagonalisation import Diagonaliser
from .._thermal.estimators import blended
from .._thermal.purification import PartialRun, Purifier, rough_free_energy
from .._thermal.run import Run
from .._validation.arrays import largest
from .calculation import Calculation
from .off_grid import correct_entropy
from .rungs import PILOT_BOND, base_stepping, on_rung
from .truncation import Rung


class Job(NamedTuple):
    bath: BathFit
    arrangement: Arrangement
    stepping: Stepping
    kind: str = "purification"
    """Or "exact", or "free energy" for a purification that measures nothing else."""

    @property
    def key(self) -> str:
        return job_key(self.bath, (*self.arrangement, self.kind), list(vars(self.stepping).values()))


def job_key(bath: BathFit, words: object, numbers: Sequence[float]) -> str:
    """A name for some settings that does not depend on rounding."""
    exact = [x for each in bath.values() for x in (each.energies, each.couplings)]
    digits = 10 + max(-math.ceil(math.log10(max(map(largest, exact)) or 1.0)) - 1, 0)
    arrays = [np.round(x, digits) + 0.0 for x in exact]
    text = repr(([x.tolist() for x in arrays], words, [f"{value:.10g}" for value in numbers]))
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def stepping_for(calculation: Calculation, bath: BathFit, stepper: str) -> Stepping:
    problem = calculation.worker.problem
    return base_stepping(stepper, AndersonModel(problem, bath).energy_scale, problem.beta)


def pilot_job(
    calculation: Calculation, bath: BathFit, arrangement: Arrangement, bond: float = PILOT_BOND
) -> Job:
    """A purification with exact steps, within `max_bond`."""
    bond = min(round(bond), calculation.worker.options.max_bond or Stepping.max_bond)
    stepping = stepping_for(calculation, bath, "exponential")
    return Job(bath, arrangement, on_rung(stepping, bond))


def rung_for(calculation: Calculation, job: Job, run: Run) -> Rung:
    symmetrised = calculation.worker.probes.symmetrised
    crossover = calculation.correlation_energy / 2 + np.pi / calculation.dyson.dlr.beta
    vector, shifts = blended(calculation.dyson, job.bath, symmetrised(run.vector), crossover)
    return Rung(run, symmetrised(vector), np.array([symmetrised(shift) for shift in shifts]))


def run_jobs(calculation: Calculation, jobs: Sequence[Job], label: str, timed: bool = True) -> list[Run]:
    """The runs of these jobs, which rise in cost.

    Raises Stopped if time runs out; what was finished is then in the checkpoint.
    """
    worker, checkpoint = calculation.worker, calculation.checkpoint
    waiting = list({job.key: job for job in jobs if job.key not in checkpoint.runs}.values())

    def after_step(partial_run: PartialRun) -> None:
        checkpoint.save()
        calculation.progress.update(f"{label}, bond {partial_run.bond}")

    while waiting:
        # Rank 0's team takes the longest job, since only its trajectory reaches the checkpoint.
        batch, waiting = waiting[: worker.ranks.teams][::-1], waiting[worker.ranks.teams :]
        partial_run = checkpoint.partial_runs.get(batch[0].key, PartialRun())
        checkpoint.partial_runs[batch[0].key] = partial_run
        runs = worker.command(_run, batch, partial_run, timed, after_step=after_step)[::2][: len(batch)]
        for job, run in zip(batch, runs, strict=True):
            if run is not None:
                if not np.isfinite(run.vector).all():
                    raise NumericalError("a NaN or an infinity appeared in the measured averages")
                if job.kind != "free energy":
                    correct_entropy(calculation.dyson, job.bath, run.vector)
                checkpoint.runs[job.key] = run
                checkpoint.partial_runs.pop(job.key, None)
                calculation.progress.say(
                    f"{job.kind}, {job.bath.n_modes} bath modes in the order {job.arrangement.order} and the "
                    f"{job.arrangement.basis} basis, bond {run.bond}: {run.seconds:.1f} s",
                    2,
                )
        checkpoint.save()
        if any(run is None for run in runs):
            raise Stopped
    return [checkpoint.runs[job.key] for job in jobs]


def _run(
    worker: Worker,
    batch: list[Job],
    partial_run: PartialRun,
    timed: bool,
    after_step: Callable[[PartialRun], None] = lambda partial_run: None,
) -> Run | None:
    team = worker.ranks.rank // 2
    if team >= len(batch) or batch[team].kind == "exact" and worker.ranks.rank:
        return None
    job, control = batch[team], worker.control(paired=True, timed=timed)
    try:
        if job.kind == "exact":
            return worker.engine(Diagonaliser, job.bath, job.arrangement).run(control.poll)
        if job.kind == "free energy":
            model = AndersonModel(worker.problem, job.bath, job.arrangement)
            return rough_free_energy(model, worker.problem.beta, job.stepping, control)
        purifier = worker.engine(Purifier, job.bath, job.arrangement)
        return purifier.run(job.stepping, control, PartialRun() if team else partial_run, after_step)
    except Stopped:
        return None
