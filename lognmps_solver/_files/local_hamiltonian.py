"""The sections [shell] and [interaction] of a problem file."""

from typing import Any

import numpy as np

from .._errors import InputError
from .._model.interactions import h_int_density, h_int_kanamori
from .._model.operators import Operator
from .._model.shells import Shell, spin_orbit_matrix
from .._model.slater import h_int_slater
from .._validation.choices import checked_choice
from .sections import Table, any_table, checked_table, real, string
from .terms import parse_operator

_INTEGRALS = ["F0", "F2", "F4", "F6"]

_INTERACTIONS = {
    "hubbard": (["U"], ["spins", "terms"]),
    "kanamori": (["U", "J"], ["U_prime", "spins", "terms"]),
    "slater": ([], ["U", "J", *_INTEGRALS, "spins", "terms"]),
    "terms": (["terms"], []),
}
"""The required and the optional keys of each type."""

INTERACTION_PARAMETERS = ("U", "J", "U_prime", *_INTEGRALS)


def types_with(key: str) -> list[str]:
    """The types of interaction that take this key."""
    return [kind for kind, (required, optional) in _INTERACTIONS.items() if key in required + optional]


def read_shell(section: Any) -> Shell:
    table = checked_table(section, ["type"], ["basis", "spin_orbit"])
    return Shell(string(table, "type").lower(), string(table, "basis", "triqs").lower())


def with_spin_orbit(levels: dict[str, np.ndarray], table: Table, shell: Shell) -> dict[str, np.ndarray]:
    """The levels, with the coupling that [shell] asks for."""
    if not (strength := real(table, "spin_orbit", 0.0)):
        return levels
    sizes = {name: len(matrix) for name, matrix in levels.items()}
    if (block := _shared_block(shell, sizes)) is None:
        raise InputError(
            f"spin_orbit mixes the spins, so [h_loc0] needs one block of {2 * shell.size} levels, "
            f"those of spin up first, but the blocks are {sizes}"
        )
    return levels | {block: levels[block] + spin_orbit_matrix(shell.name, strength, basis=shell.basis)}


def read_interaction(section: Any, sizes: dict[str, int], shell: Shell | None) -> Operator:
    table = any_table(section)
    if "type" not in table and list(table) != ["terms"]:
        checked_table(table, ["type"], [*INTERACTION_PARAMETERS, "spins", "terms"])
    kind = string(table, "type", "terms").lower()
    checked_choice(kind, "type", _INTERACTIONS)
    required, optional = _INTERACTIONS[kind]
    checked_table(table, required, ["type", *optional])
    extra = parse_operator(table.get("terms", []))
    if kind == "terms":
        return extra
    if kind == "slater" and shell is None:
        raise InputError('type slater needs a section [shell] that names the orbitals, as in type = "d"')
    spins, count, off_diag = _spin_blocks(table, sizes, shell)
    if shell and count != shell.size:
        raise InputError(f"the {shell.name} shell has {shell.size} orbitals, but each spin has {count}")
    if shell and kind == "slater":
        return extra + _slater(table, shell, spins, off_diag)
    u = real(table, "U")
    if kind == "hubbard":
        return extra + h_int_density(0 * np.eye(count), u * np.eye(count), spins=spins, off_diag=off_diag)
    if shell and shell.basis == "spherical":
        raise InputError("type kanamori holds for real orbitals only; in the spherical basis, use slater")
    u_prime = real(table, "U_prime") if "U_prime" in table else None
    return extra + h_int_kanamori(count, u, real(table, "J"), u_prime, spins=spins, off_diag=off_diag)


def _slater(table: Table, shell: Shell, spins: list[str], off_diag: bool) -> Operator:
    given, integrals = (
        [key for key in INTERACTION_PARAMETERS if key in table],
        _INTEGRALS[: shell.momentum + 1],
    )
    strengths: dict[str, Any]
    if given == ["U", "J"]:
        strengths = {"u": real(table, "U"), "j": real(table, "J")}
    elif given == integrals:
        strengths = {"radial_integrals": [real(table, key) for key in integrals]}
    else:
        raise InputError(
            f"the {shell.name} shell needs either U and J or {', '.join(integrals)}, "
            f"but has {', '.join(given) or 'none of them'}"
        )
    return h_int_slater(shell.name, **strengths, basis=shell.basis, spins=spins, off_diag=off_diag)


def _shared_block(shell: Shell, sizes: dict[str, int]) -> str | None:
    """The only block, if it has the size of the shell with both spins."""
    return next(iter(sizes)) if list(sizes.values()) == [2 * shell.size] else None


def _spin_blocks(table: Table, sizes: dict[str, int], shell: Shell | None) -> tuple[list[str], int, bool]:
    """The blocks of the two spins, the number of orbitals, and whether they lie together in those blocks."""
    usual = ["up", "down" if {"down", "down_0"} & set(sizes) else "dn"]
    shared = _shared_block(shell, sizes) if shell else None
    spins = table.get("spins", usual if shared is None else [shared, shared])
    if not isinstance(spins, list) or [type(spin) for spin in spins] != [str, str]:
        raise InputError(f'spins must be two names such as ["up", "dn"], not {spins!r:.60}')
    up, down = spins
    if up == down:
        if up not in sizes or sizes[up] % 2:
            raise InputError(f"both spins need a block {up} of even size, but the blocks are {sizes}")
        return spins, sizes[up] // 2, True
    if up in sizes and sizes[up] == sizes.get(down) and ("spins" in table or len(sizes) == 2):
        return spins, sizes[up], True
    if sizes == {f"{spin}_{k}": 1 for spin in spins for k in range(len(sizes) // 2)}:
        return spins, len(sizes) // 2, False
    raise InputError(
        f"it needs blocks {up} and {down} of equal size, or single orbitals {up}_0, {down}_0, {up}_1 and so "
        f"on, but the blocks are {sizes}; name the spins with `spins` (the same block twice if it holds "
        "both), or give explicit terms"
    )
