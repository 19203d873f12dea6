"""From a problem to ever better answers: the set-up, and the choice of method."""

import math
from collections.abc import Generator, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._accuracy.answer import Answer, Target
from .._accuracy.convergence import CAUTIOUS, LEAST_STEP, Convergence
from .._accuracy.costs import Prediction, Trend, preferred
from .._accuracy.limits import Limits
from .._accuracy.loop import Method, refine
from .._evolution.effort import Effort
from .._measure.prepared import ROUNDING, Prepared
from .._methods.exact.method import Diagonalisations, Exact, bath_to_diagonalise, is_fast, is_small
from .._methods.metts.method import Metts
from .._methods.metts.pure_states import Footing, PureStates
from .._methods.metts.trend import SampleTrend
from .._methods.purification.ladder import Ladder
from .._methods.purification.runs import Purifications
from .._methods.purification.trend import RungTrend
from .._methods.purification.truncation import RUNG_RATIO
from .._model.anderson import PLAIN, Arrangement
from .._options import Options
from .._pilots.arrangement_choice import choose_arrangement
from .._pilots.bath_choice import Baths, coarsest_bath
from .._pilots.bath_response import BathResponse
from .._pilots.noise_response import with_measured_noise
from .._pilots.pilot import PILOT_BOND, Pilot
from .._pilots.warm_start import warm_start_for
from .._results.statics import statics_at
from .._results.summary import METHOD_NAMES
from .._runtime.pool import Pool
from .._runtime.progress import Progress
from .._tensors.tensor import Array

_WORTH_KNOWING = 0.15
"""In a close call, a rung that costs less than this part of METTS is run first, since it makes the forecast
better. The clearer the call, the less it may cost."""
_HOPELESS, _EASILY_LEFT = 0.015, 2.0
"""The cheapest purification discards 0.02 to 0.3 of a d shell, a plaquette or a shell with spin-orbit
coupling, and at most 0.01 of three bands. A tolerance above this multiple of that weight is taken to be
within reach of a few rungs all the same."""
_UNFORESEEN = 2.0
"""METTS also needs a set-up, and may need a larger bond than is guessed."""
_NO_POTENTIALS = np.full((2, 2), np.nan)
"""Whoever has not asked for METTS may count on the free energy and the entropy being a `Value`."""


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
    target, rungs = Target.of(prepared, options.tolerance, limits), pool.checkpoint.states.get(Ladder.name)
    by_metts = partial(_by_metts, prepared, options, pool, progress)
    if options.method == Metts.name or auto and Metts.name in pool.checkpoint.states:
        yield from by_metts(target, rough=True)
        return
    coarse = coarsest_bath(prepared)
    may_diagonalise, may_sample = auto and is_small(prepared, coarse), auto and not options.scan_betas
    if may_sample and not may_diagonalise and not rungs and _has_needed_metts(prepared, options):
        yield from by_metts(target, rough=True, potentials=_NO_POTENTIALS)
        return
    if not auto:
        announce(Ladder.name)
    warm = warm_start_for(prepared, options, coarse)
    exact, purifications = (
        Diagonalisations(prepared, pool, progress),
        Purifications(prepared, limits, pool, progress),
    )
    if options.max_time is not None:
        yield Stage(target.judged(purifications.rough_answer(coarse)), target)

    # The set-up.
    if may_diagonalise and is_small(prepared, tight := prepared.fitter.fit(ROUNDING / 2)):
        arrangement, bath = PLAIN, Baths(prepared, tight).judged(tight)
    elif rungs:
        arrangement, bath = Arrangement(*rungs["arrangement"]), None
    else:
        arrangement = warm.arrangement or choose_arrangement(
            prepared.problem, coarse, purifications, limits.bond
        )
        bath = None
        if may_sample and not may_diagonalise and not warm.bond:
            sketch = purifications.sketch(coarse, arrangement)
            if _is_beyond_purification(prepared, sketch, target, pool.seconds_left):
                progress.say(f"a cheap purification discards {sketch.discarded:.0%} of the state")
                yield from by_metts(target, potentials=_NO_POTENTIALS)
                return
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
    if auto:
        announce(Ladder.name)
    ladder = Ladder(prepared, target, options.stepper, purifications, response, warm, progress, rungs)
    if not may_sample:
        yield from follow(ladder, target, pool, response)
    elif last := (
        yield from _until_metts_is_better(prepared, follow(ladder, target, pool, response), pool, progress)
    ):
        statics = statics_at(last.estimate, 0, prepared.problem.beta, options.observables, False, True)
        yield from by_metts(target, potentials=np.array([statics.free_energy, statics.entropy]).T)


def _by_metts(
    prepared: Prepared,
    options: Options,
    pool: Pool,
    progress: Progress,
    target: Target,
    rough: bool = False,
    potentials: Array | None = None,
) -> Iterator[Stage]:
    """Pure states make all its choices. With `rough`, there is no answer yet for `max_time` to return."""
    _announce(options, target.limits.ranks, progress, Metts.name)
    coarse, stored = coarsest_bath(prepared, noisy_pilot=True), pool.checkpoint.states.get(Metts.name)
    warm, pilot = warm_start_for(prepared, options, coarse), PureStates(prepared, target, pool, progress)
    if rough and options.max_time is not None:
        yield Stage(target.judged(pilot.rough_answer(coarse)), target)
    if stored:
        arrangement, bond, fillings = stored["footing"]
        pilot.adopt(Footing(Arrangement(*arrangement), bond, fillings))
    else:
        pilot.find_footing(
            Footing(warm.arrangement, warm.sample_bond, warm.fillings)
            if warm.arrangement and warm.fillings
            else None
        )
    if target.noise and not target.noise.size:
        noise_pilot: Pilot = (
            Diagonalisations(prepared, pool, progress) if is_fast(prepared, coarse) else pilot
        )
        target = with_measured_noise(target, prepared, noise_pilot, coarse, pilot.footing.arrangement)
    response = BathResponse(prepared, pilot, coarse, pilot.footing.arrangement, target.limits.memory)
    metts = Metts(prepared, target, options, pool, pilot, response, warm, progress, stored, potentials)
    yield from follow(metts, target, pool, response)


def _has_needed_metts(prepared: Prepared, options: Options) -> bool:
    """Whether "auto" chose it for the solve that this one starts from, which had no more time or accuracy."""
    earlier = options.start_from
    if earlier is None or earlier.problem.gf_struct != prepared.problem.gf_struct:
        return False
    if (earlier.method, earlier.options["method"]) != (Metts.name, "auto"):
        return False
    seconds = min(earlier.wall_time, earlier.options["max_time"] or math.inf)
    return options.tolerance <= earlier.options["tolerance"] and (options.max_time or math.inf) >= seconds


def _is_beyond_purification(prepared: Prepared, sketch: Effort, target: Target, seconds: float) -> bool:
    """Whether the cheapest run shows that no rung is worth climbing, and METTS can answer in so many
    seconds."""
    if sketch.discarded < max(_HOPELESS, target.error / _EASILY_LEFT) or target.limits.bond <= PILOT_BOND:
        return False
    law = Convergence(PILOT_BOND, sketch.discarded, CAUTIOUS)
    return _delivers(SampleTrend.guessed(prepared, law, sketch, target.limits), target, seconds)


def _delivers(trend: Trend, target: Target, seconds: float) -> bool:
    """Whether METTS would have its least number of samples in time."""
    return _UNFORESEEN * trend.predict(1.0, target.limits.ranks).seconds < seconds


def _until_metts_is_better(
    prepared: Prepared, rungs: Iterator[Stage], pool: Pool, progress: Progress
) -> Generator[Stage, None, Answer | None]:
    """Passes the rungs on, with what METTS would promise. Returns the last answer if that is to take over."""
    explained = False
    for stage in rungs:
        if not stage.trends or not isinstance(rung := stage.trends[0], RungTrend):
            yield stage
            continue
        samples = SampleTrend.guessed(prepared, *rung)
        if not _delivers(samples, stage.target, pool.seconds_left):
            yield stage
            continue
        yield (stage := stage._replace(trends=(rung, samples)))
        estimate, error = stage.answer.estimate, stage.target.error
        if rung.is_early or estimate.total <= error or max(estimate.by_source.values()) > rung.law.error:
            continue
        # Where neither meets the tolerance in time, the one that gets further counts.
        while error < estimate.total and preferred(stage.predictions(error)).seconds > pool.seconds_left:
            error *= LEAST_STEP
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
