"""Replacing a file so that a crash or a full disk leaves the old one intact."""

import glob
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from .._errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete and on disk."""
    path = _real(path)
    temporary = _temporary(path)
    try:
        with open(temporary, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(path, temporary)
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def check_writable(path: Path, what: str) -> None:
    """Raises InputError unless `replacing` could write `path`."""
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"the {what} {path} exists and is not a regular file")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise InputError(f"cannot write the {what} {path}: it is read-only")
    temporary = _temporary(_real(path))
    try:
        temporary.write_bytes(b"0")
    except OSError as error:
        raise InputError(f"cannot write the {what} {path}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def check_distinct(paths: Mapping[str, Path | None]) -> None:
    """Raises InputError if two roles name the same file."""
    roles: dict[Path, str] = {}
    for role, path in paths.items():
        if path is not None and (other := roles.setdefault(_real(path), role)) != role:
            raise InputError(f"the {role} {path} is the same file as the {other}")


def remove_leftovers(path: Path) -> None:
    """Deletes the unfinished copies of `path` that killed writers left."""
    path = _real(path)
    for leftover in path.parent.glob(f".{glob.escape(path.name)}.????????.partial"):
        with suppress(OSError):
            leftover.unlink()


def _real(path: Path) -> Path:
    """Writing goes through a symbolic link, rather than replacing it."""
    return Path(os.path.realpath(path))


def _temporary(path: Path) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
