"""The options of `solve`, each declared once with its default. doc/options.md describes them."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from itertools import islice
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from ._errors import InputError
from ._model.equivalence import symmetries
from ._model.nambu import in_nambu
from ._model.operators import Operator
from ._model.problem import ImpurityProblem, checked_operator
from ._model.requests import checked_blocks, checked_operators
from ._validation.arrays import checked_integer, positive_number
from ._validation.choices import checked_choice
from ._validation.limits import (
    MAX_AVERAGES,
    MAX_MAGNITUDE,
    MAX_QUANTITIES,
    MAX_TEMPERATURES,
    MAX_TERMS,
    MAX_THREADS,
    check_limit,
)

METHODS = ("auto", "metts", "purification")
STEPPERS = ("exponential", "spectral", "trapezoid")
PURIFY = ("auto", "none", "impurity", "all")
TIGHTEST_TOLERANCE = 1e-8
MOST_DENSITY_MODES = 10
"""Of an impurity whose many-body density matrix is measured. Each further one has four times the elements."""
_UNLIMITED = 2**30
"""So many seconds, samples, states of a bond or GB are never reached. It also fits the kernel's integers."""


class Invariances(NamedTuple):
    """What `density_matrix=True` becomes for one problem: the symmetries that decide which elements are kept.
    They travel with the options, so that every rank and every later reader of the result has the same."""

    charges: tuple[int, ...]
    """Of each mode of the impurity."""
    exchanges: tuple[tuple[tuple[int, ...], tuple[complex, ...], bool], ...]
    """Each with the fields of an `Exchange`."""


@dataclass(frozen=True)
class Options:
    method: str = "auto"
    tolerance: float = 1e-3
    max_time: float | None = None
    n_samples: int | None = None
    max_bond: int | None = None
    max_memory: float | None = None
    purify: str | int = "auto"
    stepper: str = "exponential"
    seed: int | None = None
    threads: int = 1
    cores: int = 1
    verbosity: int = 1
    observables: Mapping[str, Operator] = field(default_factory=dict)
    correlators: Mapping[str, tuple[Operator, Operator]] = field(default_factory=dict)
    scan_betas: tuple[float, ...] = ()
    density_matrix: Invariances | Literal[False] = False
    two_particle: tuple[tuple[str, str], ...] = ()
    vertex: bool = False
    multipoint: Mapping[str, tuple[Operator, ...]] = field(default_factory=dict)
    checkpoint: Path | None = None
    start_from: Any = None
    comm: Any = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of format version 1 holds fewer."""
        vars(self).update(vars(Options()) | state)

    def storable(self) -> dict[str, Any]:
        """The options that describe the calculation rather than the process that ran it."""
        skipped = ("checkpoint", "start_from", "comm", "cores")
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name not in skipped}


def checked_options(problem: ImpurityProblem, given: Mapping[str, Any]) -> Options:
    """None stands for an option's default."""
    if not isinstance(problem, ImpurityProblem):
        raise InputError(f"solve takes an ImpurityProblem, not a {type(problem).__name__}")
    for name in given:
        checked_choice(name, "option", [f.name for f in fields(Options)])
    raw = Options(**{name: value for name, value in given.items() if value is not None})
    raw = replace(raw, **_within_reach(raw))
    options = replace(
        raw,
        method=checked_choice(raw.method, "method", METHODS),
        tolerance=positive_number(raw.tolerance, "tolerance"),
        max_time=None if raw.max_time is None else positive_number(raw.max_time, "max_time"),
        n_samples=None if raw.n_samples is None else checked_integer(raw.n_samples, "n_samples", 2),
        max_bond=None if raw.max_bond is None else checked_integer(raw.max_bond, "max_bond", 4),
        max_memory=None if raw.max_memory is None else positive_number(raw.max_memory, "max_memory"),
        purify=checked_choice(raw.purify, "purify", PURIFY)
        if isinstance(raw.purify, str)
        else checked_integer(raw.purify, "purify", 0),
        stepper=checked_choice(raw.stepper, "stepper", STEPPERS),
        seed=None if raw.seed is None else checked_integer(raw.seed, "seed", 0),
        threads=checked_integer(raw.threads, "threads", 1),
        cores=checked_integer(raw.cores, "cores", 1),
        verbosity=checked_integer(
            int(raw.verbosity) if isinstance(raw.verbosity, bool) else raw.verbosity, "verbosity", 0
        ),
        observables={
            name: _bosonic(problem, value, f"observables[{name!r}]")
            for name, value in _named(raw.observables, "observables").items()
        },
        correlators={
            name: _pair(problem, value, f"correlators[{name!r}]")
            for name, value in _named(raw.correlators, "correlators").items()
        },
        scan_betas=_scan(raw.scan_betas, problem.beta),
        density_matrix=_invariances(problem._solved, raw.density_matrix),
        two_particle=checked_blocks(problem, raw.two_particle, raw.vertex),
        vertex=bool(raw.vertex),
        multipoint={
            name: checked_operators(problem, value, f"multipoint[{name!r}]")
            for name, value in _named(raw.multipoint, "multipoint").items()
        },
        checkpoint=_path(raw.checkpoint),
    )
    _check_sizes(problem, options)
    if not TIGHTEST_TOLERANCE <= options.tolerance < 1:
        raise InputError(
            f"tolerance must lie between {TIGHTEST_TOLERANCE:g} and 1, but is {options.tolerance:g}"
        )
    if options.method == "auto" and options.purify != "auto":
        options = replace(options, method="metts")
    if options.method == "purification" and options.purify not in ("auto", "all"):
        raise InputError(
            f"purify={options.purify!r} needs method='metts': purification gives every mode an ancilla"
        )
    if options.scan_betas and options.method == "metts":
        raise InputError("scan_betas needs method='purification': a METTS chain samples one temperature")
    return options


def as_solved(problem: ImpurityProblem, options: Options) -> tuple[ImpurityProblem, Options]:
    """Both as the methods take them, which is in the Nambu form if the problem has pairs of blocks."""
    options = replace(options, start_from=getattr(options.start_from, "_solved", None))
    if not (pairs := problem._pairs):
        return problem, options
    return problem._solved, replace(
        options,
        observables={name: in_nambu(each, pairs) for name, each in options.observables.items()},
        correlators={
            name: (in_nambu(a, pairs), in_nambu(b, pairs)) for name, (a, b) in options.correlators.items()
        },
    )


def _within_reach(raw: Options) -> dict[str, Any]:
    """What stands for each limit that is infinite, or as good as that."""
    stand_ins = {"max_time": None, "n_samples": None, "max_bond": None, "max_memory": _UNLIMITED}
    return {
        name: stand_in
        for name, stand_in in stand_ins.items()
        if isinstance(value := getattr(raw, name), int | float | np.integer | np.floating)
        and value >= _UNLIMITED
    }


def _check_sizes(problem: ImpurityProblem, options: Options) -> None:
    check_limit(options.threads, MAX_THREADS, "threads")
    pairs = [operator for pair in options.correlators.values() for operator in pair]
    for what, operators in (("observables", options.observables.values()), ("correlators", pairs)):
        check_limit(sum(1 for operator in operators for _ in operator), MAX_TERMS, f"terms in all {what}")
    statics = len(options.observables) + sum(size**2 for _, size in problem.gf_struct)
    check_limit(
        statics * len(options.scan_betas), MAX_AVERAGES, "observables and densities at all scan_betas"
    )


def _named(value: Any, what: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(name, str) for name in value):
        raise InputError(f"{what} must be a dict whose keys are strings")
    check_limit(len(value), MAX_QUANTITIES, what)
    return value


def _bosonic(problem: ImpurityProblem, value: Any, what: str) -> Operator:
    operator = checked_operator(problem, value, what)
    if any(len(monomial) % 2 for monomial, _ in operator):
        raise InputError(f"{what} has a term with an odd number of fermion operators")
    return operator


def _pair(problem: ImpurityProblem, value: Any, what: str) -> tuple[Operator, Operator]:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise InputError(f"{what} must be a pair of operators (A, B), for <A(tau) B(0)>")
    return _bosonic(problem, value[0], what), _bosonic(problem, value[1], what)


def _scan(values: Any, beta: float) -> tuple[float, ...]:
    if isinstance(values, str) or not np.iterable(values):
        raise InputError(f"scan_betas must be a list of inverse temperatures, not {values!r}")
    listed = list(islice(values, MAX_TEMPERATURES + 1))
    if len(listed) > MAX_TEMPERATURES:
        raise InputError(f"too many scan_betas: the limit is {MAX_TEMPERATURES}; interpolate between fewer")
    betas = sorted({positive_number(value, "each of scan_betas") for value in listed})
    if betas and betas[0] < 1 / MAX_MAGNITUDE:
        raise InputError(f"scan_betas holds {betas[0]:g}, and the limit is {1 / MAX_MAGNITUDE:g}")
    if betas and betas[-1] > beta * (1 + 1e-12):
        raise InputError(
            f"scan_betas holds {betas[-1]:g}, which is colder than the problem's beta = {beta:g}"
        )
    return tuple(min(value, beta) for value in betas)


def _invariances(problem: ImpurityProblem, wanted: Any) -> Invariances | Literal[False]:
    if not isinstance(wanted, bool | np.bool_):
        raise InputError(f"density_matrix must be True or False, not {wanted!r:.60}")
    if not wanted:
        return False
    if (modes := sum(size for _, size in problem.gf_struct)) > MOST_DENSITY_MODES:
        raise InputError(
            f"density_matrix supports up to {MOST_DENSITY_MODES} spin-orbitals, not {modes}; "
            "ask for the averages that you need as observables"
        )
    found = symmetries(problem)
    exchanges = ((tuple(images), tuple(map(complex, phases)), c) for images, phases, c in found.exchanges)
    return Invariances(tuple(found._charges.tolist()), tuple(exchanges))


def _path(value: Any) -> Path | None:
    if value is not None and not isinstance(value, str | os.PathLike):
        raise InputError(f"checkpoint must be a path, not {value!r}")
    return None if value is None else Path(value)
