"""Reads Δ from a text table: what the columns mean. The format is in doc/input.md."""

import math
import numbers
import re
from collections.abc import Sequence

import numpy as np

from .._errors import InputError
from .._storage.text import FilePath, located, read_text
from .._validation.arrays import largest, real_if_possible, scatter
from .._validation.limits import MAX_ORBITALS, MAX_TABLE_BYTES, check_limit
from .rows import Rows, parse_rows

_PICK = "pick and order them with `columns`, counted from 0"

_NAMES = {
    "error": r"(?<![a-z])(err|error|std|stderr|stddev)(?![a-z])",
    "frequency": r"^(i?[wω]_?n?|i?omega_?n?|freq|frequency)$",
    "time": r"^(tau|τ|time)$",
    "real part": r"(?<![a-z])(re|real)(?![a-z])|^re(g|d|delta)(?![a-z])",
    "imaginary part": r"(?<![a-z])(im|imag|imaginary)(?![a-z])|^im(g|d|delta)(?![a-z])",
}


def read_table(path: FilePath, columns: Sequence[int] | None, in_time: bool) -> tuple[np.ndarray, np.ndarray]:
    """The times or imaginary frequencies (N,) of a table, and its values (N, n, n)."""
    with located(path):
        wanted = _checked_columns(columns)
        rows = parse_rows(read_text(path, MAX_TABLE_BYTES), wanted)
        first, *rest = wanted or range(rows.values.shape[1])
        points = _points(rows.values[:, first], in_time)
        values, roles = _values(rows, rest, in_time)
        if wanted is None:
            _check_names(rows.names, ["time" if in_time else "frequency", *roles])
        if in_time:
            _check_real_diagonal(values)
        return points, values


def _checked_columns(columns: Sequence[int] | None) -> list[int] | None:
    if columns is None:
        return None
    wanted = list(columns) if isinstance(columns, Sequence | np.ndarray) else []
    whole = all(isinstance(k, numbers.Integral) and not isinstance(k, bool) and k >= 0 for k in wanted)
    if len(wanted) < 2 or not whole:
        raise InputError(f"columns must list at least two column numbers from 0 up, not {columns!r:.60}")
    return [int(k) for k in wanted]


def _points(column: np.ndarray, in_time: bool) -> np.ndarray:
    if not column.imag.any():
        return column.real if in_time else 1j * column.real
    if in_time or column.real.any():
        raise InputError(
            f"the first column must hold {'τ' if in_time else 'ω or iω'}, but is complex; {_PICK}"
        )
    return column


def _values(rows: Rows, columns: list[int], in_time: bool) -> tuple[np.ndarray, list[str]]:
    """The matrices, and what each column was taken for. No square is twice a square, so the count tells."""
    table, count = rows.values[:, columns], len(columns)
    literal = rows.is_complex[columns].any()
    if not literal and 2 * math.isqrt(count // 2) ** 2 == count:
        table = table[:, 0::2].real + 1j * table[:, 1::2].real
        roles = ["real part", "imaginary part"] * (count // 2)
    elif (literal or in_time) and math.isqrt(count) ** 2 == count:
        roles = ["complex value" if literal else "real part"] * count
    else:
        form = "τ and then Δ, or Re Δ and Im Δ," if in_time else "ω and then Re Δ and Im Δ, or a complex Δ,"
        raise InputError(
            f"line {rows.first_line}: {count + 1} columns cannot be {form} for each element of a "
            f"square matrix; {_PICK}"
        )
    size = math.isqrt(table.shape[1])
    check_limit(size, MAX_ORBITALS, "orbitals")
    return real_if_possible(table).reshape(-1, size, size), roles


def _check_names(names: list[str], roles: list[str]) -> None:
    """Refuses a header that contradicts the order in which the columns are read."""
    for column, (name, role) in enumerate(zip(names, roles, strict=False)):
        meant = next((kind for kind, pattern in _NAMES.items() if re.search(pattern, name.lower())), role)
        if meant != role:
            raise InputError(
                f"column {column} is headed {name!r}, but would be read as the {role}; "
                f"to say which columns are meant, {_PICK}"
            )


def _check_real_diagonal(values: np.ndarray) -> None:
    """Catches an index, a second spin or the like that was taken for Im Δ(τ)."""
    imaginary = np.einsum("mii->mi", values).imag
    if largest(imaginary) > 1e-3 * largest(values) + 8 * largest(scatter(imaginary)):
        raise InputError(
            f"the diagonal of Δ(τ) must be real, but the column read as its imaginary part reaches "
            f"{largest(imaginary):.3g}; if the columns mean something else, {_PICK}"
        )
