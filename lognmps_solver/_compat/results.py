"""The stored record of a result of any format version, as one of the present version."""

import json
import math
import re
from collections.abc import Iterable
from typing import Any

Tree = dict[str, Any]

_POWER = 4.0
"""The fastest convergence that a warm start from a purification of version 2 counted on."""

VERSION_1_BARS = {"sigma_margin": 1.0, "gap_power": 0.0, "tau_reach": math.inf}
"""They had no margin on Σ, did not widen in a gap, and did not narrow towards β/2."""
VERSION_2_BARS = {"gap_power": 1.0, "tau_reach": 2.0}


def upgraded(record: Tree, version: int) -> Tree:
    for upgrade in (_from_version_1, _from_version_2)[version - 1 :]:
        record = upgrade(record)
    return record


def _from_version_1(record: Tree) -> Tree:
    """Its interaction of zero means that Δ G was not measured, and that Σ is Kugler's throughout."""
    record = {
        **record,
        "sigma_margin": 1.0,
        "settled": False,
        "arrangement": json.dumps(None),
        "stepping": {**record["stepping"], "focused": False, "bond_taper": 0.0},
        "basis": {**record["basis"], "interaction": 0.0},
    }
    if dict(record["floors"]) == {"truncation": 1.0}:  # it stood for a run of which nothing was measured
        record["floors"] = dict.fromkeys(("bath", "step", "truncation"), math.nan)
    return record


def _from_version_2(record: Tree) -> Tree:
    """It may be a result of version 1 that was saved again, which is known by its margin."""

    def renamed(vectors: Tree) -> Tree:
        return {name.replace("hopping", "delta_g"): part for name, part in vectors.items()}

    focused = bool(record["stepping"]["focused"])
    return {
        **record,
        **(VERSION_1_BARS if record["sigma_margin"] == 1 else VERSION_2_BARS),
        **({"power": _POWER} if focused and record["method"] == "purification" else {}),
        "stepping": {**record["stepping"], "single_precision": focused},
        "fillings": json.dumps(None),
        "own_errors": {},
        "mean": renamed(record["mean"]),
        "shifts": {source: renamed(shifts) for source, shifts in record["shifts"].items()},
    }


def density_elements(names: Iterable[str]) -> dict[str, tuple[int, int]]:
    """Up to version 2, a `Solver` had an observable for each <row|ρ|column> it needed."""
    labels = filter(None, (re.fullmatch(r"_rho\((\d+), (\d+)\)", name) for name in names))
    return {label[0]: (int(label[1]), int(label[2])) for label in labels}
