"""The [delta] section of a problem file: a named shape, poles, a text table or an archive."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._hybridization.bath import Bath
from .._hybridization.forms import MatsubaraData, TauData
from .._storage.text import located
from .._tables.flavours import Flavours
from .._tables.reading import Description, read_block, read_flavours, read_real_flavours
from .._validation.choices import checked_choice
from .archive import read_delta
from .sections import Table, any_table, checked_table, file_path, numbers, string

_DESCRIPTION = ["columns", "layout", "index", "negate", "reverse"]

_SPIN_BLOCK = re.compile(r"(up|dn|down)(?:_(\d{1,3}))?")

_KEYS = {
    "shape": (["half_width", "coupling"], ["center"]),
    "energies": (["couplings"], []),
    "matsubara_table": ([], [*_DESCRIPTION, "flavours"]),
    "tau_table": ([], [*_DESCRIPTION, "flavours"]),
    "real_axis_table": ([], ["columns", "layout", "negate", "flavours"]),
    "archive": ([], ["entry", "block"]),
}
"""The key that selects each form, with its required and its optional companions."""

_FROM_TABLE: dict[str, Callable[[np.ndarray, np.ndarray], Any]] = {
    "matsubara_table": lambda w, values: MatsubaraData(1j * w, values),
    "tau_table": TauData,
    "real_axis_table": Bath.from_real_axis,
}

_AT_ONE_BETA = ("matsubara_table", "tau_table", "archive")


def _gaussian(x: np.ndarray) -> np.ndarray:
    from scipy.special import wofz

    return -1j * np.sqrt(np.pi / 2) * wofz(x / np.sqrt(2))


_SHAPES = {
    "semicircle": lambda x: 2 / (x + np.sqrt(x - 1) * np.sqrt(x + 1)),
    "flat": lambda x: np.arctanh(1 / x),
    "gaussian": _gaussian,
}
"""∫ρ(e) de / (x - e) above the real axis, for unit weight and unit half-width."""


@dataclass(frozen=True, eq=False)
class Band:
    """A diagonal Δ(z) of a named shape, with parameters for each orbital."""

    shape: str
    half_width: np.ndarray
    coupling: np.ndarray
    center: np.ndarray

    def __call__(self, z: ArrayLike) -> np.ndarray:
        x = (np.asarray(z, dtype=complex)[..., None] - self.center) / self.half_width
        diagonal = self.coupling**2 / self.half_width * _SHAPES[self.shape](x)
        return diagonal[..., None] * np.eye(len(self.center))


def read_deltas(section: Any, sizes: dict[str, int], beta: float, folder: Path) -> dict[str, Any]:
    """Δ by block, from one description for all blocks or from a subsection for each."""
    with located("[delta]"):
        table = any_table(section)
        subsections = [key for key, value in table.items() if isinstance(value, dict)]
        if not subsections or subsections == ["flavours"] and len(table) > 1:
            return _deltas(table, list(sizes), sizes, beta, folder)
        if len(subsections) < len(table):
            raise InputError("give either one Δ for all blocks or a [delta.block] for each, not both")
        for name in table:
            checked_choice(name, "block", sizes)
    deltas: dict[str, Any] = {}
    for name, own in table.items():
        with located(f"[delta.{name}]"):
            deltas |= _deltas(own, [name], sizes, beta, folder)
    return deltas


def holds_at_any_beta(section: Any) -> bool:
    """Whether the section has only shapes, poles and real frequencies, which do not change with β."""
    if isinstance(section, list):
        return all(holds_at_any_beta(each) for each in section if isinstance(each, dict))
    if not isinstance(section, dict):
        return True
    return not any(
        not holds_at_any_beta(value) if isinstance(value, dict) else key in _AT_ONE_BETA
        for key, value in section.items()
    )


def _deltas(
    table: Table, blocks: list[str], sizes: dict[str, int], beta: float, folder: Path
) -> dict[str, Any]:
    """Δ of the `blocks` that one section describes. `sizes` are those of the whole problem."""
    forms = [key for key in _KEYS if key in table]
    if len(forms) != 1:
        checked_table(table, optional=[key for form, (a, b) in _KEYS.items() for key in (form, *a, *b)])
        raise InputError(f"exactly one of the keys {', '.join(_KEYS)} is needed")
    form = forms[0]
    checked_table(table, [form, *_KEYS[form][0]], _KEYS[form][1])
    if form.endswith("_table"):
        return _tabulated(table, form, blocks, sizes, beta, folder)
    return {name: _delta(table, form, name, sizes[name], beta, folder) for name in blocks}


def _tabulated(
    table: Table, form: str, blocks: list[str], sizes: dict[str, int], beta: float, folder: Path
) -> dict[str, Any]:
    """`flavours` are the same for all `blocks`, or given by block, or left to the layout."""
    keywords = {key: table[key] for key in _DESCRIPTION if key in table}
    description = Description(form == "tau_table", beta=beta, beta_means_index=False, **keywords)
    path, flavours = file_path(table, form, folder), table.get("flavours")
    stored = (
        read_flavours(path, description) if form in _AT_ONE_BETA else read_real_flavours(path, **keywords)
    )
    if isinstance(flavours, dict):
        with located("flavours"):
            chosen = checked_table(flavours, blocks)
    elif flavours is None and description.layout not in (None, "matrix"):
        with located(path):
            chosen = {name: _own_flavours(stored, description, name, sizes) for name in blocks}
    else:
        chosen = dict.fromkeys(blocks, flavours)
    deltas: dict[str, Any] = {}
    for name in blocks:
        points, values = read_block(path, stored, chosen[name])
        with located(path):
            deltas[name] = _FROM_TABLE[form](points, values)
    return deltas


def _own_flavours(stored: Flavours, description: Description, block: str, sizes: dict[str, int]) -> list[int]:
    """The flavours of `block`, where the layout and the names of the blocks leave no choice."""
    place, count, size = description.named.flavour, stored.count, sizes[block]
    if count == size and (place is None or len(sizes) == 1 or count == 1):
        return list(range(count))
    match = _SPIN_BLOCK.fullmatch(block)
    if place and match and count == sum(sizes.values()) and count % 2 == 0:
        orbitals = range(size) if match[2] is None else [int(match[2])]
        if size == (count // 2 if match[2] is None else 1) and orbitals[-1] < count // 2:
            return [place(int(match[1] != "up"), orbital, count // 2) for orbital in orbitals]
    raise InputError(
        f"it has {count} flavours, and the blocks are {sizes}: say which belong to {block!r}, counted from "
        f"0, as in flavours = {{{block} = {list(range(size))}}}"
    )


def _delta(table: Table, form: str, block: str, size: int, beta: float, folder: Path) -> Any:
    if form == "shape":
        return _band(table, size)
    if form == "energies":
        return Bath(numbers(table["energies"], "energies"), numbers(table["couplings"], "couplings"))
    path = file_path(table, form, folder)
    with located(path):
        stored = read_delta(path, string(table, "entry") or None, string(table, "block", block))
        if not math.isclose(stored.beta, beta, rel_tol=1e-6):
            raise InputError(f"its Δ belongs to beta = {stored.beta:.9g}, but the problem has {beta:.9g}")
    return stored.data


def _band(table: Table, size: int) -> Band:
    checked_choice(table["shape"], "shape", _SHAPES)
    parameters = {}
    for key in ("half_width", "coupling", "center"):
        value = numbers(table.get(key, 0), key)
        if np.iscomplexobj(value) or value.shape not in ((), (size,)):
            raise InputError(f"{key} must be a real number, or a list of {size} with one for each orbital")
        parameters[key] = np.broadcast_to(value, size)
    if parameters["half_width"].min() <= 0:
        raise InputError("half_width must be positive")
    return Band(table["shape"], **parameters)
