"""When METTS takes over from a purification."""

import math
from collections.abc import Generator, Iterator

from .._accuracy.answer import Answer, Target
from .._accuracy.convergence import CAUTIOUS, LEAST_STEP, Convergence
from .._accuracy.costs import Prediction, Trend, preferred
from .._evolution.effort import Effort
from .._measure.prepared import Prepared
from .._methods.metts.method import Metts
from .._methods.metts.trend import SampleTrend
from .._methods.purification.rung import RUNG_RATIO
from .._methods.purification.trend import RungTrend
from .._options import Options
from .._pilots.pilot import PILOT_BOND
from .._runtime.pool import Pool
from .._runtime.progress import Progress
from .stage import Stage

_WORTH_KNOWING = 0.15
"""In a close call, a rung that costs less than this part of METTS is run first, since it makes the forecast
better. The clearer the call, the less it may cost."""
_HOPELESS, _EASILY_LEFT = 0.015, 2.0
"""The cheapest purification discards 0.02 to 0.3 of a d shell, a plaquette or a shell with spin-orbit
coupling, and at most 0.01 of three bands. A tolerance above this multiple of that weight is taken to be
within reach of a few rungs all the same."""
_UNFORESEEN = 2.0
"""METTS also needs a set-up, and may need a larger bond than is guessed."""


def has_needed_metts(prepared: Prepared, options: Options) -> bool:
    """Whether "auto" chose it for the solve that this one starts from, which had no more time or accuracy."""
    earlier = options.start_from
    if earlier is None or earlier.problem.gf_struct != prepared.problem.gf_struct:
        return False
    if (earlier.method, earlier.options["method"]) != (Metts.name, "auto"):
        return False
    seconds = min(earlier.wall_time, earlier.options["max_time"] or math.inf)
    return options.tolerance <= earlier.options["tolerance"] and (options.max_time or math.inf) >= seconds


def is_beyond_purification(prepared: Prepared, sketch: Effort, target: Target, seconds: float) -> bool:
    """Whether the cheapest run shows that no rung is worth climbing, and METTS can answer in so many
    seconds."""
    if sketch.discarded < max(_HOPELESS, target.error / _EASILY_LEFT) or target.limits.bond <= PILOT_BOND:
        return False
    law = Convergence(PILOT_BOND, sketch.discarded, CAUTIOUS)
    return _delivers(SampleTrend.guessed(prepared, law, sketch, target.limits), target, seconds)


def _delivers(trend: Trend, target: Target, seconds: float) -> bool:
    """Whether METTS would have its least number of samples in time."""
    return _UNFORESEEN * trend.predict(1.0, target.limits.ranks).seconds < seconds


def until_metts_is_better(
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
