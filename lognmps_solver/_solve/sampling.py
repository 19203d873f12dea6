"""METTS under the accuracy control."""

import math
import secrets
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from .._evolution.trajectory import SMALLEST_CUTOFF, Stepping
from .._model.anderson import AndersonModel, Arrangement
from .._runtime.task_pool import TaskPool
from .._thermal.markov_chains import FIRST_PANEL_RATIO, Chain, Chains
from .ancilla_choice import first_ancillas
from .bath_choice import BATH_SHARE, BathChoice, BathResponse, is_final
from .bond_limit import BondLimit
from .calculation import Answer, Calculation
from .control import Refinement
from .corrections import LEAST_RATIO, Corrector
from .costs import FIRST_PAIRS, LEVEL_COST, MIN_SAMPLES, SAMPLE_BOND, SampleTrend, Variety
from .multilevel import Levels, combined, is_distorted
from .rungs import finer_steps
from .runs import stepping_for
from .sample_tasks import SampleTasks
from .unvisited import look_around, visits
from .warm_start import WarmStart

_FIRST_SAMPLES = 6
"""At which the truncation is first looked at, so that little is lost if the chains must start anew."""
_RESPONSE_BONDS = 91, 181
"""At which the bath's response is measured again if need be, for the cost of a few samples."""
_WARM_UP = 3
"""Moves. The chains start from the ground state, and their autocorrelation time is about one move."""
_CUTOFFS, _CUTOFF_PER_VARIANCE = (1e-6, 1e-5), 0.1
"""The range of the samples' cutoff, and its ratio to the squared tolerance. It matters only where they need
less than their bond dimension."""
_EARLY_EXCESS = 10.0
"""The error of the first few samples, widened and not regressed, overstates their scatter so much."""
_LEAST_SCATTER, _LEAST_SECONDS = 0.005, 0.05
"""Of one sample. With a limit on samples or time, they bound the error that a bath need be good for."""
_BATH_AND_STEPS = 0.8
"""The most of the error that these two may take. Beyond it, the samples needed would triple."""
_TAILS = 12.0
"""A run would stop when its n samples happen to show too little scatter. So it goes on until their error,
widened by 1 + this / n, would meet the tolerance too."""
_MARGIN = 1.1
"""On the number of samples that is expected to meet the tolerance, since another look costs more."""


class Sampling:
    """The error is looked at only after fixed numbers of samples, so timing does not affect the result."""

    def __init__(
        self,
        calculation: Calculation,
        pool: TaskPool,
        baths: BathResponse,
        arrangement: Arrangement,
        warm: WarmStart,
    ) -> None:
        self._calculation, self._pool, self._baths, self._arrangement = calculation, pool, baths, arrangement
        self._options, self._limit = calculation.worker.options, BondLimit(calculation)
        self._allowed = self._options.n_samples or math.inf
        self._levels: Levels
        old, options = calculation.checkpoint.chains, self._options
        self._seed = options.seed if options.seed is not None else old.seed if old else secrets.randbits(63)
        if old is not None and self._suits(old):
            calculation.progress.say(f"keeping {old.count} samples")
            self._adopt(old)
            self.take_over()
            return
        for bond in _RESPONSE_BONDS:
            baths.sharpen(bond)
        bath = baths.smallest(BATH_SHARE * self._reachable(), warm.bath_error)
        stepping = warm.adapt(stepping_for(calculation, bath.fit, options.stepper))
        stepping = replace(
            stepping,
            cutoff=float(np.clip(_CUTOFF_PER_VARIANCE * calculation.goal**2, *_CUTOFFS)),
            first_panel=stepping.first_panel * (1.0 if stepping.nodes else FIRST_PANEL_RATIO),
            max_bond=min(SAMPLE_BOND, self._limit.bond),
            taper=1.0,
            focused=True,
        )
        self._begin(bath, stepping, "do not suit these options")

    def start(self, samples: int = _FIRST_SAMPLES) -> None:
        """Does what is due before a first answer."""
        chains = self.chains
        self._sample(max(chains.goal, samples) if chains.random else 2)
        self._corrector.start()

    def with_ancillas(self, ancillas: list[int]) -> "Sampling":
        """New chains with the same settings otherwise. They reach no checkpoint until they `take_over`."""
        rival, old = copy(self), self.chains
        rival._adopt(self._new_chains(self._baths.judged(old.bath), old.stepping, ancillas))
        return rival

    def take_over(self) -> None:
        """Makes these the chains of the calculation. Tasks that were under way must have been abandoned."""
        self._calculation.checkpoint.chains = self.chains
        self._adopt(self.chains)

    def look_around(self) -> None:
        """Weighs the configurations that the chains may have missed."""
        look_around(self.chains, self._tasks, self._calculation.worker.probes)

    def answer(self) -> Answer:
        chains = self.chains
        self._levels = combined(self._calculation, chains)
        self._calculation.progress.say(
            "sampling error by level: " + ", ".join(f"{x:.1e}" for x in self._levels.noise), 2
        )
        count, g = chains.count, self._levels.inefficiency
        # Chains that are short against the autocorrelation time remember their start.
        longest = max(chain.count for chain in chains.members)
        reliable = count >= max(MIN_SAMPLES, 16 * g) and longest >= 4 * g and chains.odds is not None
        total = self._levels.estimate.total
        widened = math.sqrt(total**2 + self._cautious_noise**2 - self._levels.noise[0] ** 2)
        reliable = not chains.random or reliable and not total <= self._options.tolerance < widened
        bond = max([chains.bond, *(fine.bond for level in chains.levels for _, fine in level.pairs)])
        settings = chains.bath, chains.arrangement, chains.stepping
        final = self._options.method == "metts" or count >= self._allowed
        return Answer(
            "metts", self._levels.estimate, *settings, bond, count, g, chains.seed, reliable, final=final
        )

    def trend(self) -> SampleTrend:
        """As of the last `answer`."""
        chains, sizes = self.chains, self._levels.corrections
        runs = [self._tasks.last, *(rough for level in chains.levels[:1] for rough, _ in level.pairs)]
        costs = [(run.seconds, run.nbytes) for run in runs if run is not None]
        seconds, nbytes = np.mean(costs or [(0.0, 0)], axis=0)
        scatter = chains.random * self._levels.noise[0] * math.sqrt(chains.count)
        return SampleTrend(
            chains.stepping.max_bond,
            float(seconds),
            scatter / (_EARLY_EXCESS if chains.count < MIN_SAMPLES / 2 else 1.0),
            chains.count,
            [(size, len(level.pairs)) for size, level in zip(sizes, chains.levels, strict=False)],
            self._levels.fall,
            float(nbytes),
            Variety.of(visits(chains)[1].tolist()) if chains.random else Variety(),
        )

    def offer_all(self) -> None:
        """Offers the samples so far, when time has run out."""
        self._tasks.count_all()
        if self.chains.count >= 2:
            self._calculation.offer(replace(self.answer(), final=False))

    def refinements(self, answer: Answer) -> list[Refinement]:
        """Costs are in samples."""
        chains, errors, noise = self.chains, answer.estimate.by_source, self._levels.noise
        for _, fine in chains.levels[-1].pairs if chains.levels else ():
            self._limit.learn(fine.bond, fine.nbytes)
        if restart := self._restart(errors):
            return [restart]
        if chains.random and chains.odds is None and chains.count >= min(MIN_SAMPLES, self._allowed):
            return [Refinement("sampling", 1.0, 0.0, self.look_around)]
        if chains.stuck:
            return [Refinement("sampling", 0.0, 0.0, self._free_stuck_sites)] * (chains.purify == "auto")
        found = []

        def halving(part: float) -> float:
            return math.sqrt(1 - min(part / max(errors["sampling"], 1e-300), 1.0) ** 2 / 2)

        if chains.random and chains.count < self._allowed:
            unmet = chains.count >= MIN_SAMPLES and answer.estimate.total > self._calculation.goal
            cost: float = chains.count * (answer.reliable or unmet)
            found.append(Refinement("sampling", halving(noise[0]), cost, partial(self._sample_more, answer)))
        for k, level in enumerate(chains.levels if chains.random else (), 1):
            if len(level.pairs) < chains.count / 2 and (found or noise[k] > noise[0]):
                cost = len(level.pairs) * (1 + LEVEL_COST) * LEVEL_COST ** (k - 1)
                found.append(
                    Refinement("sampling", halving(noise[k]), cost, partial(self._corrector.extend, k))
                )
        if self._corrector.next_bond():
            cost = FIRST_PAIRS * (1 + LEVEL_COST) * LEVEL_COST ** len(chains.levels)
            found.append(Refinement("truncation", self._levels.fall, cost, self._corrector.add_level))
        return found

    def obstacle(self, source: str) -> str:
        if self.chains.stuck:
            return "the chains cannot change the occupation of a bath level; use purify='auto'"
        if source == "sampling" or source in ("bath", "step") and self._improvable(source):
            return f"raise n_samples, which is {self._allowed}"
        return self._limit.obstacle(source, self._corrector.capped)

    def _suits(self, chains: Chains) -> bool:
        options, nodes = self._options, chains.stepping.nodes
        stepper = "exponential" if not nodes else "trapezoid" if nodes == 1 else "spectral"
        largest = max([chains.bond, *(level.bond for level in chains.levels)])
        return (chains.purify, stepper) == (options.purify, options.stepper) and largest <= self._limit.bond

    def _reachable(self, error: float = _LEAST_SCATTER, count: int = 1) -> float:
        """The tolerance, or the least error that the limits allow if `count` samples have this one."""
        options, most = self._options, self._allowed
        if options.max_time is not None:
            most = min(most, options.max_time * self._calculation.worker.ranks.size / _LEAST_SECONDS)
        goal = self._calculation.goal
        return goal if options.purify == "all" else max(goal, error * math.sqrt(count / most))

    def _begin(
        self, bath: BathChoice, stepping: Stepping, reason: str, ancillas: list[int] | None = None
    ) -> None:
        calculation, old = self._calculation, self._calculation.checkpoint.chains
        if old is not None and old.count:
            calculation.progress.say(f"the {old.count} samples so far {reason}, so sampling starts anew")
        ancillas = ancillas or first_ancillas(calculation, bath.fit, self._arrangement)
        self._adopt(self._new_chains(bath, stepping, ancillas))
        self.take_over()

    def _new_chains(self, bath: BathChoice, stepping: Stepping, ancillas: list[int]) -> Chains:
        problem, old = self._calculation.worker.problem, self._calculation.checkpoint.chains
        settings = bath.fit, self._arrangement, self._options.purify, ancillas, stepping
        random = len(ancillas) < len(AndersonModel(problem, bath.fit, self._arrangement).modes)
        errors = {"bath": bath.shifts}, {"bath": bath.floor}
        chains = Chains(self._seed, *settings, *errors, _WARM_UP * random, random)
        return chains if old is None else replace(chains, contested=old.contested, potentials=old.potentials)

    def _adopt(self, chains: Chains) -> None:
        chains.members += [Chain() for _ in range(self._pool.hands - len(chains.members))]
        self.chains, self._tasks = chains, SampleTasks(self._calculation, self._pool, chains)
        self._corrector = Corrector(self._calculation, chains, self._tasks, self._limit)

    def _improvable(self, source: str) -> bool:
        return not is_final(self.chains.bath) if source == "bath" else bool(finer_steps(self.chains.stepping))

    def _restart(self, errors: dict[str, float]) -> Refinement | None:
        """New chains, if the samples' own settings would keep them from the error that can be reached."""
        chains, stepping = self.chains, self.chains.stepping
        goal = self._reachable(self._levels.noise[0], chains.count)
        worst = max(("bath", "step"), key=lambda source: errors[source] * self._improvable(source))
        if self._improvable(worst) and math.hypot(errors["bath"], errors["step"]) > _BATH_AND_STEPS * goal:
            finer = worst == "step" and finer_steps(stepping)
            budget = math.inf if finer else BATH_SHARE * goal
            return Refinement(worst, 0.0, 0.0, partial(self._start_anew, finer or stepping, budget))
        if chains.levels and chains.levels[0].bond * LEAST_RATIO <= self._limit.bond:
            mean = self._levels.estimate.mean
            distorted = is_distorted(self._calculation, chains.levels[0], mean, goal)
            if distorted and chains.stepping.cutoff > SMALLEST_CUTOFF:
                return Refinement(
                    "truncation", 0.0, 0.0, partial(self._start_anew, chains.stepping_of(1), math.inf)
                )
        return None

    def _start_anew(self, stepping: Stepping, bath_budget: float) -> None:
        self._pool.close()
        bath = self._baths.judged(self.chains.bath)
        if bath_budget < math.inf:
            bath = self._baths.smallest(bath_budget, self._baths.after(bath).fit.error)
        self._begin(bath, stepping, "are too coarse")
        self.start()

    def _free_stuck_sites(self) -> None:
        self._pool.close()
        old = self.chains
        ancillas = sorted([*old.ancillas, *old.stuck])
        self._begin(self._baths.judged(old.bath), old.stepping, "never changed a bath level", ancillas)
        self.start()

    @property
    def _cautious_noise(self) -> float:
        return self._levels.noise[0] * (1 + _TAILS / self.chains.count)

    def _sample_more(self, answer: Answer) -> None:
        count, total, own = self.chains.count, answer.estimate.total, self._cautious_noise
        room = self._calculation.goal**2 - max(total**2 - self._levels.noise[0] ** 2, 0.0)
        needed = _MARGIN * count * max(own**2 / max(room, self._calculation.goal**2 / 2), 1.0)
        self._sample(max(min(needed, 2 * count), MIN_SAMPLES), f"METTS, error {total:.1e}")

    def _sample(self, goal: float, label: str = "METTS") -> None:
        chains, size = self.chains, len(self.chains.members)
        chains.goal = math.ceil(goal / size) * size if chains.random else int(goal)

        def report() -> None:
            done = chains.count
            self._calculation.progress.update(f"{label}, {done} samples" if done else "METTS, warming up")

        self._tasks.report = report
        self._tasks.sample(int(min(chains.goal, self._allowed)))
