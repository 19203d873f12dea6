"""A submodule that has the name of its package's function, and so must stand for it."""

import inspect
import sys
from types import ModuleType
from typing import Any


class _CallableModule(ModuleType):
    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._namesake()(*arguments, **keywords)

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(self._namesake())

    def _namesake(self) -> Any:
        return getattr(self, self.__name__.rpartition(".")[2])


def make_callable(name: str) -> None:
    """A lookup by dotted path, as `pkgutil.resolve_name` makes, finds the module before the function."""
    sys.modules[name].__class__ = _CallableModule
