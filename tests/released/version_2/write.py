"""Wrote the files beside it. It is to be run with the released commit 7c414de, and with no later one.

From tests/, with NumPy 1.26 (whose pickles NumPy 2 reads too), dcorelib 0.9.7, quimb, mpi4py and mpich:

    python -m released.version_2.write

`solver_states/` needs TRIQS, and was written by `python -m released.write_solver_states`.
"""

import gzip
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import lognmps_solver as ls
from lognmps_solver import cthyb, ctseg
from lognmps_solver._runtime import checkpoint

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


def cut_off(name, is_wanted):
    """Leaves the checkpoint that a kill would, just after the last write whose tree `is_wanted`."""

    def write_tree(path, tree, write=checkpoint.write_tree):
        if is_wanted(tree):
            write(path, tree)

    with patch.multiple(checkpoint, INTERVAL=0.0, write_tree=write_tree):
        result = checkpointed(2, name)
    assert result.converged and Path(f"{name}.checkpoint").exists()
    return result


def write_purification_checkpoints():
    bond = checkpointed(2, "purification_finished").bond_dimension
    runs = checkpoint.read_tree(Path("purification_finished.checkpoint"))["runs"]
    assert len({run["bond"] for run in runs.values() if run["capped"]}) >= 4

    def is_within_last_rung(tree):
        times = [passage["time"] for passage in tree["passages"].values() if passage["capped"]]
        return len(tree["runs"]) == len(runs) - 1 and times and times[0] < cases.BETA / 8

    assert cut_off("purification_unfinished", is_within_last_rung).bond_dimension == bond


def write_metts_checkpoints():
    assert checkpointed(2, "metts_finished").converged
    script = "from released.writing import checkpointed; assert checkpointed(2, 'metts_two_ranks').converged"
    script = f"import sys; sys.path.append({str(cases.FOLDERS[2].parents[1])!r}); {script}"
    subprocess.run(
        [Path(sys.executable).with_name("mpiexec"), "-n", "2", sys.executable, "-c", script], check=True
    )

    def is_corrected_and_short(tree):
        chains = tree["chains"]
        if not (chains and chains["levels"] and chains["levels"][0]["pairs"]):
            return False
        return sum(len(member["tally"]["history"]) for member in chains["members"]) <= 24

    assert cut_off("metts_unfinished", is_corrected_and_short).n_samples > 24


def new_things(result):
    forecast = ls.forecast(cases.continuum(), [1e-2, 1e-4])
    return {
        "Forecast": forecast,
        "Cost": forecast[0],
        "solved_problem": result.problem,
        "SolverCore": solved_solver(cthyb.SolverCore, **dict.fromkeys(cases.SOLVER_MEASUREMENTS)),
        "ConstrParametersT": cthyb.ConstrParametersT(beta=cases.BETA, gf_struct=[("up", 1), ("dn", 1)]),
        "SolveParametersT": cthyb.SolveParametersT(h_int=2 * cases.DOCC, tolerance=1e-3),
        "TailFitParams": cthyb.TailFitParams(10, 20, 1.0, 2.0, 4),
        "LegendreParams": cthyb.LegendreParams(8, True),
        "CRMParams": cthyb.CRMParams(5.0, 1e-8),
    }


def compress():
    for pattern in ("*.checkpoint", "*.h5", "*.pickle"):
        for path in Path().glob(pattern):
            Path(f"{path}.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))
            path.unlink()


def main():
    enter_empty_folder(2)
    assert checkpointed(2, "exact_finished").method == "exact"
    write_purification_checkpoints()
    write_metts_checkpoints()
    ls.load(cases.FOLDERS[1] / "purification.h5").save("purification.from_version_1.h5")
    observables = {"docc": cases.DOCC, "hop": cases.HOP}
    results = {
        "exact": solve(cases.continuum(), "exact"),
        "purification": solve(cases.problem("purification"), "purification"),
        "metts": solve(cases.problem("metts"), "metts", observables=observables, n_samples=16),
    }
    assert [result.method for result in results.values()] == list(results) and results["metts"].warnings
    solver = solved_solver(measure_Sperp_asym_tau=True)
    others = other_things(results["purification"], solver) | new_things(results["exact"])
    by_name = exported(ls) | exported(cthyb, "cthyb.") | exported(ctseg, "ctseg.")
    write_files(results, solver, others, by_name, beside_solver=["SolverCore"])
    compress()


if __name__ == "__main__":
    main()
