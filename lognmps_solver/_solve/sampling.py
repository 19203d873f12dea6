"""METTS to a tolerance: one chain per rank, sampled in rounds."""

import math
import secrets
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._errors import NumericalError
from .._evolution.sweep import Stopped
from .._results.estimate import Estimate
from .._runtime.workers import Worker
from .._tensors.tensor import Array
from .._thermal.markov_chains import Chain, Chains
from .._thermal.statistics import summarise
from .calculation import Answer, Calculation
from .calibration import WARM_UP, calibrate, generator, sampler_for
from .warm_start import WarmStart

MIN_SAMPLES = 64
_ROUND = 6.0
"""Seconds between two reports to rank 0."""


class _Order(NamedTuple):
    moves: int
    configuration: list[int]
    samples: int


class _Report(NamedTuple):
    moves: int
    configuration: list[int]
    samples: list[Array]
    bond: int
    stopped: bool


def solve_by_metts(calculation: Calculation, warm: WarmStart) -> None:
    """Offers answers to the calculation.

    The error is looked at only after fixed numbers of samples, so timing does not affect the result.
    """
    worker, options = calculation.worker, calculation.worker.options
    chains = _chains(calculation, warm)
    chains.members += [Chain() for _ in range(worker.ranks.size - len(chains.members))]
    allowed = options.n_samples or math.inf
    chains.goal = max(chains.goal, MIN_SAMPLES, 4 * worker.ranks.size) if chains.random else 2
    label, needed = "METTS", float(chains.goal)
    while True:
        try:
            _sample(calculation, chains, int(min(chains.goal, allowed)), label, min(needed, allowed))
        except Stopped:
            if chains.count >= 2:
                _offer(calculation, chains, final=False)
            raise
        answer = _offer(calculation, chains, final=True)
        total, errors = answer.estimate.total, answer.estimate.by_source
        if total <= options.tolerance and answer.reliable:
            return
        systematic = math.sqrt(sum(error**2 for source, error in errors.items() if source != "sampling"))
        room = math.sqrt(max(options.tolerance**2 - systematic**2, 0.0))
        # Sampling far below an error that cannot be lowered gains nothing.
        futile = systematic > 0.95 * options.tolerance and errors["sampling"] < 0.35 * systematic
        if futile and total > options.tolerance:
            calculation.limit = chains.limit or "the errors other than sampling use it up; start anew"
            return
        if chains.count >= allowed:
            calculation.limit = f"raise n_samples, which is {allowed}"
            if not room and chains.limit:
                calculation.limit = chains.limit
            return
        needed = 1.1 * chains.count * max((errors["sampling"] / max(room, 0.33 * systematic)) ** 2, 1.0)
        chains.goal = math.ceil(min(needed, 2 * chains.count) / worker.ranks.size) * worker.ranks.size
        label = f"METTS, error {total:.1e}"


def _chains(calculation: Calculation, warm: WarmStart) -> Chains:
    """The checkpoint's chains if their samples are good enough to be added to, or else new ones."""
    options, old = calculation.worker.options, calculation.checkpoint.chains
    if old is not None and old.count >= 2:
        mean = summarise([chain.tally for chain in old.members]).mean
        systematic = Estimate(calculation.dyson, mean, old.shifts, old.floors).total
        capped = old.stepping.max_bond == options.max_bond and bool(old.limit)
        if old.purify == options.purify and (systematic <= 0.9 * options.tolerance or capped):
            calculation.progress.say(f"keeping {old.count} samples")
            return old
    seed = secrets.randbits(63) if options.seed is None else options.seed
    new = calibrate(calculation, old.seed if old is not None and options.seed is None else seed, warm)
    if old is not None and old.settings == new.settings:
        return old
    if old is not None and old.count:
        calculation.progress.say(
            f"the checkpoint's {old.count} samples do not suit these options, so sampling starts anew"
        )
    calculation.checkpoint.chains = new
    calculation.checkpoint.save()
    return new


def _sample(calculation: Calculation, chains: Chains, goal: int, label: str, needed: float) -> None:
    """Brings the number of samples to `goal`, always adding to the shortest chains."""
    worker = calculation.worker
    active, count, started = chains.members[: worker.ranks.size], chains.count, worker.clock.elapsed

    def tick(fresh: int) -> None:
        done = chains.count + fresh * len(active)
        left = (worker.clock.elapsed - started) * (needed - done) / (done - count) if done > count else None
        calculation.progress.update(f"{label}, {done} samples" if done else "METTS, warming up", left)

    while chains.count < goal:
        lengths, quotas = np.array([len(chain.tally.history) for chain in active]), np.zeros(len(active), int)
        for _ in range(min(goal - chains.count, 10_000 * len(active))):
            quotas[np.argmin(lengths + quotas)] += 1
        orders = [
            _Order(c.moves, c.configuration, int(quota)) for c, quota in zip(active, quotas, strict=True)
        ]
        reports = worker.command(_round, replace(chains, members=[]), orders, tick=tick)
        for chain, report in zip(active, reports, strict=True):
            chain.moves, chain.configuration = report.moves, report.configuration
            chains.bond = max(chains.bond, report.bond)
            for vector in report.samples:
                if not np.isfinite(vector).all():
                    raise NumericalError("a NaN or an infinity appeared in a sample")
                chain.tally.add(vector, _monitored(calculation, vector))
        calculation.checkpoint.save()
        if any(report.stopped for report in reports):
            raise Stopped


def _round(
    worker: Worker, settings: Chains, orders: list[_Order], tick: Callable[[int], None] = lambda n: None
) -> _Report:
    moves, configuration, quota = orders[worker.ranks.rank]
    sampler = sampler_for(worker, settings.bath, settings.order)
    samples: list[Array] = []
    started = last = worker.clock.elapsed
    try:
        while len(samples) < quota:
            rng = generator(settings.seed, worker.ranks.rank, moves)
            if moves == 0:
                configuration = sampler.seed(rng)
            elif moves <= WARM_UP:
                configuration = sampler.advance(configuration, settings.stepping, rng)
            else:
                vector, configuration = sampler.measure(configuration, settings.stepping, rng)
                samples.append(vector)
            moves += 1
            tick(len(samples))
            last, previous = worker.clock.elapsed, last
            if last + (last - previous) / 2 > started + _ROUND:
                break
    except Stopped:
        return _Report(moves, configuration, samples, sampler.bond, True)
    return _Report(moves, configuration, samples, sampler.bond, False)


def _monitored(calculation: Calculation, vector: Array) -> Array:
    """The numbers whose autocorrelation is followed: occupations, G(β/2) and the observables."""
    layout, basis = calculation.dyson.layout, calculation.dyson.dlr
    middle = basis.at_times(basis.half[-1:])[0]
    parts = [layout.view(vector, "observables")[0]]
    for b, size in enumerate(layout.sizes):
        parts.append(np.diagonal(layout.view(vector, ("density", b))[0]))
        parts.append(np.einsum("k,kii->", middle, layout.view(vector, ("green", b))[:, :size, :size])[None])
    return np.concatenate(parts).real


def _offer(calculation: Calculation, chains: Chains, final: bool) -> Answer:
    mean, shifts, count, g = summarise([chain.tally for chain in chains.members])
    # When one configuration dominates, a chain can miss the others and seem precise. One that is due
    # only a few visits could have been missed, so its share of the mean counts as an error.
    missed = 2 * np.minimum(chains.odds, g / count)[:, None] * (chains.outliers - mean)
    shifts = np.concatenate([shifts, missed])
    estimate = Estimate(calculation.dyson, mean, {**chains.shifts, "sampling": shifts}, chains.floors)
    # Chains that are short against the autocorrelation time remember their start.
    longest = max(len(chain.tally.history) for chain in chains.members)
    reliable = not chains.random or count >= max(MIN_SAMPLES, 16 * g) and longest >= 4 * g
    answer = Answer(
        "metts", estimate, chains.bath, chains.stepping, chains.bond, count, g, chains.seed, reliable
    )
    return calculation.offer(answer, final)
