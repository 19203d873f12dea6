"""Turns the tree of a checkpoint of version 1 into one of version 2."""

from typing import Any

import numpy as np

from .._model.anderson import AndersonModel, Arrangement
from .._model.problem import ImpurityProblem
from .._thermal.ancillas import many_ancillas, purified_modes
from .._thermal.markov_chains import decode_bath

_WARM_UP = 8


def migrated(tree: dict[str, Any], problem: ImpurityProblem) -> dict[str, Any]:
    """Runs keep their keys, by which `_solve/first_runs.py` finds them. METTS chains keep their samples,
    their settings and the errors that were measured for those."""
    tree = tree | {"first_release": True}
    if (old := tree["chains"]) is None:
        return tree
    arrangement = Arrangement(old["order"])
    model = AndersonModel(problem, decode_bath(old["bath"]), arrangement)
    modes = many_ancillas(model) if old["purify"] == "auto" else purified_modes(model, old["purify"])
    chains = {name: value for name, value in old.items() if name not in ("order", "limit")} | {
        "arrangement": arrangement,
        "ancillas": sorted(map(model.modes.index, modes)),
        "warm_up": _WARM_UP,
        "random": bool(len(old["odds"])),
        "members": [member | {"ahead": [], "visited": np.zeros(0)} for member in old["members"]],
        "levels": [],
        "steps": None,
    }
    return tree | {"chains": chains}
