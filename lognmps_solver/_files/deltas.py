"""The [delta] section of a problem file: a named shape, poles, a text table or an archive."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._hybridization.bath import Bath
from .._hybridization.forms import MatsubaraData, TauData
from .._storage.text import located
from .._validation.choices import checked_choice
from .archive import read_delta
from .sections import Table, any_table, checked_table, file_path, numbers, string

_KEYS = {
    "shape": (["half_width", "coupling"], ["center"]),
    "energies": (["couplings"], []),
    "matsubara_table": ([], ["columns"]),
    "tau_table": ([], ["columns"]),
    "archive": ([], ["entry", "block"]),
}
"""The key that selects each form, with its required and its optional companions."""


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
        if not subsections:
            if "matsubara_table" in table or "tau_table" in table:
                return dict.fromkeys(sizes, _delta(table, "", 0, beta, folder))
            return {name: _delta(table, name, size, beta, folder) for name, size in sizes.items()}
        if len(subsections) < len(table):
            raise InputError("give either one Δ for all blocks or a [delta.block] for each, not both")
        for name in table:
            checked_choice(name, "block", sizes)
    deltas = {}
    for name, own in table.items():
        with located(f"[delta.{name}]"):
            deltas[name] = _delta(own, name, sizes[name], beta, folder)
    return deltas


def _delta(table: Table, block: str, size: int, beta: float, folder: Path) -> Any:
    forms = [key for key in _KEYS if key in table]
    if len(forms) != 1:
        checked_table(table, optional=[key for form, (a, b) in _KEYS.items() for key in (form, *a, *b)])
        raise InputError(f"exactly one of the keys {', '.join(_KEYS)} is needed")
    form = forms[0]
    checked_table(table, [form, *_KEYS[form][0]], _KEYS[form][1])
    if form == "shape":
        return _band(table, size)
    if form == "energies":
        return Bath(numbers(table["energies"], "energies"), numbers(table["couplings"], "couplings"))
    path = file_path(table, form, folder)
    if form != "archive":
        return (TauData if form == "tau_table" else MatsubaraData).from_file(
            path, columns=table.get("columns")
        )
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
