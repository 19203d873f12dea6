"""Reads Δ from a text table as the caller describes it. The formats are in doc/input.md."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._errors import ConvergenceWarning, InputError
from .._storage.text import FilePath, located, read_text
from .._validation.arrays import positive_number
from .._validation.choices import checked_choice
from .._validation.limits import MAX_TABLE_BYTES
from . import ambiguity
from .columns import check_names, checked_columns, flavour_columns, matrices, picked, real_points
from .flavours import Flavours
from .layouts import ARRANGEMENTS, CODES, Layout
from .other_functions import OTHER_LAYOUTS, is_retarded_interaction, read_matrices
from .real_axis import check_not_real_axis, read_real_axis
from .rows import Rows, parse_rows

INDICES = {"n": (0, 1), "n+1": (1, 1), "2n+1": (1, 2)}
"""What a column may hold in place of the point n = 0, 1, 2 and so on: its offset and its step."""


@dataclass(frozen=True)
class Description:
    """The keywords of `from_file`, but for `flavours`."""

    in_time: bool
    columns: Sequence[int] | None = None
    layout: str | None = None
    beta: float | None = None
    index: str | None = None
    negate: bool = False
    reverse: bool | None = None
    beta_means_index: bool = True
    """False in a problem file, which has a β whatever its tables hold."""

    def __post_init__(self) -> None:
        if self.layout is not None:
            name = self.layout.lower() if isinstance(self.layout, str) else self.layout
            object.__setattr__(
                self, "layout", checked_choice(name, "layout", [*ARRANGEMENTS, *CODES, *OTHER_LAYOUTS])
            )
        if self.beta is not None:
            object.__setattr__(self, "beta", positive_number(self.beta, "beta"))
        if self.index is not None:
            checked_choice(self.index, "index", [k for k in INDICES if k != "2n+1" or not self.in_time])
        for key, value in (("negate", self.negate), ("reverse", self.reverse)):
            if not isinstance(value, bool | np.bool_ | None):
                raise InputError(f"{key} must be true or false, not {value!r:.60}")
            if value and self.layout in CODES:
                raise InputError(f"the layout {self.layout!r} fixes the convention, so leave out `{key}`")
        if self.layout in OTHER_LAYOUTS and self.reverse:
            raise InputError(f"`reverse` is for a normal Δ, not for the layout {self.layout!r}")
        if self.layout == "retarded" and self.index == "2n+1":
            raise InputError('a retarded interaction has the frequencies 2πn/β: set index="n"')
        if self.axis not in self.named.axes:
            other = "MatsubaraData or matsubara_table" if self.in_time else "TauData or tau_table"
            raise InputError(f"the layout {self.layout!r} has no tables in {self.axis}: use {other}")

    @property
    def axis(self) -> str:
        return "τ" if self.in_time else "ω"

    @property
    def named(self) -> Layout:
        return (ARRANGEMENTS | CODES).get(self.layout or "matrix", ARRANGEMENTS["matrix"])

    def needed_beta(self, purpose: str) -> float:
        if self.beta is None:
            raise InputError(f"`beta` is needed {purpose}")
        return self.beta


def read_flavours(path: FilePath, description: Description) -> Flavours:
    """Everything in the table, in the conventions of this package."""
    with located(path):
        rows = _rows(path, description.columns)
        plain = description.layout in (None, "matrix") and not description.in_time
        if description.layout in OTHER_LAYOUTS or plain and is_retarded_interaction(rows):
            stored = read_matrices(rows, description.in_time, description.columns is None)
        else:
            check_not_real_axis(rows, description.in_time)
            if description.layout not in CODES:
                _warn(path, _doubt(rows, description))
            stored = description.named.read(rows, description.in_time)
        return _converted(Flavours(_from_index(stored.points, description), stored.elements), description)


def read_real_flavours(
    path: FilePath, columns: Sequence[int] | None = None, layout: str | None = None, negate: bool = False
) -> Flavours:
    """The same for a table on real frequencies."""
    if layout is not None:
        layout = checked_choice(layout.lower() if isinstance(layout, str) else layout, "layout", ARRANGEMENTS)
    description = Description(False, negate=negate)
    with located(path):
        return _converted(read_real_axis(_rows(path, columns), layout, columns), description)


def _rows(path: FilePath, columns: Sequence[int] | None) -> Rows:
    wanted = checked_columns(columns)
    rows = parse_rows(read_text(path, MAX_TABLE_BYTES), wanted)
    return picked(rows, wanted) if wanted else rows


def read_block(
    path: FilePath, table: Flavours, flavours: int | Sequence[int] | None
) -> tuple[np.ndarray, np.ndarray]:
    """The τ or real ω (N,) of `table`, which came from `path`, and Δ (N, n, n) of some of its flavours."""
    with located(path):
        chosen = table.checked(flavours)
        _warn(path, table.lost_coupling(chosen))
        return table.points, table.block(chosen)


def _warn(path: FilePath, doubt: str | None) -> None:
    if doubt:
        warnings.warn(f"{path}: {doubt}", ConvergenceWarning, stacklevel=4)


def _doubt(rows: Rows, description: Description) -> str | None:
    """Refuses what contradicts the arrangement, and returns what only may."""
    in_time, layout = description.in_time, description.layout
    points = real_points(rows.values[:, 0], in_time)
    if layout is None:
        ambiguity.check_not_stacked(points, rows.values[:, 1:])
    values, roles = (flavour_columns if layout == "flavours" else matrices)(rows, in_time)
    if description.columns is None:
        check_names(rows.names, ["time" if in_time else "frequency", *roles])
    if description.reverse is None:
        ambiguity.check_not_backwards(rows.names)
    if in_time and layout != "flavours":
        ambiguity.check_real_diagonal(values)
    if layout is None and not _repeats_a_column(description.columns):
        return ambiguity.doubt_about_matrix(rows, points, values, in_time)
    return None


def _repeats_a_column(columns: Sequence[int] | None) -> bool:
    """That fills in a symmetric matrix, and so says that one is meant."""
    return columns is not None and len(set(columns)) < len(columns)


def _from_index(points: np.ndarray, description: Description) -> np.ndarray:
    """The τ or ω that an index stands for. Other points stay as they are."""
    whole, index = not (points % 1).any(), description.index
    implied = description.named.indexed or (
        description.layout not in CODES and description.beta_means_index and description.beta is not None
    )
    if index is None and not (implied and whole):
        return points
    beta = description.needed_beta(f"to turn the index in the first column into {description.axis}")
    offset, step = INDICES[index or _evident_index(points, description)]
    n = (points - offset) / step
    if (n % 1).any():
        raise InputError(f"the first column holds {points[n % 1 > 0][0]:g}, which is no index {index}")
    if not description.in_time:
        return (2 * n + (description.layout != "retarded")) * np.pi / beta
    if n.min() != 0 or n.max() == 0:
        raise InputError(
            f"an index of τ must run from {offset} at τ = 0 up to τ = β, but runs from {points.min():g} to "
            f"{points.max():g}"
        )
    return beta * (n / n.max())


def _evident_index(points: np.ndarray, description: Description) -> str:
    if not description.in_time and (points % 2 == 1).all():
        raise InputError(
            'the first column holds odd numbers: set index="2n+1" if they are ω in units of π/β, or '
            'index="n" if they are the n of ω = (2n+1)π/β'
        )
    if points.min() == 1:
        other = (
            "if the row of τ = 0 is missing, add it"
            if description.in_time
            else 'set index="n" if the lowest frequency is missing'
        )
        first = "τ = 0" if description.in_time else "ω = π/β"
        raise InputError(f'the index starts at 1: set index="n+1" if that stands for {first}; {other}')
    return "n"


def _converted(table: Flavours, description: Description) -> Flavours:
    """Undoes a reversal and a change of sign."""
    points, elements, holes = table.points, table.elements, description.named.holes
    if (holes or description.reverse) and description.in_time:
        beta = points.max() if holes else description.needed_beta("to reverse τ")  # holes include both ends
        mirrored = beta - points[::-1]
        # The difference loses the digits of small times, so a symmetric grid is kept as it was printed.
        points = points if np.abs(mirrored - points).max() <= ambiguity.PRINTED * beta else mirrored
        elements = {pair: values[::-1] for pair, values in elements.items()}
    elif holes or description.reverse:
        elements = {(j, i): values.conj() for (i, j), values in elements.items()}
    if description.negate or holes and description.in_time:
        elements = {pair: -values for pair, values in elements.items()}
    return Flavours(points, elements)
