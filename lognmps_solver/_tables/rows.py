"""Finds the numbers in a text table: separators, comments, headers and spellings of numbers."""

import csv
import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .._validation.limits import MAX_ORBITALS, MAX_POINTS, MAX_VALUES, check_limit

MAX_HEADER_LINES = 10_000
MAX_LINE = 100 * 2 * MAX_ORBITALS**2

_UNSIGNED = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdDqQ][+-]?\d+)?"
_REAL = re.compile(rf"[+-]?{_UNSIGNED}", re.ASCII)
_LONG_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})", re.ASCII)  # Fortran drops the E of 1.0E-100
_COMPLEX = re.compile(rf"\(?(?:([+-]?{_UNSIGNED})(?=[+-]))?\+?([+-]?{_UNSIGNED})[ijJ]\)?", re.ASCII)
_PAIR = re.compile(rf"\(([+-]?{_UNSIGNED})&([+-]?{_UNSIGNED})\)", re.ASCII)
_BRACKETS = re.compile(r"\([^()]*\)")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)|!(?<![A-Z0]!)|(?<!\d)%|//|^\s*@")  # but not #NUM! or 5%
_DAMAGED_ROW = re.compile(r"""[\s"'(]*[+-]?(\d*[.,]\d|(nan|inf)\b|\d+[\s,;]+[+-]?(nan\b|inf\b|\*))""", re.I)
_TOUCHING = re.compile(r"(?<=\d)(?=-\d*\.\d[^\sijJ)]*(?!\S))")  # full columns of fixed width: 0.5-1.0
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SPELLING = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u200b": None})
_EXPONENT = str.maketrans("dDqQ", "eeee")


@dataclass(frozen=True)
class Rows:
    """Numbers (rows, columns), which columns hold complex literals, and the columns' names if given."""

    values: np.ndarray
    is_complex: np.ndarray
    names: list[str]
    first_line: int


def parse_rows(text: str, wanted: list[int] | None) -> Rows:
    """All rows of the table. Columns that are not `wanted` may hold anything, and read as zero."""
    n_lines = text.count("\n")
    check_limit(n_lines, MAX_POINTS, "lines")
    first_line, first, separator = _first_row(_content(text), wanted)
    width = len(_fields(first, separator))
    check_limit(n_lines * width, MAX_VALUES, "numbers")
    if wanted is not None and max(wanted) >= width:
        raise InputError(f"there is no column {max(wanted)}: line {first_line} has columns 0 to {width - 1}")
    _check_titles(text, first_line, separator, width)
    names, title = _header(text, first_line, separator, width)
    read = sorted(set(wanted or range(width)))
    numbers, marks = array("d"), _DecimalMarks()
    is_complex = np.zeros(width, dtype=bool)
    lengths, last, count = set(), "", 0
    for number, line in _content(text):
        if number < first_line or line == title:
            continue
        fields = _fields(line, separator)
        if len(fields) != width:
            raise InputError(
                f"line {number} has {len(fields)} columns, but line {first_line} has {width}: "
                f"{line!r:.60}; complete the row, or start a line that is not data with #"
            )
        for column in read:
            value = _number(fields[column])
            if value is None:
                raise _not_a_number(number, fields[column])
            marks.note(number, fields[column])
            if isinstance(value, complex):
                is_complex[column] = True
            numbers.extend((value.real, value.imag))
        lengths.add(len(last))
        last, count = fields[-1].lstrip("+-"), count + 1
        final = number
    marks.check()
    if count > 8 and len(lengths) == 2 and len(last) < max(lengths) and text.endswith(last):
        raise InputError(
            f"line {final} stops short at {last!r}; if the file is complete, end it with a newline"
        )
    values = np.zeros((count, width), dtype=complex)
    values[:, read] = np.frombuffer(numbers, dtype=complex).reshape(count, -1)
    if separator == "," and not marks.point and not marks.comma and not (values.real % 1).any():
        raise InputError(
            f"line {first_line}: in {first!r:.60} commas may separate columns or mark decimals; "
            "save the table with decimal points, or with semicolons between the columns"
        )
    return Rows(values, is_complex, names, first_line)


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for number, match in enumerate(re.finditer(r"^.*", text, re.MULTILINE), 1):
        check_limit(match.end() - match.start(), MAX_LINE, "characters in one line")
        yield number, match[0] if match[0].isascii() else match[0].translate(_SPELLING)


def _content(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines without their comments, leaving out those with nothing but separators."""
    for number, line in _lines(text):
        line = _COMMENT.split(line, 1)[0].rstrip()
        if line.strip(" \t,;|\"'"):
            yield number, line


def _fields(line: str, separator: str) -> list[str]:
    if "(" in line:  # keeps a complex literal in one field
        line = _BRACKETS.sub(lambda match: "".join(match[0].split()).replace(",", "&"), line)
    if separator == " ":
        fields = _TOUCHING.sub(" ", line).split()
    elif '"' in line:
        try:
            fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            fields = [line]
    else:
        fields = line.split(separator)
    fields = [field.strip(" \t\"'") for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields[1:] if separator == "|" and fields and not fields[0] else fields


def _number(field: str) -> complex | None:
    """A finite float, or a complex if it is written as one."""
    field = field.replace(",", ".")
    value: complex
    if _REAL.fullmatch(field):
        value = float(field.translate(_EXPONENT))
    elif match := _LONG_EXPONENT.fullmatch(field):
        value = float(f"{match[1]}e{match[2]}")
    elif match := _PAIR.fullmatch(field) or _COMPLEX.fullmatch(field):
        value = complex(*(float(part.translate(_EXPONENT)) for part in match.groups("0")))
    else:
        return None
    return value if math.isfinite(value.real) and math.isfinite(value.imag) else None


def _not_a_number(line: int, field: str) -> InputError:
    what = f"{field!r:.40} is not a finite number" if field else "a value is missing"
    return InputError(
        f"line {line}: {what}; correct it, start a line that is not data with #, "
        "or leave the column out with `columns`"
    )


def _first_row(body: Iterator[tuple[int, str]], wanted: list[int] | None) -> tuple[int, str, str]:
    """The first line that is mostly numbers, and its separator. Lines above it are titles.

    A damaged first row counts too, so that it is reported and not skipped as a title.
    """
    for skipped, (number, line) in enumerate(body):
        if skipped > MAX_HEADER_LINES:
            break
        candidates = []
        for separator in "; |,":
            fields = _fields(line, separator)
            if len(fields) > 1:
                picked = [fields[k] for k in wanted if k < len(fields)] if wanted else fields
                good = [_number(field) is not None for field in picked] or [False]
                if 2 * sum(good) + good[0] > len(good):
                    candidates.append((sum(good) / len(good), separator))
        if candidates:
            return number, line, max(candidates, key=lambda candidate: candidate[0])[1]
        if _DAMAGED_ROW.match(line):
            raise InputError(
                f"line {number}: {line!r:.60} is not a row of finite numbers with one kind of separator; "
                "correct it, or start a line that is not data with #"
            )
    raise InputError("found no rows of numbers, separated by spaces, tabs, commas or semicolons")


def _check_titles(text: str, first_line: int, separator: str, width: int) -> None:
    """Refuses a title that may as well be a row with a bad value."""
    for number, line in _content(text):
        if number >= first_line:
            return
        fields = _fields(line, separator)
        bad = [field for field in fields if _number(field) is None]
        if len(fields) == width >= 2 * len(bad) > 0 and not re.search("[=:]", line):
            raise _not_a_number(number, bad[0])


def _header(text: str, first_line: int, separator: str, width: int) -> tuple[list[str], str | None]:
    """The names in the nearest line above the data that has one for each column, and that line."""
    found: tuple[list[str], str | None] = [], None
    for number, line in _lines(text):
        if number >= first_line:
            break
        for trial in (separator, "\t"):
            fields = _fields(line.lstrip("#!%/ "), trial)
            if len(fields) == width:
                found = fields, line.rstrip()
    return found


@dataclass
class _DecimalMarks:
    """The first line and value with each decimal mark: a table must keep to one."""

    point: tuple[int, str] | None = None
    comma: tuple[int, str] | None = None
    grouped: bool = True

    def note(self, line: int, field: str) -> None:
        if "," in field:
            self.comma = self.comma or (line, field)
            self.grouped = self.grouped and _GROUPED.fullmatch(field) is not None
        elif self.point is None and "." in field:
            self.point = line, field

    def check(self) -> None:
        if self.comma and (self.point or self.grouped):
            other = f", and line {self.point[0]} has {self.point[1]!r}" if self.point else ""
            raise InputError(
                f"line {self.comma[0]}: the comma in {self.comma[1]!r} may mark decimals or thousands"
                f"{other}; write all numbers with decimal points and without grouping"
            )
