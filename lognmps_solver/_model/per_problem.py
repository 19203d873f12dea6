"""Facts about a problem that are worked out once."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

from .problem import ImpurityProblem

_Fact = TypeVar("_Fact")


def per_problem(function: Callable[[ImpurityProblem], _Fact]) -> Callable[[ImpurityProblem], _Fact]:
    """Keeps its value for as long as the problem lives. The value must not refer to the problem."""
    known = WeakKeyDictionary[ImpurityProblem, _Fact]()

    @wraps(function)
    def cached(problem: ImpurityProblem) -> _Fact:
        if problem not in known:
            known[problem] = function(problem)
        return known[problem]

    return cached
