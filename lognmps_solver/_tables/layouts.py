"""The named layouts: how each arranges flavours in rows and columns. doc/other_codes.md lists them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .._validation.limits import MAX_ORBITALS, check_limit
from .columns import PICK, flavour_columns, matrices, paired, real_points
from .flavours import Flavours
from .rows import Rows


def occurrences(points: np.ndarray) -> np.ndarray:
    """For each row, how many rows above it have the same point."""
    order = np.argsort(points, kind="stable")
    counts = np.empty(len(points), dtype=int)
    counts[order] = np.arange(len(points)) - np.searchsorted(points[order], points[order])
    return counts


def _sections(labels: np.ndarray, points: np.ndarray, what: str) -> np.ndarray:
    """The rows (labels, N) of each label in ascending order. All labels must have the same points."""
    counts = np.unique(labels, return_counts=True)[1]
    if counts.min() < counts.max():
        raise InputError(
            f"every {what} must have the same points, but they have {counts.min()} to {counts.max()} rows; "
            "is the file complete?"
        )
    rows = np.lexsort((points, labels)).reshape(len(counts), -1)
    if (points[rows] != points[rows[0]]).any() or not np.diff(points[rows[0]]).all():
        raise InputError(f"every {what} must have the same points, and each of them once")
    return rows


def _are_labels(columns: np.ndarray) -> bool:
    return not (columns.imag.any() or (columns.real % 1).any() or (columns.real < 0).any())


def _flavour_count(labels: np.ndarray, first: int) -> int:
    found = np.unique(labels.real)
    if not _are_labels(labels) or not np.array_equal(found, first + np.arange(len(found))):
        raise InputError(
            f"the flavours must be numbered from {first} without gaps, but the {len(found)} numbers in their "
            f"place run from {found[0]:g} to {found[-1]:g}"
        )
    check_limit(len(found), MAX_ORBITALS, "flavours")
    return len(found)


def _check_width(rows: Rows, widths: tuple[int, ...], form: str) -> None:
    if (width := rows.values.shape[1]) not in widths or rows.is_complex.any():
        raise InputError(f"line {rows.first_line}: {width} columns are not this layout's {form}")


def _element_rows(pairs: np.ndarray, points: np.ndarray, parts: np.ndarray) -> Flavours:
    """One row for each pair of flavours and each point. `parts` are Re, and Im if there is one."""
    count = _flavour_count(pairs, 0)
    rows = _sections(pairs.real @ [count, 1], points, "pair of flavours")
    if len(rows) < count**2:
        raise InputError(f"{count} flavours make {count**2} pairs, but there are only {len(rows)}")
    values = (paired(parts) if parts.shape[1] == 2 else parts)[:, 0]
    return Flavours.from_blocks(points[rows[0]], [values[rows.T].reshape(-1, count, count)])


def _matrix(rows: Rows, in_time: bool) -> Flavours:
    return Flavours.from_blocks(real_points(rows.values[:, 0], in_time), [matrices(rows, in_time)[0]])


def _side_by_side(rows: Rows, in_time: bool) -> Flavours:
    points = real_points(rows.values[:, 0], in_time)
    if occurrences(points).mean() >= 0.5:
        raise InputError(
            "this layout has flavours side by side and one row for each point, but the first column repeats "
            'its values; if the flavours follow one another, set layout="stacked"'
        )
    return Flavours.from_diagonal(points, flavour_columns(rows, in_time)[0])


def _stacked(rows: Rows, in_time: bool) -> Flavours:
    points, values = real_points(rows.values[:, 0], in_time), matrices(rows, in_time)[0]
    labels = occurrences(points)
    if labels.max() >= MAX_ORBITALS or labels.max() > 0 and _are_labels(points) and points.min() > 0:
        raise InputError(
            f"the first column must hold {'τ' if in_time else 'ω'}, but seems to number the flavours; "
            f"to leave it out, {PICK}"
        )
    sections = _sections(labels, points, "flavour")
    return Flavours.from_blocks(points[sections[0]], list(values[sections]))


def _w2dynamics(rows: Rows, in_time: bool) -> Flavours:
    table = rows.values
    if table.shape[1] in (4, 5) and _are_labels(table[:, :2]) and occurrences(table[:, 0].real).any():
        _check_width(rows, (4, 5) if in_time else (5,), "flavour, flavour, point, Re and Im")
        stored = _element_rows(table[:, :2], table[:, 2].real, table[:, 3:])
        return Flavours(stored.points, {(j, i): values for (i, j), values in stored.elements.items()})
    return _side_by_side(rows, in_time)


def _alps(rows: Rows, in_time: bool) -> Flavours:
    table = rows.values
    if table.shape[1] == 5 and _are_labels(table[:, :3]) and occurrences(table[:, 0].real).any():
        return _element_rows(table[:, 1:3], table[:, 0].real, table[:, 3:])
    return _side_by_side(rows, in_time)


def _edipack(rows: Rows, in_time: bool) -> Flavours:
    _check_width(rows, (3, 5), "ω, Im Δ, Re Δ, or ω, Im Δ, Im of the fit, Re Δ, Re of the fit")
    w, *parts = rows.values.real.T
    if occurrences(w).any():
        raise InputError("this layout has one flavour, but the frequencies repeat")
    return Flavours.from_diagonal(w, (parts[len(parts) // 2] + 1j * parts[0])[:, None])


def _iqist(rows: Rows, in_time: bool) -> Flavours:
    table = rows.values.real
    if in_time:
        _check_width(rows, (4, 5), "flavour, index, τ, Δ and its error")
        points, values, errors = table[:, 2], table[:, 3], table[:, 4:]
    else:
        _check_width(rows, (4, 6), "flavour, ω, Re Δ, Im Δ and their errors")
        points, values, errors = table[:, 1], paired(table[:, 2:4])[:, 0], table[:, 5:]
    _flavour_count(table[:, 0], 1)
    if (errors < 0).sum() > len(errors) / 2:
        raise InputError(
            "the last column must be an error bar, but is negative, as that of a second spin would be; "
            'to read either spin, set layout="stacked" and its `columns`'
        )
    sections = _sections(table[:, 0], points, "flavour")
    return Flavours.from_diagonal(points[sections[0]], values[sections.T])


def _spin_fastest(spin: int, orbital: int, n_orbitals: int) -> int:
    return 2 * orbital + spin


def _down_first(spin: int, orbital: int, n_orbitals: int) -> int:
    return 2 * orbital + 1 - spin


def _orbital_fastest(spin: int, orbital: int, n_orbitals: int) -> int:
    return spin * n_orbitals + orbital


@dataclass(frozen=True)
class Layout:
    """`read` takes the rows, and whether they are in imaginary time."""

    read: Callable[[Rows, bool], Flavours]
    axes: tuple[str, ...] = ("τ", "ω")
    flavour: Callable[[int, int, int], int] | None = None
    """The place of a spin (0 is up) and orbital, given the number of orbitals, if the code fixes it."""
    indexed: bool = False
    """Whether the first column usually counts the points."""
    holes: bool = False
    """Whether the table holds Δ(-iω) or -Δ(β - τ)."""


ARRANGEMENTS = {"matrix": Layout(_matrix), "flavours": Layout(_side_by_side), "stacked": Layout(_stacked)}
"""Layouts that leave the sign and the meaning of the first column to the caller."""

CODES = {
    "w2dynamics": Layout(_w2dynamics, flavour=_down_first, holes=True),
    "edmft": Layout(_side_by_side, ("ω",)),
    "alps": Layout(_alps, ("τ",), _spin_fastest, indexed=True),
    "dcore": Layout(_alps, ("τ",), _spin_fastest, indexed=True),
    "edipack": Layout(_edipack, ("ω",)),
    "iqist": Layout(_iqist, flavour=_orbital_fastest),
}
