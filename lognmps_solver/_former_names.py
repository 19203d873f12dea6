"""Where pickles of earlier releases find their classes, which have since moved.

A pickle names the private module of each class. Whoever moves a class that users can pickle adds its old
place here.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_MOVED = {
    "_evolve": ("_chains.evolve",),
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
    "_thermal.estimate": ("_results.estimate",),
}
"""Each former module, and the modules that now hold its names."""

_RENAMED = {("_thermal.probes", "Slots"): "VectorLayout"}
"""Classes that have a new name in the same module."""


class _FormerModule(ModuleType):
    def __init__(self, name: str, successors: tuple[str, ...]) -> None:
        super().__init__(f"{__package__}.{name}")
        self.__path__, self._successors = [], successors

    def __getattr__(self, name: str) -> Any:
        for successor in () if name.startswith("__") else self._successors:
            if hasattr(module := import_module(f"{__package__}.{successor}"), name):
                _restore_renamed()
                return getattr(module, name)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")


def register() -> None:
    for name, successors in _MOVED.items():
        module = _FormerModule(name, successors)
        sys.modules[module.__name__] = module


def _restore_renamed() -> None:
    """Left until a former module is used, since it imports NumPy. Every old pickle that holds one of these
    classes names a former module before it."""
    for (place, former), name in _RENAMED.items():
        home = import_module(f"{__package__}.{place}")
        setattr(home, former, getattr(home, name))
