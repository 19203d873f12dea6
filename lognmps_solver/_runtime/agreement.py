"""Work whose failure on one rank must end every rank in the same way, or the others would wait for ever."""

from collections.abc import Callable
from typing import Any, TypeVar

from .._errors import InputError, NumericalError
from .ranks import Ranks

T = TypeVar("T")

EXPECTED = (InputError, NumericalError, OSError, MemoryError)
"""Failures that one line describes. Any other is a fault of the program, and keeps its traceback."""


def on_all(ranks: Ranks, action: Callable[[], T]) -> T:
    """Runs `action` on every rank. If it fails on any, it fails on all."""
    failure = None
    try:
        value = action()
    except EXPECTED as error:
        failure = error
    for theirs in (failure, *ranks.allgather(failure)):
        if theirs is not None:
            raise theirs
    return value


def on_first(ranks: Ranks, action: Callable[[], T]) -> T:
    """Runs `action` on rank 0 alone. Every rank gets its answer, or its failure."""
    answer: Any = on_all(ranks, lambda: action() if ranks.rank == 0 else None)
    return ranks.bcast(answer)
