"""The functions of a result as text tables. doc/batch.md describes them."""

import io
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote

import numpy as np

from .._storage.atomic import check_writable, replacing
from .._storage.text import FilePath, located
from .result_file import OnMesh, checked_path


def write_tables(folder: FilePath, functions: Mapping[str, OnMesh], remark: str) -> list[Path]:
    """One file for each function and block, with `remark` in its title."""
    with located(f"cannot make the folder {(target := checked_path(folder))}"):
        target.mkdir(parents=True, exist_ok=True)
    written = []
    for name, function in functions.items():
        for block, label in _file_labels(list(function.values)).items():
            check_writable(path := target / f"{name}_{label}.dat", "table")
            with replacing(path) as file:
                file.write(_table(function, block, f"{name} of block {block!a} {remark}"))
            written.append(path)
    return written


def _file_labels(names: list[str]) -> dict[str, str]:
    """Percent-encoded, and numbered if they would be too long or differ in case only."""
    labels = [quote(name, safe="", errors="surrogatepass") for name in names]
    if len({label.lower() for label in labels}) < len(labels) or max(map(len, labels)) > 100:
        labels = [f"{k}_{label[:100]}" for k, label in enumerate(labels)]
    return dict(zip(names, labels, strict=True))


def _table(function: OnMesh, block: str, title: str) -> bytes:
    values, errors = function.values[block], function.errors[block]
    elements = [f"[{i},{j}]" for i, j in np.ndindex(values.shape[1:])]
    header = ["tau" if function.in_time else "w", *(part + e for e in elements for part in ("Re", "Im"))]
    header += [f"error{e}" for e in elements]
    pairs = np.stack([values.real, values.imag], axis=-1)
    rows = np.hstack([x.reshape(len(values), -1) for x in (function.points, pairs, errors)])
    text = io.BytesIO()
    np.savetxt(text, rows, "% .16e", header=f"{title}\n{' '.join(header)}")
    return text.getvalue()
