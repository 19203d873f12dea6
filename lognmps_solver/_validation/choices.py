"""Words that must come from a known list."""

import difflib
from collections.abc import Iterable
from typing import Any

from .._errors import InputError

_MOST_LISTED = 20
"""A longer list of choices would bury the message."""


def checked_choice(word: Any, what: str, allowed: Iterable[str]) -> str:
    """`word` if it is allowed. Otherwise the error names the nearest allowed word, or all of them."""
    names = list(allowed)
    if isinstance(word, str) and word in names:
        return word
    spellings = {name.lower(): name for name in names}
    nearest = difflib.get_close_matches(str(word).lower()[:80], spellings, n=1)
    message = f"unknown {what} {word!r:.60}"
    if nearest:
        message += f"; did you mean {spellings[nearest[0]]!r}?"
    elif len(names) <= _MOST_LISTED:
        message += f"; expected {', '.join(names)}"
    raise InputError(message)
