"""The sections [[bosons]], [[retarded]] and [[anomalous]] of a problem file."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._hybridization.bath_pairing import BathPairing
from .._hybridization.forms import MatsubaraData, TauData
from .._model.bosons import Boson, RetardedInteraction
from .._storage.text import located
from .._tables.reading import Description, read_block, read_flavours
from .._validation.limits import MAX_BOSONS, check_limit
from .archive import read_retarded
from .sections import Table, any_table, checked_table, file_path, numbers, real, string
from .terms import parse_operator

SECTIONS = ("bosons", "retarded", "anomalous")

_TABLES = ("matsubara_table", "tau_table")
_DESCRIPTION = ("columns", "index", "negate")


def read_extensions(document: Table, sizes: dict[str, int], beta: float, folder: Path) -> dict[str, Any]:
    """As keywords of `ImpurityProblem`."""
    anomalous: dict[tuple[str, str], Any] = {}
    pair_field = {}

    def pair(table: Table) -> None:
        form = _form(table, [], ["blocks", "pair_field"], "gaps", needed=False)
        if (blocks := _blocks(table, sizes)) in anomalous:
            raise InputError(f"the blocks {list(blocks)} have a section already")
        if form == "gaps":
            anomalous[blocks] = BathPairing(numbers(table["gaps"], "gaps"))
        else:
            anomalous[blocks] = _tabulated(table, form, "anomalous", beta, folder) if form else None
        if "pair_field" in table:
            pair_field[blocks] = numbers(table["pair_field"], "pair_field")

    _each(document, "anomalous", pair)
    retarded = _each(document, "retarded", lambda table: _retarded(table, sizes, beta, folder))
    return {
        "bosons": _each(document, "bosons", _boson),
        "retarded": [each for some in retarded for each in some],
        "anomalous": anomalous,
        "pair_field": pair_field,
    }


def _each(document: Table, section: str, read: Callable[[Table], Any]) -> list[Any]:
    """Single brackets do for one."""
    given = document.get(section, [])
    tables, found = given if isinstance(given, list) else [given], []
    check_limit(len(tables), MAX_BOSONS, f"sections [[{section}]]")
    for k, table in enumerate(tables):
        with located(f"[[{section}]]" + f" number {k + 1}" * (len(tables) > 1)):
            found.append(read(any_table(table)))
    return found


def _boson(table: Table) -> Boson:
    checked_table(table, ["frequency", "coupling"])
    with located("coupling"):
        coupling = parse_operator(table["coupling"])
    return Boson(real(table, "frequency"), coupling)


def _retarded(table: Table, sizes: dict[str, int], beta: float, folder: Path) -> list[RetardedInteraction]:
    if "archive" in table:
        path = file_path(checked_table(table, ["archive"], ["group"]), "archive", folder)
        with located(path):
            return read_retarded(path, string(table, "group", "/"), sizes, beta)
    form, given = _form(table, ["operators"], [], "archive", needed=True), table.get("operators")
    with located("operators"):
        operators = list(map(parse_operator, given if isinstance(given, list) else [given]))
    return [RetardedInteraction(operators, _tabulated(table, form, "retarded", beta, folder))]


def _form(table: Table, required: list[str], optional: list[str], other: str, needed: bool) -> str:
    """Which of the tables, or the `other` key, gives the values."""
    keys = [*_TABLES, other]
    forms = [key for key in keys if key in table]
    checked_table(table, required, [*optional, *keys, *(_DESCRIPTION if set(forms) & set(_TABLES) else ())])
    if not needed <= len(forms) <= 1:
        raise InputError(f"{'exactly' if needed else 'at most'} one of the keys {', '.join(keys)} is needed")
    return forms[0] if forms else ""


def _blocks(table: Table, sizes: dict[str, int]) -> tuple[str, str]:
    blocks = table.get("blocks", list(sizes))
    if not isinstance(blocks, list) or len(blocks) != 2 or not all(isinstance(x, str) for x in blocks):
        raise InputError(f'it needs two of the blocks {list(sizes)}, as in blocks = ["up", "dn"]')
    return blocks[0], blocks[1]


def _tabulated(table: Table, form: str, layout: str, beta: float, folder: Path) -> MatsubaraData | TauData:
    keywords = {key: table[key] for key in _DESCRIPTION if key in table}
    description = Description(
        form == "tau_table", layout=layout, beta=beta, beta_means_index=False, **keywords
    )
    path = file_path(table, form, folder)
    points, values = read_block(path, read_flavours(path, description), None)
    with located(path):
        return TauData(points, values) if description.in_time else MatsubaraData(1j * points, values)
