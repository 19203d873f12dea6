"""The DCore launcher. DCore needs NumPy 1, so these tests have an environment of their own."""

import importlib.util
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from dense import Dense
from exact import Exact
from processes import python
from triqs_support import anderson, complex_pair, frequencies

import lognmps_solver as ls

HAS_DCORE = importlib.util.find_spec("dcore") is not None
needs_dcore = pytest.mark.skipif(not HAS_DCORE, reason="needs DCore")

EXAMPLE = Path(__file__).parents[2] / "examples" / "dcore"
ENV = {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}
LAUNCHER = ("-m", "lognmps_solver._frameworks.dcore_launcher")

ONE_SOLVE = """
import sys
import numpy as np
from lognmps_solver._frameworks.dcore_solver import DCoreSolver

given = np.load("given.npz")
names = sys.argv[1].split(",")
solver = DCoreSolver(4.0, {name: list(range(given[name].shape[1])) for name in names}, given["u"], 100)
for name, g in solver._G0_iw:
    g.data[...] = given[name]
solver.solve(None, sys.argv[2], {"random_seed_offset": 0, "tolerance": 1e-4, "n_cycles": 10})
np.savez("found.npz", **dict((b, g.data) for b, g in solver.get_Sigma_iw()), **solver.quant_to_save)
"""
SUSCEPTIBILITY = (
    ONE_SOLVE.partition("solver.solve")[0]
    + """
options = {"random_seed_offset": 0, "tolerance": 1e-4}
vertex, chi = solver.calc_Xloc_ph(None, "", 10, 3, options, True)
assert vertex is None
np.savez("found.npz", flavours=list(chi), chi=list(chi.values()))
"""
)
X_LOC = (
    ONE_SOLVE.partition("solver.solve")[0]
    + """
options = {"tolerance": 1e-4}
x, chi = solver.calc_Xloc_ph(None, "", 2, 3, options, False)
assert set(x) == set(chi)
if len(names) == 1:
    g2 = solver.calc_G2loc_ph_sparse(None, "", ([1], [-3], [4]), options)
    assert all(abs(g2[j, i, k, m, 0] / 4 - y[2, 2, 0]) < 1e-5 for (i, j, k, m), y in x.items())
else:
    sparse, _ = solver.calc_Xloc_ph_sparse(None, "", np.array([[2, 0, -2]]), 1, options)
    assert all(abs(sparse.get(key, 0) - y[2, 2, 0]) < 1e-5 for key, y in x.items())
np.savez("found.npz", flavours=list(x), x=list(x.values()))
try:
    solver.calc_Xloc_ph(None, "", 10**5, 10, options, False)
except ValueError as error:
    print(error)
"""
)


@needs_dcore
def test_the_example(tmp_path):
    job = python(EXAMPLE / "square.py", "--quick", cwd=tmp_path, env=ENV)
    assert job.returncode == 0, job.stdout + job.stderr
    assert job.stdout.count("converged in") == 2 and "NOT converged" not in job.stdout
    assert (tmp_path / "dcore_square.png").exists() and (tmp_path / "square.out.h5").exists()
    # The first Weiss field is that of the free lattice, with the mean of its levels at -mu.
    first = ls.load(tmp_path / "work/imp_shell0_ite1/result.h5").problem
    assert first.h_loc0["up"] == pytest.approx(-2.0, abs=1e-6)
    assert first.h_int == 4.0 * ls.n("up", 0) * ls.n("down", 0)


@needs_dcore
@pytest.mark.parametrize(("names", "command"), [(["up", "down"], "mpiexec -n 2"), (["ud"], "")])
def test_one_solve_against_exact_diagonalisation(tmp_path, names, command):
    size, rng = 4 // len(names), np.random.default_rng(0)
    modes = [(name, i) for name in names for i in range(size)]
    u = np.zeros((4,) * 4)
    for i, j in np.ndindex(4, 4):
        u[i, j, i, j] = 1.0 + 0.1 * (i + j) + 0.05 * i * j
    u[0, 3, 1, 2] = u[1, 2, 0, 3] = 0.3
    h_int = sum(
        u[i, j, k, m] / 2 * ls.c_dag(*modes[i]) * ls.c_dag(*modes[j]) * ls.c(*modes[m]) * ls.c(*modes[k])
        for i, j, k, m in np.argwhere(u)
    )
    levels = {name: np.diag(rng.uniform(-2, -1, size)) for name in names}
    baths = {name: ls.Bath(rng.uniform(-1, 1, size), 0.4 * np.eye(size)) for name in names}
    iw = 1j * np.pi / 4 * (2 * np.arange(-100, 100) + 1)
    g0 = {b: np.linalg.inv(iw[:, None, None] * np.eye(size) - levels[b] - baths[b](iw)) for b in names}
    np.savez(tmp_path / "given.npz", u=u, **g0)

    job = python("-c", ONE_SOLVE, ",".join(names), command, cwd=tmp_path, env=ENV)
    assert job.returncode == 0, job.stdout + job.stderr
    assert "no effect" in job.stdout and ("2 ranks" in job.stdout) == bool(command)
    found, exact = np.load(tmp_path / "found.npz"), Exact(ls.ImpurityProblem(4.0, levels, h_int, baths))
    for name, sigma in exact.sigma_iw(iw).items():
        assert np.abs(found[name] - sigma).max() < 1e-3
    pairs = [[exact.expectation(ls.n(*a) * ls.n(*b)) for b in modes] for a in modes]
    assert np.abs(found["nn_equal_time"] - pairs).max() < 3e-4


def give_one_orbital(tmp_path, names):
    """Writes its input, and returns the problem and its modes."""
    problem = anderson(4.0) if len(names) == 2 else complex_pair(4.0)
    modes = [(name, i) for name, size in problem.gf_struct for i in range(size)]
    u, iw = np.zeros((2,) * 4), frequencies(4.0, 100)
    u[0, 1, 0, 1] = u[1, 0, 1, 0] = 2.0 if len(names) == 2 else 1.5
    z = iw[:, None, None] * np.eye(2 // len(names))
    g0 = {name: np.linalg.inv(z - problem.h_loc0[name] - problem.delta[name](iw)) for name in names}
    np.savez(tmp_path / "given.npz", u=u, **g0)
    return problem, modes


@needs_dcore
@pytest.mark.parametrize("names", [["up", "down"], ["ud"]])
def test_the_local_susceptibility_against_exact_diagonalisation(tmp_path, names):
    problem, modes = give_one_orbital(tmp_path, names)
    job = python("-c", SUSCEPTIBILITY, ",".join(names), cwd=tmp_path, env=ENV)
    assert job.returncode == 0, job.stdout + job.stderr
    found, exact = np.load(tmp_path / "found.npz"), Exact(problem)
    chi = dict(zip(map(tuple, found["flavours"]), found["chi"], strict=True))
    assert len(chi) == (6 if len(names) == 2 else 16)
    x, weights = np.polynomial.legendre.leggauss(40)
    tau = 2 * (x + 1)
    transform = 2 * weights * np.exp(0.5j * np.pi * np.arange(3)[:, None] * tau)
    for i, j, k, m in np.ndindex(2, 2, 2, 2):
        a, b = ls.c_dag(*modes[i]) * ls.c(*modes[j]), ls.c_dag(*modes[m]) * ls.c(*modes[k])
        connected = exact.correlator(a, b, tau) - exact.expectation(a) * exact.expectation(b)
        assert np.abs(chi.get((i, j, k, m), 0) - transform @ connected).max() < 1e-3


@needs_dcore
@pytest.mark.parametrize("names", [["up", "down"], ["ud"]])
def test_x_loc_against_exact_diagonalisation(tmp_path, names):
    """DCore's note/bse.tex puts ω on the second and third operators, c_j and c†_l."""
    problem, modes = give_one_orbital(tmp_path, names)
    job = python("-c", X_LOC, ",".join(names), cwd=tmp_path, env=ENV)
    assert job.returncode == 0, job.stdout + job.stderr
    assert "X_loc on 10 × 200000 × 200000 points would take" in job.stdout
    found, dense, rng = np.load(tmp_path / "found.npz"), Dense(problem), np.random.default_rng(0)
    assert found["x"].shape == (6 if len(names) == 2 else 16, 3, 4, 4)
    for (i, j, k, m), x in zip(found["flavours"], found["x"], strict=True):
        point = rng.integers([1, 0, 0], [3, 4, 4])
        omega, nu, nu2 = 1j * np.pi / 4 * (2 * point - [0, 3, 3])
        operators = ls.c_dag(*modes[i]), ls.c(*modes[j]), ls.c_dag(*modes[m]), ls.c(*modes[k])
        exact = dense.iw(operators, (-nu, nu + omega, -nu2 - omega)) / 4
        assert abs(x[*point] - exact) < 1e-4 * np.abs(found["x"]).max()


@needs_dcore
def test_an_option_without_a_type_is_refused(tmp_path):
    (tmp_path / "a.ini").write_text((EXAMPLE / "square.ini").read_text().replace("{float}", ""))
    job = python(*LAUNCHER, "a.ini", "--np", "1", cwd=tmp_path)
    assert job.returncode == 1 and "tolerance in [impurity_solver] needs its type" in job.stderr


@pytest.mark.skipif(HAS_DCORE, reason="needs DCore to be absent")
def test_a_missing_dcore_is_explained():
    job = python(*LAUNCHER)
    assert job.returncode == 1 and "pip install" in job.stderr
