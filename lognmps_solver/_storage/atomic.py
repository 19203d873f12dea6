"""Replacing a file so that a crash or a full disk leaves the old one intact."""

import glob
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from .._errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete and on disk."""
    path = path.resolve()
    temporary = _temporary(path)
    try:
        with open(temporary, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def check_writable(path: Path, what: str) -> None:
    """Raises InputError unless `replacing` could write `path`."""
    if path.exists() and not path.is_file():
        raise InputError(f"the {what} {path} exists and is not a regular file")
    temporary = _temporary(path.resolve())
    try:
        temporary.write_bytes(b"0")
    except OSError as error:
        raise InputError(f"cannot write the {what} {path}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def remove_leftovers(path: Path) -> None:
    """Deletes the unfinished copies of `path` that killed writers left."""
    path = path.resolve()
    for leftover in path.parent.glob(f".{glob.escape(path.name)}.????????.partial"):
        with suppress(OSError):
            leftover.unlink()


def _temporary(path: Path) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
