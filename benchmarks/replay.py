"""A `Simulation` of solves that are too long to be run: the tasks of METTS are drawn from a measured few.

The pilots are really run, once for all clusters. So are a short walk with all its samples, and the first two
corrections of a few of its configurations. Any other configuration takes the times of one of those. Its
sample and its corrections are random, with the measured means and covariances. A further correction continues
the trend of the last two, in size and in time. No configuration recurs, and none is rare, so the guard
against those is off. So is that against a mean which breaks the equations of motion, as that of the measured
few does. The rest of the error analysis, and every decision, are the real ones.
"""

import pickle
import time
import zlib
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from simulation import Simulation

import lognmps_solver as ls
from lognmps_solver._accuracy.costs import grown
from lognmps_solver._evolution.effort import Effort
from lognmps_solver._evolution.sweep import SweepHooks
from lognmps_solver._evolution.trajectory import Stepping
from lognmps_solver._measure.averages import Averages
from lognmps_solver._methods.metts import multilevel, tasks
from lognmps_solver._methods.metts.sampler import Sampler, joined
from lognmps_solver._methods.metts.tasks import Recipe, Visit, Visited
from lognmps_solver._methods.metts.walks import WARM_UP, correcting_stepping
from lognmps_solver._runtime.tasks import Task

MEASURED = 40, 4, 3
"""The configurations that are really run with the samples' own setting, and for each correction."""


class Row(NamedTuple):
    """One configuration at one stepping."""

    samples: list[Averages]
    seconds: list[list[float]]
    """By channel: of the statics, and of each trajectory that measures."""
    own_seconds: float
    nbytes: int
    """Those of the configuration's own trajectory, and of its pickled states."""


@dataclass
class Bank:
    """The measured configurations of one ensemble."""

    configurations: list[list[int]]
    seed_seconds: float
    step_seconds: list[float]
    """Of the second step of a move."""
    levels: list[list[Row]] = field(default_factory=list)
    """By the number of corrections."""


@dataclass
class Recording:
    tasks: dict[Any, tuple[float, Any]] = field(default_factory=dict)
    """The seconds and the outcome of each pilot."""
    operators: dict[Any, float] = field(default_factory=dict)
    """The seconds that a rank needs to build those of a recipe, or of one of its channels."""
    banks: dict[Any, Bank] = field(default_factory=dict)


def _timed(function: Callable, *arguments: Any) -> tuple[float, Any]:
    start = time.process_time()
    outcome = function(*arguments)
    return time.process_time() - start, outcome


def _name(recipe: Recipe) -> tuple:
    return recipe.setting.key("metts"), recipe.ancillas, recipe.groups, recipe.measures_q


def _number(recipe: Recipe, configuration: list[int]) -> int:
    return zlib.crc32(bytes(x for k, x in enumerate(configuration) if k not in recipe.ancillas))


def _row(sampler: Sampler, configuration: list[int], stepping: Stepping, turn: int, channels: int) -> Row:
    sampler._last = None  # the walk may just have been here
    own, states = _timed(sampler.states, configuration, stepping)
    parts = [
        [sampler.statics(configuration, stepping, turn, g), *sampler.excited(states, stepping, turn, g)]
        for g in range(channels)
    ]
    seconds = [
        [max(first.effort.seconds - own, 0), *(x.effort.seconds for x in rest)] for first, *rest in parts
    ]
    return Row(list(map(joined, parts)), seconds, own, len(pickle.dumps(states)))


def _drawn(values: list[Any], rng: np.random.Generator) -> Any:
    """With the mean and the covariance of these."""
    mean, weights = np.mean(values, axis=0), rng.normal(size=len(values)) / np.sqrt(len(values) - 1)
    return mean + weights @ (np.array(values) - mean)


class Replay(Simulation):
    def __init__(self, size: int, recording: Recording) -> None:
        super().__init__(size)
        self._recording, self._built = recording, set[Any]()

    def solve(self, problem: ls.ImpurityProblem, **options: Any) -> ls.Result:
        with patch.multiple(multilevel, unbalanced=lambda *given: 0.0, understatement=lambda *given: 1.0):
            return super().solve(problem, **options)

    def timed(self, rank: int, task: Task) -> tuple[float, Any]:
        recipe, *arguments = task.arguments
        if not isinstance(recipe, Recipe):
            return self._recorded(task, task.key)
        seconds = self._building(rank, recipe, task)
        if recipe.groups and task.function is tasks.visit:
            more, outcome = self._visit(recipe, *arguments)
        elif recipe.groups and task.function is tasks.branch:
            start, stepping, _, g, number = arguments
            sent = isinstance(start, bytes)
            sample, row = self._sample(
                recipe, int.from_bytes(start[:4]) if sent else _number(recipe, start), stepping, g
            )
            more = row.seconds[g][1 + number] + row.own_seconds * (not sent)
            outcome = Averages(0 * sample.vector, Effort())
        else:
            if task.function is tasks.weigh:
                task = task._replace(arguments=(recipe, [x % 2 for x in arguments[0]]))
            words = (zlib.crc32(x) if isinstance(x, bytes) else repr(x) for x in task.arguments[1:])
            more, outcome = self._recorded(task, (task.function.__name__, _name(recipe), *words))
        return seconds + more, outcome

    def _recorded(self, task: Task, key: Any) -> tuple[float, Any]:
        if key not in self._recording.tasks:
            self._recording.tasks[key] = _timed(task.function, self.context, SweepHooks(), *task.arguments)
        return deepcopy(self._recording.tasks[key])

    def _building(self, rank: int, recipe: Recipe, task: Task) -> float:
        """The seconds for operators that this rank does not have yet."""
        channels = getattr(task.arguments[-1], "channels", task.arguments[4:5])
        known, seconds = self._recording.operators, 0.0
        for g in (None, *channels):
            if (
                key := (recipe.setting.bath.n_modes, recipe.setting.arrangement, *recipe[1:4], g)
            ) not in known:
                known[key], sampler = _timed(recipe.sampler, self.context, SweepHooks())
                known[key] += 0.0 if g is None else _timed(sampler.branches, 0, g)[0]
            seconds += known[key] * ((rank, key) not in self._built)
            self._built.add((rank, key))
        return seconds

    def _visit(self, recipe: Recipe, visit: Visit) -> tuple[float, Visited]:
        """A made-up configuration is a measured one, with its number in multiples of two."""
        bank, (configuration, stepping, _, channels, move, split, sends) = self._bank(recipe), visit
        number = _number(recipe, configuration)
        drawn = [self._sample(recipe, number, stepping, g) for g in channels or [0]]
        row, following = drawn[0][1], configuration
        seconds = row.own_seconds + sum(sum(row.seconds[g][: 1 if split else None]) for g in channels)
        if move:
            rng = np.random.default_rng(move)
            seconds += bank.step_seconds[number % len(bank.step_seconds)]
            seconds = seconds if configuration else bank.seed_seconds
            following = np.array(bank.configurations[rng.integers(len(bank.configurations))]) % 2
            following = (following + 2 * rng.integers(60, size=len(following))).tolist()
        branches = [(len(row.seconds[g]) - 1) * split for g in channels]
        states = number.to_bytes(4) + bytes(row.nbytes * any(branches) * sends)
        return seconds, Visited([sample for sample, _ in drawn[: len(channels)]], branches, states, following)

    def _sample(self, recipe: Recipe, number: int, stepping: Stepping, g: int) -> tuple[Averages, Row]:
        """With the row whose times it takes."""
        bank, own = self._bank(recipe), recipe.setting.stepping
        depth = round(np.log2(stepping.max_bond / own.max_bond))
        for k in range(len(bank.levels), min(depth + 1, len(MEASURED))):
            sampler, finer = (
                recipe.sampler(self.context, SweepHooks()),
                correcting_stepping(own, k, own.max_bond * 2**k),
            )
            measured = enumerate(bank.configurations[: MEASURED[k]])
            bank.levels.append(
                [_row(sampler, each, finer, turn, len(recipe.groups)) for turn, each in measured]
            )
        levels = bank.levels[: depth + 1]
        values = [
            [np.append(row.samples[g].vector, row.samples[g].log_weight) for row in rows] for rows in levels
        ]
        changes = [np.subtract(b, a[: len(b)]) for a, b in zip(values, values[1:], strict=False)]
        while len(changes) < depth:
            fall = np.linalg.norm(changes[-1][:3, :-1]) / np.linalg.norm(changes[-2][:3, :-1])
            changes.append(fall * changes[-1])
        drawn = sum(
            _drawn(x, np.random.default_rng([number, k])) for k, x in enumerate([values[0], *changes])
        )
        row = levels[-1][number % len(levels[-1])]
        effort = row.samples[g].effort
        if (beyond := depth + 1 - len(levels)) > 0:
            last, before = (np.mean([x.samples[g].effort.discarded for x in rows]) for rows in levels[:-3:-1])
            larger = replace(grown(effort, 2**beyond), discarded=effort.discarded * (last / before) ** beyond)
            factor, effort = larger.seconds / effort.seconds, larger
            seconds = [[factor * x for x in each] for each in row.seconds]
            row = Row(row.samples, seconds, factor * row.own_seconds, row.nbytes * 4**beyond)
        return Averages(drawn[:-1], effort, log_weight=drawn[-1].real), row

    def _bank(self, recipe: Recipe) -> Bank:
        if _name(recipe) not in self._recording.banks:
            sampler, rng = (
                recipe._replace(memory=0).sampler(self.context, SweepHooks()),
                np.random.default_rng(0),
            )
            seconds, configuration = _timed(sampler.seed, rng)
            bank, stepping, rows = Bank([], seconds, []), recipe.setting.stepping, []
            for turn in range(-WARM_UP, MEASURED[0]):
                if turn >= 0:
                    bank.configurations.append(configuration)
                    rows.append(_row(sampler, configuration, stepping, turn, len(recipe.groups)))
                seconds, configuration = _timed(sampler.advance, configuration, stepping, rng)
                bank.step_seconds += [max(seconds, rows[-1].own_seconds)] if rows else []
            bank.levels, self._recording.banks[_name(recipe)] = [rows], bank
        return self._recording.banks[_name(recipe)]
