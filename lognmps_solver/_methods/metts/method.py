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
from ..._measure.setting import Setting, base_stepping, finer_steps, stepper_of
from ..._model.anderson import AndersonModel
from ..._options import Options
from ..._pilots.bath_choice import BATH_SHARE, BathChoice, is_final, next_fit
from ..._pilots.bath_response import BathResponse
from ..._pilots.pilot import PILOT_BOND
from ..._pilots.warm_start import WarmStart
from ..._runtime.pool import Pool
from ..._runtime.progress import Progress
from ..._tensors.tensor import Array
from .ancillas import candidates, carried_over
from .multilevel import is_distorted
from .sampling import Sampling
from .trend import CLEAR_GAIN, NAME, SAMPLE_BOND, SampleTrend
from .walks import FIRST_PANEL_RATIO, Ensemble

_RESPONSE_BONDS = 91, 181
"""At which the bath's response is measured again if need be, for the cost of a few samples."""
_WARM_UP = 3
"""Moves. The walks start from the ground state, and their autocorrelation time is about one move."""
_CUTOFFS = 1e-6, 1e-5
"""The range of the samples' cutoff. It matters only where they need less than their bond dimension."""
_LEAST_SCATTER, _LEAST_SECONDS = 0.005, 0.05
"""Of one sample. With a limit on samples or time, they bound the error that a bath need be good for."""
_EASY = 0.05
"""If a pilot is this accurate, the samples can afford many ancillas."""


class Metts:
    name = NAME

    def __init__(
        self,
        prepared: Prepared,
        target: Target,
        options: Options,
        pool: Pool,
        response: BathResponse,
        warm: WarmStart,
        progress: Progress,
        stored: Any,
        potentials: Array | None = None,
    ) -> None:
        """`potentials` are passed on to the answers, as `Ensemble` holds them."""
        self._prepared, self._target, self._options = prepared, target, options
        self._response, self._warm, self._progress, self._potentials = response, warm, progress, potentials
        self._limit = BondLimit(target.limits.bond, target.limits.memory, progress.say)
        self._sampling_of = partial(Sampling, prepared, target, pool, progress, self._limit)
        self._stored = Ensemble.from_tree(stored["ensemble"]) if stored and stored["ensemble"] else None
        self._sampling: Sampling | None = None

    def start(self) -> None:
        options, old = self._options, self._stored
        if old is not None and self._suits(old):
            self._progress.say(f"keeping {old.count} samples")
            self._sampling = self._sampling_of(old)
            return self._sampling.start()
        bath = self._sharp_response().baths().smallest(BATH_SHARE * self._reachable(), self._warm.bath_error)
        stepping = self._warm.adapt(base_stepping(options.stepper, self._prepared.problem, bath.fit))
        stepping = replace(
            stepping,
            # The amplitude that is discarded gets the same share as the bath.
            cutoff=float(np.clip((BATH_SHARE * self._target.error) ** 2, *_CUTOFFS)),
            first_panel=stepping.first_panel * (1.0 if stepping.nodes else FIRST_PANEL_RATIO),
            max_bond=min(SAMPLE_BOND, self._limit.bond),
            taper=1.0,
        )
        setting = Setting(bath.fit, self._response.arrangement, stepping)
        seed = options.seed if options.seed is not None else old.seed if old else secrets.randbits(63)
        potentials = old.potentials if old and self._potentials is None else self._potentials
        ensemble = self._ensemble(seed, setting, bath, self._first_ancillas(setting))
        self._begin(replace(ensemble, potentials=potentials), "do not suit these options")

    def answer(self) -> Answer:
        final = self._options.method == NAME or self._current.ensemble.count >= self._target.limits.samples
        return replace(self._current.answer(), final=final)

    def refinements(self, answer: Answer) -> list[Refinement]:
        ensemble = self._current.ensemble
        for _, fine in ensemble.corrections[-1].pairs if ensemble.corrections else ():
            self._limit.learn(fine.effort)
        if restart := self._restart(answer.estimate.by_source):
            return [restart]
        enough = ensemble.count >= min(MIN_SAMPLES, self._target.limits.samples)
        if ensemble.is_sampled and ensemble.odds is None and enough:
            return [Refinement("sampling", self._current.look_around)]
        if ensemble.stuck:
            return [Refinement("sampling", self._free_stuck_sites)] * (ensemble.purify == "auto")
        found = self._current.refinements(answer)
        rival = not self._target.is_met(answer) and self._rival()
        return [*found, Refinement("sampling", partial(self._try, rival))] if rival else found

    def obstacle(self, source: str) -> str:
        if self._current.ensemble.stuck:
            return "the chains cannot change the occupation of a bath level; use purify='auto'"
        if source == "sampling" or source in ("bath", "step") and self._improvable(source):
            return f"raise n_samples, which is {self._target.limits.samples}"
        return self._limit.obstacle(source, self._current.corrector.capped)

    def trend(self, answer: Answer) -> SampleTrend | None:
        """Before a trial of other ancillas, the work to come is not known."""
        return None if self._rival() else self._current.trend()

    def salvage(self) -> Answer | None:
        if self._sampling is None:
            return None
        self._sampling.walker.count_all()
        return self._sampling.answer() if self._sampling.ensemble.count >= 2 else None

    def state(self) -> Any:
        ensemble = self._sampling.ensemble if self._sampling else self._stored
        arrangement = ensemble.setting.arrangement if ensemble else self._response.arrangement
        return {"arrangement": arrangement, "ensemble": ensemble and ensemble.tree()}

    @property
    def _current(self) -> Sampling:
        assert self._sampling is not None
        return self._sampling

    def _suits(self, ensemble: Ensemble) -> bool:
        given = self._options.purify, self._options.stepper
        largest = max([ensemble.effort.bond, *(correction.bond for correction in ensemble.corrections)])
        return (
            ensemble.purify,
            stepper_of(ensemble.setting.stepping),
        ) == given and largest <= self._limit.bond

    def _sharp_response(self) -> BathResponse:
        for bond in _RESPONSE_BONDS:
            self._response.sharpen(bond)
        return self._response

    def _reachable(self, error: float = _LEAST_SCATTER, count: int = 1) -> float:
        """The target's error, or the least that the limits allow if `count` samples have this one."""
        limits = self._target.limits
        most = min(limits.samples, limits.seconds * limits.ranks / _LEAST_SECONDS)
        return max(self._target.error, error * math.sqrt(count / most) * (self._options.purify != "all"))

    def _model(self, setting: Setting) -> AndersonModel:
        return AndersonModel(self._prepared.problem, setting.bath, setting.arrangement)

    def _first_ancillas(self, setting: Setting) -> list[int]:
        """The candidate that is likely to be best. Measuring that is worth it only in a long run."""
        few, *many = candidates(self._model(setting), self._options.purify)
        if not many:
            return few
        (run,) = self._response.pilot.averages(
            [setting.bath], setting.arrangement, PILOT_BOND, "choosing the ancillas"
        )
        return many[0] if run.error < _EASY else few

    def _ensemble(self, seed: int, setting: Setting, bath: BathChoice, ancillas: list[int]) -> Ensemble:
        sampled = len(ancillas) < len(self._model(setting).modes)
        errors = {"bath": bath.shifts}, {"bath": bath.floor}
        return Ensemble(seed, setting, self._options.purify, ancillas, *errors, _WARM_UP * sampled, sampled)

    def _successor(
        self, ancillas: list[int], stepping: Stepping | None = None, budget: float | None = None
    ) -> Ensemble:
        """New walks that differ from the present ones in their ancillas, their stepping, or a finer bath
        within this budget. The ancillas are sites of the present chain."""
        self._current.walker.stop()
        old, baths = self._current.ensemble, self._sharp_response().baths()
        bath = baths.judged(old.setting.bath)
        if budget is not None:
            bath = baths.smallest(budget, next_fit(self._prepared, bath.fit).error)
        setting = old.setting._replace(bath=bath.fit, stepping=stepping or old.setting.stepping)
        if budget is not None:
            ancillas = carried_over(ancillas, self._model(old.setting), self._model(setting), old.purify)
        ensemble = self._ensemble(old.seed, setting, bath, ancillas)
        return replace(ensemble, contested=old.contested, potentials=old.potentials)

    def _begin(self, ensemble: Ensemble, reason: str) -> None:
        old = self._sampling.ensemble if self._sampling else self._stored
        if old is not None and old.count:
            self._progress.say(f"the {old.count} samples so far {reason}, so sampling starts anew")
        self._sampling = self._sampling_of(ensemble)
        self._sampling.start()

    def _improvable(self, source: str) -> bool:
        bath, _, stepping = self._current.ensemble.setting
        return not is_final(bath) if source == "bath" else bool(finer_steps(stepping))

    def _restart(self, errors: dict[str, float]) -> Refinement | None:
        """New walks, if the samples' own setting would keep them from the error that can be reached."""
        ensemble, combined = self._current.ensemble, self._current.combined
        stepping, error = (
            ensemble.setting.stepping,
            self._reachable(combined.sampling_errors[0], ensemble.count),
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
        for first in ensemble.corrections[:1]:
            room = first.bond * DISTINCT <= self._limit.bond and stepping.cutoff > SMALLEST_CUTOFF
            if room and is_distorted(self._prepared, first, combined.estimate.mean, error):
                return anew("truncation", ensemble.stepping_of(1))
        return None

    def _free_stuck_sites(self) -> None:
        old = self._current.ensemble
        self._begin(self._successor(sorted([*old.ancillas, *old.stuck])), "never changed a bath level")

    def _rival(self) -> list[int] | None:
        """Other ancillas, if a trial of them is due."""
        ensemble = self._current.ensemble
        if ensemble.stuck or not self._current.trend().is_worth_a_trial(
            self._target.error, ensemble.contested
        ):
            return None
        sets = candidates(self._model(ensemble.setting), self._options.purify)
        return next((each for each in sets if each != ensemble.ancillas), None)

    def _work_left(self, sampling: Sampling) -> float:
        return math.inf if sampling.ensemble.stuck else sampling.trend().predict(self._target.error, 1).work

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
