"""Wrote `solver_states/` in the folder of each version, with that release and with no later one.

From tests/, with TRIQS 3.3:

    python -m released.write_solver_states
"""

import gzip
import os
import pickle
from pathlib import Path

from h5 import HDFArchive

import lognmps_solver as ls

from .cases import FOLDERS
from .solver_jobs import JOBS, solved


def main():
    folder = FOLDERS[{"0.1.0": 1, "0.2.0": 2}[ls.__version__]] / "solver_states"
    folder.mkdir()
    os.chdir(folder)
    solvers = {name: solved(name, checkpoint=f"{name}.checkpoint") for name in JOBS}
    solver = solvers["density_matrix"]
    Path("solver.pickle").write_bytes(pickle.dumps(solver))
    with HDFArchive("solver.h5", "w") as archive:
        archive["S"] = solver
    for path in list(Path().iterdir()):
        Path(f"{path}.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))
        path.unlink()


if __name__ == "__main__":
    main()
