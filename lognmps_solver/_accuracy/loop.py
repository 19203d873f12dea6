"""The interface of a method, and the one loop that meets a tolerance. doc/method.md states its rule."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

from .._evolution.sweep import Stopped
from .answer import NEGLIGIBLE, Answer, Target
from .costs import Trend


class Refinement(NamedTuple):
    """A piece of work that would lower one source of error."""

    source: str
    carry_out: Callable[[], None]
    work: float | None = None
    """As `costs.work` counts it. None if it is due whatever the errors are."""
    remaining: float = 0.0
    """The fraction of that error that it is expected to leave."""


class Method(Protocol):
    """Only `start` and the refinements run anything, and only through a `Pool`."""

    name: str

    def start(self) -> None:
        """Does what is due before a first answer."""

    def answer(self) -> Answer:
        """The best that the work so far gives."""

    def refinements(self, answer: Answer) -> list[Refinement]:
        """What can still be done."""

    def obstacle(self, source: str) -> str:
        """Why this source of error has no refinement, and the remedy."""

    def trend(self, answer: Answer) -> Trend | None:
        """What the work to come would cost, if that is known."""

    def salvage(self) -> Answer | None:
        """What the finished part of a stopped refinement gives, if anything."""

    def state(self) -> Any:
        """All that its constructor needs to go on from here, as a tree that a checkpoint can hold."""


class Progression(NamedTuple):
    answer: Answer
    trend: Trend | None = None
    obstacle: str = ""
    """Why no better answer will follow although the tolerance is not met, with the remedy."""


def refine(method: Method, target: Target) -> Iterator[Progression]:
    """Ever better answers, until one meets the tolerance or nothing more is worth doing. The next piece of
    work starts only when the next answer is asked for."""
    try:
        method.start()
        while True:
            answer = target.judged(method.answer())
            refinements = method.refinements(answer)
            chosen = next_refinement(answer, refinements, target)
            obstacle = (
                "" if chosen or target.is_met(answer) else _obstacle(method, answer, refinements, target)
            )
            yield Progression(answer, method.trend(answer), obstacle)
            if chosen is None:
                return
            chosen.carry_out()
    except Stopped:
        if salvaged := method.salvage():
            yield Progression(target.judged(salvaged))
        raise


def next_refinement(answer: Answer, refinements: list[Refinement], target: Target) -> Refinement | None:
    """One that is due, or else the one that lowers the squared error most for its work."""
    if due := [each for each in refinements if each.work is None]:
        return due[0]
    errors = answer.estimate.by_source
    reducible = math.hypot(*(errors[source] for source in {each.source for each in refinements}))
    floor = math.hypot(*_fixed(answer, refinements).values())
    futile = reducible < NEGLIGIBLE * floor * (1 if floor > target.tolerance else NEGLIGIBLE)
    if target.is_met(answer) or futile or not refinements:
        return None
    return max(refinements, key=lambda r: errors[r.source] ** 2 * (1 - r.remaining**2) / (r.work or 1.0))


def _fixed(answer: Answer, refinements: list[Refinement]) -> dict[str, float]:
    sources = {refinement.source for refinement in refinements}
    return {source: error for source, error in answer.estimate.by_source.items() if source not in sources}


def _obstacle(method: Method, answer: Answer, refinements: list[Refinement], target: Target) -> str:
    fixed = _fixed(answer, refinements)
    worst, *others = sorted(fixed, key=fixed.__getitem__, reverse=True)
    sources = [worst, *(source for source in others if fixed[source] > target.error)]
    return "; also ".join(dict.fromkeys(map(method.obstacle, sources)))
