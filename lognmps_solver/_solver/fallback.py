"""Answers for a solve that `max_time` ends before its method has one with a proper error estimate."""

from .._thermal.estimate import Estimate
from .._thermal.purification import Run
from .campaign import Answer, Campaign
from .runs import Job


def offer_alone(campaign: Campaign, job: Job, run: Run, bath_error: float) -> None:
    """The run's error is judged by the far rougher first run. Without one to compare with, the error is
    unknown, and is given as 100%."""
    estimate = Estimate(campaign.dyson, run.vector, floors={"truncation": 1.0})
    if campaign.roughest is None:
        campaign.roughest = run
    elif run.bond >= 2 * campaign.roughest.bond:
        unseen = campaign.unseen_errors(job.stepping)["truncation"]
        floors = {"bath": bath_error, "truncation": min(max(run.spread, unseen), 1.0)}
        shifts = {"truncation": 2 * (campaign.roughest.vector - run.vector)[None]}
        estimate = Estimate(campaign.dyson, run.vector, shifts, floors)
    campaign.offer(Answer("purification", estimate, job.bath, job.stepping, run.bond, reliable=False))
