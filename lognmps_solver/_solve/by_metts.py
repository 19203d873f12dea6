"""A whole METTS calculation. A long one measures which ancillas serve it best."""

import math

from .._evolution.sweep import Stopped
from .._model.anderson import Arrangement
from .._runtime.task_pool import TaskPool
from .._tensors.tensor import Array
from .ancilla_choice import candidate_ancillas
from .bath_choice import BathResponse
from .calculation import Answer, Calculation
from .control import meet_tolerance
from .costs import MIN_SAMPLES, Limits
from .outlook import Outlook
from .sampling import Sampling
from .warm_start import WarmStart

_WORTH_A_TRIAL = 6.0
"""The work to come, in units of that of a trial of other ancillas."""
_TRIAL_OVERHEAD = 18.0
"""The warm-up and the corrections of a trial, in samples."""
_RETRIAL = 4
"""A short trial can miss the rare configurations that rule the variance. So there may be another once the
chains are this many times as long."""
_CLEAR_GAIN = 3.0
"""Other ancillas must promise this many times less work. One rare sample among the first can triple the
variance, and that is just when a trial begins."""


def solve_by_metts(
    calculation: Calculation,
    outlook: Outlook,
    baths: BathResponse,
    arrangement: Arrangement,
    warm: WarmStart,
    potentials: Array | None = None,
) -> None:
    """`potentials` are passed on to the answers, as `Chains` holds them."""
    pool = TaskPool(calculation.worker)
    sampling = Sampling(calculation, pool, baths, arrangement, warm)
    outlook.sampling_since = calculation.worker.clock.elapsed
    if potentials is not None:
        sampling.chains.potentials = potentials

    def rivals() -> list[list[int]]:
        chains = sampling.chains
        sets = candidate_ancillas(calculation, chains.bath, arrangement)
        return [each for each in sets if each != list(chains.ancillas)]

    def worth_a_trial(answer: Answer) -> bool:
        """If so, the time left is not yet known."""
        if _is_trial_due(calculation, sampling) and rivals():
            return True
        outlook.review(answer, [sampling.trend()])
        return False

    try:
        sampling.start()
        outlook.review(sampling.answer(), [sampling.trend()])
        while not meet_tolerance(calculation, sampling, worth_a_trial):
            pool.close()
            count = sampling.chains.count
            sampling = _better(calculation, sampling, sampling.with_ancillas(rivals()[0]))
            pool.close()
            sampling.chains.contested = count
            sampling.take_over()
    except Stopped:
        pool.close()
        sampling.offer_all()
        raise
    pool.close()


def _is_trial_due(calculation: Calculation, sampling: Sampling) -> bool:
    count = sampling.chains.count
    if count < max(MIN_SAMPLES, _RETRIAL * sampling.chains.contested):
        return False
    trial = _TRIAL_OVERHEAD + sampling.trend().variety.cost(0, count, 1)
    return _work_left(calculation, sampling) > _WORTH_A_TRIAL * trial


def _work_left(calculation: Calculation, sampling: Sampling) -> float:
    """In samples. It goes as their variance, unless the corrections cost more."""
    options, trend = calculation.worker.options, sampling.trend()._replace(seconds=1.0)
    limits = Limits(1, options.max_bond or Limits(1).bond, options.n_samples or Limits(1).samples)
    return trend.predict(calculation.goal, limits).seconds


def _better(calculation: Calculation, current: Sampling, rival: Sampling) -> Sampling:
    """A sample costs in proportion to its bond dimension, which is small enough for overheads to rule."""
    rival.start(current.chains.count)
    if rival.chains.random:
        rival.look_around()
    rival.answer()
    costs = [
        math.inf if each.chains.stuck else _work_left(calculation, each) * each.chains.bond
        for each in (current, rival)
    ]
    best, other = (rival, current) if _CLEAR_GAIN * costs[1] < costs[0] else (current, rival)
    calculation.progress.say(
        f"going on with {len(best.chains.ancillas)} ancillas rather than {len(other.chains.ancillas)}, "
        "by cost per sample times variance"
    )
    return best
