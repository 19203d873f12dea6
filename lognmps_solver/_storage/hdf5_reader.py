"""Guarded access to an HDF5 file: it never leaves the file, and checks sizes before it reads."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from .._errors import InputError
from .._validation.limits import MAX_ARCHIVE_BYTES, check_limit
from .text import FilePath, existing_file

MAX_LINKS = 8
"""Soft links followed in a row."""

_BUILT_IN_FILTERS = {1, 2, 3, 4, 5, 6, h5py.h5z.FILTER_LZF}
"""Any other filter would make HDF5 look for a plug-in and run it."""


class Node:
    """A group or dataset. All nodes of a file draw on one allowance of bytes."""

    def __init__(self, item: Any, bytes_read: list[int]) -> None:
        self._item, self._bytes_read = item, bytes_read
        self.name: str = item.name
        self.is_group = isinstance(item, h5py.Group)

    def __contains__(self, key: str) -> bool:
        return self.is_group and self._item.id.links.exists(key.encode())

    def __len__(self) -> int:
        return len(self._item) if self.is_group else 0

    def __iter__(self) -> Iterator[str]:
        return iter(self._item if self.is_group else ())

    def __getitem__(self, path: str) -> "Node":
        return self._walk(path, MAX_LINKS)

    def _walk(self, path: str, links_left: int) -> "Node":
        node = Node(self._item.file, self._bytes_read) if path.startswith("/") else self
        for key in (key for key in path.split("/") if key not in ("", ".")):
            if key not in node:
                raise InputError(f"{node.name} has no entry {key!r}; it holds {node.listing()}")
            link = node._item.get(key, getlink=True)
            if isinstance(link, h5py.HardLink):
                node = Node(node._item[key], self._bytes_read)
            elif not isinstance(link, h5py.SoftLink):
                raise InputError(f"{key} is a link to another file, which is not followed: copy the data in")
            elif links_left:
                node = node._walk(link.path, links_left - 1)
            else:
                raise InputError(f"{key} is a circular link")
        return node

    def listing(self) -> str:
        keys = [str(key) for key, _ in zip(self, range(12), strict=False)]
        return ", ".join(keys + ["..."] * (len(self) > len(keys))) or "nothing"

    def attribute(self, key: str) -> Any:
        return self._item.attrs.get(key)

    @property
    def format(self) -> str:
        """The type under which TRIQS stored it."""
        tags = (self.attribute(key) for key in ("Format", "TRIQS_HDF5_data_scheme"))
        return next((decoded(tag) for tag in tags if tag is not None), "")

    @property
    def shape(self) -> tuple[int, ...]:
        if not isinstance(self._item, h5py.Dataset) or self._item.shape is None:
            raise InputError(f"{self.name} must be a dataset")
        return self._item.shape

    def read(self) -> np.ndarray:
        data, count = self._item, math.prod(self.shape)
        settings = data.id.get_create_plist()
        if data.is_virtual or settings.get_external_count():
            raise InputError(f"{self.name} keeps its data in another file, which is not read: copy them in")
        if any(settings.get_filter(k)[0] not in _BUILT_IN_FILTERS for k in range(settings.get_nfilters())):
            raise InputError(f"{self.name} is compressed with a plug-in: store it plain or with gzip")
        self._bytes_read[0] += max(count, math.prod(data.chunks or ())) * data.dtype.itemsize
        check_limit(self._bytes_read[0], MAX_ARCHIVE_BYTES, f"bytes to read, at {self.name}")
        if count and not data.id.get_storage_size():
            raise InputError(f"{self.name} was created but never written")
        return np.asarray(data[()])

    def numbers(self) -> np.ndarray:
        """The dataset as numbers, with TRIQS's last axis of real and imaginary parts joined."""
        values = self.read()
        if values.dtype.kind not in "biufc":
            raise InputError(f"{self.name} must hold numbers")
        if self.attribute("__complex__") is None:
            return values
        if values.shape[-1:] != (2,):
            raise InputError(f"{self.name} is marked as complex, but has shape {values.shape}")
        return values[..., 0] + 1j * values[..., 1]

    def number(self) -> float:
        if math.prod(self.shape) != 1 or np.iscomplexobj(value := self.numbers()):
            raise InputError(f"{self.name} must be one real number")
        return float(value.item())

    def text(self) -> str:
        if math.prod(self.shape) != 1:
            raise InputError(f"{self.name} must be one string")
        return decoded(self.read())


def decoded(value: Any) -> str:
    item = value.item() if isinstance(value, np.ndarray) else value
    return item.decode() if isinstance(item, bytes) else str(item)


def is_hdf5(path: FilePath) -> bool:
    return bool(h5py.is_hdf5(existing_file(path)))


@contextlib.contextmanager
def opened(
    path: FilePath, damaged: str = "the archive is damaged or not laid out as TRIQS does it"
) -> Iterator[Node]:
    """The root group. Whatever a damaged file makes h5py raise becomes an InputError."""
    existing_file(path).open("rb").close()  # lets the system name a lack of permission
    if not is_hdf5(path):
        raise InputError("it is not an HDF5 file")
    try:
        with h5py.File(existing_file(path), "r") as file:
            yield Node(file, [0])
    except InputError:
        raise
    except BlockingIOError:
        raise InputError("another program has it open for writing") from None
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(f"{damaged}: {error}") from None
