"""The columns of a table as points and values, and what a header says about them."""

import math
import numbers
import re
from collections.abc import Sequence

import numpy as np

from .._errors import InputError
from .._validation.arrays import real_if_possible
from .._validation.limits import MAX_ORBITALS, check_limit
from .rows import Rows

PICK = "pick and order them with `columns`, counted from 0"

WAY_IN = "for real frequencies, use Bath.from_file, Bath.from_real_axis or a problem file's real_axis_table"

_NAMES = {
    "error": r"(?<![a-z])(err|error|std|stderr|stddev)(?![a-z])",
    "frequency": r"^(i?[wω]_?n?|i?omega_?n?|freq|frequency)$",
    "time": r"^(tau|τ|time)$",
    "real part": r"(?<![a-z])(re|real)(?![a-z])|^re(g|d|delta)(?![a-z])",
    "imaginary part": r"(?<![a-z])(im|imag|imaginary)(?![a-z])|^im(g|d|delta)(?![a-z])",
}


def checked_columns(columns: Sequence[int] | None) -> list[int] | None:
    if columns is None:
        return None
    wanted = whole_numbers(columns)
    if len(wanted) < 2:
        raise InputError(f"columns must list at least two column numbers from 0 up, not {columns!r:.60}")
    return wanted


def whole_numbers(given: object) -> list[int]:
    """A sequence of integers from 0 up as a list, and anything else as an empty list."""
    is_list = isinstance(given, Sequence) or isinstance(given, np.ndarray) and given.ndim == 1
    items = list(given) if is_list else []  # type: ignore[call-overload]
    whole = all(isinstance(k, numbers.Integral) and not isinstance(k, bool) and int(k) >= 0 for k in items)
    return [int(k) for k in items] if whole else []


def picked(rows: Rows, columns: list[int]) -> Rows:
    names = [rows.names[k] for k in columns] if rows.names else []
    return Rows(rows.values[:, columns], rows.is_complex[columns], names, rows.first_line)


def real_points(column: np.ndarray, in_time: bool) -> np.ndarray:
    """τ, or ω from a column of ω or iω."""
    if not column.imag.any():
        return column.real
    if in_time or column.real.any():
        raise InputError(
            f"the first column must hold {'τ' if in_time else 'ω or iω'}, but is complex; {PICK}"
        )
    return column.imag


def paired(table: np.ndarray) -> np.ndarray:
    """Columns Re, Im, Re, Im and so on as complex columns."""
    return table[:, 0::2].real + 1j * table[:, 1::2].real


def matrices(rows: Rows, in_time: bool) -> tuple[np.ndarray, list[str]]:
    """The columns after the first as matrices, and what each column was taken for.

    No square is twice a square, so the count tells whether they come in pairs.
    """
    table, literal = rows.values[:, 1:], rows.is_complex[1:].any()
    count = table.shape[1]
    if not literal and 2 * math.isqrt(count // 2) ** 2 == count:
        table, roles = paired(table), ["real part", "imaginary part"] * (count // 2)
    elif (literal or in_time) and math.isqrt(count) ** 2 == count:
        roles = ["complex value" if literal else "real part"] * count
    else:
        form = "τ and then Δ, or Re Δ and Im Δ," if in_time else "ω and then Re Δ and Im Δ, or a complex Δ,"
        raise InputError(
            f"line {rows.first_line}: {count + 1} columns cannot be {form} for each element of a square "
            'matrix. If they are flavours side by side, set layout="flavours", or name the code that wrote '
            f"them as the `layout`; if some are indices or errors, {PICK}" + f"; {WAY_IN}" * (count == 1)
        )
    size = math.isqrt(table.shape[1])
    check_limit(size, MAX_ORBITALS, "orbitals")
    return real_if_possible(table).reshape(-1, size, size), roles


def flavour_columns(rows: Rows, in_time: bool) -> tuple[np.ndarray, list[str]]:
    """The columns after the first as (N, flavours), and what each column was taken for."""
    table = rows.values[:, 1:]
    count = table.shape[1]
    if rows.is_complex[1:].any():
        return table, ["complex value"] * count
    if in_time:
        return table.real, ["real part"] * count
    if count % 2:
        raise InputError(
            f"line {rows.first_line}: {count + 1} columns cannot be ω and then Re Δ and Im Δ for each "
            f"flavour; {PICK}"
        )
    return paired(table), ["real part", "imaginary part"] * (count // 2)


def check_names(names: list[str], roles: list[str]) -> None:
    """Refuses a header that contradicts the order in which the columns are read."""
    for column, (name, role) in enumerate(zip(names, roles, strict=False)):
        meant = next((kind for kind, pattern in _NAMES.items() if re.search(pattern, name.lower())), role)
        if meant != role:
            raise InputError(
                f"column {column} is headed {name!r}, but would be read as the {role}, not the {meant}; "
                f"to say which columns are meant, {PICK}"
            )
