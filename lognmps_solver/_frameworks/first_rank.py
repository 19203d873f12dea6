"""Work that only rank 0 does, such as touching files, but whose failure ends every rank."""

from collections.abc import Callable
from typing import Any, TypeVar

from .._errors import InputError
from .._runtime.ranks import Ranks

T = TypeVar("T")


def on_first(ranks: Ranks, function: Callable[[], T]) -> T:
    """Calls `function` on rank 0. Every rank gets its answer, or its InputError."""
    answer: Any = None
    try:
        answer = function() if ranks.rank == 0 else None
    except InputError as error:
        answer = error
    if isinstance(answer := ranks.bcast(answer), InputError):
        raise answer
    return answer
