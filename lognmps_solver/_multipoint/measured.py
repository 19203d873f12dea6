"""The three- and four-point functions of a solve as plain data, and their stored form."""

import json
from typing import Any, NamedTuple

import numpy as np

from .._measure.dlr import Dlr
from .._model.stored_operators import operator_from, operator_text
from .._tensors.tensor import Array
from .simplex import Simplex
from .table import Link, Table, Trace
from .traces import Traces, shape_of

_SIMPLEX = "poles", "mixing", "nodes", "doubt"


class Measured(NamedTuple):
    traces: Traces
    deviations: Array
    """[function, field of `Deviation`], for the pairs of blocks and then the others."""
    errors: dict[str, float]
    """By source: the largest, relative to the largest value of its function."""
    bond: int
    """Zero after a diagonalisation."""
    bath_modes: int
    samples: int = 0
    """Zero unless METTS gave them."""

    @property
    def error(self) -> float:
        return float(np.linalg.norm(list(self.errors.values())))

    def tree(self) -> dict[str, Any]:
        """A trace is a row of four numbers of operators, padded with -1, and whether it is connected."""
        table, links = self.traces.table, self.traces.table.links.values()
        return {
            "operators": json.dumps(list(map(operator_text, table.operators))),
            "measured": _rows(table.measured),
            "linked": _rows(list(table.links)),
            "links": np.array([[*_padded(x.order), x.conjugated, x.measured] for x in links], int),
            "factors": np.array([each.factor for each in links], complex),
            "basis": {name: getattr(self.traces.simplex, name) for name in _SIMPLEX},
            "values": np.concatenate([np.zeros(0, complex), *map(np.ravel, self.traces.values)]),
            "deviations": self.deviations,
            "errors": json.dumps(self.errors),
            "bond": self.bond,
            "bath_modes": self.bath_modes,
            "samples": self.samples,
        }

    @classmethod
    def from_tree(cls, tree: dict[str, Any], dlr: Dlr) -> "Measured":
        table = Table(map(operator_from, json.loads(tree["operators"])))
        table.measured = _traces(tree["measured"])
        rows = zip(
            _traces(tree["linked"]), np.reshape(tree["links"], (-1, 6)).tolist(), tree["factors"], strict=True
        )
        for trace, (*order, conjugated, measured), factor in rows:
            table.links[trace] = Link(measured, _unpadded(order), complex(factor), bool(conjugated))
        simplex = Simplex(dlr.beta, *(np.array(tree["basis"][name]) for name in _SIMPLEX))
        shapes = [shape_of(each, simplex, dlr) for each in table.measured]
        parts = np.split(np.array(tree["values"]), np.cumsum([np.prod(each) for each in shapes], dtype=int))
        values = [part.reshape(shape) for part, shape in zip(parts[:-1], shapes, strict=True)]
        errors = json.loads(tree["errors"])
        sizes = int(tree["bond"]), int(tree["bath_modes"]), int(tree.get("samples", 0))
        return cls(Traces(table, simplex, dlr, values), np.array(tree["deviations"]), errors, *sizes)


def _padded(numbers: tuple[int, ...]) -> tuple[int, ...]:
    return (*numbers, -1, -1)[:4]


def _unpadded(numbers: list[int]) -> tuple[int, ...]:
    return tuple(k for k in numbers if k >= 0)


def _rows(traces: list[Trace]) -> Array:
    return np.array([[*_padded(each.operators), each.connected] for each in traces], int)


def _traces(rows: Array) -> list[Trace]:
    return [Trace(_unpadded(row[:4]), bool(row[4])) for row in np.reshape(rows, (-1, 5)).tolist()]
