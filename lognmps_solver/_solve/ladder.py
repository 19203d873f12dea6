"""Purification to a tolerance: ever finer runs, until the last two agree."""

import math

import numpy as np

from .._results.estimate import Estimate, distance
from .._tensors.tensor import Array
from .._thermal.purification import Run
from .bath_choice import choose_bath, stepping_for
from .bond_limit import BondLimit, explain
from .calculation import Answer, Calculation
from .rungs import SLOWEST, TOP_RUNG, exact_steps, finer_steps, on_rung, remainder, rung_bond
from .runs import Job, run_jobs
from .warm_start import WarmStart

BATH_SHARE = 0.5


def solve_by_purification(calculation: Calculation, warm: WarmStart) -> None:
    """Offers answers to the calculation."""
    _Climb(calculation, warm).climb()


class _Climb:
    def __init__(self, calculation: Calculation, warm: WarmStart) -> None:
        options = calculation.worker.options
        self.calculation, self.tolerance = calculation, options.tolerance
        self.bath = choose_bath(calculation, BATH_SHARE * options.tolerance, warm.bath_error)
        self.stepping = warm.adapt(stepping_for(calculation, self.bath.fit, options.stepper))
        self.limit = BondLimit(calculation)
        self.runs: dict[int, Run] = {}
        self.bonds: dict[int, int] = {}
        """The limit that held when each rung was first run."""
        self.top = self.limit.first_rung(1)
        self.expected = warm.rung
        """The climb does not end below this rung."""
        self.step_shift: Array | None = None
        self.checked = -TOP_RUNG
        """The rung on which `step_shift` was measured."""

    def climb(self) -> None:
        if self.calculation.worker.options.max_time is None and self.expected > 2:
            self._run([0])
            self.limit.learn(self.runs[0].bond, self.runs.pop(0).nbytes)
            self.top = self.limit.first_rung(self.expected - 1)
        self._run([self.top - 1])
        self._check_steps(self.top - 1)
        self._run([self.top])
        while True:
            estimate = self._offer()
            errors, top = estimate.by_source, self.runs[self.top]
            # Going far below an error that cannot be lowered gains nothing.
            goal = max(math.sqrt(max(self.tolerance**2 - errors["bath"] ** 2, 0.0)), 0.5 * errors["bath"])
            can_ascend = self.top < TOP_RUNG and not (top.capped and top.bond >= self.limit.bond)
            stale = self.top - self.checked > (2 if errors["step"] > max(goal, errors["truncation"]) else 3)
            if stale:
                self._check_steps(self.top - 2)
            elif self.top < self.expected and can_ascend:
                self._ascend(errors["truncation"], goal)
            elif estimate.total <= self.tolerance:
                return
            elif max(errors["truncation"], 3 * estimate.floors["step"]) > 0.9 * goal and can_ascend:
                self._ascend(errors["truncation"], goal)
            elif errors["step"] <= 0.4 * max(goal, errors["truncation"]) or not self._improve_steps():
                self.calculation.limit = explain(errors, self.limit, top.capped)
                return

    def _job(self, rung: int) -> Job:
        bond = self.bonds.setdefault(rung, self.limit.bond)
        return Job(self.bath.fit, self.bath.order, on_rung(self.stepping, rung, bond))

    def _run(self, rungs: list[int], label: str = "purification", seconds: float | None = None) -> None:
        runs = run_jobs(self.calculation, [self._job(rung) for rung in rungs], label, seconds)
        self.runs |= dict(zip(rungs, runs, strict=True))

    def _ascend(self, error: float, goal: float) -> None:
        """Runs the next rung and, if there are ranks to spare, those that will surely follow."""
        last = self.runs[self.top]
        self.limit.learn(last.bond, last.nbytes)
        surely = min(
            int(math.log(max(error / goal, 1), 5)) + 1,
            self.calculation.worker.ranks.teams,
            TOP_RUNG - self.top,
        )
        rungs = [
            rung
            for rung in range(self.top + 1, self.top + 1 + max(surely, 1))
            if rung == self.top + 1 or rung_bond(rung) < self.limit.bond
        ]
        growth = min(max(last.seconds / self.runs[self.top - 1].seconds, 1.5), 5.0)
        seconds = sum(
            last.seconds * growth**k for k in range(1, math.ceil(math.log(max(error / goal, 1.1), 3)) + 1)
        )
        self._run(rungs, f"purification, error {error:.1e}", seconds)
        self.top = rungs[-1]

    def _check_steps(self, rung: int) -> None:
        job = self._job(rung)
        plain, exact = run_jobs(
            self.calculation, [job, job._replace(stepping=exact_steps(job.stepping))], "checking the steps"
        )
        self.step_shift, self.checked = plain.vector - exact.vector, rung

    def _improve_steps(self) -> bool:
        """A check on a low rung is cheap, but includes some of that rung's truncation error. So the
        check moves up before the steps are blamed."""
        if self.checked < self.top - (1 if self.stepping.nodes == 1 else 0):
            self._check_steps(max(self.checked + 1, self.top - 2))
            return True
        if (finer := finer_steps(self.stepping)) is None:
            return False
        self.stepping, self.runs = finer, {rung: self.runs[rung] for rung in (self._reference(), self.top)}
        self._check_steps(self._reference())
        self._run(sorted(self.runs))
        return True

    def _reference(self) -> int:
        """The highest rung whose error is clearly larger than the top one's."""
        top = self.runs[self.top]
        lower = [rung for rung, run in self.runs.items() if rung < self.top]
        return max(
            (rung for rung in lower if not top.capped or self.runs[rung].bond <= 0.8 * top.bond),
            default=min(lower),
        )

    def _offer(self) -> Estimate:
        rung = self._reference()
        top, reference = self.runs[self.top], self.runs[rung]
        stepping, earlier = self._job(self.top).stepping, self.runs.get(rung - 1)
        # The spread of Z and the last two differences each measure the fraction r of the error that a
        # rung leaves; the larger one counts.
        fall = min(top.spread / max(reference.spread, 1e-12), 1.0)
        r, truncation = SLOWEST, []
        if earlier is not None:
            last, before = (
                distance(self.calculation.dyson, reference.vector, run.vector) for run in (top, earlier)
            )
            fastest = SLOWEST if top.capped and sum(self.calculation.dyson.layout.sizes) > 2 else 0.5
            r = min(max(fall, last / max(before, 1e-12), fastest), 0.8 if top.capped else SLOWEST)
            # Two rungs can agree by chance, which the difference before would betray.
            truncation.append(0.35 * fall * (earlier.vector - reference.vector))
        truncation.append(remainder(r) * (reference.vector - top.vector))
        shifts = {
            "bath": self.bath.shifts,
            "step": np.array([self.step_shift]),
            "truncation": np.array(truncation),
        }
        floors = {**self.calculation.unseen_errors(stepping), "bath": self.bath.floor}
        # Both rungs may have discarded the very same states; the spread has then not fallen.
        floors["truncation"] = max(
            floors["truncation"], min(top.spread * (0.02 if fall < 0.75 else 0.2), 1.0)
        )
        estimate = Estimate(self.calculation.dyson, top.vector, shifts, floors)
        answer = Answer("purification", estimate, self.bath.fit, stepping, top.bond)
        estimate = self.calculation.offer(answer).estimate
        self.calculation.progress.say(
            ", ".join(f"{source} {error:.1e}" for source, error in estimate.by_source.items()), 2
        )
        return estimate
