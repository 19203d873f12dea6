"""The boxes on which CT-HYB and CT-SEG hold their two-particle functions, and the keywords that size them."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._model.operators import Mode, c, c_dag, n
from .._model.problem import ImpurityProblem
from .._model.requests import checked_blocks
from .._runtime.memory import free_in_process, free_on_node
from .._tensors.tensor import Array
from .._validation.arrays import checked_integer, positive_number
from .._validation.choices import checked_choice
from .._validation.limits import MAX_LEGENDRE, MAX_VALUES, check_limit
from .keywords import OF_CTSEG, VERTICES

Pair = tuple[str, str]


class Axis(NamedTuple):
    keyword: str
    kind: str
    """The class of its mesh."""
    statistic: str
    number: int
    """The keyword's value, which leaves out negative frequencies."""

    @property
    def size(self) -> int:
        return 2 * self.number - (self.statistic == "Boson") if self.kind == "MeshImFreq" else self.number

    def points(self, beta: float) -> Array:
        """The iω, the τ or the degrees."""
        if self.kind == "MeshImFreq":
            return 1j * np.pi / beta * np.arange(1 - self.size, self.size, 2)
        return np.linspace(0, beta, self.size) if self.kind == "MeshImTime" else np.arange(self.size)


class Box(NamedTuple):
    axes: tuple[Axis, ...]
    order: str
    pairs: tuple[Pair, ...]
    """Those that are measured. The others are zero."""

    def shape(self, sizes: Mapping[str, int], pair: Pair) -> tuple[int, ...]:
        return *(axis.size for axis in self.axes), *(sizes[block] for block in on_legs(pair, self.order))


_BOSONIC = "measure_G2_n_bosonic", "MeshImFreq", "Boson"
_FERMIONIC = "measure_G2_n_fermionic", "MeshImFreq", "Fermion"
_TIME = "measure_G2_n_tau", "MeshImTime", "Fermion"
_DEGREE = "measure_G2_n_l", "MeshLegendre", "Fermion"
_OF_CTSEG = ("n_w_b_vertex", "MeshImFreq", "Boson"), *[("n_w_f_vertex", "MeshImFreq", "Fermion")] * 2
_AXES = {
    "G2_tau": (_TIME,) * 3,
    "G2_iw": (_FERMIONIC,) * 3,
    **dict.fromkeys(["G2_iw_ph", "G2_iw_pp"], (_BOSONIC, _FERMIONIC, _FERMIONIC)),
    **dict.fromkeys(["G2_iwll_ph", "G2_iwll_pp"], (_BOSONIC, _DEGREE, _DEGREE)),
    "g2w": _OF_CTSEG[:2],
    "g3w": _OF_CTSEG,
}
_ORDERS = ("AABB", "ABBA", "block_order::AABB", "block_order::ABBA")


def on_legs(pair: Pair, order: str) -> tuple[str, ...]:
    """The blocks of the orbitals a, b, c and d."""
    return tuple(pair["AB".index(letter)] for letter in order)


def asked_boxes(problem: ImpurityProblem, settings: Mapping[str, Any]) -> dict[str, Box]:
    """By the name of the attribute."""
    blocks = dict(problem.gf_struct)
    boxes, every = {}, tuple(product(blocks, blocks))
    for name in (*VERTICES, *OF_CTSEG):
        if not isinstance(switch := settings[f"measure_{name}"], int | float | np.number | np.bool_):
            raise InputError(f"measure_{name} must be True or False, not {switch!r:.60}")
        if not switch:
            continue
        axes = tuple(
            Axis(key, kind, statistic, checked_integer(settings[key], key, 1 + (kind == "MeshImTime")))
            for key, kind, statistic in _AXES[name.removesuffix("_nfft")]
        )
        if name in OF_CTSEG:
            boxes[name] = Box(axes, "AABB", every)
        else:
            order = checked_choice(settings["measure_G2_block_order"], "measure_G2_block_order", _ORDERS)
            boxes[name] = Box(
                axes, order[-4:], _chosen_pairs(problem, settings["measure_G2_blocks"]) or every
            )
    return boxes


def with_boxes(
    problem: ImpurityProblem, settings: Mapping[str, Any], options: Mapping[str, Any]
) -> dict[str, Any]:
    """The options for `solve`, with what the boxes need added. Boxes that are too large are refused."""
    boxes, merged = asked_boxes(problem, settings), dict(options)
    _check_sizes(boxes, dict(problem.gf_struct), options.get("max_memory"))
    if pairs := [pair for name, box in boxes.items() if name != "g2w" for pair in box.pairs]:
        given = (False if options.get(name) is None else options[name] for name in ("two_particle", "vertex"))
        merged["two_particle"] = [*checked_blocks(problem, *given), *pairs]
    if "g2w" in boxes and isinstance(own := options.get("multipoint") or {}, Mapping):
        modes = [(name, i) for name, size in problem.gf_struct for i in range(size)]
        merged["multipoint"] = dict(own) | {
            triple_label(a, b, third): (c_dag(*a), c(*b), n(*third))
            for a, b, third in product(modes, repeat=3)
            if a[0] == b[0]
        }
    return merged


def triple_label(a: Mode, b: Mode, third: Mode) -> str:
    return f"_g2w{a}{b}{third}"


def check_memory(counts: Mapping[str, int], remedy: str, max_memory: Any = None) -> None:
    """Before arrays with so many complex numbers are made. The keys describe them."""
    room = min(free_on_node(), free_in_process())
    if max_memory is not None:
        room = min(room, 1e9 * positive_number(max_memory, "max_memory"))
    if (needed := np.dtype(complex).itemsize * sum(counts.values())) > room:
        raise InputError(
            f"{' and '.join(counts)} would take {needed / 1e9:.3g} GB, and {room / 1e9:.3g} GB are "
            f"available: lower {remedy}"
        )


def _check_sizes(boxes: Mapping[str, Box], sizes: Mapping[str, int], max_memory: Any) -> None:
    shapes = {name: [box.shape(sizes, x) for x in product(sizes, sizes)] for name, box in boxes.items()}
    counts = {
        f"{name} on {' × '.join(map(str, each[0][:-4]))} points": sum(map(math.prod, each))
        for name, each in shapes.items()
    }
    keywords = dict.fromkeys(axis.keyword for box in boxes.values() for axis in box.axes)
    if boxes:
        check_memory(counts, " or ".join(keywords), max_memory)
    for name, box in boxes.items():
        what = f"values of {name} for one pair of blocks and one point of its first axis"
        check_limit(max(math.prod(shape[1:]) for shape in shapes[name]), MAX_VALUES, what)
        if box.axes[-1].kind == "MeshLegendre":
            check_limit(box.axes[-1].size, MAX_LEGENDRE, "Legendre coefficients (measure_G2_n_l)")


def _chosen_pairs(problem: ImpurityProblem, given: Any) -> tuple[Pair, ...]:
    if given is None or isinstance(given, dict) and not given:  # scripts write {} for the empty set
        return ()
    if not isinstance(given, list | tuple | set | frozenset):
        raise InputError(f"measure_G2_blocks must be a set of pairs of blocks, not {given!r:.60}")
    try:
        return checked_blocks(problem, given, False)
    except InputError as error:
        raise InputError(str(error).replace("two_particle", "measure_G2_blocks")) from None
