"""Choosing the bath, truncation and steps of a METTS run, and measuring the errors that they cause."""

import math

import numpy as np

from .._evolution.sweep import Stopped
from .._evolution.trajectory import Stepping
from .._model.fit import BathFit
from .._thermal.estimate import Estimate
from .._thermal.metts import Sampler
from .._thermal.purification import Run
from .bath_choice import choose_bath, stepping_for
from .campaign import Campaign
from .chains import Chains
from .crew import Workbench
from .hint import Hint
from .limits import BondLimit, explain
from .runs import Job
from .settings import SLOWEST, TOP_RUNG, exact_steps, finer_steps, on_rung, remainder

WARM_UP = 8
"""Moves, of two steps each, between the ground state and the first sample."""

_SHARE = 0.3
"""Of the tolerance, for each systematic error. It leaves room to tighten the tolerance later."""
_PROBES = 2
_OUTLIERS = 8


def generator(seed: int, chain: int, move: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(chain, move)))


def sampler_for(bench: Workbench, bath: BathFit, order: str) -> Sampler:
    return bench.engine(Sampler, bath, order, bench.options.purify, bench.control())


def calibrate(campaign: Campaign, seed: int, hint: Hint) -> Chains:
    """Measures a few typical configurations with two settings each. The sampling noise cancels in the
    difference, which leaves the error of the coarser setting."""
    options = campaign.bench.options
    budget = _SHARE * options.tolerance
    bath, limit = choose_bath(campaign, budget, hint.bath_error), BondLimit(campaign)
    stepping = hint.adapt(stepping_for(campaign, bath.fit, options.stepper))
    rung, rough = limit.first_rung(hint.rung), Job(bath.fit, bath.order, on_rung(stepping, 1, limit.bond))
    campaign.progress.update("METTS, calibrating", None)
    configurations = _configurations(campaign.bench, rough, seed)

    def measure(setting: Stepping) -> list[Run]:
        return _measure_all(campaign, rough._replace(stepping=setting), configurations)

    def shifts(first: list[Run], second: list[Run]) -> np.ndarray:
        differences = [a.vector - b.vector for a, b in zip(first, second, strict=True)]
        return np.array(differences) / math.sqrt(_PROBES)

    reference = rung - 1
    while True:
        coarse, fine = (on_rung(stepping, k, limit.bond) for k in (reference, rung))
        low, high = measure(coarse), measure(fine)
        mean = np.mean([run.vector for run in high], axis=0)
        bond, capped = max(run.bond for run in high), any(run.capped for run in high)
        found = {"bath": bath.shifts, "truncation": shifts(low, high) * remainder(SLOWEST if capped else 0.5)}
        floors = {**campaign.unseen_errors(fine), "bath": bath.floor}
        # A sample's G is an overlap with an earlier state, so it feels a discarded amplitude, not its weight.
        floors["truncation"] = max(floors["truncation"], 0.3 * math.sqrt(fine.cutoff))
        limit.learn(bond, max(run.nbytes for run in high))
        exhausted = rung == TOP_RUNG or capped and bond >= limit.bond
        if Estimate(campaign.dyson, mean, found, floors).by_source["truncation"] > budget and not exhausted:
            reference, rung = rung if bond <= 0.7 * limit.bond else reference, rung + 1
            continue
        found["step"] = shifts(high, measure(exact_steps(fine)))
        errors = Estimate(campaign.dyson, mean, found, floors).by_source
        if errors["step"] <= max(budget, errors["truncation"]) or (finer := finer_steps(stepping)) is None:
            break
        stepping = finer
    reason = explain(errors, limit, capped) if max(errors.values()) > budget else ""
    sampler = sampler_for(campaign.bench, bath.fit, bath.order)
    nearby = sampler.neighbours(configurations[-1], rough.stepping)[:_OUTLIERS]
    outliers = _measure_all(campaign, rough._replace(stepping=fine), [c for _, c in nearby])
    rare = np.reshape([run.vector for run in outliers], (-1, len(mean)))
    odds = np.array([weight for weight, _ in nearby])
    return Chains(seed, bath.fit, bath.order, options.purify, fine, found, floors, rare, odds, limit=reason)


def _configurations(bench: Workbench, job: Job, seed: int) -> list[list[int]]:
    sampler, rng = sampler_for(bench, job.bath, job.order), np.random.default_rng(seed)
    configurations = [sampler.seed(rng)]
    for _ in range(_PROBES + 1):
        configurations.append(sampler.advance(configurations[-1], job.stepping, rng))
    return configurations[-_PROBES:]


def _measure_all(campaign: Campaign, job: Job, configurations: list[list[int]]) -> list[Run]:
    """One sample for each configuration, remembered in the checkpoint like a purification run."""
    bench, known = campaign.bench, campaign.checkpoint.runs
    keys = [f"{job.key} {bench.options.purify} {''.join(map(str, c))}" for c in configurations]
    while waiting := [(key, c) for key, c in zip(keys, configurations, strict=True) if key not in known]:
        runs = bench.command(_measure, job, [c for _, c in waiting])[: len(waiting)]
        known |= {key: run for (key, _), run in zip(waiting, runs, strict=False) if run is not None}
        campaign.checkpoint.save()
        campaign.progress.update(f"METTS, calibrating at cutoff {job.stepping.cutoff:.0e}", None)
        if any(run is None for run in runs):
            raise Stopped
    return [known[key] for key in keys]


def _measure(bench: Workbench, job: Job, configurations: list[list[int]]) -> Run | None:
    if bench.ranks.rank >= len(configurations):
        return None
    sampler, started = sampler_for(bench, job.bath, job.order), bench.clock.elapsed
    sampler.bond, sampler.capped = 1, False
    try:
        vector, _ = sampler.measure(configurations[bench.ranks.rank], job.stepping)
    except Stopped:
        return None
    return Run(vector, 0.0, sampler.bond, sampler.capped, sampler.nbytes, bench.clock.elapsed - started)
