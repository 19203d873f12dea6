"""Nested dicts and lists of numbers, strings and arrays, as a NumPy .npz file with checksums."""

import json
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .atomic import replacing

_ARRAY = "__array__"


def write_tree(path: Path, tree: Any, meanwhile: Callable[[], None] = lambda: None) -> None:
    """`meanwhile` is called between two arrays. It may change the tree, but none of its arrays."""
    arrays: dict[str, Any] = {}

    def encode(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise TypeError(f"cannot store a {type(value).__name__}")
        arrays[name := str(len(arrays))] = value
        return {_ARRAY: name}

    text = np.frombuffer(json.dumps(tree, default=encode).encode(), np.uint8)
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in {"tree": text, **arrays}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
            meanwhile()


def read_tree(path: Path) -> Any:
    """Never unpickles. Damage raises whatever the zip, NumPy or JSON reader raises."""
    with open(path, "rb") as stream, np.load(stream, allow_pickle=False) as file:
        if file.zip.testzip() is not None:  # NumPy alone may stop reading before a checksum is compared
            raise ValueError("a checksum does not match")
        return json.loads(file["tree"].tobytes(), object_hook=lambda d: file[d[_ARRAY]] if _ARRAY in d else d)
