"""A result as nested dicts of arrays, numbers and strings, which any HDF5 writer can store.

Every later release must read this layout, so each field is named here rather than taken from a class.
Keys are fixed ASCII words or positions, labels are JSON text, and None is an absent key.
"""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._bath.fit import BathFit
from .._bath.snapshot import Tabulated
from .._compat.results import upgraded
from .._errors import InputError
from .._evolution.trajectory import Stepping
from .._hybridization.bath import Bath
from .._hybridization.boson_poles import BosonPoles
from .._hybridization.forms import Delta, DeltaFunction, MatsubaraData, TauData
from .._measure.dlr import Dlr
from .._measure.layout import VectorLayout
from .._model.anderson import Arrangement
from .._model.bosons import Boson, RetardedInteraction
from .._model.nambu import Pair
from .._model.oscillators import NO_OSCILLATORS
from .._model.problem import ImpurityProblem
from .._model.stored_operators import operator_from, operator_text, oscillators_from, oscillators_tree
from .._multipoint.measured import Measured
from .._options import Invariances, Options
from .._tensors.tensor import Array
from .._validation.arrays import read_only
from .record import Record

FORMAT = "lognmps_solver result"
VERSION = 3

Tree = dict[str, Any]
Fields = Mapping[str, Callable[[Any], Any]]
"""The names of some scalar attributes, and what restores the type of each."""

_OPTIONS: Fields = {
    "method": str,
    "tolerance": float,
    "max_time": float,
    "n_samples": int,
    "max_bond": int,
    "max_memory": float,
    "purify": lambda value: int(value) if str(value).isdecimal() else str(value),
    "stepper": str,
    "seed": int,
    "threads": int,
    "verbosity": int,
}
_RECORD: Fields = {
    "method": str,
    "converged": bool,
    "particle_hole": bool,
    "bond": int,
    "n_samples": int,
    "inefficiency": float,
    "seed": int,
    "wall_time": float,
    "n_ranks": int,
    "busy": float,
    "sigma_margin": float,
    "gap_power": float,
    "tau_reach": float,
    "orbital_gaps": bool,
    "power": float,
    "settled": bool,
}
_FIT: Fields = {"error": float, "max_deviation": float, "noise": float, "exhausted": bool, "beta_min": float}
_BASIS_ARRAYS = "poles", "half", "mixing"
_STEPPING: Fields = {
    "cutoff": float,
    "first_panel": float,
    "max_bond": int,
    "taper": float,
    "ratio": float,
    "steps": int,
    "sweeps": int,
    "nodes": int,
    "focused": bool,
    "bond_taper": float,
    "single_precision": bool,
}


def to_tree(problem: ImpurityProblem, options: Options, record: Record, layout: VectorLayout) -> Tree:
    return {
        "format": FORMAT,
        "version": VERSION,
        "problem": _problem_tree(problem),
        "options": _options_tree(options),
        "record": _record_tree(record, layout),
    }


def parts_of(tree: Mapping[str, Any]) -> tuple[ImpurityProblem, Options, Record]:
    """The inverse of `to_tree`."""
    if tree["format"] != FORMAT:
        raise InputError("it is not a result of lognmps_solver")
    check_version(int(tree["version"]))
    options, problem = _options(tree["options"]), _problem(tree["problem"])
    return problem, options, _record(upgraded(tree["record"], int(tree["version"])), problem, options)


def paired_tree(problem: ImpurityProblem, options: Options) -> Tree:
    """What a problem with pairs of blocks adds to the tree of its Nambu form, which holds its Δ."""
    return {
        "pairs": json.dumps(problem._pairs),
        "problem": _problem_tree(problem._replaced(delta={})),
        "options": _options_tree(options),
    }


def paired_parts(tree: Tree) -> tuple[ImpurityProblem, Options]:
    """The inverse of `paired_tree`."""
    pairs = tuple(Pair(*row) for row in json.loads(tree["pairs"]))
    return _problem(tree["problem"])._replaced(pairs=pairs), _options(tree["options"])


@contextmanager
def reporting_damage() -> Iterator[None]:
    """Turns whatever a wrong tree makes go wrong into an InputError."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"the stored result is damaged ({error!r:.80})") from None


def check_version(version: int) -> None:
    if version > VERSION:
        raise InputError(f"it has format version {version}, which needs a newer release of lognmps_solver")


def _scalars_tree(source: object, fields: Fields) -> Tree:
    def storable(value: Any) -> Any:
        return value if not isinstance(value, int) else int(value) if value < 2**63 else str(value)

    values = {name: getattr(source, name) for name in fields}
    return {name: storable(fields[name](value)) for name, value in values.items() if value is not None}


def _scalars(tree: Tree, fields: Fields) -> dict[str, Any]:
    return {name: restore(tree[name]) if name in tree else None for name, restore in fields.items()}


def _labelled_tree(items: Mapping[str, Any], encode: Callable[[Any], Any]) -> Tree:
    return {"labels": json.dumps(list(items))} | {str(k): encode(x) for k, x in enumerate(items.values())}


def _labelled(tree: Tree, decode: Callable[[Any], Any]) -> dict[str, Any]:
    return {label: decode(tree[str(k)]) for k, label in enumerate(json.loads(tree["labels"]))}


def _bath_tree(bath: Bath) -> Tree:
    return {"energies": bath.energies, "couplings": bath.couplings}


def _bath(tree: Tree) -> Bath:
    return Bath(tree["energies"], tree["couplings"])


def _baths(tree: Tree) -> dict[str, Bath]:
    return _labelled(tree, _bath)


def _problem_tree(problem: ImpurityProblem) -> Tree:
    def delta_tree(name: str) -> Tree:
        delta = problem.delta[name]
        if isinstance(delta, Bath):
            return {"kind": "bath", **_bath_tree(delta)}
        if isinstance(delta, MatsubaraData):
            return {"kind": "matsubara", "w": delta.iw.imag, "values": delta.values}
        if isinstance(delta, TauData):
            return {"kind": "tau", "tau": delta.tau, "values": delta.values}
        if isinstance(delta, DeltaFunction):
            table = delta.function
            assert isinstance(table, Tabulated), "a result holds a snapshot of its problem"
            values = {"w": table.w, "values": table.values, "top": float(delta.top)}
            return {"kind": "function", **values, **_bath_tree(table.fit)}
        return {"kind": "none"}

    return {
        "beta": problem.beta,
        "h_loc0": _labelled_tree(problem.h_loc0, np.asarray),
        "h_int": operator_text(problem.h_int),
        "delta": _labelled_tree({name: delta_tree(name) for name in problem.delta}, dict),
        "notes": json.dumps(problem.notes),
        "bosons": json.dumps([[each.frequency, operator_text(each.coupling)] for each in problem.bosons]),
        "retarded": {str(k): _retarded_tree(each) for k, each in enumerate(problem.retarded)},
    }


def _retarded_tree(retarded: RetardedInteraction) -> Tree:
    poles = {name: getattr(retarded.values, name) for name in ("frequencies", "strengths", "uncertainty")}
    return {"operators": json.dumps(list(map(operator_text, retarded.operators))), **poles}


def _retarded(tree: Tree) -> RetardedInteraction:
    poles = BosonPoles(np.array(tree["frequencies"]), np.array(tree["strengths"]), float(tree["uncertainty"]))
    return RetardedInteraction(list(map(operator_from, json.loads(tree["operators"]))), poles)


def _problem(tree: Tree) -> ImpurityProblem:
    def delta(stored: Tree) -> Delta:
        match stored["kind"]:
            case "bath":
                return _bath(stored)
            case "matsubara":
                return MatsubaraData(1j * stored["w"], stored["values"])
            case "tau":
                return TauData(stored["tau"], stored["values"])
            case "function":
                table = Tabulated(np.array(stored["w"]), np.array(stored["values"]), _bath(stored))
                return table.as_delta(float(stored["top"]))
            case "none":
                return None
        raise KeyError(stored["kind"])

    return ImpurityProblem._restored(
        float(tree["beta"]),
        _labelled(tree["h_loc0"], lambda matrix: read_only(np.array(matrix))),
        operator_from(tree["h_int"]),
        _labelled(tree["delta"], delta),
        tuple(json.loads(tree["notes"])),
        tuple(
            Boson(frequency, operator_from(text)) for frequency, text in json.loads(tree.get("bosons", "[]"))
        ),
        tuple(_retarded(tree["retarded"][str(k)]) for k in range(len(tree.get("retarded", ())))),
    )


def _options_tree(options: Options) -> Tree:
    return _scalars_tree(options, _OPTIONS) | {
        "observables": _labelled_tree(options.observables, operator_text),
        "correlators": _labelled_tree(
            options.correlators, lambda pair: {"a": operator_text(pair[0]), "b": operator_text(pair[1])}
        ),
        "two_particle": json.dumps([options.two_particle, options.vertex]),
        "multipoint": json.dumps(
            {name: list(map(operator_text, x)) for name, x in options.multipoint.items()}
        ),
        "scan_betas": np.array(options.scan_betas, float),
        **({"density_matrix": _invariances_text(options.density_matrix)} if options.density_matrix else {}),
    }


def _invariances_text(invariances: Invariances) -> str:
    """JSON: the charges, and [images, [[real part, imaginary part], ...], conjugates] for each exchange."""
    charges, exchanges = invariances
    return json.dumps([charges, [[a, [[x.real, x.imag] for x in phases], c] for a, phases, c in exchanges]])


def _invariances(text: str) -> Invariances:
    charges, rows = json.loads(text)
    exchanges = ((tuple(images), tuple(complex(*x) for x in phases), c) for images, phases, c in rows)
    return Invariances(tuple(charges), tuple(exchanges))


def _options(tree: Tree) -> Options:
    pairs, vertex = json.loads(tree.get("two_particle", "[[], false]"))
    multipoint = json.loads(tree.get("multipoint", "{}"))
    return Options(
        **_scalars(tree, _OPTIONS),
        two_particle=tuple((a, b) for a, b in pairs),
        vertex=vertex,
        multipoint={name: tuple(map(operator_from, texts)) for name, texts in multipoint.items()},
        observables=_labelled(tree["observables"], operator_from),
        correlators=_labelled(
            tree["correlators"], lambda pair: (operator_from(pair["a"]), operator_from(pair["b"]))
        ),
        scan_betas=tuple(map(float, tree["scan_betas"])),
        density_matrix=_invariances(tree["density_matrix"]) if "density_matrix" in tree else False,
    )


def _parts(layout: VectorLayout) -> dict[str, object]:
    """The stored name of each part of a vector of averages."""
    blocks = range(len(layout.sizes))
    kinds = ["green", "density", "hartree"] + ["delta_g"] * layout.has_delta_g
    parts: dict[str, object] = {f"{kind}_{b}": (kind, b) for kind in kinds for b in blocks}
    names = ["observables", "correlators", "potentials"] + ["density_matrix"] * bool(layout.free_elements)
    return parts | {name: name for name in names}


def _vectors_tree(vectors: Iterable[Array], layout: VectorLayout) -> Tree:
    return {
        name: np.array([layout.view(vector, key) for vector in vectors], complex)
        for name, key in _parts(layout).items()
    }


def _vectors(tree: Tree, layout: VectorLayout) -> Array:
    vectors = np.tile(layout.zeros(), (len(tree["potentials"]), 1))
    for name, key in _parts(layout).items():
        for vector, part in zip(vectors, tree[name], strict=True):
            layout.view(vector, key)[...] = np.reshape(part, layout.view(vector, key).shape)
    return vectors


def _record_tree(record: Record, layout: VectorLayout) -> Tree:
    return _scalars_tree(record, _RECORD) | {
        "warnings": json.dumps(record.warnings),
        "bath": _scalars_tree(record.bath, _FIT) | _labelled_tree(record.bath, _bath_tree),
        "tight": _labelled_tree(record.tight, _bath_tree),
        "basis": {key: getattr(record.dlr, key) for key in (*_BASIS_ARRAYS, "interaction")},
        "mean": _vectors_tree([record.mean], layout),
        "shifts": {source: _vectors_tree(shifts, layout) for source, shifts in record.shifts.items()},
        "floors": {source: float(floor) for source, floor in record.floors.items()},
        "own_errors": {source: dict(errors) for source, errors in record.own_errors.items()},
        "stepping": _scalars_tree(record.stepping, _STEPPING),
        "arrangement": json.dumps(record.arrangement),
        "fillings": json.dumps(record.fillings),
        "history": np.asarray(record.history, float),
        "versions": dict(record.versions),
        **({"multipoint": record.multipoint.tree()} if record.multipoint else {}),
        **({"oscillators": oscillators_tree(record.oscillators)} if record.oscillators.errors else {}),
    }


def _record(tree: Tree, problem: ImpurityProblem, options: Options) -> Record:
    poles, half, mixing = (np.array(tree["basis"][key]) for key in _BASIS_ARRAYS)
    dlr = Dlr(problem.beta, poles, half, mixing, float(tree["basis"]["interaction"]))
    layout = VectorLayout.of(problem, dlr, options)
    return Record(
        **_scalars(tree, _RECORD),
        warnings=tuple(json.loads(tree["warnings"])),
        bath=BathFit(_baths(tree["bath"]), **_scalars(tree["bath"], _FIT)),
        tight=_baths(tree["tight"]),
        dlr=dlr,
        mean=_vectors(tree["mean"], layout)[0],
        shifts={source: _vectors(shifts, layout) for source, shifts in tree["shifts"].items()},
        floors={source: float(floor) for source, floor in tree["floors"].items()},
        own_errors={
            source: {name: np.array(each, float) for name, each in errors.items()}
            for source, errors in tree["own_errors"].items()
        },
        stepping=Stepping(**_scalars(tree["stepping"], _STEPPING)),
        arrangement=(words := json.loads(tree["arrangement"])) and Arrangement(*words),
        fillings=json.loads(tree["fillings"]),
        history=np.array(tree["history"]),
        versions={name: str(version) for name, version in tree["versions"].items()},
        multipoint=Measured.from_tree(tree["multipoint"], dlr) if "multipoint" in tree else None,
        oscillators=oscillators_from(tree["oscillators"]) if "oscillators" in tree else NO_OSCILLATORS,
    )
