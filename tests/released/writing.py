"""What the scripts `version_*/write.py` share. It must run with every release."""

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

from . import cases
from .readings import read


def enter_empty_folder(version):
    assert np.__version__.startswith("1.26") and ls.__version__ == f"0.{version}.0"
    os.chdir(cases.FOLDERS[version])
    for pattern in ("*.checkpoint", "*.h5", "*.pickle", "*.gz"):
        for path in Path().glob(pattern):
            path.unlink()
    warnings.simplefilter("ignore", ls.ConvergenceWarning)


def solve(problem, method, **options):
    return ls.solve(problem, **cases.OPTIONS[method] | {"verbosity": 0} | options)


def checkpointed(version, name, **changes):
    job = cases.CHECKPOINTS[version, name]
    return ls.solve(job.problem, checkpoint=f"{name}.checkpoint", verbosity=0, **job.options | changes)


def solved_solver(kind=ls.Solver, **keywords):
    solver = kind(cases.BETA, [("up", 1), ("dn", 1)], n_iw=64, n_tau=129, n_l=8, n_tau_bosonic=9)
    iw = np.concatenate([-cases.IW[::-1], cases.IW])
    for name, g0 in solver.G0_iw:
        g0.data[...] = 1 / (iw[:, None, None] - cases.LEVELS[name] - cases.BATHS[name](iw))
    solver.solve(**cases.SOLVER_KEYWORDS | keywords)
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


def exported(module, prefix=""):
    return {prefix + name: getattr(module, name) for name in module.__all__ if name != "__version__"}


def write_files(results, solver, others, by_name, beside_solver=()):
    """Stores all of these, and then what the release reads from the folder.

    `beside_solver` are the names of the `others` that go into the solver's archive as well.
    """
    with HDFArchive("solver.h5", "w") as archive:
        archive["S"] = solver
        for name in beside_solver:
            archive[name] = others[name]
    for method, result in results.items():
        result.save(f"{method}.h5")
    others = {name: pickle.dumps(thing) for name, thing in others.items()}
    pickled = results | {"problem": cases.problem("every_form"), "solver": solver}
    for name, thing in (pickled | {"others": others, "exported": by_name}).items():
        Path(f"{name}.pickle").write_bytes(pickle.dumps(thing))

    found = {path.name: ls.load(path) for path in sorted(Path().glob("*.h5")) if path.stem != "solver"}
    found |= {f"{name}.pickle": pickle.loads(Path(f"{name}.pickle").read_bytes()) for name in pickled}
    found |= {name: pickle.loads(data) for name, data in others.items()}
    with HDFArchive("solver.h5", "r") as archive:
        found["solver.h5"] = archive["S"]
        found |= {f"solver.h5/{name}": archive[name] for name in beside_solver}
    text = json.dumps({name: read(thing) for name, thing in found.items()})
    Path("readings.json.gz").write_bytes(gzip.compress(text.encode(), mtime=0))
