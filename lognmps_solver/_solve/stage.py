"""An answer of any method, together with what that promises."""

from collections.abc import Iterator
from typing import NamedTuple

from .._accuracy.answer import Answer, Target
from .._accuracy.costs import Prediction, Trend
from .._accuracy.loop import Method, refine
from .._pilots.bath_choice import Baths
from .._pilots.bath_response import BathResponse
from .._runtime.pool import Pool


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
