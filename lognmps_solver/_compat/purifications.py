"""Recognises the runs in a checkpoint of version 1 or 2.

Those versions stored each run under a hash of its settings and nothing else. So the settings are found by
trying all that a solve with the default stepper could have chosen. Runs that are not found keep their keys.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import astuple, replace
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np

from .._bath.fit import BathFit, BathFitter
from .._evolution.trajectory import Stepping
from .._hybridization.frequencies import matsubara
from .._measure.dlr import Dlr
from .._measure.potentials import misfit_potentials
from .._measure.prepared import Prepared, prepare
from .._measure.setting import Setting, base_stepping, bath_tree, rounded_levels
from .._model.anderson import PLAIN, AndersonModel, Arrangement
from .._model.mode_order import candidate_orders
from .._model.orbital_basis import BASES
from .._model.problem import ImpurityProblem
from .._options import Options
from .._tensors.tensor import Array

Tree = dict[str, Any]

_NOMINAL_RATE = 1e10
"""Flops per second. Those versions timed their runs, and counted nothing."""
_UNCALIBRATED = 2.0
"""On the truncation error of version 1, whose runs were truncated by a cutoff."""
_ROUGH_BOND, _PILOT_BOND = 18, 45
"""Of version 2."""


def effort_of(run: Tree) -> Tree:
    kept = {name: run[name] for name in ("bond", "capped", "discarded", "nbytes", "seconds") if name in run}
    return kept | {"flops": _NOMINAL_RATE * run["seconds"]}


def averages_of(run: Tree) -> Tree:
    kept = {name: run[name] for name in ("vector", "spread", "log_weight") if name in run}
    return kept | {"effort": effort_of(run)}


def recognised(tree: Tree, problem: ImpurityProblem, options: Options) -> tuple[Tree, Tree | None]:
    """The finished runs under their present keys, and the state of a ladder that has climbed them."""
    runs, passages = tree["runs"], tree["passages"]
    finished = {key: averages_of(run) for key, run in runs.items()}
    measured = {key: run for key, run in runs.items() if len(run["vector"]) > 1}  # the others scored an order
    found = _settings(measured | passages, problem, options)
    prepared = cache(partial(prepare, problem, options, Dlr(**tree["dlr"])))
    for key, (kind, setting) in found.items():
        if key in runs:
            finished[setting.key(kind)] = averages = finished.pop(key)
            averages["vector"] = _with_misfit_potentials(prepared(), setting.bath, averages["vector"])
            averages["effort"]["capped"] |= not setting.stepping.focused  # a finer rung could still be had
    rungs = {
        key: setting
        for key, (kind, setting) in found.items()
        if kind == "purification" and setting.stepping.max_bond != _ROUGH_BOND
    }
    if not rungs:
        return finished, None
    order = sorted(rungs, key=lambda key: (rungs[key].stepping.max_bond, -rungs[key].bath.error))
    top = rungs[order[-1]]
    alike = [key for key in order if _family(rungs[key]) == _family(top)]
    best = {rungs[key].stepping.max_bond: rungs[key] for key in alike if key in runs}
    unfinished = [key for key in alike if key in passages and passages[key]["states"]][-1:]
    return finished, {
        "arrangement": top.arrangement,
        "response": _response([rungs[key] for key in alike if key in runs and top.stepping.focused]),
        "rungs": [[each.tree(), 1.0 if each.stepping.focused else _UNCALIBRATED] for each in best.values()][
            ::-1
        ],
        "planned": [top.tree()] if order[-1] not in runs else [],
        "steps": None,
        "unfinished": next(
            ([rungs[key].key("purification"), _partial_run(passages[key])] for key in unfinished), None
        ),
    }


def _with_misfit_potentials(prepared: Prepared, bath: BathFit, vector: Array) -> Array:
    """Of all that they lack, those versions added only the entropy -Σ Tr[G ω dδΔ/dω] of 16 frequencies."""
    dyson, vector = prepared.dyson, vector.copy()
    potentials, iw = dyson.layout.view(vector, "potentials"), 1j * matsubara(dyson.dlr.beta, np.arange(16))
    for block, delta in dyson.delta.smooth(iw).items():
        above, below = (dyson.delta.smooth(z)[block] - bath[block](z) for z in (1.0001 * iw, 0.9999 * iw))
        g = dyson.g(vector, block, iw, delta)
        potentials[0, 1] += np.einsum("wij,wji->", g, above - below).real / 1e-4
    potentials += misfit_potentials(dyson, bath, vector, prepared.quantities.betas)
    return vector


def _family(setting: Setting) -> tuple[Any, ...]:
    """Runs can be compared if they agree in this."""
    return setting.arrangement, setting.stepping.sweeps, setting.stepping.focused


def _partial_run(passage: Tree) -> Tree:
    effort = effort_of(passage)
    return passage | {"effort": effort, "discarded": effort.get("discarded", 0.0)}


def _response(runs: list[Setting]) -> list[Any]:
    """The largest bond at which the coarsest bath was run beside a much finer one, and that one."""
    coarsest = max((each.bath.error for each in runs), default=0.0)
    bonds = {each.stepping.max_bond for each in runs if each.bath.error == coarsest}
    pairs = [each for each in runs if each.stepping.max_bond in bonds and 8 * each.bath.error <= coarsest > 0]
    finer = max(pairs, key=lambda each: (each.stepping.max_bond, each.bath.error), default=None)
    return [finer.stepping.max_bond, bath_tree(finer.bath)] if finer else [_PILOT_BOND, None]


def _settings(wanted: Tree, problem: ImpurityProblem, options: Options) -> dict[str, tuple[str, Setting]]:
    """The kind and the setting of as many of these runs as can be found."""
    found: dict[str, tuple[str, Setting]] = {}
    fitter = BathFitter(problem, min(options.scan_betas, default=None))
    bonds = range(2, max([_PILOT_BOND, *(3 * run["bond"] for run in wanted.values())]) + 1)
    bath = fitter.fit(0.1) if wanted else None
    while bath is not None and len(found) < len(wanted):
        start = hashlib.sha256(f"({rounded_levels(bath)!r}, ".encode())
        for rest, kind, arrangement, stepping in _candidates(problem, bath, bonds, options.max_bond):
            (digest := start.copy()).update(rest.encode())
            if (key := digest.hexdigest()[:24]) in wanted:
                found[key] = kind, Setting(bath, arrangement, stepping)
        finer = fitter.fit(0.999 * bath.error) if bath.error >= 1e-9 and not bath.exhausted else None
        bath = finer if finer is None or finer.error < bath.error else None
    return found


def _candidates(
    problem: ImpurityProblem, bath: BathFit, bonds: range, max_bond: int | None
) -> Iterator[tuple[str, str, Arrangement, Stepping]]:
    """What follows the bath in the text that was hashed, and the run that it stands for."""

    def digits(stepping: Stepping, count: int) -> str:
        return repr([f"{value:.10g}" for value in astuple(stepping)[:count]])

    grid = base_stepping("exponential", problem, bath)
    for order, sweeps, rung in product(("pairs", "halves"), range(1, 5), range(13)):
        bond = min(round(32 * 1.75**rung), max_bond or Stepping.max_bond)
        first = Stepping(
            1e-3 / 12.0**rung, 2 * grid.first_panel, bond, 1.0, 4.0 if sweeps == 1 else 2.0, 1, sweeps
        )
        yield f"{order!r}, {digits(first, 8)})", "purification", Arrangement(order), first
    exact = replace(grid, max_bond=min(_PILOT_BOND, max_bond or _PILOT_BOND), focused=False, bond_taper=0.3)
    yield f"{(*PLAIN, 'exact')!r}, {digits(exact, 10)})", "exact", PLAIN, grid
    arrangements = _arrangements(problem, bath)
    for bond in bonds:
        numbers = digits(second := replace(grid, max_bond=bond, bond_taper=0.3), 10)
        for each in arrangements:
            yield f"{(*each, 'purification')!r}, {numbers})", "purification", each, second


def _arrangements(problem: ImpurityProblem, bath: BathFit) -> set[Arrangement]:
    found = {PLAIN}
    for basis in BASES:
        model = AndersonModel(problem, bath, Arrangement(basis=basis))
        families = candidate_orders(model.orbitals, model.problem.h_int, range(len(model.orbitals)))
        found |= {Arrangement(order, basis) for family in families for order in family}
    return found
