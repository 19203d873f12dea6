"""Nested dicts and Green's functions in HDF5, laid out so that TRIQS's HDFArchive reads them."""

import hashlib
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import h5py
import numpy as np

from .._errors import InputError
from .atomic import replacing
from .hdf5_reader import Node, decoded


class BlockGf(NamedTuple):
    """Arrays (points, n, n) on the lowest fermionic frequencies of both signs, or on uniform times."""

    beta: float
    blocks: Mapping[str, np.ndarray]
    in_time: bool = False


def write_archive(path: Path, entries: Mapping[str, Mapping[str, Any] | BlockGf]) -> None:
    """The file is built in memory, because the HDF5 library does not survive a full disk."""
    image = io.BytesIO()
    # From the format of HDF5 1.8 on, the file's own structure has checksums.
    with h5py.File(image, "w", libver=("v108", "v108")) as file:
        for key, entry in entries.items():
            if isinstance(entry, BlockGf):
                _write_block_gf(file, key, entry)
            else:
                _write(file, key, entry)
                file[key].attrs["sha256"] = _text(_digest(entry))
    with replacing(path) as stream:
        stream.write(image.getbuffer())


def read_dict(node: Node) -> dict[str, Any]:
    """A dict that `write_archive` stored, if it is unchanged."""
    tree = _read(node)
    if decoded(node.attribute("sha256")) != _digest(tree):
        raise InputError("it is damaged or was edited: its checksum does not match")
    return tree


def _write(parent: h5py.Group, key: str, value: Any, kind: str = "Dict") -> None:
    if isinstance(value, Mapping):
        group = _group(parent, key, kind)
        for name, child in value.items():
            _write(group, name, child)
    elif isinstance(value, str):
        parent[key] = _text(value)
    elif np.iscomplexobj(value):
        pairs = np.stack([value.real, value.imag], axis=-1)
        parent.create_dataset(key, data=pairs).attrs["__complex__"] = _text("1")
    else:
        parent[key] = value


def _group(parent: h5py.Group, key: str, kind: str) -> h5py.Group:
    group = parent.create_group(key)
    group.attrs["Format"] = _text(kind)
    return group


def _text(text: str) -> np.ndarray:
    """Of fixed length: others go to a heap without checksums, on which a damaged file can hang HDF5."""
    raw = text.encode()
    return np.array(raw, h5py.string_dtype("utf-8", len(raw) + 1))


def _read(node: Node) -> Any:
    if node.is_group:
        return {key: _read(node[key]) for key in node}
    values = node.read()
    if values.dtype.kind in "SO":
        return decoded(values)
    if node.attribute("__complex__") is not None:
        return values.view(complex)[..., 0]
    return values if values.ndim else values.item()


def _digest(value: Any) -> str:
    if isinstance(value, Mapping):
        content = repr([(key, _digest(value[key])) for key in sorted(value)]).encode()
    elif isinstance(value, str):
        content = value.encode()
    else:
        content = repr(np.shape(value)).encode() + np.asarray(value, "<c16").tobytes()
    return hashlib.sha256(content).hexdigest()


def _write_block_gf(parent: h5py.Group, key: str, function: BlockGf) -> None:
    group, names = _group(parent, key, "BlockGf"), _group_names(list(function.blocks))
    _write(group, "block_names", {str(k): name for k, name in enumerate(names)}, "List")
    for name, values in zip(names, function.blocks.values(), strict=True):
        block, mesh = _group(group, name, "Gf"), {"beta": function.beta, "statistic": "F"}
        _write(block, "data", values.astype(complex))
        if function.in_time:  # TRIQS renamed `size` to `n_tau`
            _write(block, "mesh", mesh | {"n_tau": len(values), "size": len(values)}, "MeshImTime")
        else:
            both_signs = {"size": len(values), "positive_freq_only": np.int32(0)}
            _write(block, "mesh", mesh | both_signs, "MeshImFreq")


def _group_names(names: list[str]) -> list[str]:
    """TRIQS names a block after its group. Names that no group can have are percent-encoded."""
    chosen: list[str] = []
    for name in names:
        if name in ("", ".", "block_names") or "/" in name or not name.isprintable():
            name = quote(name, safe="", errors="surrogatepass")
            while name in ("", ".", "block_names", *names, *chosen):
                name += "_"
        chosen.append(name)
    return chosen
