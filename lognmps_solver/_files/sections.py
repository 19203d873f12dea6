"""Loads TOML, and takes checked values from its tables."""

import math
import os
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._storage.text import UNDECODABLE, FilePath, read_text
from .._validation.arrays import finite_array, real_if_possible
from .._validation.choices import checked_choice
from .._validation.limits import MAX_TOML_BYTES

Table = dict[str, Any]

_HINTS = {
    r"\\": "write paths with forward slashes, or put them in single quotes",
    "[“”‘’„]": "use straight quotes",
    "[\u2212\u2013]": "use the minus sign of the keyboard",
    "[\xa0\u200b\u202f]": "it holds a no-break or invisible space",
    UNDECODABLE: "save the file as UTF-8",
    r"=\s*-?\d+,\d": "write numbers with a decimal point",
    r"(?<![\w.])\.\d|\d\.(?!\d)|\d[dD][+-]?\d": "write numbers as 0.5, 2.0 or 1e-3",
    r"\b(True|False|TRUE|FALSE)\b": "write true and false in lower case",
}


def load_toml(path: FilePath) -> Table:
    text = read_text(path, MAX_TOML_BYTES)
    try:
        document = tomllib.loads(text)
        undecodable = UNDECODABLE in text and UNDECODABLE in repr(document)
    except RecursionError:
        raise InputError("its arrays or tables are nested too deeply") from None
    except ValueError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else text.rstrip().rpartition("\n")[2]
        hint = next((f"; {hint}" for pattern, hint in _HINTS.items() if re.search(pattern, line)), "")
        raise InputError(f"neither an HDF5 archive nor valid TOML: {error} in {line!r:.80}{hint}") from None
    if undecodable:
        raise InputError("a name or value is in an unknown code page: save the file as UTF-8")
    return document


def checked_table(value: Any, required: Collection[str] = (), optional: Collection[str] = ()) -> Table:
    """`value` as a table with all of the `required` keys and no others but the `optional` ones."""
    table = any_table(value)
    for key in table:
        checked_choice(key, "key", [*required, *optional])
    for key in required:
        if key not in table:
            raise InputError(f"the key {key!r} is missing")
    return table


def any_table(value: Any) -> Table:
    if not isinstance(value, dict):
        raise InputError(f"expected a table of keys and values, not {value!r:.60}")
    return value


def real(table: Table, key: str, default: float | None = None) -> float:
    value: Any = table.get(key, default)
    if type(value) not in (int, float) or abs(value) > 1e300 or math.isnan(value):
        raise InputError(f"{key} must be a finite number, written without quotes, not {value!r:.60}")
    return float(value)


def string(table: Table, key: str, default: str = "") -> str:
    value = table.get(key, default)
    if not isinstance(value, str):
        raise InputError(f"{key} must be a string in quotes, not {value!r:.60}")
    return value


def numbers(value: Any, what: str) -> np.ndarray:
    """A number or nested lists of them. TOML has no complex type, so "1+2j" stands for one."""

    def converted(item: Any, depth: int) -> Any:
        if isinstance(item, list) and depth < 2:
            return [converted(entry, depth + 1) for entry in item]
        try:
            if type(item) in (int, float, str):
                return complex(re.sub(r"\s*([+-])\s*", r"\1", item) if isinstance(item, str) else item)
        except (ValueError, OverflowError):
            pass
        raise InputError(f'{what} must hold numbers, with complex ones as "1+2j", not {item!r:.60}')

    return real_if_possible(finite_array(converted(value, 0), what))


def file_path(table: Table, key: str, folder: Path) -> Path:
    """A path relative to `folder`, with either kind of slash."""
    name = string(table, key)
    if re.search(r"[\x00-\x1f]", name):
        raise InputError(
            f"{key} = {name!r}: a backslash in double quotes starts an escape; "
            "use forward slashes or single quotes"
        )
    path = folder / os.path.expanduser(name)
    if os.name == "nt" or os.path.exists(path):
        return path
    if re.match(r"[A-Za-z]:[\\/]|\\\\", name):
        raise InputError(f"{key} = '{name}' is a Windows path: give one relative to the problem file")
    return folder / os.path.expanduser(name.replace("\\", "/"))
