"""What each rank keeps between its tasks."""

from collections import deque
from collections.abc import Callable
from typing import Any, TypeVar

from .._bath.snapshot import Snapshot
from .._measure.prepared import Prepared
from .._measure.quantities import Quantities
from .._measure.setting import Setting
from .._model.anderson import AndersonModel
from .._model.elements import compared_frequencies
from .._model.problem import ImpurityProblem

_Engine = TypeVar("_Engine")

_ENGINES = 4
"""A solve alternates between a coarse bath and two or three finer ones."""


class Workshop:
    """The context of a `Pool`'s tasks. Rank 0 sends it to the others before it is used."""

    def __init__(self, problem: ImpurityProblem, quantities: Quantities) -> None:
        self.problem, self._quantities = problem, quantities
        self._engines: deque[tuple[Any, Any]] = deque(maxlen=_ENGINES)

    @classmethod
    def of(cls, prepared: Prepared) -> "Workshop":
        """It holds none of the user's functions, but all that decides their symmetries."""
        snapshot = Snapshot(prepared.problem, compared_frequencies(prepared.problem.beta))
        return cls(snapshot.problem(prepared.dyson.delta.tight), prepared.quantities)

    def engine(self, kind: Callable[..., _Engine], setting: Setting, *arguments: Any) -> _Engine:
        """kind(model, quantities, *arguments). The last few are kept, since their MPOs take a while."""
        key = kind, setting.bath.baths, setting.arrangement, arguments
        for known, engine in self._engines:
            if known == key:
                return engine
        model = AndersonModel(self.problem, setting.bath, setting.arrangement)
        self._engines.append((key, engine := kind(model, self._quantities, *arguments)))
        return engine
