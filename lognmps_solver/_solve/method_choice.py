"""From a problem to ever better answers: the set-up, and the choice of method."""

from collections.abc import Generator, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._accuracy.answer import Answer, Target
from .._accuracy.costs import Prediction, Trend, preferred
from .._accuracy.limits import Limits
from .._accuracy.loop import Method, refine
from .._measure.prepared import ROUNDING, Prepared
from .._methods.exact.method import Diagonalisations, Exact, bath_to_diagonalise, is_fast, is_small
from .._methods.metts.method import Metts
from .._methods.metts.trend import SampleTrend
from .._methods.purification.ladder import Ladder
from .._methods.purification.runs import Purifications
from .._methods.purification.trend import RUNG_RATIO, RungTrend
from .._model.anderson import PLAIN, Arrangement
from .._options import Options
from .._pilots.arrangement_choice import choose_arrangement
from .._pilots.bath_choice import Baths, coarsest_bath
from .._pilots.bath_response import BathResponse
from .._pilots.noise_response import with_measured_noise
from .._pilots.pilot import Pilot
from .._pilots.warm_start import warm_start_for
from .._results.statics import statics_at
from .._results.summary import METHOD_NAMES
from .._runtime.pool import Pool
from .._runtime.progress import Progress

_WORTH_KNOWING = 0.15
"""In a close call, a rung that costs less than this part of METTS is run first, since it makes the forecast
better. The clearer the call, the less it may cost."""


class Stage(NamedTuple):
    """An answer, and what it promises. It is plain data, so whoever reads it can start no work."""

    answer: Answer
    target: Target
    trends: tuple[Trend, ...] = ()
    """Of every method that may follow, its own first."""
    baths: Baths | None = None
    obstacle: str = ""
    """As `Progression` has it."""

    def predictions(self, error: float, ranks: int | None = None) -> list[Prediction]:
        return [trend.predict(error, ranks or self.target.limits.ranks) for trend in self.trends]


def follow(
    method: Method, target: Target, pool: Pool, response: BathResponse | None = None
) -> Iterator[Stage]:
    """The stages of one method, whose state the checkpoint keeps from now on."""
    pool.checkpoint.follow(method.name, method.state)
    for answer, trend, obstacle in refine(method, target):
        yield Stage(answer, target, (trend,) if trend else (), response.known if response else None, obstacle)


def stages(
    prepared: Prepared, options: Options, limits: Limits, pool: Pool, progress: Progress
) -> Iterator[Stage]:
    """Each is worked for only when it is asked for. Raises `Stopped` if the pool does."""
    auto, announce = options.method == "auto", partial(_announce, options, limits.ranks, progress)
    rungs, walks = (pool.checkpoint.states.get(method.name) for method in (Ladder, Metts))
    sampling = options.method == Metts.name or auto and walks is not None
    if not auto or sampling:
        announce(Metts.name if sampling else Ladder.name)
    target, coarse = Target.of(prepared, options.tolerance, limits), coarsest_bath(prepared)
    warm = warm_start_for(prepared, options, coarse)
    exact, purifications = (
        Diagonalisations(prepared, pool, progress),
        Purifications(prepared, limits, pool, progress),
    )
    if options.max_time is not None:
        yield Stage(target.judged(purifications.rough_answer(coarse)), target)

    # The set-up.
    may_diagonalise = auto and not sampling and is_small(prepared, coarse)
    if may_diagonalise and is_small(prepared, tight := prepared.fitter.fit(ROUNDING / 2)):
        arrangement, bath = PLAIN, Baths(prepared, tight).judged(tight)
    elif earlier := (walks if sampling else None) or rungs:
        arrangement, bath = Arrangement(*earlier["arrangement"]), None
    else:
        arrangement = warm.arrangement or choose_arrangement(
            prepared.problem, coarse, purifications, limits.bond
        )
        bath = None
    noise_pilot: Pilot = exact if is_fast(prepared, coarse) else purifications
    target = with_measured_noise(target, prepared, noise_pilot, coarse, arrangement)
    response = BathResponse(prepared, purifications, coarse, arrangement, limits.memory)
    # A loop that has outgrown diagonalisation would pay for pilots in every iteration.
    if may_diagonalise and bath is None and (warm.bath is None or is_small(prepared, warm.bath)):
        bath = bath_to_diagonalise(response.baths(), target.error, warm.bath_error)

    # The methods.
    if bath is not None:
        announce(Exact.name)
        yield from follow(Exact(exact, bath), target, pool)
        return
    potentials = None
    if not sampling:
        if auto:
            announce(Ladder.name)
        ladder = Ladder(prepared, target, options.stepper, purifications, response, warm, progress, rungs)
        if not auto or options.scan_betas:
            yield from follow(ladder, target, pool, response)
            return
        last = yield from _until_metts_is_better(prepared, follow(ladder, target, pool, response), progress)
        if last is None:
            return
        announce(Metts.name)
        statics = statics_at(last.estimate, 0, prepared.problem.beta, options.observables, False, True)
        potentials = np.array([statics.free_energy, statics.entropy]).T
    metts = Metts(prepared, target, options, pool, response, warm, progress, walks, potentials)
    yield from follow(metts, target, pool, response)


def _until_metts_is_better(
    prepared: Prepared, rungs: Iterator[Stage], progress: Progress
) -> Generator[Stage, None, Answer | None]:
    """Passes the rungs on, with what METTS would promise. Returns the last answer if that is to take over."""
    explained = False
    for stage in rungs:
        if not stage.trends or not isinstance(rung := stage.trends[0], RungTrend):
            yield stage
            continue
        yield (stage := stage._replace(trends=(rung, SampleTrend.guessed(prepared, *rung))))
        estimate, error = stage.answer.estimate, stage.target.error
        if rung.is_early or estimate.total <= error or max(estimate.by_source.values()) > rung.law.error:
            continue
        purification, metts = stage.predictions(error)
        switch = preferred([purification, metts]) is metts
        next_rung = stage.predictions(rung.law.cautious().at(RUNG_RATIO * rung.law.bond))[0]
        if (
            switch
            and not stage.obstacle
            and next_rung.fits
            and next_rung.work * purification.work < _WORTH_KNOWING * metts.work**2
        ):
            continue
        if switch or not explained:
            progress.say(_reason(metts, purification) if switch else _reason(purification, metts))
        if switch:
            return stage.answer
        explained = True
    return None


def _reason(chosen: Prediction, other: Prediction) -> str:
    if chosen.work > other.work:
        return f"{chosen.plan} should fit in memory, and {other.plan} would not"
    ratio = f"{other.work / max(chosen.work, 1.0):.2g}"
    comparison = "far faster than" if "e" in ratio else f"{ratio} times as fast as"
    return f"{chosen.plan} should be {comparison} {other.plan}"


def _announce(options: Options, ranks: int, progress: Progress, method: str) -> None:
    workers, name = f"{ranks} ranks" if ranks > 1 else "1 process", METHOD_NAMES.get(method, method)
    progress.say(f"solving by {name}{' (chosen automatically)' * (options.method == 'auto')} on {workers}")
    if method != Metts.name and options.n_samples:
        progress.say(f"n_samples has no effect on {name}")
