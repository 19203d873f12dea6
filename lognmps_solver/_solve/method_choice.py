"""From a problem to ever better answers: the set-up, and the choice of method."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from .._accuracy.answer import Target
from .._accuracy.limits import Limits
from .._measure.prepared import ROUNDING, Prepared
from .._methods.exact.method import Diagonalisations, Exact, bath_to_diagonalise, is_fast, is_small
from .._methods.metts.method import Metts
from .._methods.metts.pure_states import Footing, PureStates
from .._methods.purification.ladder import Ladder
from .._methods.purification.runs import Purifications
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
from .._tensors.tensor import Array
from .handover import has_needed_metts, is_beyond_purification, until_metts_is_better
from .stage import Stage, follow

_NO_POTENTIALS = np.full((2, 2), np.nan)
"""Whoever has not asked for METTS may count on the free energy and the entropy being a `Value`."""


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
    if may_sample and not may_diagonalise and not rungs and has_needed_metts(prepared, options):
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
            if is_beyond_purification(prepared, sketch, target, pool.seconds_left):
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
        yield from until_metts_is_better(prepared, follow(ladder, target, pool, response), pool, progress)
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


def _announce(options: Options, ranks: int, progress: Progress, method: str) -> None:
    workers, name = f"{ranks} ranks" if ranks > 1 else "1 process", METHOD_NAMES.get(method, method)
    progress.say(f"solving by {name}{' (chosen automatically)' * (options.method == 'auto')} on {workers}")
    if method != Metts.name and options.n_samples:
        progress.say(f"n_samples has no effect on {name}")
