"""`Solver` and `solve_generic` against exact diagonalisation, on TRIQS or dcorelib."""

import copy
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from exact import Exact
from scipy.integrate import simpson
from scipy.special import eval_legendre
from triqs_support import (
    DOCC,
    MPI_MODULE,
    MPIEXEC,
    QMC,
    SPINS,
    TRIQS,
    HDFArchive,
    anderson,
    arrays,
    bethe_solver,
    c,
    c_dag,
    complex_pair,
    distance,
    fill,
    frequencies,
    gf,
    level_operator,
    mesh_points,
    n,
    needs_triqs,
    semicircle,
    solved,
)

import lognmps_solver as ls
from lognmps_solver._model.operators import as_operator

pytestmark = pytest.mark.filterwarnings("error::lognmps_solver.ConvergenceWarning")

TIGHT = 1e-6
SZ = (n("up", 0) - n("down", 0)) / 2
EVERYTHING = {
    f"measure_{x}": True for x in ("density_matrix", "nn_tau", "nn_static", "Sperp_tau", "state_hist")
}
FUNCTIONS = "G0_iw Delta_iw Delta_tau G_iw G_iw_raw G_iw_error G_tau G_tau_error G_l Sigma_iw Sigma_iw_error"


@pytest.fixture(scope="module")
def measured():
    return solved(anderson(), tolerance=TIGHT, measure_O_tau=(SZ, SZ), n_tau_chi2=51, **EVERYTHING, **QMC)


def run(script, *launcher):
    prelude = f"import sys; sys.path.insert(0, {str(Path(__file__).parents[1] / 'support')!r})\n"
    command = [*launcher, sys.executable, "-c", prelude + script]
    job = subprocess.run(command, capture_output=True, text=True, timeout=120, stdin=subprocess.DEVNULL)
    assert job.returncode == 0, job.stdout + job.stderr
    return job.stdout


@pytest.mark.parametrize("source", ["G0_iw", "Delta_iw", "Delta_tau"])
@pytest.mark.parametrize("make", [anderson, complex_pair])
def test_every_input_gives_the_exact_functions(make, source):
    problem = make()
    solver, exact = solved(problem, source, tolerance=TIGHT), Exact(problem)
    iw, tau = frequencies(problem.beta, 100), np.linspace(0, problem.beta, 401)
    assert distance(solver.G_iw, exact.g_iw(iw)) < 3 * TIGHT
    assert distance(solver.G_tau, exact.g_tau(tau)) < 3 * TIGHT
    assert distance(solver.Sigma_iw, exact.sigma_iw(iw)) < 10 * TIGHT
    for name, expected in (("G_iw", exact.g_iw(iw)), ("Sigma_iw", exact.sigma_iw(iw))):
        for block, bar in getattr(solver, f"{name}_error"):
            assert np.all(
                np.abs(getattr(solver, name)[block].data - expected[block]) < 5 * bar.data.real + 1e-8
            )
    for other in ("G0_iw", "Delta_iw", "Delta_tau"):
        blank = ls.Solver(problem.beta, problem.gf_struct, n_iw=100, n_tau=401)
        fill(blank, problem, other)
        assert distance(getattr(solver, other), arrays(getattr(blank, other))) < TIGHT


def test_moments_occupations_and_legendre_coefficients():
    problem = complex_pair()
    solver, exact = solved(problem, tolerance=TIGHT), Exact(problem)
    occupations = [[exact.expectation(ls.c_dag("ud", i) * ls.c("ud", j)) for j in (0, 1)] for i in (0, 1)]
    assert np.allclose(solver.orbital_occupations["ud"], occupations, atol=1e-5)

    z = 1j * np.pi / problem.beta * np.array([2001, -2001])
    (above, below), g = exact.sigma_iw(z)["ud"], exact.g_iw(z)["ud"]
    assert np.allclose(
        solver.Sigma_moments["ud"], [(above + below) / 2, z[0] * (above - below) / 2], atol=1e-4
    )
    assert np.array_equal(solver.Sigma_Hartree["ud"], solver.Sigma_moments["ud"][0])
    assert np.allclose(solver.G_moments["ud"], [0 * above, np.eye(2), z[0] ** 2 * g.mean(axis=0)], atol=1e-4)
    assert np.allclose(solver.Delta_infty[0], problem.h_loc0["ud"], atol=1e-9)
    assert max(abs(x) for _, x in as_operator(solver.h_loc0 - level_operator(problem)) + 1e-12) < 1e-9

    tau, degree = np.linspace(0, problem.beta, 4001), np.arange(30)[:, None]
    weights = np.sqrt(2 * degree + 1) * eval_legendre(degree, 2 * tau / problem.beta - 1)
    g_l = simpson(weights[:, :, None, None] * exact.g_tau(tau)["ud"], x=tau, axis=1)
    assert distance(solver.G_l, {"ud": g_l}) < 1e-5

    def f(i, j):
        d = ls.c("ud", i)
        return -exact.correlator(d * problem.h_int - problem.h_int * d, ls.c_dag("ud", j), tau[::10])

    f_tau = np.moveaxis([[f(i, j) for j in (0, 1)] for i in (0, 1)], -1, 0)
    assert distance(solver.results.F_tau, {"ud": f_tau}) < 1e-5


def test_optional_measurements(measured):
    exact, tau, results = Exact(anderson()), np.linspace(0, 6, 51), measured.results
    up, down, sz = ls.n("up", 0), ls.n("down", 0), as_operator(SZ)
    sx = (ls.c_dag("up", 0) * ls.c("down", 0) + ls.c_dag("down", 0) * ls.c("up", 0)) / 2
    states = [(1 - up) * (1 - down), up * (1 - down), (1 - up) * down, up * down]
    iw = frequencies(6.0, 1000)
    order = -sum((anderson().delta[name](iw) * g).sum() for name, g in exact.g_iw(iw).items())
    for found, expected in [
        (measured.O_tau.data, exact.correlator(sz, sz, tau)),
        (results.nn_tau["up", "down"].data[:, 0, 0], exact.correlator(up, down, tau)),
        (results.Sperp_tau.data[:, 0, 0], exact.correlator(sx, sx, tau)),
        (results.nn_static["up", "down"], [[exact.expectation(up * down)]]),
        (results.state_hist, [exact.expectation(state) for state in states]),
        (results.densities["down"], [exact.expectation(down)]),
    ]:
        assert np.shape(found) == np.shape(expected)
        assert np.abs(found - expected).max() < 1e-5
    assert measured.average_order == pytest.approx(order.real, rel=1e-3)


@needs_triqs
@pytest.mark.parametrize("kind", ["kanamori", "complex"])
def test_density_matrix_works_with_trace_rho_op(kind):
    from triqs.atom_diag import trace_rho_op

    problem, probe = complex_pair(), c_dag("ud", 0) * c("ud", 1)
    if kind == "kanamori":
        bath, levels = ls.Bath([-0.3, 0.4], np.diag([0.5, 0.4])), np.diag([-2.0, -1.7])
        h_int = ls.h_int_kanamori(2, 2.0, 0.4)
        problem = ls.ImpurityProblem(3.0, {"up": levels, "dn": levels}, h_int, {"up": bath, "dn": bath})
        probe = c_dag("up", 0) * c("dn", 0) * c_dag("dn", 1) * c("up", 1)
        probe += 2 * c_dag("up", 0) * c_dag("dn", 0) * c("dn", 1) * c("up", 1) + n("up", 1)
    solver = solved(problem, measure_density_matrix=True, tolerance=1e-4)
    found = trace_rho_op(solver.density_matrix, probe, solver.h_loc_diagonalization)
    assert found == pytest.approx(Exact(problem).expectation(as_operator(probe)), abs=2e-4)
    for name, moments in solver.result.sigma_moments.items():
        assert np.allclose(solver.Sigma_moments[name], moments, atol=1e-3)


def test_levels_from_a_short_mesh():
    solver = ls.Solver(1000.0, [("up", 1)])
    iw = frequencies(1000.0)
    solver.G0_iw["up"].data[:, 0, 0] = 1 / (iw + 0.37 - semicircle((iw - 0.5) / 2) / 2)
    with pytest.warns(ls.ConvergenceWarning):
        solver.solve(h_int=0, max_time=0.01, verbosity=0)
    assert solver.Delta_infty[0][0, 0] == pytest.approx(-0.37, abs=1e-7)


@needs_triqs
@pytest.mark.parametrize("source", ["G0_iw", "Delta_iw", "Delta_tau"])
def test_dlr_meshes(source):
    problem = anderson()
    mesh = gf.MeshDLRImFreq(problem.beta, "Fermion", 8.0, 1e-12)
    solver = ls.Solver(problem.beta, SPINS, mesh=mesh)
    times = gf.MeshDLRImTime(problem.beta, "Fermion", 8.0, 1e-12, False)
    solver.Delta_tau = gf.BlockGf(mesh=times, gf_struct=SPINS)
    solver.solve(**fill(solver, problem, source), tolerance=TIGHT)
    assert solver.Sigma_iw.mesh == mesh
    assert distance(solver.G_iw, Exact(problem).g_iw(mesh_points(solver.G_iw))) < 3 * TIGHT
    assert pickle.loads(pickle.dumps(solver)).G_iw.mesh == mesh


@pytest.mark.parametrize(
    "gf_struct",
    [[("up", 2), ("down", 1)], [["up", [0, 1]], ["down", [0]]], {"up": range(2), "down": [0]}],
)
def test_spellings_of_gf_struct(gf_struct):
    solver = ls.Solver(5.0, gf_struct, 20, 41, 7)
    assert solver.gf_struct == [("up", 2), ("down", 1)]
    shapes = [function["up"].data.shape for function in (solver.G0_iw, solver.G_tau, solver.G_l)]
    assert shapes == [(40, 2, 2), (41, 2, 2), (7, 2, 2)]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((-1.0, SPINS), "beta"),
        ((1.0, ["up", "down"]), "gf_struct|size of block"),
        ((1.0, [("up", 1), ("up", 1)]), "distinct"),
        ((1.0, [("up", 0)]), "size of block 'up'"),
        ((1.0, SPINS, 0), "n_iw"),
    ],
)
def test_bad_constructor_arguments(arguments, cause):
    with pytest.raises(ls.InputError, match=cause):
        ls.Solver(*arguments)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"n_cylces": 10}, "n_cylces.*did you mean 'n_cycles'"),
        ({"tolerence": 1e-3}, "did you mean 'tolerance'"),
        ({"measure_G2_iw_ph": True, "measure_G2_n_bosonic": 0}, "measure_G2_n_bosonic"),
        ({"loc_n_max": 1}, "loc_n_max"),
        ({"hartree_shift": [1.0, 1.0]}, "hartree_shift.*h_loc0"),
        ({"h_int": None}, "h_int"),
        ({"h_int": n("dn", 0)}, "unknown block 'dn'"),
        ({"h_loc0": DOCC}, "h_loc0 has the term"),
        ({"h_loc0": [[[0.0]], [[0.0]]]}, "constant"),
        ({"seed": 1, "random_seed": 2}, "not both"),
        ({"measure_O_tau": DOCC}, "pair of operators"),
    ],
)
def test_refusals_name_the_cause_and_change_nothing(measured, keywords, cause):
    solver = copy.deepcopy(measured)
    solver.G0_iw["up"].data[...] = solver.G0_iw["down"].data
    with pytest.raises(ls.InputError, match=cause):
        solver.solve(**{"h_int": DOCC, "verbosity": 0} | keywords)
    assert distance(solver.G_iw, arrays(measured.G_iw)) == 0


def test_missing_ambiguous_and_unphysical_input_is_refused():
    problem = anderson()
    solver = ls.Solver(6.0, SPINS, n_iw=50, n_tau=101)
    with pytest.raises(ls.InputError, match="never set"):
        solver.solve(h_int=DOCC)
    keywords = fill(solver, problem, "Delta_tau")
    with pytest.raises(ls.InputError, match="needs h_loc0"):
        solver.solve(h_int=DOCC)
    for name, part in (("D0_tau", solver.D0_tau["up", "down"]), ("Jperp_tau", solver.Jperp_tau)):
        part.data[...] = 0.1
        with pytest.raises(ls.InputError, match=f"{name}.*wrong sign"):
            pickle.loads(pickle.dumps(solver)).solve(**keywords)
        part.data[...] = 0
    fill(solver, problem, "Delta_iw")
    with pytest.raises(ls.InputError, match="Delta_iw and Delta_tau"):
        solver.solve(**keywords)
    solver.Delta_iw = ls.Solver(7.0, SPINS).Delta_iw
    with pytest.raises(ls.InputError, match="beta = 7"):
        solver.solve(**keywords)


def test_the_input_written_last_is_read():
    solver, iw = solved(anderson()), frequencies(6.0, 100)
    for source, energy in (("Delta_tau", 0.2), ("G0_iw", -0.5), ("Delta_iw", 0.7), ("Delta_tau", 0.0)):
        bath = ls.Bath([energy], [0.5])
        problem = ls.ImpurityProblem(6.0, {"up": -1, "down": energy}, DOCC, {"up": bath, "down": bath})
        solver.solve(**fill(solver, problem, source))
        assert distance(solver.G_iw, Exact(problem).g_iw(iw)) < 1e-3


def test_monte_carlo_keywords_give_one_notice(capsys):
    solver = ls.Solver(6.0, SPINS, n_iw=50, n_tau=101)
    keywords = fill(solver, anderson()) | QMC | {"perform_tail_fit": True, "fit_max_moment": 4}
    for verbosity in (0, 1, 1):
        solver.solve(
            **keywords | {"verbosity": verbosity}, max_time=-1, random_seed=34788, measure_G2_iw=False
        )
        assert verbosity or not capsys.readouterr().out
    (line,) = [line for line in capsys.readouterr().out.splitlines() if "no effect" in line]
    assert "n_cycles" in line and "perform_tail_fit" in line
    assert (solver.result.options["max_time"], solver.result.options["seed"]) == (None, 34788)
    assert solver.last_solve_parameters["n_cycles"] == 5000


def test_max_time_stops_a_solve():
    solver = bethe_solver(100.0)
    solver.Delta_iw << 0.25 * solver.G_iw
    with pytest.warns(ls.ConvergenceWarning, match="max_time"):
        solver.solve(h_int=2 * DOCC, h_loc0=[[[-1.0]]] * 2, tolerance=1e-8, max_time=0.1, verbosity=0)
    assert solver.solve_status == 1


def test_thresholds_drop_small_terms():
    levels = {"ud": [[-0.7, 1e-4 + 1e-5j], [1e-4 - 1e-5j, -0.3]]}
    problem = ls.ImpurityProblem(4.0, levels, n("ud", 0) * n("ud", 1))
    for keywords, left in [
        ({}, 1e-4 + 1e-5j),
        ({"imag_threshold": 1e-4}, 1e-4),
        ({"off_diag_threshold": 1e-3}, 0),
    ]:
        assert solved(problem, **keywords).Delta_infty[0][0, 1] == pytest.approx(left, abs=1e-12)


def test_earlier_outputs_keep_their_values_as_in_cthyb():
    solver = solved(anderson())
    g_iw, sigma, values = solver.G_iw, solver.Sigma_iw, arrays(solver.Sigma_iw)
    solver.solve(h_int=DOCC, verbosity=0)
    assert solver.G_iw is g_iw
    assert distance(sigma, values) == 0 < distance(solver.Sigma_iw, values)


@pytest.mark.parametrize("way", ["archive", "pickle"])
@pytest.mark.parametrize("state", ["new", "solved"])
def test_round_trip(measured, tmp_path, way, state):
    solver = ls.Solver(6.0, SPINS, n_iw=100, n_tau=401) if state == "new" else copy.deepcopy(measured)
    fill(solver, anderson(), "Delta_tau")
    solver.G_iw["up"].data[...] += 1.0
    solver.label = "site 1"
    if way == "pickle":
        back = pickle.loads(pickle.dumps(solver))
        assert back.label == "site 1"
    else:
        with HDFArchive(str(tmp_path / "solver.h5"), "w") as archive:
            archive["S"] = solver
        with HDFArchive(str(tmp_path / "solver.h5"), "r") as archive:
            back = archive["S"]
    for name in FUNCTIONS.split():
        assert distance(getattr(back, name), arrays(getattr(solver, name))) < 1e-14, name
    assert back.last_constr_parameters == solver.last_constr_parameters
    if state == "solved":
        assert back.last_solve_parameters.keys() == measured.last_solve_parameters.keys()
        assert np.allclose(back.O_tau.data, measured.O_tau.data, atol=1e-14)
        assert np.allclose(back.results.state_hist, measured.results.state_hist, atol=1e-14)
    back.solve(h_int=2 * DOCC, h_loc0=level_operator(anderson()), verbosity=0)
    assert distance(back.G_iw, arrays(measured.G_iw)) < 1e-3


@needs_triqs
def test_every_output_can_be_archived(measured, tmp_path):
    with HDFArchive(str(tmp_path / "outputs.h5"), "w") as archive:
        for name, value in vars(measured).items():
            if value is not None and not name.startswith("_") and name != "result":
                archive[name] = value
        assert archive["results"].nn_static.keys() == measured.results.nn_static.keys()


@pytest.mark.skipif(not MPIEXEC, reason="needs mpiexec")
def test_two_ranks_solve_together_and_broadcast():
    out = run(
        f"""
import {MPI_MODULE} as mpi
from exact import Exact
from triqs_support import *
from triqs_support import QMC, anderson, distance, fill, frequencies, ls, solved
S = solved(anderson(), random_seed=34788 + 928374 * mpi.rank, verbosity=3 * (mpi.rank == 0), **QMC)
back = mpi.bcast(S if mpi.is_master_node() else None)
for solver in (S, back):
    assert distance(solver.G_iw, Exact(anderson()).g_iw(frequencies(6.0, 100))) < 1e-3
used = mpi.bcast(S.last_solve_parameters if mpi.is_master_node() else None)
assert used.n_cycles == back.last_solve_parameters.n_cycles == 5000 and used["move_double"]
if mpi.rank == 1:
    back.G0_iw.zero()
try:
    back.solve(h_int=0)
except ls.InputError as error:
    print("refused:", error)
""",
        *(MPIEXEC, "-n", "2"),
    )
    assert out.count("no effect") == 1 and "on 2 ranks" in out and out.count("never set") == 2


def test_imports_are_lazy_and_a_missing_backend_is_explained():
    out = run("""
import lognmps_solver as ls
assert not {"triqs", "dcorelib", "mpi4py"} & set(sys.modules)
sys.modules["triqs"] = sys.modules["dcorelib"] = None
from lognmps_solver import Solver
try:
    Solver(1.0, [("up", 1)])
except ImportError as error:
    print(error)
""")
    assert "TRIQS" in out and "pip install dcorelib" in out


@pytest.mark.parametrize("dlr", [False, pytest.param(True, marks=needs_triqs)])
def test_solve_generic(dlr):
    problem = anderson()
    blank = ls.Solver(6.0, SPINS, 100, mesh=gf.MeshDLRImFreq(6.0, "Fermion", 8.0, 1e-12) if dlr else None)
    fill(blank, problem, "Delta_iw")
    arguments = blank.Delta_iw, list(problem.h_loc0.values()), 2 * DOCC
    first = ls.solve_generic(*arguments, postprocess="dyson", n_tau=101, tolerance=TIGHT, verbosity=0, **QMC)
    sigma = Exact(problem).sigma_iw(mesh_points(blank.Delta_iw))
    dynamic = {name: sigma[name] - x for name, x in zip(sigma, first.Sigma_HartreeFock, strict=True)}
    assert max(distance(first.Sigma_iw, sigma), distance(first.Sigma_dynamic, dynamic)) < 10 * TIGHT

    def average(function, groups):
        mean = function.copy()
        for _, g in mean:
            g << 0.5 * (function["up"] + function["down"])
        return mean

    second = ls.solve_generic(
        *arguments, symmetrize_func=average, degenerate_blk=[[0, 1]], start_from=first, verbosity=0
    )
    assert distance(second.Sigma_iw, dict.fromkeys(sigma, (sigma["up"] + sigma["down"]) / 2)) < 1e-3
    assert np.allclose(second.Sigma_HartreeFock, np.mean(first.Sigma_HartreeFock), atol=1e-3)
    blank.D0_tau["up", "up"].data[...] = 1
    with pytest.raises(ls.InputError, match="D0_iw.*wrong sign"):
        ls.solve_generic(*arguments, D0_iw=blank.D0_tau)


def test_containers_are_the_backends_own(measured):
    assert all(type(getattr(measured, name)) is gf.BlockGf for name in FUNCTIONS.split())
    assert type(measured.h_loc).__module__.startswith("triqs" if TRIQS else "lognmps_solver")
