"""Wrote the files beside it. It is to be run with the released commit 3b4e9fe, and with no later one.

From tests/, with NumPy 1.26 (whose pickles NumPy 2 reads too), dcorelib 0.9.7 and quimb:

    python -m released.version_1.write

`solver_states/` needs TRIQS, and was written by `python -m released.write_solver_states`.
"""

import json
from pathlib import Path

import numpy as np

import lognmps_solver as ls

from .. import cases
from ..writing import (
    checkpointed,
    enter_empty_folder,
    exported,
    other_things,
    solve,
    solved_solver,
    write_files,
)


def holds_a_trajectory(path):
    with np.load(path) as file:
        tree = json.loads(file["tree"].tobytes())
    return tree["runs"] and any(len(passage["states"]) > 2 for passage in tree["passages"].values())


def write_checkpoints():
    for name in ("purification_finished", "metts_finished"):
        assert checkpointed(1, name).converged
    checkpointed(1, "metts_unfinished", n_samples=40)
    checkpointed(1, "metts_default")
    path = Path("purification_unfinished.checkpoint")
    for seconds in np.geomspace(0.05, 5, 100):
        if not checkpointed(1, path.stem, max_time=seconds).converged and holds_a_trajectory(path):
            return
        path.unlink()
    raise RuntimeError("no run was stopped within a trajectory")


def main():
    enter_empty_folder(1)
    write_checkpoints()
    observables = {"docc": cases.DOCC, "hop": cases.HOP}
    results = {
        "purification": solve(cases.problem("purification"), "purification"),
        "metts": solve(cases.problem("metts"), "metts", observables=observables, n_samples=16),
    }
    solver = solved_solver()
    assert results["purification"].converged and results["metts"].warnings
    write_files(results, solver, other_things(results["purification"], solver), exported(ls))


if __name__ == "__main__":
    main()
