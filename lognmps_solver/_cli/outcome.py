"""How a command ends, and how every rank comes to end the same way."""

from collections.abc import Callable
from enum import IntEnum
from typing import TypeVar

from .._errors import InputError, NumericalError
from .._runtime.ranks import Ranks

T = TypeVar("T")

EXPECTED = (InputError, NumericalError, OSError, MemoryError)
"""Failures that get one line. Any other is a fault of the program, and keeps its traceback."""


class Status(IntEnum):
    DONE = 0
    FAILED = 1
    BAD_INPUT = 2
    STOPPED_EARLY = 3


def on_all(ranks: Ranks, action: Callable[[], T]) -> T:
    """Runs `action` on every rank. If it fails on any, it fails on all."""
    failure = None
    try:
        value = action()
    except EXPECTED as error:
        failure = error
    for theirs in ranks.allgather(failure):
        if theirs is not None:
            raise theirs
    return value


def on_first(ranks: Ranks, action: Callable[[], object]) -> None:
    """Runs `action` on rank 0 alone. If it fails, every rank fails."""
    on_all(ranks, action if ranks.rank == 0 else lambda: None)
