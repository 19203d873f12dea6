"""METTS under the accuracy control."""

import math
import secrets
from dataclasses import replace
from functools import partial

import numpy as np

from .._evolution.sweep import Stopped
from .._evolution.trajectory import SMALLEST_CUTOFF, Stepping
from .._model.anderson import AndersonModel, Arrangement
from .._runtime.task_pool import TaskPool
from .._tensors.tensor import Array
from .._thermal.markov_chains import Chain, Chains, Correction
from .._thermal.run import Run
from .ancilla_choice import choose_ancillas
from .bath_choice import BATH_SHARE, BathChoice, BathResponse, is_final
from .bond_limit import BondLimit
from .calculation import Answer, Calculation
from .control import Refinement, meet_tolerance
from .multilevel import Levels, combined, log_weight_changes
from .rungs import exact_steps, finer_steps
from .runs import stepping_for
from .sample_tasks import Measurement, SampleTasks, commonest_configuration, typical_configuration
from .warm_start import WarmStart

MIN_SAMPLES = 32
"""Fewer say too little of their own scatter and autocorrelation."""
_FIRST_SAMPLES = 6
"""At which the truncation is first looked at, so that little is lost if the chains must start anew."""
_RESPONSE_BONDS = 91, 181
"""At which the bath's response is measured again if need be, for the cost of a few samples."""
_WARM_UP = 3
"""Moves. The chains start from the ground state, and their autocorrelation time is about one move."""
_BOND, _CUTOFF = 48, 1e-6
"""Of the samples. Below this bond a sweep is hardly faster."""
_LEVEL_RATIO, _LEAST_RATIO = 2.0, 1.4
"""Of the bond dimensions of two levels: the usual one, and the least that reveals the lower one's error."""
_FULL = 0.75
"""A bond this near its limit was cut by it: a multiplet at the limit is dropped whole."""
_LEVEL_COST, _LEVEL_FALL = 3.0, 0.3
"""The cost of a level, and its error, in units of the one below."""
_PAIRS = 3
"""Configurations with which a correction begins."""
_OUTLIERS = 4
"""Neighbours of the commonest configuration that are measured, in case the chains miss them."""
_DOMINANT = 0.25
"""With no configuration this common, the chains move enough for their own scatter to tell."""
_LINEAR = 0.4
"""The largest change in the log of a configuration's weight that a correction can make up for."""
_LEAST_SCATTER, _LEAST_SECONDS = 0.005, 0.05
"""Of one sample. With a limit on samples or time, they bound the error that a bath need be good for."""
_BATH_AND_STEPS = 0.8
"""The most of the error that these two may take. Beyond it, the samples needed would triple."""
_MARGIN = 1.1
"""On the number of samples that is expected to meet the tolerance, since another look costs more."""


def solve_by_metts(
    calculation: Calculation,
    baths: BathResponse,
    arrangement: Arrangement,
    warm: WarmStart,
    potentials: Array | None = None,
) -> None:
    """`potentials` are passed on to the answers, as `Chains` holds them."""
    pool = TaskPool(calculation.worker)
    sampling = Sampling(calculation, pool, baths, arrangement, warm)
    if calculation.checkpoint.chains and potentials is not None:
        calculation.checkpoint.chains.potentials = potentials
    try:
        sampling.start()
        meet_tolerance(calculation, sampling)
    except Stopped:
        pool.close()
        sampling.offer_all()
        raise
    pool.close()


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
            return
        for bond in _RESPONSE_BONDS:
            baths.sharpen(bond)
        bath = baths.smallest(BATH_SHARE * self._reachable(), warm.bath_error)
        stepping = warm.adapt(stepping_for(calculation, bath.fit, options.stepper))
        bond = min(_BOND, self._limit.bond)
        self._begin(
            bath,
            replace(stepping, cutoff=_CUTOFF, max_bond=bond, taper=1.0, focused=True),
            "do not suit these options",
        )

    def start(self) -> None:
        """Does what is due before a first answer."""
        chains = self._chains
        self._sample(max(chains.goal, _FIRST_SAMPLES) if chains.random else 2)
        if chains.levels and not chains.levels[-1].pairs:
            chains.levels.pop()
        if not chains.levels and "truncation" not in chains.shifts:
            if self._tasks.last is not None:
                self._limit.learn(chains.bond, self._tasks.last.nbytes)
            (self._add_level if self._next_bond() else self._compare_downwards)()
        if chains.stepping.nodes and chains.steps is None and "step" not in chains.shifts:
            pairs = self._pairs(chains.stepping, exact_steps(chains.stepping), 0)
            chains.steps = Correction(chains.stepping.max_bond, pairs)

    def answer(self) -> Answer:
        chains = self._chains
        self._levels = combined(self._calculation, chains)
        self._calculation.progress.say(
            "sampling error by level: " + ", ".join(f"{x:.1e}" for x in self._levels.noise), 2
        )
        count, g = chains.count, self._levels.inefficiency
        # Chains that are short against the autocorrelation time remember their start.
        longest = max(chain.count for chain in chains.members)
        reliable = not chains.random or count >= max(MIN_SAMPLES, 16 * g) and longest >= 4 * g
        bond = max([chains.bond, *(fine.bond for level in chains.levels for _, fine in level.pairs)])
        settings = chains.bath, chains.arrangement, chains.stepping
        final = self._options.method == "metts" or count >= self._allowed
        return Answer(
            "metts", self._levels.estimate, *settings, bond, count, g, chains.seed, reliable, final=final
        )

    def offer_all(self) -> None:
        """Offers the samples so far, when time has run out."""
        self._tasks.count_all()
        if self._chains.count >= 2:
            self._calculation.offer(replace(self.answer(), final=False))

    def refinements(self, answer: Answer) -> list[Refinement]:
        """Costs are in samples."""
        chains, errors, noise = self._chains, answer.estimate.by_source, self._levels.noise
        for _, fine in chains.levels[-1].pairs if chains.levels else ():
            self._limit.learn(fine.bond, fine.nbytes)
        if restart := self._restart(errors):
            return [restart]
        if chains.random and chains.odds is None and chains.count >= min(MIN_SAMPLES, self._allowed):
            return [Refinement("sampling", 1.0, 0.0, self._measure_outliers)]
        found = []

        def halving(part: float) -> float:
            return math.sqrt(1 - min(part / max(errors["sampling"], 1e-300), 1.0) ** 2 / 2)

        if chains.random and chains.count < self._allowed:
            cost: float = chains.count * (answer.reliable or answer.estimate.total > self._calculation.goal)
            found.append(Refinement("sampling", halving(noise[0]), cost, partial(self._sample_more, answer)))
        for k, level in enumerate(chains.levels if chains.random else (), 1):
            if len(level.pairs) < chains.count / 2 and (found or noise[k] > noise[0]):
                cost = len(level.pairs) * (1 + _LEVEL_COST) * _LEVEL_COST ** (k - 1)
                found.append(Refinement("sampling", halving(noise[k]), cost, partial(self._extend, k)))
        if self._next_bond():
            cost = _PAIRS * (1 + _LEVEL_COST) * _LEVEL_COST ** len(chains.levels)
            found.append(Refinement("truncation", _LEVEL_FALL, cost, self._add_level))
        return found

    def obstacle(self, source: str) -> str:
        if source == "sampling" or source in ("bath", "step") and self._improvable(source):
            return f"raise n_samples, which is {self._allowed}"
        return self._limit.obstacle(source, self._capped)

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

    def _begin(self, bath: BathChoice, stepping: Stepping, reason: str) -> None:
        calculation, old = self._calculation, self._calculation.checkpoint.chains
        if old is not None and old.count:
            calculation.progress.say(f"the {old.count} samples so far {reason}, so sampling starts anew")
        model = AndersonModel(calculation.worker.problem, bath.fit, self._arrangement)
        ancillas = choose_ancillas(calculation, model, bath.fit, self._arrangement)
        settings = bath.fit, self._arrangement, self._options.purify, ancillas, stepping
        random = len(ancillas) < len(model.modes)
        errors = {"bath": bath.shifts}, {"bath": bath.floor}
        self._adopt(
            Chains(
                self._seed,
                *settings,
                *errors,
                _WARM_UP * random,
                random,
                potentials=old.potentials if old else None,
            )
        )

    def _adopt(self, chains: Chains) -> None:
        chains.members += [Chain() for _ in range(self._calculation.worker.ranks.size - len(chains.members))]
        self._chains = self._calculation.checkpoint.chains = chains
        self._tasks = SampleTasks(self._calculation, self._pool, chains)

    def _improvable(self, source: str) -> bool:
        return (
            not is_final(self._chains.bath) if source == "bath" else bool(finer_steps(self._chains.stepping))
        )

    def _restart(self, errors: dict[str, float]) -> Refinement | None:
        """New chains, if the samples' own settings would keep them from the error that can be reached."""
        chains, stepping = self._chains, self._chains.stepping
        goal = self._reachable(self._levels.noise[0], chains.count)
        worst = max(("bath", "step"), key=lambda source: errors[source] * self._improvable(source))
        if self._improvable(worst) and math.hypot(errors["bath"], errors["step"]) > _BATH_AND_STEPS * goal:
            finer = worst == "step" and finer_steps(stepping)
            budget = math.inf if finer else BATH_SHARE * goal
            return Refinement(worst, 0.0, 0.0, partial(self._start_anew, finer or stepping, budget))
        if chains.levels and chains.levels[0].bond * _LEAST_RATIO <= self._limit.bond:
            distorted = np.abs(log_weight_changes(chains.levels[0])).max() > _LINEAR
            if distorted and chains.stepping.cutoff > SMALLEST_CUTOFF:
                return Refinement(
                    "truncation", 0.0, 0.0, partial(self._start_anew, chains.stepping_of(1), math.inf)
                )
        return None

    def _start_anew(self, stepping: Stepping, bath_budget: float) -> None:
        self._pool.close()
        bath = self._baths.judged(self._chains.bath)
        if bath_budget < math.inf:
            bath = self._baths.smallest(bath_budget, self._baths.after(bath).fit.error)
        self._begin(bath, stepping, "are too coarse")
        self.start()

    def _sample_more(self, answer: Answer) -> None:
        count, total, own = self._chains.count, answer.estimate.total, self._levels.noise[0]
        room = self._calculation.goal**2 - max(total**2 - own**2, 0.0)
        needed = _MARGIN * count * max(own**2 / max(room, self._calculation.goal**2 / 2), 1.0)
        self._sample(max(min(needed, 2 * count), MIN_SAMPLES), f"METTS, error {total:.1e}", needed)

    def _sample(self, goal: float, label: str = "METTS", needed: float = MIN_SAMPLES) -> None:
        chains, clock, size = self._chains, self._calculation.worker.clock, len(self._chains.members)
        chains.goal = math.ceil(goal / size) * size if chains.random else int(goal)
        count, started, needed = chains.count, clock.elapsed, min(max(needed, chains.goal), self._allowed)

        def report() -> None:
            done = chains.count
            left = (clock.elapsed - started) * (needed - done) / (done - count) if done > count else None
            self._calculation.progress.update(
                f"{label}, {done} samples" if done else "METTS, warming up", left
            )

        self._tasks.report = report
        self._tasks.sample(int(min(chains.goal, self._allowed)))

    @property
    def _capped(self) -> bool:
        chains = self._chains
        if not chains.levels:
            return chains.bond >= _FULL * chains.stepping.max_bond
        return any(fine.capped for _, fine in chains.levels[-1].pairs)

    def _next_bond(self) -> int | None:
        """That of the next level, if there can be one."""
        top = self._chains.stepping_of(len(self._chains.levels))
        bond = min(round(_LEVEL_RATIO * top.max_bond), self._limit.bond)
        if self._capped:
            return bond if bond >= _LEAST_RATIO * top.max_bond else None
        return max(bond, top.max_bond) if top.cutoff > SMALLEST_CUTOFF else None

    def _add_level(self) -> None:
        levels = self._chains.levels
        levels.append(Correction(self._next_bond() or 0))
        self._extend(len(levels))

    def _compare_downwards(self) -> None:
        """With no room for a larger bond, the error is taken to be all that a smaller one adds."""
        chains, own = self._chains, self._chains.stepping
        rough = replace(own, max_bond=int(min(own.max_bond, chains.bond) / _LEVEL_RATIO) or 1)
        changes = [fine.vector - coarse.vector for coarse, fine in self._pairs(rough, own, 0)]
        symmetrised = self._calculation.worker.probes.symmetrised
        chains.shifts["truncation"] = np.array(list(map(symmetrised, changes))) / math.sqrt(len(changes))

    def _extend(self, level: int) -> None:
        chains, pairs = self._chains, self._chains.levels[level - 1].pairs
        pairs += self._pairs(chains.stepping_of(level - 1), chains.stepping_of(level), len(pairs))
        self._calculation.checkpoint.save()

    def _pairs(self, rough: Stepping, fine: Stepping, done: int) -> list[tuple[Run, Run]]:
        """As many more as are `done`. The scatter of the samples cancels within each pair."""
        self._calculation.progress.update(f"METTS, correcting at bond {fine.max_bond}", None)
        indices = range(done, max(2 * done, _PAIRS)) if self._chains.random else [0]
        configurations = {k: typical_configuration(self._chains, k) for k in indices}
        runs = self._tasks.measure(
            [Measurement(c, each, k) for each in (fine, rough) for k, c in configurations.items()]
        )
        return list(zip(runs[len(indices) :], runs, strict=False))

    def _measure_outliers(self) -> None:
        """If one configuration dominates, samples the likeliest of those that differ from it in one mode."""
        chains = self._chains
        typical, share = commonest_configuration(chains)
        if share < _DOMINANT:
            chains.odds = np.zeros(0)
            return
        flipped = [
            [outcome ^ (k == site) for k, outcome in enumerate(typical)]
            for site in range(len(typical))
            if site not in chains.ancillas
        ]
        own, *others = self._tasks.log_weights([typical, *flipped])
        likeliest = np.argsort(np.round(others, 6), kind="stable")[::-1][:_OUTLIERS]
        runs = self._tasks.measure(
            [Measurement(flipped[k], chains.stepping, turn) for turn, k in enumerate(likeliest)]
        )
        chains.outliers = np.array([self._calculation.worker.probes.symmetrised(run.vector) for run in runs])
        chains.odds = share * np.exp(np.minimum(np.array(others)[likeliest] - own, 0.0))
