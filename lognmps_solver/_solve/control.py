"""The one loop that meets a tolerance. doc/method.md states its rule."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

from .calculation import NEGLIGIBLE, Answer, Calculation


class Refinement(NamedTuple):
    """A piece of work that would lower one source of error."""

    source: str
    remaining: float
    """The fraction of that error that it is expected to leave."""
    cost: float
    """In any unit that the method keeps to. It is reckoned, not timed, so that a solve can be repeated. Work
    that is due whatever the errors are has a cost of zero."""
    carry_out: Callable[[], None]


class Method(Protocol):
    def answer(self) -> Answer:
        """The best that the work so far gives."""

    def refinements(self, answer: Answer) -> list[Refinement]:
        """What can still be done."""

    def obstacle(self, source: str) -> str:
        """Why this source of error has no refinement, and the remedy."""


def meet_tolerance(
    calculation: Calculation, method: Method, outdone: Callable[[Answer], bool] = lambda answer: False
) -> bool:
    """Offers ever better answers, until one meets the tolerance or nothing more is worth doing. Returns false
    if it gives up before that, because the method is `outdone` by another. That is asked of the last
    answer too."""
    tolerance = calculation.worker.options.tolerance
    while True:
        answer = calculation.offer(method.answer())
        errors, refinements = answer.estimate.by_source, method.refinements(answer)
        if due := [refinement for refinement in refinements if not refinement.cost]:
            due[0].carry_out()
            continue
        give_up = outdone(answer)
        if answer.reliable and answer.estimate.total <= tolerance:
            return True
        if give_up:
            return False
        sources = {refinement.source for refinement in refinements}
        fixed = {source: error for source, error in errors.items() if source not in sources}
        floor, reducible = math.hypot(*fixed.values()), math.hypot(*(errors[source] for source in sources))
        if not refinements or reducible < NEGLIGIBLE * floor * (1 if floor > tolerance else NEGLIGIBLE):
            worst, *others = sorted(fixed, key=fixed.__getitem__, reverse=True)
            obstacles = map(
                method.obstacle, [worst, *(source for source in others if fixed[source] > tolerance)]
            )
            calculation.limit = "; also ".join(dict.fromkeys(obstacles))
            return True
        max(refinements, key=lambda r: errors[r.source] ** 2 * (1 - r.remaining**2) / r.cost).carry_out()
