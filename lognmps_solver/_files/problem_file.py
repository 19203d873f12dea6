"""Reads a problem, and the options to solve it with, from a TOML file or a TRIQS archive."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._model.operators import Operator
from .._model.problem import ImpurityProblem, checked_operator
from .._storage.hdf5_reader import is_hdf5
from .._storage.text import FilePath, existing_file, located
from .._validation.arrays import positive_number
from .._validation.limits import MAX_ORBITALS, check_limit
from .archive import read_archive
from .deltas import holds_at_any_beta, read_deltas
from .extensions import SECTIONS, read_extensions
from .local_hamiltonian import (
    INTERACTION_PARAMETERS,
    read_interaction,
    read_shell,
    types_with,
    with_spin_orbit,
)
from .sections import Table, any_table, checked_table, file_path, load_toml, numbers, real, string
from .terms import parse_operator

_RUN = ("options", "observables", "correlators", "multipoint")

PARAMETERS = ("beta", "mu", *INTERACTION_PARAMETERS, "spin_orbit")
"""The numbers of a file that a caller may replace."""


@dataclass(frozen=True)
class ProblemFile:
    """`solve(file.problem, **file.options)` runs it."""

    problem: ImpurityProblem
    options: dict[str, Any] = field(default_factory=dict)


def read_problem(path: FilePath, changes: Mapping[str, Any] | None = None) -> ProblemFile:
    """Tells TOML from HDF5 by content. Every failure is an InputError of one line.

    `changes` replace any of the `PARAMETERS`; None removes the key.
    """
    with located(path):
        document = {"archive": path} if (is_archive := is_hdf5(path)) else load_toml(path)
        for key, value in (changes or {}).items():
            with located(f"cannot set {key}"):
                _change(document, key, value)
        if is_archive:
            return ProblemFile(read_archive(path))
        folder = existing_file(path).parent
        problem = (_from_archive if "archive" in document else _from_sections)(document, folder)
        return ProblemFile(problem, _options(document, problem))


def _change(document: Table, key: str, value: Any) -> None:
    if "archive" in document:
        raise InputError(
            "an archive fixes the whole problem; write the levels and the interaction in a TOML file, "
            'and take Δ from the archive with [delta] archive = "..."'
        )
    table = document
    if key in INTERACTION_PARAMETERS:
        table = any_table(document.get("interaction", {}))
        if string(table, "type").lower() not in types_with(key):
            raise InputError(f"it needs an [interaction] of type {' or '.join(types_with(key))}")
    elif key == "spin_orbit":
        if "shell" not in document:
            raise InputError('it needs a section [shell] that names the orbitals, as in type = "t2g"')
        table = any_table(document["shell"])
    elif key == "beta" and value != document.get(key, value) and not holds_at_any_beta(document.get("delta")):
        raise InputError(
            "a table or an archive gives Δ at one temperature only; use a shape or energies, or a "
            "real_axis_table"
        )
    elif key == "beta" and value != document.get(key, value):
        for section, remedy in (("retarded", "[[bosons]]"), ("anomalous", "gaps")):
            if not holds_at_any_beta(document.get(section)):
                raise InputError(f"the data of [[{section}]] hold at one temperature only; use {remedy}")
    table.pop(key, None)
    if value is not None:
        table[key] = real({key: value}, key)


def _from_archive(document: Table, folder: Path) -> ImpurityProblem:
    with located("with `archive`, which holds the whole problem"):
        checked_table(document, ["archive"], ["group", *_RUN])
    path = file_path(document, "archive", folder)
    with located(path):
        return read_archive(path, string(document, "group", "/"))


def _from_sections(document: Table, folder: Path) -> ImpurityProblem:
    checked_table(
        document, ["beta", "h_loc0"], ["mu", "shell", "interaction", "delta", *SECTIONS, "archive", *_RUN]
    )
    beta, mu = positive_number(real(document, "beta"), "beta"), real(document, "mu", 0.0)
    with located("[h_loc0]"):
        levels = _levels(any_table(document["h_loc0"]))
    sizes = {name: len(matrix) for name, matrix in levels.items()}
    shell = None
    if "shell" in document:
        with located("[shell]"):
            shell = read_shell(document["shell"])
            levels = with_spin_orbit(levels, document["shell"], shell)
    with located("[interaction]"):
        h_int = read_interaction(document["interaction"], sizes, shell) if "interaction" in document else 0
    delta = read_deltas(document["delta"], sizes, beta, folder) if "delta" in document else None
    h_loc0 = {name: matrix - mu * np.eye(len(matrix)) for name, matrix in levels.items()}
    return ImpurityProblem(beta, h_loc0, h_int, delta, **read_extensions(document, sizes, beta, folder))


def _levels(table: Table) -> dict[str, np.ndarray]:
    """A matrix for each block, from one level, a list of levels or a matrix."""
    if not table:
        raise InputError("it must give the levels of each block, as in up = -1.0")
    levels, total = {}, 0
    for name, given in table.items():
        if name in ("beta", "mu"):
            raise InputError(f"{name} would be taken for a block: move it above the first section")
        values = np.atleast_1d(numbers(given, name))
        total += len(values)
        check_limit(total, MAX_ORBITALS, "orbitals")
        if not values.size or len(set(values.shape)) > 1:
            raise InputError(f"{name} must be a level, a list of levels or a square matrix")
        levels[name] = np.diag(values) if values.ndim == 1 else values
    return levels


def _options(document: Table, problem: ImpurityProblem) -> dict[str, Any]:
    def operator(given: Any) -> Operator:
        return checked_operator(problem, parse_operator(given), "it")

    def pair(given: Any) -> tuple[Operator, Operator]:
        if not isinstance(given, list) or len(given) != 2:
            raise InputError(f'expected two operators, as in ["n(up,0)", "n(dn,0)"], not {given!r:.60}')
        return operator(given[0]), operator(given[1])

    def several(given: Any) -> tuple[Operator, ...]:
        if not isinstance(given, list) or len(given) not in (3, 4):
            raise InputError(f"expected a list of three or four operators, not {given!r:.60}")
        return tuple(map(operator, given))

    with located("[options]"):
        options = dict(any_table(document.get("options", {})))
    for section, read in (("observables", operator), ("correlators", pair), ("multipoint", several)):
        if section in options:
            raise InputError(f"{section} belong in a section [{section}], not in [options]")
        with located(f"[{section}]"):
            for name, given in any_table(document.get(section, {})).items():
                with located(name):
                    options.setdefault(section, {})[name] = read(given)
    return options
