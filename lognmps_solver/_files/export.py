"""Text tables, a file for each. doc/batch.md describes those of a result."""

import io
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import numpy as np

from .._storage.atomic import check_writable, replacing
from .._storage.text import FilePath, located
from .result_file import checked_path


class TextTable(NamedTuple):
    stem: str
    title: str
    columns: list[tuple[str, np.ndarray]]
    """Headings, without spaces, and real values."""


def write_tables(folder: FilePath, tables: Iterable[TextTable], remark: str) -> list[Path]:
    """`remark` ends every title."""
    with located(f"cannot make the folder {(target := checked_path(folder))}"):
        target.mkdir(parents=True, exist_ok=True)
    written = []
    for table in tables:
        check_writable(path := target / f"{table.stem}.dat", "table")
        headings, values = zip(*table.columns, strict=True)
        text = io.BytesIO()
        header = f"{table.title} {remark}\n{' '.join(headings)}"
        np.savetxt(text, np.column_stack(values), "% .16e", header=header)
        with replacing(path) as file:
            file.write(text.getvalue())
        written.append(path)
    return written


def labels_of(names: Iterable[str]) -> dict[str, str]:
    """For file names and headings: percent-encoded, and numbered if too long or different in case only."""
    labels = {name: quote(name, safe="", errors="surrogatepass") for name in names}
    if len({x.lower() for x in labels.values()}) < len(labels) or any(len(x) > 100 for x in labels.values()):
        return {name: f"{k}_{label[:100]}" for k, (name, label) in enumerate(labels.items())}
    return labels


def complex_columns(name: str, values: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """Re and Im of each element of values[row, ...]."""
    return [
        (part + heading, taken(column))
        for heading, column in real_columns(name, values)
        for part, taken in (("Re", np.real), ("Im", np.imag))
    ]


def real_columns(name: str, values: np.ndarray) -> list[tuple[str, np.ndarray]]:
    return [
        (name + (f"[{','.join(map(str, index))}]" if index else ""), values[:, *index])
        for index in np.ndindex(values.shape[1:])
    ]


def function_tables(
    name: str,
    kind: str,
    mesh: tuple[str, np.ndarray],
    values: Mapping[str, np.ndarray],
    errors: Mapping[str, np.ndarray],
    note: str = "",
) -> Iterator[TextTable]:
    """A table for each block, or whatever `kind` of thing the keys name."""
    for key, label in labels_of(values).items():
        columns = [mesh, *complex_columns("", values[key]), *real_columns("error", errors[key])]
        yield TextTable(f"{name}_{label}", f"{name} of {kind} {key!a}{note}", columns)
