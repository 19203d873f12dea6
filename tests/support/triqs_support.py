"""What the tests of `Solver` need, from TRIQS where it is importable and else from dcorelib."""

import importlib
import importlib.util
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import lognmps_solver as ls

TRIQS = bool(importlib.util.find_spec("triqs") and importlib.util.find_spec("triqs.operators"))
if TRIQS:
    from h5 import HDFArchive
    from triqs.operators import c, c_dag, n

    gf = importlib.import_module("triqs.gfs" if importlib.util.find_spec("triqs.gfs") else "triqs.gf")
    MPI_MODULE = "triqs.utility.mpi"
else:
    gf = pytest.importorskip("dcorelib.triqs_compat.gf")
    from dcorelib.triqs_compat.h5 import HDFArchive

    from lognmps_solver import c, c_dag, n

    MPI_MODULE = "dcorelib.triqs_compat.mpi.mpi"

__all__ = ["HDFArchive", "c", "c_dag", "gf", "n"]

needs_triqs = pytest.mark.skipif(not TRIQS, reason="dcorelib has no counterpart")

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
EXAMPLES = Path(__file__).parents[2] / "examples"
SPINS = [("up", 1), ("down", 1)]
DOCC = n("up", 0) * n("down", 0)
QMC = {"n_cycles": 5000, "length_cycle": 200, "n_warmup_cycles": 1000}


def frequencies(beta, n_iw=1025):
    return 1j * np.pi / beta * (2 * np.arange(-n_iw, n_iw) + 1)


def mesh_points(function):
    return np.array([complex(getattr(point, "value", point)) for point in function.mesh])


def semicircle(z):
    return 2 / (z + np.sqrt(z - 1) * np.sqrt(z + 1))


def arrays(block_gf):
    return {name: g.data.copy() for name, g in block_gf}


def distance(block_gf, expected):
    return max(np.abs(g.data - expected[name]).max() for name, g in block_gf)


def anderson(beta=6.0):
    """One band in a field, with two bath levels per spin."""
    bath = ls.Bath([-0.6, 0.4], [0.4, 0.35])
    return ls.ImpurityProblem(beta, {"up": -0.9, "down": -0.6}, 2.0 * DOCC, {"up": bath, "down": bath})


def complex_pair(beta=4.0):
    """One block with complex levels and a complex bath."""
    bath = ls.Bath([-0.5, 0.1, 0.7], [[0.4, 0.2j, 0.1], [0.1 + 0.2j, 0.3, -0.4]])
    levels = {"ud": [[-0.7, 0.1 + 0.25j], [0.1 - 0.25j, -0.3]]}
    return ls.ImpurityProblem(beta, levels, 1.5 * n("ud", 0) * n("ud", 1), {"ud": bath})


def level_operator(problem):
    return sum(
        (complex(x) if np.imag(x) else float(np.real(x))) * c_dag(name, i) * c(name, j)
        for name, matrix in problem.h_loc0.items()
        for (i, j), x in np.ndenumerate(matrix)
    )


def fill(solver, problem, source="G0_iw"):
    """Writes the input for a problem whose Δ are Baths or None, and returns the keywords that go with it."""
    for name, g in getattr(solver, source):
        x, level = mesh_points(g)[:, None, None], problem.h_loc0[name]
        bath = problem.delta[name] or ls.Bath([0.0], np.zeros((len(level), 1)))
        e, v = bath.energies, bath.couplings
        in_time = source == "Delta_tau"
        kernel = -np.exp(-x[:, 0] * e) / (1 + np.exp(-problem.beta * e)) if in_time else 1 / (x[:, 0] - e)
        delta = np.einsum("ik,jk,xk->xij", v, v.conj(), kernel)
        g.data[...] = np.linalg.inv(x * np.eye(len(level)) - level - delta) if source == "G0_iw" else delta
    keywords = {"h_int": problem.h_int, "verbosity": 0}
    return keywords if source == "G0_iw" else keywords | {"h_loc0": level_operator(problem)}


def solved(problem, source="G0_iw", constructor=None, **keywords):
    solver = ls.Solver(problem.beta, problem.gf_struct, **{"n_iw": 100, "n_tau": 401} | (constructor or {}))
    solver.solve(**fill(solver, problem, source) | keywords)
    return solver


def bethe_step(solver, u, mu=None, field=0.0, partner=None, **keywords):
    """One iteration on the Bethe lattice of half-width 1. Returns the change of G.

    `partner` maps each spin to the Gf that it hybridizes with; by default the average of both.
    """
    before = arrays(solver.G_iw)
    mean = (before["up"] + before["down"]) / 2
    for (name, g0), sign in zip(solver.G0_iw, (1, -1), strict=True):
        g = mean if partner is None else partner[name].data
        level = (u / 2 if mu is None else mu) + sign * field
        g0.data[...] = 1 / (mesh_points(g0)[:, None, None] + level - g / 4)
    solver.solve(**{"h_int": u * DOCC, "verbosity": 0} | keywords)
    return distance(solver.G_iw, before)


def bethe_solver(beta, start=semicircle, **constructor):
    solver = ls.Solver(beta, SPINS, **{"n_tau": 401} | constructor)
    for _, g in solver.G_iw:
        g.data[:, 0, 0] = start(mesh_points(g))
    return solver
