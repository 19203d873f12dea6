"""Purification under the accuracy control: runs of rising bond dimension, each with a bath to match."""

import math
from dataclasses import replace
from typing import NamedTuple

from .._evolution.sweep import Stopped
from .._model.anderson import Arrangement
from .._results.estimate import largest_effect
from .._tensors.tensor import Array
from .bath_choice import BATH_SHARE, BathChoice, BathResponse
from .bond_limit import BondLimit
from .calculation import Answer, Calculation
from .control import Refinement
from .costs import FORECAST_BOND, RungTrend, pair_speed
from .rungs import PILOT_BOND, RUNG_RATIO, finer_steps, on_rung, rung_bond, rung_of
from .runs import Job, run_jobs, rung_for, stepping_for
from .truncation import Rung, extrapolated, inconsistency, remaining_fraction
from .warm_start import WarmStart

_GROWTH = 2.2
"""The cost of a rung, in units of the one below."""
_FALLS = 0.1, 0.6
"""The least and the most of its error that a rung is expected to leave. One band comes near the first."""
_BATH_FALL, _STEP_FALL = 0.3, 0.25
"""The same for one more bath level, and for the next finer steps."""
_REPEAT = 1.8
"""The cost of repeating the top two rungs with such a setting, in units of the top one."""
_DISTINCT = 1.3
"""Runs whose bond dimensions are closer than this share too much of their error to reveal it."""
_LEAST_STEP = 1.15
"""A bond that grows by less would hardly lower the error."""
_AIM = 0.7
"""The part of the tolerance that a last rung aims at. It leaves room for the bath and a wrong forecast."""
_CAUTIOUS_FALL = 0.42
"""A last rung counts on no faster fall than this, since a miss would double the cost."""
_SLOWEST_FALL = 0.8
"""The most that a forecast believes. Five orbitals come near it."""
_STEPPED = 3.0
"""The cost of a run with a stepper other than the exponential one, in units of a run with that."""
_SHARED_NOISE = 0.5
"""Two runs with other steps differ by about this part of the estimated truncation error."""
_GAP = 3
"""A rung this far below the top costs a tenth as much. The bath is sized there, and a warm start
compares its run with it."""
_AT_ONCE = 4
"""Rungs that spare ranks run together. More would save under 5%, and put off the choice of method."""


class _Step(NamedTuple):
    """A finished rung."""

    bond: int
    bath: BathChoice
    rung: Rung
    inconsistency: float


class Ladder:
    """Under a time limit the sequence of runs does not depend on it or on the tolerance, except that no bath
    is finer than the tolerance needs. So asking for more never gives less."""

    def __init__(
        self, calculation: Calculation, baths: BathResponse, arrangement: Arrangement, warm: WarmStart
    ) -> None:
        self._calculation, self._baths, self._arrangement, self._warm = calculation, baths, arrangement, warm
        self._options, self._limit = calculation.worker.options, BondLimit(calculation)
        self._steps: list[_Step] = []
        """By falling bond dimension."""
        self._stepped: Array | None = None
        """The top rung again with the caller's stepper, unless that is the exponential one."""

    def start(self) -> None:
        pilot, top = (min(bond, self._limit.bond) for bond in (PILOT_BOND, self._warm.bond))
        if top < RUNG_RATIO * pilot:
            (first,) = self._run([(pilot, self._baths.smallest(math.inf))])
            self._climb([pilot], first.inconsistency)
            return
        below = max(round(top / RUNG_RATIO**_GAP), pilot)
        self._baths.measure(below, self._warm.bath)
        (lower,) = self._steps = self._run([(below, self._bath_for(0.0))])
        self._limit.learn(lower.rung.run.bond, lower.rung.run.nbytes)
        self._climb([max(min(top, self._limit.bond), below)], 0.0)

    def answer(self) -> Answer:
        top, dyson = self._steps[0], self._calculation.dyson
        estimate = extrapolated(dyson, self._calculation.worker.probes, [s.rung for s in self._compared()])
        shifts = {**estimate.shifts, "bath": top.bath.shifts}
        job = self._job(top.bond, top.bath, self._options.stepper)
        if self._stepped is not None:
            # The two runs truncate differently, and that noise is already in the truncation error.
            change = self._stepped - top.rung.vector
            size = largest_effect(dyson, estimate.mean, change)
            noise = _SHARED_NOISE * estimate.by_source["truncation"] / max(size, 1e-300)
            shifts["step"] = math.sqrt(max(1 - noise**2, 0.0)) * change[None]
            estimate = replace(estimate, mean=estimate.mean + change)
        estimate = replace(estimate, shifts=shifts, floors={**estimate.floors, "bath": top.bath.floor})
        settled = self._warm.settled or top.bond > self._warm.bond > PILOT_BOND
        return Answer("purification", estimate, *job[:3], top.rung.run.bond, settled=settled)

    def refinements(self, answer: Answer) -> list[Refinement]:
        top, errors, found = self._steps[0], answer.estimate.by_source, []
        self._limit.learn(top.rung.run.bond, top.rung.run.nbytes)
        if top.rung.run.capped and top.bond < self._limit.bond:
            found.append(
                Refinement("truncation", self._fall, _GROWTH, lambda: self._ascend(errors["truncation"]))
            )
        if not top.bath.final:
            found.append(
                Refinement("bath", _BATH_FALL, _REPEAT, lambda: self._refine_bath(errors["truncation"]))
            )
        if finer_steps(answer.stepping):
            found.append(Refinement("step", _STEP_FALL, _REPEAT, self._refine_steps))
        return found

    def obstacle(self, source: str) -> str:
        return self._limit.obstacle(source, self._steps[0].rung.run.capped)

    def trend(self, answer: Answer) -> RungTrend:
        run, ranks = self._steps[0].rung.run, self._calculation.worker.ranks.size
        seconds = run.seconds * pair_speed(ranks) * (1 if self._stepped is None else 1 + _STEPPED)
        error = answer.estimate.by_source["truncation"] * run.capped
        fall = min(max(self._measured_fall, _CAUTIOUS_FALL), _SLOWEST_FALL)
        return RungTrend(self._steps[0].bond, error, fall, seconds, run.nbytes)

    def _bonds_needed(self, error: float) -> list[int]:
        """Those of the further rungs that should take this error to the tolerance, and at least one."""
        count = math.log(min(self._calculation.goal / error, 1.0)) / math.log(self._fall)
        first = rung_of(round(_LEAST_STEP * self._steps[0].bond)) + 1
        return [rung_bond(first + k) for k in range(max(math.ceil(count), 1))]

    @property
    def _fall(self) -> float:
        """The fraction of the error that the next rung is expected to leave."""
        return min(max(self._measured_fall, _FALLS[0]), _FALLS[1])

    @property
    def _measured_fall(self) -> float:
        top, lower = self._steps[0], self._compared()[:2][-1]
        rungs = max(math.log(top.bond / lower.bond, RUNG_RATIO), 1.0)
        return remaining_fraction(top.rung.run, lower.rung.run) ** (1 / rungs)

    def _compared(self) -> list[_Step]:
        """The top rung, and up to two clearly lower ones whose baths were not their main error."""
        chosen = self._steps[:1]
        for step in self._steps[1:] if chosen[0].rung.run.capped else ():
            if _DISTINCT * step.bond <= chosen[-1].bond:
                coarser = step.bath.fit.error > chosen[0].bath.fit.error
                if coarser and self._baths.judged(step.bath.fit).error > step.inconsistency:
                    break
                chosen.append(step)
        return chosen[:3]

    def _ascend(self, error: float) -> None:
        """Runs the next rung and, if there are ranks to spare, those that will surely follow."""
        needed = self._bonds_needed(error)
        count = min(max(len(needed) - 1, 1), self._calculation.worker.ranks.teams, _AT_ONCE)
        if needed[0] < FORECAST_BOND:
            count = min(count, sum(bond < FORECAST_BOND for bond in needed) + 1)
        bonds = sorted({min(bond, self._limit.bond) for bond in needed[:count]})
        if len(needed) == 1 and self._options.max_time is None:
            bonds = [min(bonds[0], self._just_enough(error))]
        if lower := [step for step in self._steps if rung_of(step.bond) <= rung_of(bonds[-1]) - _GAP]:
            self._baths.sharpen(lower[0].bond, lower[0].bath.fit)
        self._climb(bonds, error * self._fall ** len(bonds), f"purification, error {error:.1e}")

    def _just_enough(self, error: float) -> int:
        """The bond dimension of a last rung. Under a time limit, rungs do not depend on the tolerance."""
        rungs = math.log(_AIM * self._calculation.goal / error) / math.log(max(self._fall, _CAUTIOUS_FALL))
        return round(self._steps[0].bond * max(RUNG_RATIO**rungs, _LEAST_STEP))

    def _refine_bath(self, error: float) -> None:
        top = self._steps[0]
        self._climb([top.bond], error, at_most=self._baths.after(top.bath).fit.error)

    def _refine_steps(self) -> None:
        top = self._steps[0]
        finer = finer_steps(self._job(top.bond, top.bath, self._options.stepper).stepping)
        self._warm = replace(self._warm, stepping=finer)
        self._repeat_with_stepper()

    def _climb(
        self,
        bonds: list[int],
        error: float,
        label: str = "purification",
        at_most: float = math.inf,
    ) -> None:
        """Runs these rungs with the bath that suits their expected `error`, and then a rung to compare with
        unless there is one. If time runs out, those that other ranks have finished are offered."""
        bath = self._bath_for(error, at_most)
        try:
            fresh = self._run([(bond, bath) for bond in bonds], label)[::-1]
        except Stopped:
            runs = self._calculation.checkpoint.runs
            if finished := [bond for bond in bonds if self._job(bond, bath).key in runs]:
                self._climb(finished, error, label, at_most)
                self._calculation.offer(self.answer())
            raise
        self._steps = fresh + [step for step in self._steps if step.bond < bonds[0]]
        if fresh[0].rung.run.capped and len(self._compared()) == 1:
            self._steps = fresh[:1] + self._run([(round(bonds[-1] / RUNG_RATIO), bath)], label)
        if self._options.stepper != "exponential":
            self._repeat_with_stepper()

    def _bath_for(self, error: float, at_most: float = math.inf) -> BathChoice:
        budget = BATH_SHARE * max(error, self._calculation.goal)
        return self._baths.smallest(budget, min(at_most, self._warm.bath_error))

    def _repeat_with_stepper(self) -> None:
        """The signs of truncation would respond to a step error too, so the rungs take exact steps."""
        job = self._job(self._steps[0].bond, self._steps[0].bath, self._options.stepper)
        (run,) = run_jobs(self._calculation, [job], f"purification with {self._options.stepper} steps")
        self._stepped = rung_for(self._calculation, job, run).vector

    def _job(self, bond: int, bath: BathChoice, stepper: str = "exponential") -> Job:
        stepping = stepping_for(self._calculation, bath.fit, stepper)
        stepping = self._warm.adapt(stepping) if stepping.nodes else stepping
        return Job(bath.fit, self._arrangement, on_rung(stepping, bond))

    def _run(self, settings: list[tuple[int, BathChoice]], label: str = "purification") -> list[_Step]:
        calculation, jobs = self._calculation, [self._job(*setting) for setting in settings]
        runs = run_jobs(calculation, jobs, label)
        rungs = [rung_for(calculation, job, run) for job, run in zip(jobs, runs, strict=True)]
        return [
            _Step(bond, bath, rung, inconsistency(calculation.dyson, rung))
            for (bond, bath), rung in zip(settings, rungs, strict=True)
        ]
