"""METTS as a method: which ensemble is sampled, and when another one takes its place."""

import math
import secrets
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._accuracy.answer import Answer, Target
from ..._accuracy.convergence import AIM, DISTINCT
from ..._accuracy.limits import BondLimit
from ..._accuracy.loop import Refinement
from ..._accuracy.statistics import MIN_SAMPLES
from ..._evolution.trajectory import SMALLEST_CUTOFF, Stepping
from ..._measure.prepared import Prepared
from ..._measure.setting import Setting, finer_steps, stepper_of
from ..._model.anderson import AndersonModel
from ..._options import Options
from ..._pilots.bath_choice import BATH_SHARE, BathChoice, is_final, next_fit, worst_effect
from ..._pilots.bath_response import BathResponse
from ..._pilots.warm_start import WarmStart
from ..._runtime.pool import Pool
from ..._runtime.progress import Progress
from ..._tensors.tensor import Array
from .ancillas import candidates, carried_over, repays_q
from .bath_check import expect_check, visible_bath_error
from .channels import separate_groups
from .fillings import Filling, configuration_of, filling_of
from .ground import typical_means
from .pure_states import PureStates
from .sampling import Sampling
from .trend import CLEAR_GAIN, NAME, EnsembleTrend
from .walks import WARM_UP, Channel, Ensemble, sample_stepping

_CUTOFFS = 1e-6, 1e-5
"""The range of the samples' cutoff. It matters only where they need less than their bond dimension."""
_LEAST_SCATTER, _LEAST_SECONDS = 0.005, 0.05
"""Of one sample. With a limit on samples or time, they bound the error that a bath need be good for."""
_EASY, _FEASIBLE = 0.01, 0.1
"""What a log weight lacks with many ancillas. Within the first the samples begin with them, and beyond the
second they are never tried, since the truncation would cost more than all the noise."""
_KEPT_WALKS = 64
"""The ends of so many are passed on to a warm start. More walks share them, and part in their warm-up."""


class Metts:
    name = NAME

    def __init__(
        self,
        prepared: Prepared,
        target: Target,
        options: Options,
        pool: Pool,
        pilot: PureStates,
        response: BathResponse,
        warm: WarmStart,
        progress: Progress,
        stored: Any,
        potentials: Array | None = None,
    ) -> None:
        """`potentials` are passed on to the answers, as `Ensemble` holds them."""
        self._prepared, self._target, self._options, self._pilot = prepared, target, options, pilot
        self._response, self._warm, self._progress, self._potentials = response, warm, progress, potentials
        self._limit = BondLimit(target.limits.bond, target.limits.memory_of_few, progress.say)
        self._sampling_of = partial(Sampling, prepared, target, pool, progress, self._limit, self._foresee)
        self._stored = Ensemble.from_tree(stored["ensemble"]) if stored and stored["ensemble"] else None
        self._sampling: Sampling | None = None

    def start(self) -> None:
        options, old, (arrangement, bond, _) = self._options, self._stored, self._pilot.footing
        if old is not None and self._suits(old):
            self._progress.say(f"keeping {old.count} samples")
            self._sampling = self._sampling_of(old)
            return self._sampling.start()
        bath = self._response.baths().smallest(BATH_SHARE * self._reachable(), self._warm.bath_error)
        # The amplitude that is discarded gets the same share as the bath.
        cutoff = float(np.clip((BATH_SHARE * self._target.error) ** 2, *_CUTOFFS))
        stepping = sample_stepping(self._prepared.problem, bath.fit, options.stepper, bond, cutoff)
        setting = Setting(bath.fit, arrangement, self._warm.adapt(stepping))
        seed = options.seed if options.seed is not None else old.seed if old else secrets.randbits(63)
        potentials = old.potentials if old and self._potentials is None else self._potentials
        few, *many = candidates(model := self._model(setting), options.purify)
        deficit = self._pilot.deficit(bath.fit, many[0]) if many else math.inf
        ancillas, means = many[0] if deficit < _EASY else few, typical_means(model, self._prepared.quantities)
        ensemble = self._ensemble(seed, setting, bath, ancillas, np.array(means), self._warm.fillings)
        contested = math.inf if deficit > _FEASIBLE else 0
        self._begin(
            replace(ensemble, potentials=potentials, contested=contested), "do not suit these options"
        )

    def answer(self) -> Answer:
        final = self._options.method == NAME or self._current.ensemble.count >= self._target.limits.samples
        return replace(self._current.answer(), final=final, fillings=self._ends())

    def refinements(self, answer: Answer) -> list[Refinement]:
        ensemble = self._current.ensemble
        for correction in sorted(ensemble.corrections, key=lambda each: each.bond)[-1:]:
            for _, fine in correction.pairs:
                self._limit.learn(fine.effort)
        if restart := self._restart(answer.estimate.by_source):
            return [restart]
        self._current.look_ahead()
        if not ensemble.bath_checked:
            return [Refinement("bath", self._check_bath)]
        enough = ensemble.count >= min(MIN_SAMPLES, self._target.limits.samples)
        if ensemble.is_sampled and ensemble.neighbours is None and enough:
            return [Refinement("sampling", self._current.look_around)]
        if self._current.stuck:
            return [Refinement("sampling", self._free_stuck_sites)] * (ensemble.purify == "auto")
        found = self._current.refinements(answer)
        rival = not self._target.is_met(answer) and self._rival()
        return [*found, Refinement("sampling", partial(self._try, rival))] if rival else found

    def obstacle(self, source: str) -> str:
        sampling = self._current
        if sampling.stuck:
            return "the chains cannot reach a state that matters; use purify='auto'"
        if source == "sampling" or source in ("bath", "step") and self._improvable(source):
            samples = self._target.limits.samples
            return f"raise n_samples, which is {samples}" if samples < math.inf else "raise max_time"
        worst = np.argmax([standing.truncation for standing in sampling.combined.standings])
        return self._limit.obstacle(source, sampling.corrector.is_capped(int(worst)))

    def trend(self, answer: Answer) -> EnsembleTrend | None:
        """Before a trial of other ancillas, the work to come is not known."""
        return None if self._rival() else self._current.trend()

    def salvage(self) -> Answer | None:
        if self._sampling is None:
            return None
        self._sampling.walker.count_all()
        if min(channel.count for channel in self._sampling.ensemble.channels) < 2:
            return None
        return replace(self._sampling.answer(), fillings=self._ends())

    def state(self) -> Any:
        ensemble = self._sampling.ensemble if self._sampling else self._stored
        return {"footing": self._pilot.footing, "ensemble": ensemble and ensemble.tree()}

    @property
    def _current(self) -> Sampling:
        assert self._sampling is not None
        return self._sampling

    def _suits(self, ensemble: Ensemble) -> bool:
        own = ensemble.purify, stepper_of(ensemble.setting.stepping)
        largest = max([ensemble.bond, *(correction.bond for correction in ensemble.corrections)])
        return own == (self._options.purify, self._options.stepper) and largest <= self._limit.bond

    def _reachable(self, error: float = _LEAST_SCATTER, count: int = 1) -> float:
        """The target's error, or the least that the limits allow if `count` samples have this one."""
        limits = self._target.limits
        most = min(limits.samples, limits.seconds * limits.ranks / _LEAST_SECONDS)
        return max(self._target.error, error * math.sqrt(count / most) * (self._options.purify != "all"))

    def _model(self, setting: Setting) -> AndersonModel:
        return AndersonModel(self._prepared.problem, setting.bath, setting.arrangement)

    def _ends(self) -> list[Filling]:
        """Of the walks, as far as their samples count."""
        ensemble, model = self._current.ensemble, self._model(self._current.ensemble.setting)
        ends = [visited[-1] for visited in ensemble.counted if visited][:_KEPT_WALKS]
        return [filling_of(configuration, model) for configuration in ends]

    def _ensemble(
        self,
        seed: int,
        setting: Setting,
        bath: BathChoice,
        ancillas: list[int],
        means: Array,
        starts: list[Filling] | None = None,
    ) -> Ensemble:
        """The first channel is the one nearest half filling, which is likely to need the most samples."""
        groups = list(separate_groups(self._prepared.problem, model := self._model(setting)))
        if fillings := self._pilot.footing.fillings:
            groups.sort(key=lambda group: abs(np.array(fillings)[:, group].mean() - 0.5))
        sampled, (shifts, floors, own_errors) = len(ancillas) < len(model.modes), bath.errors
        return Ensemble(
            *(seed, setting, self._options.purify, ancillas, shifts, floors, WARM_UP * sampled, sampled),
            channels=[Channel(list(group)) for group in groups],
            own_errors=own_errors,
            measures_q=repays_q(model, ancillas, self._target.error),
            means=means,
            starts=[configuration_of(filling, model) for filling in starts or ()],
            bath_checked=is_final(bath.fit) or worst_effect(self._prepared, bath.fit) < self._target.error,
        )

    def _successor(
        self, ancillas: list[int], stepping: Stepping | None = None, budget: float | None = None
    ) -> Ensemble:
        """New walks that differ from the present ones in their ancillas, their stepping, or a finer bath
        within this budget. The ancillas are sites of the present chain."""
        self._current.walker.stop()
        old, baths = self._current.ensemble, self._response.baths()
        bath = baths.judged(old.setting.bath)
        if budget is not None:
            # A check may have found more error than the pilot did.
            budget *= min(bath.error / old.floors["bath"], 1.0)
            bath = baths.smallest(budget, next_fit(self._prepared, bath.fit).error)
        setting = old.setting._replace(bath=bath.fit, stepping=stepping or old.setting.stepping)
        if budget is not None:
            ancillas = carried_over(ancillas, self._model(old.setting), self._model(setting), old.purify)
        ensemble = self._ensemble(old.seed, setting, bath, ancillas, old.means)
        if budget is None:
            ensemble.floors, ensemble.own_errors = {"bath": old.floors["bath"]}, old.own_errors
            ensemble.bath_checked = old.bath_checked
        return replace(ensemble, contested=old.contested, potentials=old.potentials)

    def _begin(self, ensemble: Ensemble, reason: str) -> None:
        old = self._sampling.ensemble if self._sampling else self._stored
        if old is not None and old.count:
            self._progress.say(f"the {old.count} samples so far {reason}, so sampling starts anew")
        bath, arrangement, stepping = ensemble.setting
        self._progress.say(
            f"samples at bond {stepping.max_bond}, with {bath.n_modes} bath modes and "
            f"{len(ensemble.ancillas)} ancillas, in the order {arrangement.order} and the "
            f"{arrangement.basis} basis",
            2,
        )
        self._sampling = self._sampling_of(ensemble)
        self._sampling.start()

    def _foresee(self, ensemble: Ensemble) -> None:
        if not ensemble.bath_checked:
            expect_check(self._prepared, ensemble, self._pilot)

    def _check_bath(self) -> None:
        ensemble = self._current.ensemble
        error = visible_bath_error(self._prepared, ensemble, self._current.combined, self._pilot)
        self._progress.say(f"a finer bath shows an error of {error:.1e}", 2)
        if error > ensemble.floors["bath"]:
            # The own errors rest on a response that is too small.
            ensemble.floors, ensemble.own_errors = ensemble.floors | {"bath": error}, {}
        ensemble.bath_checked = True

    def _improvable(self, source: str) -> bool:
        bath, _, stepping = self._current.ensemble.setting
        return not is_final(bath) if source == "bath" else bool(finer_steps(stepping))

    def _restart(self, errors: dict[str, float]) -> Refinement | None:
        """New walks, if the samples' own setting would keep them from the error that can be reached."""
        ensemble, combined = self._current.ensemble, self._current.combined
        stepping, pairs = ensemble.setting.stepping, zip(combined.standings, ensemble.channels, strict=True)
        error = max(
            self._reachable(standing.sampling_errors[0], channel.count) for standing, channel in pairs
        )

        def anew(source: str, stepping: Stepping | None, budget: float | None = None) -> Refinement:
            return Refinement(
                source,
                lambda: self._begin(self._successor(ensemble.ancillas, stepping, budget), "are too coarse"),
            )

        worst = max(("bath", "step"), key=lambda source: errors[source] * self._improvable(source))
        if self._improvable(worst) and math.hypot(errors["bath"], errors["step"]) > AIM * error:
            return (
                anew(worst, finer_steps(stepping))
                if worst == "step"
                else anew(worst, None, BATH_SHARE * error)
            )
        for g, channel in enumerate(ensemble.channels):
            room = channel.corrections and channel.corrections[0].bond * DISTINCT <= self._limit.bond
            if room and stepping.cutoff > SMALLEST_CUTOFF and combined.is_distorted(g, error):
                return anew("truncation", ensemble.stepping_of(channel, 1))
        return None

    def _free_stuck_sites(self) -> None:
        old = self._current.ensemble
        self._begin(
            self._successor(sorted([*old.ancillas, *self._current.stuck])), "missed a state that matters"
        )

    def _rival(self) -> list[int] | None:
        """Other ancillas, if a trial of them is due."""
        ensemble = self._current.ensemble
        if self._current.stuck or not self._current.trend().is_worth_a_trial(
            self._target.error, ensemble.contested
        ):
            return None
        sets = candidates(self._model(ensemble.setting), self._options.purify)
        return next((each for each in sets if each != ensemble.ancillas), None)

    def _work_left(self, sampling: Sampling) -> float:
        return math.inf if sampling.stuck else sampling.trend().predict(self._target.error, 1).work

    def _try(self, ancillas: list[int]) -> None:
        """The rival reaches no checkpoint unless it wins."""
        current, rival = self._current, self._sampling_of(self._successor(ancillas))
        rival.start(count := current.ensemble.count)
        if rival.ensemble.is_sampled:
            rival.look_around()
        rival.walker.stop()
        rival.answer()
        wins = CLEAR_GAIN * self._work_left(rival) < self._work_left(current)
        best, other = (rival, current) if wins else (current, rival)
        self._progress.say(
            f"going on with {len(best.ensemble.ancillas)} ancillas rather than "
            f"{len(other.ensemble.ancillas)}, by cost per sample times variance"
        )
        self._sampling, best.ensemble.contested = best, count
