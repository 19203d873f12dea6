"""The problems behind the stored files. Changing one orphans the files, and pickles name `one_pole`."""

from pathlib import Path

import numpy as np

import lognmps_solver as ls

FOLDER = Path(__file__).with_name("version_1")
BETA = 3.0
IW = 1j * np.pi * (2 * np.arange(64) + 1) / BETA
TAU = np.linspace(0, BETA, 101)
DOCC = ls.n("up", 0) * ls.n("dn", 0)
SZ = (ls.n("up", 0) - ls.n("dn", 0)) / 2
HOP = ls.c_dag("pair", 0) * ls.c("pair", 1)
BATHS = {
    "up": ls.Bath([-0.5], [0.4]),
    "dn": ls.Bath([0.3], [0.5]),
    "a/b": ls.Bath([0.2], [0.3]),
    "pair": ls.Bath([-0.1], [[0.3], [0.2j]]),
}
LEVELS = {"up": [[-0.8]], "dn": [[-0.6]], "a/b": [[0.1]], "lone": [[-0.2]], "pair": [[0.4, 0.1], [0.1, -0.3]]}


def one_pole(z):
    return 0.3**2 / (z - 0.2)


FORMS = {
    "up": ls.MatsubaraData(IW, 0.4**2 / (IW + 0.5)),
    "dn": ls.TauData(TAU, -(0.5**2) * np.exp(-0.3 * TAU) / (1 + np.exp(-0.3 * BETA))),
    "a/b": one_pole,
    "pair": BATHS["pair"],
}
"""The same baths in every form. The tables also keep the meshes of a result file small."""

BLOCKS = {
    "purification": ("up", "dn", "a/b", "lone"),
    "metts": ("up", "dn", "pair"),
    "one_band": ("up", "dn"),
    "every_form": tuple(LEVELS),
}


def problem(case, deltas=FORMS):
    """With `deltas=BATHS` it can be diagonalised."""
    blocks = BLOCKS[case]
    h_int = 2 * DOCC + 0.5 * ls.n("up", 0) * sum(ls.n(block, 0) for block in blocks[2:])
    return ls.ImpurityProblem(BETA, {b: LEVELS[b] for b in blocks}, h_int, {b: deltas.get(b) for b in blocks})


MEASURED = {"observables": {"docc": DOCC}, "correlators": {"spin": (SZ, SZ)}}
OPTIONS = {
    "purification": MEASURED | {"method": "purification", "tolerance": 1e-3, "scan_betas": [1.0, 2.0]},
    "metts": MEASURED | {"method": "metts", "tolerance": 0.1, "purify": "impurity", "seed": 3},
}
CHECKPOINTED = {"purification": problem("purification"), "metts": problem("one_band", BATHS)}

SOLVER_KEYWORDS = {
    "h_int": 2 * DOCC,
    "method": "purification",
    "n_cycles": 100,
    "verbosity": 0,
    "measure_O_tau": (SZ, SZ),
    **{f"measure_{name}": True for name in ("nn_tau", "nn_static", "Sperp_tau", "state_hist")},
}

CHAIN_TIMES = [0.5, 2.0]
"""For three Heisenberg spins that start as up, down, up."""
