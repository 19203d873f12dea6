"""Wrote the files beside it. It is to be run with the released commit 3b4e9fe, and with no later one.

From tests/, with NumPy 1.26 (whose pickles NumPy 2 reads too), dcorelib 0.9.7 and quimb:

    python -m released.version_1.write
"""

import gzip
import json
import os
import pickle
import warnings
from pathlib import Path

import numpy as np
import quimb.tensor as qtn
from dcorelib.triqs_compat.h5 import HDFArchive

import lognmps_solver as ls

from .. import cases
from ..readings import read


def solve(problem, method, **options):
    return ls.solve(problem, **cases.OPTIONS[method] | {"verbosity": 0} | options)


def holds_a_trajectory(path):
    with np.load(path) as file:
        tree = json.loads(file["tree"].tobytes())
    return tree["runs"] and any(len(passage["states"]) > 2 for passage in tree["passages"].values())


def write_checkpoints():
    for method, problem in cases.CHECKPOINTED.items():
        assert solve(problem, method, checkpoint=f"{method}_finished.checkpoint").converged
    solve(cases.CHECKPOINTED["metts"], "metts", checkpoint="metts_unfinished.checkpoint", n_samples=40)
    solve(cases.CHECKPOINTED["metts"], "metts", checkpoint="metts_default.checkpoint", purify=None)
    path = Path("purification_unfinished.checkpoint")
    for seconds in np.geomspace(0.05, 5, 100):
        result = solve(cases.CHECKPOINTED["purification"], "purification", checkpoint=path, max_time=seconds)
        if not result.converged and holds_a_trajectory(path):
            return
        path.unlink()
    raise RuntimeError("no run was stopped within a trajectory")


def solved_solver():
    solver = ls.Solver(cases.BETA, [("up", 1), ("dn", 1)], n_iw=64, n_tau=129, n_l=8, n_tau_bosonic=9)
    iw = np.concatenate([-cases.IW[::-1], cases.IW])
    for name, g0 in solver.G0_iw:
        g0.data[...] = 1 / (iw[:, None, None] - cases.LEVELS[name] - cases.BATHS[name](iw))
    solver.solve(**cases.SOLVER_KEYWORDS)
    assert not solver.Jperp_tau.data.any() and solver.D0_tau  # once read, they are stored too
    solver.iteration = 7
    return solver


def other_things(result, solver):
    """Each is a pickle of its own inside the file, since some need dcorelib or quimb to be opened."""
    chain = qtn.MPO_ham_heis(3), qtn.MPS_computational_state("010")
    return {
        "Operator": 2 * cases.DOCC + 0.5j * cases.HOP - 1,
        "Bath": cases.BATHS["pair"],
        "BathFit": ls.fit_bath(cases.problem("every_form"), beta_min=1.0),
        "MatsubaraData": cases.FORMS["up"],
        "TauData": cases.FORMS["dn"],
        "Value": result.observables["docc"],
        "Statics": result.scan[1.0],
        "Correlator": result.correlators["spin"],
        "options": result.options,
        "Results": solver.results,
        "Evolution": ls.evolve(*chain, cases.CHAIN_TIMES),
        "InputError": ls.InputError("bad input"),
        "NumericalError": ls.NumericalError("a NaN"),
        "ConvergenceWarning": ls.ConvergenceWarning("stopped short"),
    }


def main():
    assert np.__version__.startswith("1.26")
    os.chdir(cases.FOLDER)
    for pattern in ("*.checkpoint", "*.h5", "*.pickle"):
        for path in Path().glob(pattern):
            path.unlink()
    warnings.simplefilter("ignore", ls.ConvergenceWarning)
    write_checkpoints()
    observables = {"docc": cases.DOCC, "hop": cases.HOP}
    results = {
        "purification": solve(cases.problem("purification"), "purification"),
        "metts": solve(cases.problem("metts"), "metts", observables=observables, n_samples=16),
    }
    solver = solved_solver()
    with HDFArchive("solver.h5", "w") as archive:
        archive["S"] = solver
    assert results["purification"].converged and results["metts"].warnings
    for method, result in results.items():
        result.save(f"{method}.h5")
    others = {name: pickle.dumps(x) for name, x in other_things(results["purification"], solver).items()}
    exported = {name: getattr(ls, name) for name in ls.__all__ if name != "__version__"}
    pickled = results | {"problem": cases.problem("every_form"), "solver": solver}
    for name, thing in (pickled | {"others": others, "exported": exported}).items():
        Path(f"{name}.pickle").write_bytes(pickle.dumps(thing))

    found = {f"{method}.h5": ls.load(f"{method}.h5") for method in results}
    found |= {f"{name}.pickle": pickle.loads(Path(f"{name}.pickle").read_bytes()) for name in pickled}
    found |= {name: pickle.loads(data) for name, data in others.items()}
    with HDFArchive("solver.h5", "r") as archive:
        found["solver.h5"] = archive["S"]
    text = json.dumps({name: read(thing) for name, thing in found.items()})
    Path("readings.json.gz").write_bytes(gzip.compress(text.encode(), mtime=0))


if __name__ == "__main__":
    main()
