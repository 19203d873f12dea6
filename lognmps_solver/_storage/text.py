"""Opens users' files and decodes their text, whichever system saved it."""

import codecs
import contextlib
import os
import stat
from collections.abc import Iterator
from pathlib import Path

from .._errors import InputError
from .._validation.limits import check_limit

FilePath = str | os.PathLike[str]

UNDECODABLE = "\ufffd"
"""Stands for a byte of an unknown code page. It is harmless in a comment and refused elsewhere."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

_BINARY = {
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy array file",
    b"PK\x03\x04": "a spreadsheet or zip file",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x1f\x8b": "compressed with gzip",
}


@contextlib.contextmanager
def located(where: object) -> Iterator[None]:
    """Prefixes any InputError or failure of the system with `where`, on one line."""
    try:
        yield
    except (InputError, OSError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(" ".join(f"{where}: {reason}".splitlines())) from None


def existing_file(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"expected the name of a file, not {path!r:.60}")
    file = Path(os.path.expanduser(path))
    mode = file.stat().st_mode
    if not stat.S_ISREG(mode):
        raise InputError("it is a directory, not a file" if stat.S_ISDIR(mode) else "not a regular file")
    return file


def read_text(path: FilePath, max_bytes: int) -> str:
    """The file's text with plain newlines and without byte-order marks."""
    file = existing_file(path)
    check_limit(file.stat().st_size, max_bytes, "bytes in the file")
    raw = file.read_bytes()
    for start, kind in _BINARY.items():
        if raw.startswith(start):
            raise InputError(f"it is {kind}, but plain text is expected")
    text = raw.decode(_encoding(raw), errors="replace").removesuffix("\x1a")
    if "\0" in text:
        raise InputError("it holds zero bytes: it is damaged, or is not a text file")
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 10 * min(even, odd):  # mostly ASCII, in UTF-16 without a mark
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
