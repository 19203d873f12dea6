"""Purification runs, shared out among the ranks and remembered in the checkpoint."""

import hashlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._bath.fit import BathFit
from .._errors import NumericalError
from .._evolution.sweep import Stopped
from .._evolution.trajectory import Stepping
from .._runtime.workers import Worker
from .._thermal.purification import PartialRun, Purifier, Run
from .calculation import Calculation
from .off_grid import correct_entropy


class Job(NamedTuple):
    bath: BathFit
    order: str
    stepping: Stepping

    @property
    def key(self) -> str:
        arrays = [
            np.round(x, 10) + 0.0 for bath in self.bath.values() for x in (bath.energies, bath.couplings)
        ]
        settings = [f"{value:.10g}" for value in vars(self.stepping).values()]
        return hashlib.sha256(
            repr(([x.tolist() for x in arrays], self.order, settings)).encode()
        ).hexdigest()[:24]


def run_jobs(
    calculation: Calculation,
    jobs: Sequence[Job],
    label: str,
    seconds: float | None = None,
    timed: bool = True,
) -> list[Run]:
    """The runs of these jobs, which rise in cost. `seconds` is a guess of the time left in the whole solve.

    Raises Stopped if time runs out; what was finished is then in the checkpoint.
    """
    worker, checkpoint = calculation.worker, calculation.checkpoint
    waiting = list({job.key: job for job in jobs if job.key not in checkpoint.runs}.values())
    started = worker.clock.elapsed

    def after_step(partial_run: PartialRun, fraction: float) -> None:
        checkpoint.save()
        spent = worker.clock.elapsed - started
        left = None if seconds is None else max(seconds - spent, partial_run.seconds * (1 / fraction - 1))
        calculation.progress.update(f"{label}, bond {partial_run.bond}", left)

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
                correct_entropy(calculation.dyson, job.bath, run.vector)
                checkpoint.runs[job.key] = run
                checkpoint.partial_runs.pop(job.key, None)
                calculation.progress.say(
                    f"{job.bath.n_modes} bath modes, cutoff {job.stepping.cutoff:.0e}, "
                    f"bond {run.bond}, {job.stepping.sweeps} sweeps per step: {run.seconds:.1f} s",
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
    after_step: Callable[[PartialRun, float], None] = lambda partial_run, fraction: None,
) -> Run | None:
    team = worker.ranks.rank // 2
    if team >= len(batch):
        return None
    job = batch[team]
    purifier, control = worker.engine(Purifier, job.bath, job.order), worker.control(paired=True, timed=timed)
    try:
        return purifier.run(job.stepping, control, PartialRun() if team else partial_run, after_step)
    except Stopped:
        return None
