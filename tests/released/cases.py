"""The problems behind the stored files. Changing one orphans the files, and pickles name its functions."""

import gzip
from pathlib import Path
from typing import NamedTuple

import numpy as np

import lognmps_solver as ls

FOLDERS = {version: Path(__file__).with_name(f"version_{version}") for version in (1, 2)}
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


def contents(version, name):
    """The bytes that a release wrote. Some files are kept compressed."""
    path = FOLDERS[version] / name
    return path.read_bytes() if path.exists() else gzip.decompress(Path(f"{path}.gz").read_bytes())


def copy(version, name, path):
    Path(path).write_bytes(contents(version, name))
    return path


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


def semicircle(z):
    """A band of half-width 0.4 and weight 1."""
    return 2 / (z + np.sqrt(z - 0.4) * np.sqrt(z + 0.4))


def quadrature(points):
    """Gauss's rule for `semicircle`. At `IW` it errs by 4e-5 with three points, and 6e-14 with nine."""
    angles = np.pi * np.arange(1, points + 1) / (points + 1)
    return ls.Bath(0.4 * np.cos(angles), np.sqrt(2 / (points + 1)) * np.sin(angles))


def continuum(band=semicircle, dn=FORMS["dn"]):
    """One orbital, which the default method diagonalises."""
    return ls.ImpurityProblem(BETA, {"up": -0.8, "dn": -0.6}, 2 * DOCC, {"up": band, "dn": dn})


_STRONG = {
    "dn": ls.Bath([-1, 0.7], [0.8, 0.9]),
    "a": ls.Bath([-0.6, 1.1], [0.9, 0.7]),
    "b": ls.Bath([0.2], [1]),
}


def two_orbitals(band=semicircle, dn=None):
    """With a spin flip and strong couplings, so that the bond dimension binds."""
    up, down, a, b = (ls.n(block, 0) for block in ("up", "dn", "a", "b"))
    flip = ls.c_dag("up", 0) * ls.c("dn", 0) * ls.c_dag("b", 0) * ls.c("a", 0)
    h_int = 4 * (up * down + a * b) + 2 * (up + down) * (a + b) - flip - flip.dagger()
    deltas = {"up": band} | _STRONG | {"dn": dn or ls.MatsubaraData(IW, _STRONG["dn"](IW))}
    return ls.ImpurityProblem(BETA, {"up": -4.1, "dn": -3.8, "a": -3.5, "b": -4.4}, h_int, deltas)


def diagonalisable(case):
    if case == "two_orbitals":
        return two_orbitals(quadrature(3), _STRONG["dn"])
    if case == "exact":
        return continuum(quadrature(9), BATHS["dn"])
    return problem(case, BATHS)


MEASURED = {"observables": {"docc": DOCC}, "correlators": {"spin": (SZ, SZ)}}
OPTIONS = {
    "purification": MEASURED | {"method": "purification", "tolerance": 1e-3, "scan_betas": [1.0, 2.0]},
    "metts": MEASURED | {"method": "metts", "tolerance": 0.1, "purify": "impurity", "seed": 3},
    "exact": MEASURED | {"tolerance": 1e-3, "scan_betas": [1.0, 2.0]},
}


class Job(NamedTuple):
    """The solve that wrote a checkpoint."""

    case: str
    problem: ls.ImpurityProblem
    options: dict


_ONE_BAND = Job("one_band", problem("one_band", BATHS), OPTIONS["metts"])
_PURIFIED = Job("purification", problem("purification"), OPTIONS["purification"])
_LADDER = Job("two_orbitals", two_orbitals(), OPTIONS["purification"] | {"tolerance": 1.2e-3})
CHECKPOINTS = {
    (1, "purification_finished"): _PURIFIED,
    (1, "purification_unfinished"): _PURIFIED,
    (1, "metts_finished"): _ONE_BAND,
    (1, "metts_unfinished"): _ONE_BAND,
    (1, "metts_default"): _ONE_BAND._replace(options=OPTIONS["metts"] | {"purify": None}),
    (2, "exact_finished"): Job("exact", continuum(), OPTIONS["exact"]),
    (2, "purification_finished"): _LADDER,
    (2, "purification_unfinished"): _LADDER,
    (2, "metts_finished"): Job("exact", continuum(), OPTIONS["metts"] | {"tolerance": 0.02}),
    (2, "metts_two_ranks"): Job("exact", continuum(), OPTIONS["metts"] | {"tolerance": 0.02}),
    (2, "metts_unfinished"): Job("two_orbitals", two_orbitals(), OPTIONS["metts"] | {"tolerance": 0.05}),
}
"""By format version and name. A name begins with the method that ran."""

SOLVER_MEASUREMENTS = {
    "measure_O_tau": (SZ, SZ),
    **{f"measure_{name}": True for name in ("nn_tau", "nn_static", "Sperp_tau", "state_hist")},
}
SOLVER_KEYWORDS = SOLVER_MEASUREMENTS | {
    "h_int": 2 * DOCC,
    "method": "purification",
    "n_cycles": 100,
    "verbosity": 0,
}

CHAIN_TIMES = [0.5, 2.0]
"""For three Heisenberg spins that start as up, down, up."""
