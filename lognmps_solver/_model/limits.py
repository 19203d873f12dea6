"""Sizes beyond which input is refused at once. All lie far above what can be solved."""

from .._errors import InputError

MAX_ORBITALS = 64
"""Impurity modes, summed over the blocks."""

MAX_POLES = 2000
"""Bath modes of one block."""

MAX_POINTS = 2_000_000
"""Frequencies or times of one block."""

MAX_VALUES = 50_000_000
"""Points times matrix elements of one block."""


def check_limit(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"too many {what}: {count}, and the limit is {limit}")
