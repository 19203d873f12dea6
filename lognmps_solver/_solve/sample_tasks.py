"""The work of a METTS calculation as tasks for any rank, most urgent first."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._bath.fit import BathFit
from .._errors import NumericalError
from .._evolution.sweep import Control
from .._evolution.trajectory import Stepping
from .._model.anderson import Arrangement
from .._runtime.task_pool import Task, TaskPool
from .._runtime.workers import Worker
from .._tensors.tensor import Array
from .._thermal.markov_chains import Chains, Configuration
from .._thermal.metts import Sampler
from .._thermal.run import Run
from .calculation import Calculation
from .costs import MIN_SAMPLES

_MOST_PARTS = 8
"""Ranks that share one measurement. Each repeats the thermal state, and an orbital has eight trajectories."""
_MEMORY, _MEMORY_SHARE = 6e7, 0.02
"""Bytes in which a sampler keeps the work on earlier configurations, one or two hundred of them; and their
largest share of a rank's memory. A rank holds a few samplers, and the bond limit does not count them."""
_GOLDEN = (math.sqrt(5) - 1) / 2


class Setup(NamedTuple):
    """What makes a `Sampler`."""

    bath: BathFit
    arrangement: Arrangement
    ancillas: tuple[int, ...]
    memory: float

    def sampler(self, worker: Worker, control: Control) -> Sampler:
        sampler = worker.engine(Sampler, *self)
        sampler.control = control
        return sampler


class Measurement(NamedTuple):
    configuration: Configuration
    stepping: Stepping
    turn: int


class SampleTasks:
    """A chain belongs to no rank. A free rank takes whichever is furthest behind, and goes on beyond what is
    asked for; such samples count only once they are asked for, so timing does not affect the result."""

    def __init__(self, calculation: Calculation, pool: TaskPool, chains: Chains) -> None:
        self._calculation, self._pool, self._chains = calculation, pool, chains
        memory = min(_MEMORY, _MEMORY_SHARE * calculation.memory)
        self._setup = Setup(chains.bath, chains.arrangement, tuple(chains.ancillas), memory)
        self._urgent: deque[Task] = deque()
        self._busy: set[int] = set()
        allowed = calculation.worker.options.n_samples if chains.random else 2
        self._quotas = self._shares(chains.count)
        self._limits = self._shares(allowed) if allowed else [math.inf] * len(chains.members)
        self.last: Run | None = None
        """The latest sample."""
        self.report: Callable[[], None] = lambda: None
        """Called after every move."""

    def sample(self, goal: int) -> None:
        """Brings the number of samples to `goal`."""
        self._quotas = self._shares(goal)
        self._count_up_to(self._quotas)
        self._pool.work(self, lambda: self._chains.count >= goal)

    def count_all(self) -> None:
        self._count_up_to(self._limits)

    def measure(self, measurements: Sequence[Measurement]) -> list[Run]:
        """With ranks to spare, the trajectories of one measurement go to several."""
        count = min(max(self._pool.hands // max(len(measurements), 1), 1), _MOST_PARTS)
        parts = self._run_all([(_measure, (each, k, count)) for each in measurements for k in range(count)])
        return [_joined(parts[k : k + count]) for k in range(0, len(parts), count)]

    def log_weights(self, configurations: Sequence[Configuration]) -> list[float]:
        return self._run_all([(_log_weight, (each, self._chains.stepping)) for each in configurations])

    def next_task(self) -> Task | None:
        if self._urgent:
            return self._urgent.popleft()
        chains = self._chains
        leads = [
            (taken - self._quotas[k], chain.moves, k)
            for k, chain in enumerate(chains.members)
            if k not in self._busy and (taken := chain.count + len(chain.ahead)) < self._limits[k]
        ]
        if not leads:
            return None
        lead, _, k = min(leads)
        self._busy.add(k)
        chain = chains.members[k]
        state = chains.seed, k, chain.moves, chain.moves > chains.warm_up, chain.configuration
        # Below the fewest samples of a run, one beyond the quota will be asked for soon.
        spare = lead >= 0 and sum(self._quotas) >= MIN_SAMPLES
        withdraw = partial(self._busy.remove, k) if spare else None
        return Task(_move, (self._setup, chains.stepping, *state), partial(self._moved, k), withdraw)

    def _run_all(self, calls: Sequence[tuple[Callable[..., object], tuple[object, ...]]]) -> list:
        outcomes: dict[int, object] = {}
        for k, (function, arguments) in enumerate(calls):
            self._urgent.append(Task(function, (self._setup, *arguments), partial(outcomes.__setitem__, k)))
        self._pool.work(self, lambda: len(outcomes) == len(calls))
        return [outcomes[k] for k in range(len(calls))]

    def _moved(self, k: int, outcome: tuple[Run | None, Configuration]) -> None:
        chain, (run, following) = self._chains.members[k], outcome
        if run is not None:
            chain.ahead.append(_checked(run).vector)
            self.last = run
            chain.visited.append(chain.configuration)
            self._chains.bond = max(self._chains.bond, run.bond)
        chain.moves, chain.configuration = chain.moves + 1, following
        self._busy.remove(k)
        self._count_up_to(self._quotas)
        self.report()
        self._calculation.checkpoint.save()

    def _shares(self, total: int) -> list[float]:
        """The lengths of the chains at this many samples, always adding to the shortest."""
        lengths = np.array([chain.count for chain in self._chains.members])
        while (missing := total - int(lengths.sum())) > 0:
            shortest = np.flatnonzero(lengths == lengths.min())[:missing]
            gap = lengths[lengths > lengths.min()].min(initial=total) - lengths.min()
            lengths[shortest] += min(missing // len(shortest), gap)
        return lengths.tolist()

    def _count_up_to(self, lengths: Sequence[float]) -> None:
        for chain, length in zip(self._chains.members, lengths, strict=True):
            while chain.ahead and chain.count < length:
                vector = self._calculation.worker.probes.symmetrised(chain.ahead.pop(0))
                chain.tally.add(vector, _monitored(self._calculation, vector))


def typical_configuration(chains: Chains, index: int) -> Configuration:
    """Configurations of counted samples, spread evenly however many are asked for."""
    visited = chains.visited
    return visited[int((1 - index * _GOLDEN % 1) * len(visited) - 1e-9)]


def _monitored(calculation: Calculation, vector: Array) -> Array:
    """The numbers whose autocorrelation is followed: occupations, G(β/2) and the observables."""
    layout, basis = calculation.dyson.layout, calculation.dyson.dlr
    middle = basis.at_times(basis.half[-1:])[0]
    parts = [layout.view(vector, "observables")[0]]
    for b, size in enumerate(layout.sizes):
        parts.append(np.diagonal(layout.view(vector, ("density", b))[0]))
        parts.append(np.einsum("k,kii->", middle, layout.view(vector, ("green", b))[:, :size, :size])[None])
    return np.concatenate(parts).real


def _checked(run: Run) -> Run:
    if not np.isfinite(run.vector).all():
        raise NumericalError("a NaN or an infinity appeared in a sample")
    return run


def _joined(parts: Sequence[Run]) -> Run:
    bond, capped = max(part.bond for part in parts), any(part.capped for part in parts)
    vector, seconds = np.sum([part.vector for part in parts], axis=0), sum(part.seconds for part in parts)
    discarded = max(part.discarded for part in parts)
    return _checked(
        replace(parts[0], vector=vector, bond=bond, capped=capped, seconds=seconds, discarded=discarded)
    )


def _move(
    worker: Worker,
    control: Control,
    setup: Setup,
    stepping: Stepping,
    seed: int,
    chain: int,
    move: int,
    measuring: bool,
    configuration: Configuration,
) -> tuple[Run | None, Configuration]:
    sampler = setup.sampler(worker, control)
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(chain, move)))
    if not move:
        return None, sampler.seed(rng)
    if not measuring:
        return None, sampler.advance(configuration, stepping, rng)
    return sampler.measure(configuration, stepping, chain + move, rng)


def _measure(worker: Worker, control: Control, setup: Setup, what: Measurement, part: int, parts: int) -> Run:
    return setup.sampler(worker, control).measure(*what, share=slice(part, None, parts))[0]


def _log_weight(
    worker: Worker, control: Control, setup: Setup, configuration: Configuration, stepping: Stepping
) -> float:
    return setup.sampler(worker, control).log_weight(configuration, stepping)
