"""The tree of a checkpoint of any format version, as one of the present version."""

from typing import Any

import numpy as np

from .._measure.setting import bath_from
from .._model.anderson import AndersonModel, Arrangement
from .._model.problem import ImpurityProblem
from .._options import Options
from .purifications import averages_of, effort_of, recognised

Tree = dict[str, Any]

_VERSION_1_WARM_UP = 8


def upgraded(tree: Tree, problem: ImpurityProblem, options: Options) -> Tree:
    if tree["version"] > 2:
        return tree
    chains = tree["chains"]
    if chains and tree["version"] == 1:
        chains = _chains_of_version_2(chains, problem)
    finished, ladder = recognised(tree, problem, options)
    states = {"purification": ladder, "metts": chains and _metts_state(chains)}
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


def _metts_state(old: Tree) -> Tree:
    def correction(level: Tree) -> Tree:
        return {"bond": level["bond"], "pairs": [list(map(averages_of, pair)) for pair in level["pairs"]]}

    def walk(member: Tree) -> Tree:
        ahead = [{"vector": vector, "effort": effort(1)} for vector in member["ahead"]]
        # Version 1 kept only the last configuration.
        lost = member["moves"] and len(member["tally"]["history"]) and not len(member["visited"])
        return member | {
            "ahead": ahead,
            "visited": np.array([member["configuration"]]) if lost else member["visited"],
        }

    def effort(samples: int) -> Tree:
        seconds = [rough["seconds"] for level in old["levels"][:1] for rough, _ in level["pairs"]] or [1.0]
        return effort_of({"bond": old["bond"], "seconds": samples * float(np.mean(seconds))})

    stepping = old["stepping"] | {"single_precision": old["stepping"].get("focused", False)}
    kept = "seed purify ancillas shifts floors warm_up outliers odds stuck contested potentials"
    ensemble = {name: old[name] for name in kept.split() if name in old} | {
        "setting": {"bath": old["bath"], "arrangement": old["arrangement"], "stepping": stepping},
        "is_sampled": old["random"],
        "walks": list(map(walk, old["members"])),
        "next_count": old["goal"],
        "effort": effort(sum(len(member["tally"]["history"]) for member in old["members"])),
        "corrections": list(map(correction, old["levels"])),
        "step_correction": old["steps"] and correction(old["steps"]),
    }
    return {"arrangement": old["arrangement"], "ensemble": ensemble}
