"""Choosing the bath, truncation and steps of a METTS run, and measuring the errors that they cause."""

import math

import numpy as np

from .._bath.fit import BathFit
from .._evolution.sweep import Stopped
from .._evolution.trajectory import Stepping
from .._results.estimate import Estimate
from .._runtime.workers import Worker
from .._thermal.markov_chains import Chains
from .._thermal.metts import Sampler
from .._thermal.purification import Run
from .bath_choice import choose_bath, stepping_for
from .bond_limit import BondLimit, explain
from .calculation import Calculation
from .rungs import SLOWEST, TOP_RUNG, exact_steps, finer_steps, on_rung, remainder
from .runs import Job
from .warm_start import WarmStart

WARM_UP = 8
"""Moves, of two steps each, between the ground state and the first sample."""

_SHARE = 0.3
"""Of the tolerance, for each systematic error. It leaves room to tighten the tolerance later."""
_PROBES = 2
_OUTLIERS = 8


def generator(seed: int, chain: int, move: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(chain, move)))


def sampler_for(worker: Worker, bath: BathFit, order: str) -> Sampler:
    return worker.engine(Sampler, bath, order, worker.options.purify, worker.control())


def calibrate(calculation: Calculation, seed: int, warm: WarmStart) -> Chains:
    """Measures a few typical configurations with two settings each. The sampling noise cancels in the
    difference, which leaves the error of the coarser setting."""
    options = calculation.worker.options
    budget = _SHARE * options.tolerance
    bath, limit = choose_bath(calculation, budget, warm.bath_error), BondLimit(calculation)
    stepping = warm.adapt(stepping_for(calculation, bath.fit, options.stepper))
    rung, rough = limit.first_rung(warm.rung), Job(bath.fit, bath.order, on_rung(stepping, 1, limit.bond))
    calculation.progress.update("METTS, calibrating", None)
    configurations = _configurations(calculation.worker, rough, seed)

    def measure(setting: Stepping) -> list[Run]:
        return _measure_all(calculation, rough._replace(stepping=setting), configurations)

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
        floors = {**calculation.unseen_errors(fine), "bath": bath.floor}
        # A sample's G is an overlap with an earlier state, so it feels a discarded amplitude, not its weight.
        floors["truncation"] = max(floors["truncation"], 0.3 * math.sqrt(fine.cutoff))
        limit.learn(bond, max(run.nbytes for run in high))
        exhausted = rung == TOP_RUNG or capped and bond >= limit.bond
        if (
            Estimate(calculation.dyson, mean, found, floors).by_source["truncation"] > budget
            and not exhausted
        ):
            reference, rung = rung if bond <= 0.7 * limit.bond else reference, rung + 1
            continue
        found["step"] = shifts(high, measure(exact_steps(fine)))
        errors = Estimate(calculation.dyson, mean, found, floors).by_source
        if errors["step"] <= max(budget, errors["truncation"]) or (finer := finer_steps(stepping)) is None:
            break
        stepping = finer
    reason = explain(errors, limit, capped) if max(errors.values()) > budget else ""
    sampler = sampler_for(calculation.worker, bath.fit, bath.order)
    nearby = sampler.neighbours(configurations[-1], rough.stepping)[:_OUTLIERS]
    outliers = _measure_all(calculation, rough._replace(stepping=fine), [c for _, c in nearby])
    rare = np.reshape([run.vector for run in outliers], (-1, len(mean)))
    odds = np.array([weight for weight, _ in nearby])
    return Chains(seed, bath.fit, bath.order, options.purify, fine, found, floors, rare, odds, limit=reason)


def _configurations(worker: Worker, job: Job, seed: int) -> list[list[int]]:
    sampler, rng = sampler_for(worker, job.bath, job.order), np.random.default_rng(seed)
    configurations = [sampler.seed(rng)]
    for _ in range(_PROBES + 1):
        configurations.append(sampler.advance(configurations[-1], job.stepping, rng))
    return configurations[-_PROBES:]


def _measure_all(calculation: Calculation, job: Job, configurations: list[list[int]]) -> list[Run]:
    """One sample for each configuration, remembered in the checkpoint like a purification run."""
    worker, known = calculation.worker, calculation.checkpoint.runs
    keys = [f"{job.key} {worker.options.purify} {''.join(map(str, c))}" for c in configurations]
    while waiting := [(key, c) for key, c in zip(keys, configurations, strict=True) if key not in known]:
        runs = worker.command(_measure, job, [c for _, c in waiting])[: len(waiting)]
        known |= {key: run for (key, _), run in zip(waiting, runs, strict=False) if run is not None}
        calculation.checkpoint.save()
        calculation.progress.update(f"METTS, calibrating at cutoff {job.stepping.cutoff:.0e}", None)
        if any(run is None for run in runs):
            raise Stopped
    return [known[key] for key in keys]


def _measure(worker: Worker, job: Job, configurations: list[list[int]]) -> Run | None:
    if worker.ranks.rank >= len(configurations):
        return None
    sampler, started = sampler_for(worker, job.bath, job.order), worker.clock.elapsed
    sampler.bond, sampler.capped = 1, False
    try:
        vector, _ = sampler.measure(configurations[worker.ranks.rank], job.stepping)
    except Stopped:
        return None
    return Run(vector, 0.0, sampler.bond, sampler.capped, sampler.nbytes, worker.clock.elapsed - started)
