"""Answers for a solve that `max_time` ends before its method has one with a proper error estimate."""

from .._results.estimate import Estimate
from .._thermal.purification import Run
from .calculation import Answer, Calculation
from .runs import Job


def offer_alone(calculation: Calculation, job: Job, run: Run, bath_error: float) -> None:
    """The run's error is judged by the far rougher first run. Without one to compare with, the error is
    unknown, and is given as 100%."""
    estimate = Estimate(calculation.dyson, run.vector, floors={"truncation": 1.0})
    if calculation.roughest is None:
        calculation.roughest = run
    elif run.bond >= 2 * calculation.roughest.bond:
        unseen = calculation.unseen_errors(job.stepping)["truncation"]
        floors = {"bath": bath_error, "truncation": min(max(run.spread, unseen), 1.0)}
        shifts = {"truncation": 2 * (calculation.roughest.vector - run.vector)[None]}
        estimate = Estimate(calculation.dyson, run.vector, shifts, floors)
    calculation.offer(Answer("purification", estimate, job.bath, job.stepping, run.bond, reliable=False))
