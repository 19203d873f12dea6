"""A whole METTS calculation. A long one first measures which ancillas serve it best."""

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

_WORTH_A_TRIAL = 300
"""Samples' worth of work to come. A trial of other ancillas costs about 50."""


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
        sets = [] if chains.contested else candidate_ancillas(calculation, chains.bath, arrangement)
        return [each for each in sets if each != list(chains.ancillas)]

    def worth_a_trial(answer: Answer) -> bool:
        outlook.review(answer, [sampling.trend()])
        long = answer.n_samples >= MIN_SAMPLES and _work_left(calculation, sampling) > _WORTH_A_TRIAL
        return long and bool(rivals())

    try:
        sampling.start()
        outlook.review(sampling.answer(), [sampling.trend()])
        while not meet_tolerance(calculation, sampling, worth_a_trial):
            pool.close()
            sampling = _better(calculation, sampling, sampling.with_ancillas(rivals()[0]))
            pool.close()
            sampling.chains.contested = True
            sampling.take_over()
    except Stopped:
        pool.close()
        sampling.offer_all()
        raise
    pool.close()


def _work_left(calculation: Calculation, sampling: Sampling) -> float:
    """In samples. It goes as their variance, unless the corrections cost more."""
    options, trend = calculation.worker.options, sampling.trend()._replace(seconds=1.0)
    limits = Limits(1, options.max_bond or Limits(1).bond, options.n_samples or Limits(1).samples)
    return trend.predict(calculation.goal, limits).seconds


def _better(calculation: Calculation, current: Sampling, rival: Sampling) -> Sampling:
    """A sample costs in proportion to its bond dimension, which is small enough for overheads to rule."""
    rival.start(MIN_SAMPLES)
    rival.answer()
    costs = [_work_left(calculation, each) * each.chains.bond for each in (current, rival)]
    best, other = (rival, current) if costs[1] < costs[0] else (current, rival)
    calculation.progress.say(
        f"{len(best.chains.ancillas)} ancillas need less work than {len(other.chains.ancillas)}, "
        "by cost per sample times variance"
    )
    return best
