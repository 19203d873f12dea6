"""Results that may be asked for again, within a budget of memory."""

from collections import OrderedDict
from collections.abc import Hashable
from typing import Generic, TypeVar

_Value = TypeVar("_Value")


class Memo(Generic[_Value]):
    """What has gone unused for longest is forgotten first. `lru_cache` would count entries, not bytes."""

    def __init__(self, budget: float) -> None:
        self._room = budget
        self._entries: OrderedDict[Hashable, tuple[_Value, int]] = OrderedDict()

    def get(self, key: Hashable) -> _Value | None:
        if key not in self._entries:
            return None
        self._entries.move_to_end(key)
        return self._entries[key][0]

    def put(self, key: Hashable, value: _Value, nbytes: int) -> None:
        self._room += self._entries.pop(key, (None, 0))[1] - nbytes
        self._entries[key] = value, nbytes
        while self._room < 0:
            self._room += self._entries.popitem(last=False)[1][1]
