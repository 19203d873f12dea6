"""Where pickles of earlier releases find their classes, which have since moved or changed.

A pickle names the private module of each class. Whoever moves a class that users can pickle adds its old
place here. Nothing is imported until such a place is used.
"""

import sys
from collections.abc import Callable
from dataclasses import MISSING, fields
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

from .results import VERSION_1_BARS

_PACKAGE = __name__.partition(".")[0]
_State = dict[str, Any]

_MOVED = {
    "_chains": (),
    "_chains.evolve": ("_quimb.evolve",),
    "_evolve": ("_quimb.evolve",),
    "_model.bath": ("_hybridization.bath",),
    "_model.continuation": ("_hybridization.continuation",),
    "_model.fit": ("_bath.fit",),
    "_model.hybridization": ("_hybridization.forms",),
    "_model.snapshot": ("_bath.snapshot",),
    "_solver": (),
    "_solver.files": ("_results.result",),
    "_solver.options": ("_options",),
    "_solver.record": ("_results.record",),
    "_solver.result": ("_results.result", "_results.correlator"),
    "_solver.solve": ("_solve.solve",),
    "_solver.statics": ("_results.statics",),
    "_thermal": (),
    "_thermal.dlr": ("_measure.dlr",),
    "_thermal.estimate": ("_results.estimate",),
    "_thermal.green": ("_measure.dyson",),
    "_thermal.probes": ("_measure.layout",),
}
"""Each former module, and the modules that now hold its names."""

_RENAMED = {"Slots": "VectorLayout"}

_CHANGED: dict[str, Callable[[_State], _State]] = {
    "Dyson": lambda state: {"layout": state.get("slots"), **state},
    "Estimate": lambda state: state | VERSION_1_BARS | {"own_errors": {}},
    "Record": lambda state: (
        state
        | VERSION_1_BARS
        | dict.fromkeys(("arrangement", "power", "fillings", "busy"))
        | {"settled": False, "own_errors": {}}
    ),
    "VectorLayout": lambda state: state | {"has_delta_g": state.get("hopping", False), "free_elements": 0},
}
"""The dataclasses whose fields have changed since they left those modules, and their present state."""


class _FormerModule(ModuleType):
    def __init__(self, name: str, successors: tuple[str, ...]) -> None:
        super().__init__(f"{_PACKAGE}.{name}")
        self.__path__, self._successors = [], successors

    def __getattr__(self, former: str) -> Any:
        name = _RENAMED.get(former, former)
        for successor in () if name.startswith("__") else self._successors:
            if hasattr(module := import_module(f"{_PACKAGE}.{successor}"), name):
                return _stand_in(getattr(module, name)) if name in _CHANGED else getattr(module, name)
        raise AttributeError(f"module {self.__name__!r} has no attribute {former!r}")


def register() -> None:
    for name, successors in _MOVED.items():
        module = _FormerModule(name, successors)
        sys.modules[module.__name__] = module


def _fields_of(present: type, state: _State) -> list[str]:
    """One that is newer than the state has its default in the class."""
    return [each.name for each in fields(present) if each.name in state or each.default is MISSING]


@cache
def _stand_in(present: type) -> type:
    """Its objects turn into the present class as they are unpickled. What they had cached is dropped."""

    def restore(thing: Any, state: _State) -> None:
        state = _CHANGED[present.__name__](state)
        vars(thing).update({name: state[name] for name in _fields_of(present, state)})
        object.__setattr__(thing, "__class__", present)

    return type(present.__name__, (present,), {"__setstate__": restore})
