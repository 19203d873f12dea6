"""The `Pilot` of METTS: a few typical configurations, evolved with few ancillas."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._accuracy.answer import Answer, Target
from ..._accuracy.costs import largest_bond
from ..._accuracy.statics import unknown_error
from ..._bath.fit import BathFit
from ..._evolution.effort import Effort
from ..._evolution.krylov import Stalled
from ..._evolution.sweep import SweepHooks
from ..._evolution.trajectory import Stepping
from ..._measure.averages import Averages
from ..._measure.best_sigma import with_ratio_sigma
from ..._measure.prepared import Prepared
from ..._measure.setting import Setting
from ..._model.anderson import PLAIN, AndersonModel, Arrangement
from ..._pilots.arrangement_choice import choose_arrangement, improved_order
from ..._pilots.bath_choice import is_final, next_fit
from ..._pilots.pilot import PILOT_BOND, ROUGH_BOND, PilotRun
from ..._runtime.pool import Pool
from ..._runtime.progress import Progress
from ..._runtime.tasks import Task
from ..._tensors.tensor import Array
from ..workshop import Workshop
from . import tasks
from .ancillas import candidates
from .corrections import BOND_RATIO
from .fillings import Filling, configuration_of, filling_of
from .measurer import Measurer, Receiver, Urgency
from .tasks import Recipe, Visit
from .trend import NAME, SAMPLE_BOND
from .walks import WARM_UP, sample_stepping

_FILLINGS = 3
"""Two often share a configuration, or differ only in their spin."""
_ERRATIC = 1e-3
"""A run that discards more may agree with another by chance."""
_FULL = 3.0
"""At this many times the bond, a log weight lacks a tenth as much."""
_CUTOFF = 1e-6
"""That of accurate samples."""
_LIKELY_BATH = 3e-3, 0.1
"""The range of the error of the bath with which the order and the bond are chosen. A finer one hardly changes
either."""
_DEFICIT, _DEFICIT_RANGE = 0.15, 0.4
"""What the samples' bond may lose of a log weight, against twice that bond, and by how much that may differ
between configurations. Beyond them, the corrections scatter as much as the samples and cost more. The first
grows with the cost of a larger bond, as its square."""
_FINEST_BATH = 0.1
"""Of the tolerance. The bath that checks a solve's own is seldom better."""
_AMPLE_MEMORY = 5e8
"""Bytes in which a pure state fits at three times the samples' bond, before any has been measured."""


class Footing(NamedTuple):
    """What the walks start from."""

    arrangement: Arrangement
    bond: int
    fillings: list[Filling]


class PureStates:
    """Its random numbers are fixed, so the set-up does not depend on the seed, and a checkpoint holds its
    runs."""

    def __init__(self, prepared: Prepared, target: Target, pool: Pool, progress: Progress) -> None:
        self._prepared, self._limits, self._pool, self._progress = prepared, target.limits, pool, progress
        self._error = float(np.clip(target.error, *_LIKELY_BATH))
        self._arrangement, self._bond = PLAIN, min(SAMPLE_BOND, target.limits.bond)
        self._fillings: dict[str, list[Filling]] = {}
        """By basis."""
        self._measurers: dict[str, Measurer] = {}
        self._models: dict[tuple[int, Arrangement], tuple[BathFit, AndersonModel, Stepping]] = {}

    @property
    def footing(self) -> Footing:
        return Footing(self._arrangement, self._bond, self._fillings.get(self._arrangement.basis, []))

    def adopt(self, footing: Footing) -> None:
        self._arrangement, self._bond = footing.arrangement, min(footing.bond, self._limits.bond)
        self._fillings = {footing.arrangement.basis: footing.fillings} if footing.fillings else {}

    def find_footing(self, earlier: Footing | None) -> None:
        """That of an `earlier` solve is kept, but for a bond that has become too small."""
        problem, bath, least = self._prepared.problem, self._prepared.fitter.fit(self._error), self._bond
        if earlier:
            self.adopt(earlier)
        else:
            arrangement = choose_arrangement(problem, bath, self, self._limits.bond)
            self._raise_bond(bath, arrangement)
            if self._bond > least:  # a bond that is too small ranks the orders poorly
                arrangement = choose_arrangement(problem, bath, self, self._limits.bond)
            self._arrangement, self._bond = improved_order(problem, bath, self, arrangement), least
        self._raise_bond(bath, self._arrangement)

    def scores(self, bath: BathFit, trials: Sequence[tuple[Arrangement, float]]) -> list[float]:
        """What the log weights lack. Each basis has its own configurations, whose losses say less than its
        conserved charges do. So those decide, and only between equals the best order of each is weighed in
        full."""
        one_of_each = {each.basis: each for each, _ in trials}
        charges = {
            basis: len(set(AndersonModel(self._prepared.problem, bath, each).charges))
            for basis, each in one_of_each.items()
        }
        bonds = {
            each: bond * self._bond / PILOT_BOND
            for each, bond in trials
            if charges[each.basis] == max(charges.values())
        }
        self._walk(bath, list(bonds))
        logs = {
            each: _logs(runs).mean()
            for each, runs in zip(
                bonds, self._weighed(bath, list(bonds.items()), "ordering the modes"), strict=True
            )
        }
        best = {each.basis: (each, _FULL * bonds[each]) for each in sorted(logs, key=logs.__getitem__)}
        full = dict.fromkeys(best, 0.0)
        if len(best) > 1:
            weighed = self._weighed(bath, list(best.values()), "choosing the basis")
            full = {basis: _logs(runs).mean() for basis, runs in zip(best, weighed, strict=True)}
        return [full[each.basis] - logs[each] if each in logs else math.inf for each, _ in trials]

    def averages(
        self, baths: Sequence[BathFit], arrangement: Arrangement, bond: int, label: str
    ) -> list[PilotRun]:
        """Of one configuration, at the samples' bond."""
        filling = self._typical(baths[0], arrangement)[0]
        return self.samples([(bath, filling) for bath in baths], arrangement, label)

    def samples(
        self, cases: Sequence[tuple[BathFit, Filling]], arrangement: Arrangement, label: str
    ) -> list[PilotRun]:
        def ask(deliver: Callable[[int, Averages | Stalled], None]) -> None:
            for k, case in enumerate(cases):
                self._request(*case, arrangement, partial(deliver, k), Urgency())

        self._progress.update(label)
        return [PilotRun(self._vector(run), 0.0, run.effort) for run in self._pool.gather(ask, len(cases))]

    def expect_samples(self, cases: Sequence[tuple[BathFit, Filling]], arrangement: Arrangement) -> None:
        for case in cases:
            self._request(*case, arrangement, lambda run: None, Urgency(spare=True))

    def deficit(self, bath: BathFit, ancillas: list[int]) -> float:
        """What a log weight would lack with these ancillas at the least bond of the samples, against twice
        that. It is infinite if that bond is far too small."""
        if self._bond > SAMPLE_BOND:
            return math.inf
        filling, wanted = self._typical(bath, self._arrangement)[0], []
        for bond in (SAMPLE_BOND, BOND_RATIO * SAMPLE_BOND):
            recipe, model = self._recipe(bath, self._arrangement, bond)
            recipe = recipe._replace(ancillas=tuple(ancillas))
            wanted.append(_keyed(tasks.weigh, recipe, configuration_of(filling, model)))
        rough, fine = self._pool.run(wanted)
        return abs(fine.log_weight - rough.log_weight) if rough.effort.discarded < _ERRATIC else math.inf

    def rough_answer(self, bath: BathFit) -> Answer:
        """One sample tells little of its own error, which is given as 100%."""
        self._progress.update("a first answer")
        recipe, _ = self._recipe(bath, PLAIN, ROUGH_BOND)
        (run,) = self._pool.run([_keyed(_first_sample, recipe)], timed=False)
        estimate = unknown_error(self._prepared, self._vector(run))
        return Answer(NAME, estimate, recipe.setting, run.effort.bond, 1, reliable=False, arranged=False)

    def _request(
        self, bath: BathFit, filling: Filling, arrangement: Arrangement, deliver: Receiver, urgency: Urgency
    ) -> None:
        """One sample, which the checkpoint keeps."""
        recipe, model = self._recipe(bath, arrangement, self._bond)
        configuration, finished = configuration_of(filling, model), self._pool.checkpoint.finished
        if (key := _key("measure", recipe, configuration)) in finished:
            return deliver(finished[key])

        def keep(run: Averages | Stalled) -> None:
            finished.update({key: run} if isinstance(run, Averages) else {})
            deliver(run)

        visit = Visit(configuration, recipe.setting.stepping, 0, [0], None, self._pool.hands > 1)
        self._measurers.setdefault(key, Measurer(self._pool, recipe)).request(visit, [keep], urgency)

    def _raise_bond(self, bath: BathFit, arrangement: Arrangement) -> None:
        """Idle ranks weigh the configurations at the next few bonds at once."""
        bonds = [self._bond, round(math.sqrt(BOND_RATIO) * self._bond)]
        bonds += [round(BOND_RATIO * bond) for bond in bonds]
        ample = self._pool.hands >= _FILLINGS * len(bonds) and self._limits.memory > _AMPLE_MEMORY
        ahead = [task for bond in bonds * ample for task in self._weighing(bath, arrangement, bond)]
        jobs = [self._pool.submit(task._replace(spare=True)) for task in ahead]
        self._try_bonds(bath, arrangement)
        for job in jobs:
            self._pool.withdraw(job)

    def _try_bonds(self, bath: BathFit, arrangement: Arrangement) -> None:
        while (larger := round(BOND_RATIO * self._bond)) <= self._limits.bond:
            (rough,) = self._weighed(bath, [(arrangement, self._bond)], "choosing the bond")
            effort = sum((run.effort for run in rough), Effort())
            if not effort.capped or largest_bond(effort, self._limits.memory) < BOND_RATIO * larger:
                return
            deficits = _logs(self._weighed(bath, [(arrangement, larger)], "choosing the bond")[0]) - _logs(
                rough
            )
            if (
                deficits.max() < _DEFICIT * (self._bond / SAMPLE_BOND) ** 2
                and np.ptp(deficits) < _DEFICIT_RANGE
            ):
                return
            self._bond = round(math.sqrt(BOND_RATIO) * self._bond)

    def _weighed(
        self, bath: BathFit, trials: Sequence[tuple[Arrangement, float]], label: str
    ) -> list[list[Averages]]:
        """[trial, configuration]."""
        wanted = [self._weighing(bath, *trial) for trial in trials]
        self._progress.update(label)
        runs = iter(self._pool.run([task for row in wanted for task in row]))
        return [[next(runs) for _ in row] for row in wanted]

    def _weighing(self, bath: BathFit, arrangement: Arrangement, bond: float) -> list[Task]:
        (recipe, model), fillings = self._recipe(bath, arrangement, bond), self._typical(bath, arrangement)
        return [_keyed(tasks.weigh, recipe, configuration_of(each, model)) for each in fillings[:_FILLINGS]]

    def _typical(self, bath: BathFit, arrangement: Arrangement) -> list[Filling]:
        self._walk(bath, [arrangement])
        return self._fillings[arrangement.basis]

    def _walk(self, bath: BathFit, arrangements: Sequence[Arrangement]) -> None:
        """Finds typical fillings for the bases that have none yet, each in its first arrangement."""
        first = {each.basis: each for each in arrangements[::-1] if each.basis not in self._fillings}
        recipes = {basis: self._recipe(bath, each, self._bond) for basis, each in first.items()}
        walks = [_keyed(_short_walk, recipe) for recipe, _ in recipes.values()]
        if 0 < len(walks) < self._limits.ranks:
            self._pool.meanwhile(walks, self._fits_ahead(bath))
        for (basis, (_, model)), run in zip(recipes.items(), self._pool.run(walks), strict=True):
            found = (tuple(filling_of(configuration, model)) for configuration in run.vector.tolist())
            self._fillings[basis] = list(map(list, dict.fromkeys(found)))

    def _fits_ahead(self, fit: BathFit) -> Iterator[BathFit]:
        """The finer baths that may be asked for. The fitter remembers them."""
        while fit.error > _FINEST_BATH * self._prepared.tolerance and not is_final(fit):
            yield (fit := next_fit(self._prepared, fit))

    def _recipe(self, bath: BathFit, arrangement: Arrangement, bond: float) -> tuple[Recipe, AndersonModel]:
        problem, bond = self._prepared.problem, min(round(bond), self._limits.bond)
        key = id(bath), arrangement  # the entry holds the bath, whose id so stays its own
        if key not in self._models:
            stepping = sample_stepping(problem, bath, "exponential", bond, _CUTOFF)
            self._models[key] = bath, AndersonModel(problem, bath, arrangement), stepping
        model, stepping = self._models[key][1], replace(self._models[key][2], max_bond=bond)
        return Recipe(Setting(bath, arrangement, stepping), tuple(candidates(model, "auto")[0])), model

    def _vector(self, run: Averages) -> Array:
        """The values of a sample of the only channel begin with all the averages."""
        return with_ratio_sigma(self._prepared.dyson, run.vector[: len(self._prepared.dyson.layout.zeros())])


def _logs(runs: Sequence[Averages]) -> Array:
    return np.array([run.log_weight for run in runs])


def _key(kind: str, recipe: Recipe, *arguments: object) -> str:
    return recipe.setting.key(f"{kind} {recipe.ancillas} {list(arguments)}")


def _keyed(function: Callable[..., Averages], recipe: Recipe, *arguments: object) -> Task:
    key = _key(function.__name__, recipe, *arguments)
    return Task(function, (recipe, *arguments), key, length=recipe.setting.stepping.max_bond)


def _short_walk(workshop: Workshop, hooks: SweepHooks, recipe: Recipe) -> Averages:
    """The vector holds its last configurations, the latest first."""
    sampler, rng = recipe.sampler(workshop, hooks), np.random.default_rng(0)
    walk = [sampler.seed(rng)]
    for _ in range(WARM_UP + _FILLINGS - 2):
        walk.append(sampler.advance(walk[-1], recipe.setting.stepping, rng))
    return Averages(np.array(walk[::-1][:_FILLINGS]), Effort())


def _first_sample(workshop: Workshop, hooks: SweepHooks, recipe: Recipe) -> Averages:
    sampler = recipe.sampler(workshop, hooks)
    return sampler.measure(sampler.seed(np.random.default_rng(0)), recipe.setting.stepping, 0)
