"""The tree of a checkpoint of any format version, as one of the present version."""

from typing import Any

import numpy as np

from .._measure.dlr import Dlr
from .._measure.quantities import Quantities
from .._measure.setting import bath_from
from .._model.anderson import AndersonModel, Arrangement
from .._model.problem import ImpurityProblem
from .._options import Options
from .purifications import averages_of, effort_of, recognised

Tree = dict[str, Any]

_VERSION_1_WARM_UP, _SAMPLE_BOND = 8, 68
_MISMATCHES = 4
"""For each mode, in a sample of version 3."""


def upgraded(tree: Tree, problem: ImpurityProblem, options: Options) -> Tree:
    if tree["version"] > 2:
        return tree
    chains = tree["chains"]
    if chains and tree["version"] == 1:
        chains = _chains_of_version_2(chains, problem)
    finished, ladder = recognised(tree, problem, options)
    quantities = Quantities.of(problem, Dlr(**tree["dlr"]), options)
    states = {"purification": ladder, "metts": chains and _metts_state(chains, problem, quantities)}
    return tree | {"finished": finished, "states": {name: state for name, state in states.items() if state}}


def _chains_of_version_2(old: Tree, problem: ImpurityProblem) -> Tree:
    """They keep their samples, their settings and the errors that were measured for those."""
    arrangement = Arrangement(old["order"])
    model, purify = AndersonModel(problem, bath_from(old["bath"]), arrangement), old["purify"]
    modes = [] if purify == "none" else list(model.orbitals)
    for host in modes.copy():
        levels = sorted(
            (each for each in model.levels if each.host == host), key=lambda each: abs(each.energy)
        )
        count = {"auto": min(len(levels) // 2, 3), "impurity": 0, "all": len(levels)}.get(purify, purify)
        modes += [level.mode for level in levels[:count]]
    return old | {
        "arrangement": arrangement,
        "ancillas": sorted(map(model.modes.index, modes)),
        "warm_up": _VERSION_1_WARM_UP,
        "random": bool(len(old["odds"])),
        "members": [member | {"ahead": [], "visited": np.zeros(0)} for member in old["members"]],
        "levels": [],
        "steps": None,
    }


def _metts_state(old: Tree, problem: ImpurityProblem, quantities: Quantities) -> Tree:
    """All orbitals form one channel. Mismatches were not measured, and zero is their true mean."""
    modes = list(range(sum(size for _, size in problem.gf_struct)))

    def values(vectors: Any) -> Any:
        rows = [
            np.append(quantities.symmetrised(each), np.zeros(_MISMATCHES * len(modes))) for each in vectors
        ]
        return np.array(rows)

    def correction(level: Tree) -> Tree:
        def run(each: Tree) -> Tree:
            return averages_of(each) | {"vector": values([each["vector"]])[0]}

        return {"bond": level["bond"], "pairs": [list(map(run, pair)) for pair in level["pairs"]]}

    def series(member: Tree) -> Tree:
        ahead = enumerate(values(member["ahead"]), len(member["tally"]["history"]))
        return {
            "tally": member["tally"] | {"sums": values(member["tally"]["sums"])},
            "ahead": [[position, {"vector": vector, "effort": effort(1)}] for position, vector in ahead],
        }

    def walk(member: Tree) -> Tree:
        length, visited = len(member["tally"]["history"]) + len(member["ahead"]), member["visited"]
        if length and not len(visited):  # version 1 kept only the last configuration
            visited = np.array([member["configuration"]])
        kept = {name: member[name] for name in ("moves", "configuration")}
        return kept | {"visited": visited, "forgotten": length - len(visited)}

    def effort(samples: int) -> Tree:
        seconds = [rough["seconds"] for level in old["levels"][:1] for rough, _ in level["pairs"]] or [1.0]
        return effort_of({"bond": old["bond"], "seconds": samples * float(np.mean(seconds))})

    shifts = dict(old["shifts"])
    channel = {
        "modes": modes,
        "series": list(map(series, old["members"])),
        "next_count": old["goal"],
        "effort": effort(sum(len(member["tally"]["history"]) for member in old["members"])),
        "corrections": list(map(correction, old["levels"])),
        "step_correction": old["steps"] and correction(old["steps"]),
        "truncation": values(shifts.pop("truncation")) if "truncation" in shifts else None,
    }
    stepping = old["stepping"] | {"single_precision": old["stepping"].get("focused", False)}
    kept = "seed purify ancillas floors warm_up contested potentials"
    ensemble = {name: old[name] for name in kept.split() if name in old} | {
        "setting": {"bath": old["bath"], "arrangement": old["arrangement"], "stepping": stepping},
        "shifts": shifts,
        "is_sampled": old["random"],
        "walks": list(map(walk, old["members"])),
        "channels": [channel],
        "neighbours": None,
        "measures_q": True,
        "bath_checked": True,
    }
    return {"footing": [old["arrangement"], _SAMPLE_BOND, []], "ensemble": ensemble}
