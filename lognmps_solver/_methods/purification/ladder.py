"""Purification as a method: runs of rising bond dimension, each with a bath to match."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

from ..._accuracy.answer import Answer, Target
from ..._accuracy.convergence import AIM, DISTINCT, LEAST_STEP, Convergence
from ..._accuracy.costs import grown, work
from ..._accuracy.limits import BondLimit
from ..._accuracy.loop import Refinement
from ..._accuracy.statics import unknown_error
from ..._bath.fit import BathFit
from ..._evolution.effort import Effort
from ..._evolution.trajectory import Stepping
from ..._measure.prepared import Prepared
from ..._measure.setting import Setting, finer_steps, stepper_of
from ..._pilots.bath_choice import BATH_SHARE, is_final, next_fit
from ..._pilots.bath_response import BathResponse
from ..._pilots.pilot import PILOT_BOND
from ..._pilots.warm_start import WarmStart
from ..._results.estimate import largest_effect
from ..._runtime.progress import Progress
from .partial_run import PartialRun
from .rung import RUNG_RATIO, Rung
from .runs import NAME, Purifications
from .trend import FORECAST_BOND, RungTrend, rung_of, rungs_towards
from .truncation import extrapolated, power_of

_SHARED_NOISE = 0.5
"""Two runs with other steps differ by about this part of the estimated truncation error."""
_GAP = 3
"""A rung this far below the top costs a tenth as much. The bath is sized there, a warm start compares its
run with it, and spare ranks run no more rungs side by side than lie between."""
_COMPARED = 3
"""Rungs by which the top one is judged, with itself. An average often stands still between two. The worst
twentieth of the static errors was then twice as far off, and a fourth rung gained little more."""
_SLOWER = 1.5
"""A margin on the time that a lower rung lets expect, since a leap that is not finished gains nothing."""


class Ladder:
    """Under a time limit the sequence of runs does not depend on it or on the tolerance, except that no bath
    is finer than the tolerance needs. So asking for more never gives less."""

    name = NAME

    def __init__(
        self,
        prepared: Prepared,
        target: Target,
        stepper: str,
        runs: Purifications,
        response: BathResponse,
        warm: WarmStart,
        progress: Progress,
        stored: Any,
    ) -> None:
        self._prepared, self._target, self._stepper, self._runs = prepared, target, stepper, runs
        self._response, self._warm, self._progress = response, warm, progress
        self._limit = BondLimit(target.limits.bond, target.limits.memory_of_few, progress.say)
        self._rungs: list[Rung] = []
        """By falling bond dimension. They take exact steps, since a step error would pass for truncation."""
        self._stepped: Rung | None = None
        """The top rung again with the caller's stepper, unless that is the exponential one."""
        self._planned: list[Setting] = []
        self._under_way: tuple[str, PartialRun] | None = None
        self._answered: Rung | None = None
        if stored and tuple(stored["arrangement"]) == response.arrangement:
            self._restore(stored)

    def start(self) -> None:
        pilot, top = (min(bond, self._limit.bond) for bond in (PILOT_BOND, self._warm.bond))
        if self._rungs:
            self._progress.say(f"using the checkpoint's runs, up to bond {self._rungs[0].bond}")
            if not self._planned:
                self._complete(NAME)
        elif top < RUNG_RATIO * pilot or self._warm.hurried:
            (first,) = self._runs.rungs([self._setting(pilot, self._response.baths().coarse)], NAME)
            self._climb([pilot], self._bath_for(first.inconsistency))
        else:
            below = max(round(top / RUNG_RATIO**_GAP), pilot)
            self._response.measure(below, self._warm.bath)
            (lower,) = self._rungs = self._runs.rungs([self._setting(below, self._bath_for(0.0))], NAME)
            self._limit.learn(lower.averages.effort)
            self._climb([max(min(top, self._limit.bond), below)], lower.setting.bath)

    def answer(self) -> Answer:
        top = self._answered = self._rungs[0]
        compared, bond = self._compared(), top.averages.effort.bond
        if len(compared) == 1 and top.averages.effort.capped:
            # Its comparison is not finished. A rung with too coarse a bath can only overstate the error.
            compared += [rung for rung in self._rungs if DISTINCT * rung.bond <= top.bond][:1]
            if len(compared) == 1:
                return Answer(
                    NAME, unknown_error(self._prepared, top.vector), top.setting, bond, reliable=False
                )
        estimate, bath = (
            extrapolated(self._prepared, compared),
            self._response.baths().judged(top.setting.bath),
        )
        shifts = dict(estimate.shifts)
        if self._stepped is not None:
            # The two runs truncate differently, and that noise is already in the truncation error.
            change = self._stepped.vector - top.vector
            size = largest_effect(self._prepared.dyson, estimate.mean, change)
            noise = _SHARED_NOISE * estimate.by_source["truncation"] / max(size, 1e-300)
            shifts["step"] = math.sqrt(max(1 - noise**2, 0.0)) * change[None]
            estimate = replace(estimate, mean=estimate.mean + change)
        estimate = bath.added_to(replace(estimate, shifts=shifts))
        settled = self._warm.settled or top.bond > self._warm.bond > PILOT_BOND
        setting = (self._stepped or top).setting
        return Answer(NAME, estimate, setting, bond, power=power_of(compared), settled=settled)

    def refinements(self, answer: Answer) -> list[Refinement]:
        top, law, found = self._rungs[0], self._law(answer), []
        if self._target.is_met(answer):
            self._planned, self._under_way = [], None
        if self._planned:
            return [Refinement("truncation", partial(self._run_planned, NAME))]
        self._limit.learn(effort := top.averages.effort)
        if effort.capped and top.bond < self._limit.bond:
            fall = RUNG_RATIO**-law.power
            found.append(
                Refinement("truncation", partial(self._ascend, law), work(grown(effort, RUNG_RATIO)), fall)
            )
        if not is_final(top.setting.bath):
            again = work(effort) + work(grown(effort, 1 / RUNG_RATIO))
            found.append(Refinement("bath", partial(self._refine_bath, law.error), again))
        if self._stepped and (finer := finer_steps(self._stepped.setting.stepping)):
            found.append(
                Refinement("step", partial(self._refine_steps, finer), work(self._stepped.averages.effort))
            )
        return found

    def obstacle(self, source: str) -> str:
        return self._limit.obstacle(source, self._rungs[0].averages.effort.capped)

    def trend(self, answer: Answer) -> RungTrend | None:
        if self._planned:
            return None
        effort = self._rungs[0].averages.effort + (
            self._stepped.averages.effort if self._stepped else Effort()
        )
        law = self._law(answer)
        return RungTrend(law._replace(error=law.error * effort.capped), effort, self._target.limits)

    def salvage(self) -> Answer | None:
        """The rungs that other ranks have finished, or one whose comparison has not."""
        self._adopt([rung for setting in self._planned if (rung := self._runs.finished(setting))])
        fresh = self._rungs and self._rungs[0] is not self._answered and self._response.known
        return self.answer() if fresh else None

    def state(self) -> Any:
        return {
            "arrangement": self._response.arrangement,
            "response": self._response.state(),
            "rungs": [[rung.setting.tree(), rung.margin] for rung in self._rungs],
            "planned": [setting.tree() for setting in self._planned],
            "steps": self._warm.stepping and vars(self._warm.stepping),
            "unfinished": self._under_way and [self._under_way[0], self._under_way[1].tree()],
        }

    def _restore(self, stored: Any) -> None:
        self._response.restore(stored["response"])
        for tree, margin in stored["rungs"]:
            rung = self._runs.finished(Setting.from_tree(tree))
            self._rungs += [rung._replace(margin=margin)] if rung and rung.bond <= self._limit.bond else []
        planned = map(Setting.from_tree, stored["planned"])
        self._planned = [setting for setting in planned if setting.stepping.max_bond <= self._limit.bond]
        if stored["steps"] and stepper_of(steps := Stepping(**stored["steps"])) == self._stepper:
            self._warm = replace(self._warm, stepping=steps)
        if unfinished := stored.pop("unfinished"):  # so that its states are not held twice
            self._under_way = unfinished[0], PartialRun.from_tree(unfinished[1])

    def _law(self, answer: Answer) -> Convergence:
        error = answer.estimate.by_source["truncation"]
        return Convergence(self._rungs[0].bond, error, answer.power or power_of([]))

    def _compared(self) -> list[Rung]:
        """The top rung, and up to two clearly lower ones whose baths were not their main error."""
        top, *lower = self._rungs
        chosen = [top]
        for rung in lower if top.averages.effort.capped else ():
            if DISTINCT * rung.bond <= chosen[-1].bond:
                coarser = (bath := rung.setting.bath).error > top.setting.bath.error
                if coarser and self._response.baths().judged(bath).error > rung.inconsistency:
                    break
                chosen.append(rung)
        return chosen[:_COMPARED]

    def _ascend(self, law: Convergence) -> None:
        """Runs the next rung and, if there are ranks to spare, those that will surely follow."""
        limits, needed = self._target.limits, rungs_towards(law, self._target.error)
        count = max(min(len(needed) - 1, limits.ranks // 2, _GAP + 1), 1)
        if needed[0] < FORECAST_BOND:
            count = min(count, sum(bond < FORECAST_BOND for bond in needed) + 1)
        bonds = sorted({min(bond, self._limit.bond) for bond in needed[:count]}, reverse=True)
        if len(needed) == 1 and limits.seconds == math.inf:
            enough = max(law.cautious().bond_for(AIM * self._target.error), LEAST_STEP * law.bond)
            bonds = [min(bonds[0], round(enough))]
        if len(needed) > 1 and (leap := self._leap()) > bonds[0]:
            bonds = [leap]
        if lower := [rung for rung in self._rungs if rung_of(rung.bond) <= rung_of(bonds[0]) - _GAP]:
            self._response.sharpen(lower[0].bond, lower[0].setting.bath)
        self._climb(bonds, self._bath_for(law.at(bonds[0])), f"{NAME}, error {law.error:.1e}")

    def _leap(self) -> int:
        """The bond on the way to that of a hurried warm start, or 0 if that would not be finished in time."""
        top, goal = self._rungs[0], min(self._warm.bond, self._limit.bond) * self._warm.hurried
        if _SLOWER * grown(top.averages.effort, goal / top.bond).seconds > self._runs.seconds_left:
            return 0
        below = round(goal / RUNG_RATIO**_GAP)
        return below if below > RUNG_RATIO * top.bond else goal

    def _refine_bath(self, error: float) -> None:
        top = self._rungs[0]
        self._climb([top.bond], self._bath_for(error, next_fit(self._prepared, top.setting.bath).error))

    def _refine_steps(self, finer: Stepping) -> None:
        self._warm = replace(self._warm, stepping=finer)
        self._complete(NAME)

    def _bath_for(self, error: float, at_most: float = math.inf) -> BathFit:
        """The one that suits a rung with this error."""
        budget = BATH_SHARE * max(error, self._target.error)
        return self._response.baths().smallest(budget, min(at_most, self._warm.bath_error)).fit

    def _climb(self, bonds: list[int], bath: BathFit, label: str = NAME) -> None:
        self._planned = [self._setting(bond, bath) for bond in bonds]
        self._run_planned(label)

    def _run_planned(self, label: str) -> None:
        self._adopt(self._run(self._planned, label))
        self._planned = []
        self._complete(label)

    def _adopt(self, fresh: list[Rung]) -> None:
        if fresh:
            by_bond = {rung.bond: rung for rung in (*self._rungs, *fresh)}
            self._rungs, self._stepped = [by_bond[bond] for bond in sorted(by_bond, reverse=True)], None

    def _complete(self, label: str) -> None:
        """Runs what the top rung is judged by: any lower ones that it lacks, and the caller's stepper."""
        top = self._rungs[0]
        while top.averages.effort.capped and len(compared := self._compared()) < _COMPARED:
            lowest = compared[-1].bond
            if not (bond := min(round(lowest / RUNG_RATIO), int(lowest / DISTINCT))):
                break
            self._rungs = [*compared, *self._run([self._setting(bond, top.setting.bath)], label)]
        if self._stepper != "exponential":
            setting = self._setting(top.bond, top.setting.bath, self._stepper)
            setting = setting._replace(stepping=self._warm.adapt(setting.stepping))
            (self._stepped,) = self._run([setting], f"{NAME} with {self._stepper} steps")

    def _setting(self, bond: int, bath: BathFit, stepper: str = "exponential") -> Setting:
        return self._runs.setting(bath, self._response.arrangement, bond, stepper)

    def _run(self, settings: list[Setting], label: str) -> list[Rung]:
        """Only the trajectory of the first, the longest, reaches the checkpoint."""
        if self._runs.is_finished(settings[0]):
            return self._runs.rungs(settings, label)
        if self._under_way is None or self._under_way[0] != settings[0].key(NAME):
            self._under_way = settings[0].key(NAME), PartialRun()
        rungs = self._runs.rungs(settings, label, self._under_way[1])
        self._under_way = None
        return rungs
