"""`lognmps_solver.cthyb` and `lognmps_solver.ctseg`, used as scripts for CT-HYB and CT-SEG use theirs."""

import inspect
import pickle

import numpy as np
import pytest
from exact import Exact
from triqs_support import (
    DOCC,
    QMC,
    SPINS,
    TRIQS,
    HDFArchive,
    anderson,
    arrays,
    distance,
    fill,
    frequencies,
    gf,
    mesh_points,
    n,
    needs_triqs,
    solved,
)

import lognmps_solver as ls
from lognmps_solver import cthyb, ctseg
from lognmps_solver._triqs import measurements

pytestmark = pytest.mark.filterwarnings("error::lognmps_solver.ConvergenceWarning")

QUIET = {"verbosity": 0, "n_tau": 11}
EXPORTS = {
    cthyb: """Solver SolverCore estimate_nfft_buf_size solve_generic TailFitParams LegendreParams CRMParams
        ConstrParametersT SolveParametersT""",
    ctseg: "Solver SolverCore solve_generic solve_density ConstrParamsT SolveParamsT ResultsT",
}


def generic_arguments(mesh=None):
    blank = ls.Solver(6.0, SPINS, 100, 11, mesh=mesh)
    fill(blank, anderson(), "Delta_iw")
    return blank, (blank.Delta_iw, list(anderson().h_loc0.values()), 2 * DOCC)


@pytest.mark.parametrize("module", EXPORTS, ids=lambda module: module.__name__)
def test_a_star_import_brings_the_peers_names_only(module):
    names = {}
    exec(f"from {module.__name__} import *", names)
    visible = {name for name, x in vars(module).items() if name[0] != "_" and not inspect.ismodule(x)}
    assert set(names) - {"__builtins__"} == visible == set(EXPORTS[module].split())
    assert all(names[name].__doc__ for name in visible)
    assert module.Solver is ls.Solver and issubclass(module.Solver, module.SolverCore)


def test_a_solver_core_with_parameter_records(tmp_path):
    core = cthyb.SolverCore(cthyb.ConstrParametersT(beta=6.0, gf_struct=SPINS, n_iw=100, n_tau=11))
    buffers = cthyb.estimate_nfft_buf_size(SPINS, core.perturbation_order)
    status = core.solve(cthyb.SolveParametersT(**fill(core, anderson()), **QMC, nfft_buf_sizes=buffers))
    assert status == core.solve_status == 0 and core.n_l == 50 and list(buffers) == ["up", "down"]
    assert isinstance(core.results, ctseg.ResultsT) and core.O_tau is None
    with HDFArchive(str(tmp_path / "core.h5"), "w") as archive:
        archive["S"] = core
    with HDFArchive(str(tmp_path / "core.h5"), "r") as archive:
        stored = archive["S"]
    for back in (stored, pickle.loads(pickle.dumps(core))):
        assert type(back) is cthyb.SolverCore
        assert distance(back.G_iw, Exact(anderson()).g_iw(frequencies(6.0, 100))) < 1e-3
    assert ctseg.Solver(ctseg.ConstrParamsT(beta=2.0, gf_struct=SPINS, n_tau=11)).n_l == 30
    with pytest.raises(ls.InputError, match="takes keywords"):
        core.solve(DOCC)


def test_keywords_of_recent_versions(capsys):
    idle = dict.fromkeys(["dlr_epsilon", "n_w_b_vertex", "n_w_f_vertex", "worm_eta", "worm_prob"], 1)
    idle |= dict.fromkeys(["visualize_config", "measure_dyn_corr", "measure_F_l_worm"], True)
    solver = ls.Solver(6.0, SPINS[::-1], n_iw=100, n_tau=31)
    solver.solve(**fill(solver, anderson()) | idle | {"verbosity": 1}, measure_Sperp_asym_tau=True)
    (notice,) = [line for line in capsys.readouterr().out.splitlines() if "no effect" in line]
    assert all(name in notice for name in idle)
    exact, tau, plus = Exact(anderson()), np.linspace(0, 6, 31), ls.c_dag("up", 0) * ls.c("down", 0)
    for found, pair in (
        (solver.results.Splus_Sminus_tau, (plus, plus.dagger())),
        (solver.results.Sminus_Splus_tau, (plus.dagger(), plus)),
    ):
        assert np.abs(found.data[:, 0, 0] - exact.correlator(*pair, tau)).max() < 1e-3


def test_a_density_matrix_that_is_too_large_can_still_be_archived(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(measurements, "MOST_MODES", 1)
    solver = solved(anderson(), measure_density_matrix=True, measure_pert_order=True, verbosity=1)
    assert "density_matrix stays empty" in capsys.readouterr().out and solver.density_matrix == []
    with HDFArchive(str(tmp_path / "a.h5"), "w") as archive:
        archive["rho"] = solver.density_matrix
        if TRIQS:
            archive["rest"] = [solver.h_loc_diagonalization, solver.perturbation_order["up"]]


@pytest.mark.parametrize("function", [ls.solve_generic, ctseg.solve_generic, ctseg.solve_density])
def test_the_fourth_argument_is_checked(function):
    blank, arguments = generic_arguments()
    densities = function(*arguments, blank.D0_tau, **QUIET).Solver.results.densities
    assert densities["up"] == pytest.approx(Exact(anderson()).expectation(ls.n("up", 0)), abs=1e-3)
    blank.D0_tau["up", "down"].data[...] = -0.1
    with pytest.raises(ls.InputError, match="D0_iw.*wrong sign"):
        function(*arguments, blank.D0_tau)
    with pytest.raises(ls.InputError, match="D0_iw must be"):
        function(*arguments, 1.5)
    with pytest.raises(ls.InputError, match="postprocess must be"):
        cthyb.solve_generic(*arguments, blank.D0_tau)


@pytest.mark.parametrize("function", [ls.solve_generic, ctseg.solve_generic])
def test_the_fifth_argument_symmetrises_and_nn_tau_is_measured(function):
    def first_block(function, groups):
        copy = function.copy()
        copy["down"].data[...] = function["up"].data
        return copy

    found = function(*generic_arguments()[1], None, first_block, degenerate_blk=[[0, 1]], **QUIET)
    assert np.array_equal(found.Sigma_iw["down"].data, found.Sigma_iw["up"].data)
    expected = Exact(anderson()).correlator(ls.n("up", 0), ls.n("down", 0), np.linspace(0, 6, 11))
    assert np.abs(found.Solver.results.nn_tau["up", "down"].data[:, 0, 0] - expected).max() < 1e-3


@pytest.mark.parametrize("postprocess", ["dyson", cthyb.TailFitParams(), cthyb.LegendreParams(n_l=7)])
def test_postprocessing_changes_nothing(postprocess):
    found = cthyb.solve_generic(*generic_arguments()[1], postprocess, **QUIET)
    assert distance(found.Sigma_iw, Exact(anderson()).sigma_iw(frequencies(6.0, 100))) < 3e-3
    assert len(found.G_l["up"].data) == getattr(postprocess, "n_l", 40) and found.density_matrix is not None


@needs_triqs
def test_the_peers_functions_answer_a_dlr_mesh_on_a_regular_one():
    from triqs.atom_diag import trace_rho_op

    exact, (_, arguments) = Exact(anderson()), generic_arguments(gf.MeshDLRImFreq(6.0, "Fermion", 8.0, 1e-12))
    crm = cthyb.solve_generic(*arguments, cthyb.CRMParams(w_max=8.0), **QUIET)
    for found in (crm, ctseg.solve_generic(*arguments, **QUIET)):
        assert type(found.Sigma_iw.mesh) is gf.MeshImFreq
        assert type(found.Sigma_dynamic.mesh) is (gf.MeshDLRImFreq if found is crm else gf.MeshImFreq)
        whole = {
            name: x + y
            for (name, x), y in zip(arrays(found.Sigma_dynamic).items(), found.Sigma_HartreeFock, strict=True)
        }
        for name, sigma in exact.sigma_iw(mesh_points(found.Sigma_dynamic)).items():
            assert np.abs(whole[name] - sigma).max() < 3e-3
    assert distance(crm.G_tau_dlr, exact.g_tau(mesh_points(crm.G_tau_dlr).real)) < 1e-3
    up = trace_rho_op(crm.density_matrix, n("up", 0), crm.Solver.h_loc_diagonalization)
    assert up == pytest.approx(exact.expectation(ls.n("up", 0)), abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"n_iw": 10**9}, "n_iw"),
        ({"n_tau": 10**9}, "n_tau"),
        ({"n_l": 10**9}, "n_l"),
        ({"n_tau_bosonic": 10**9}, "n_tau_bosonic"),
        ({"n_tau": 10**6, "gf_struct": [("up", 7), ("down", 7)]}, "matrix elements.*n_tau"),
        ({"gf_struct": [("up", 10**9)]}, "orbitals"),
    ],
)
def test_sizes_past_a_limit_are_refused_by_the_constructor(arguments, cause):
    with pytest.raises(ls.InputError, match=f"too many.*{cause}.*limit is"):
        ls.Solver(**{"beta": 2.0, "gf_struct": SPINS} | arguments)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"n_tau_G": 10**9}, "n_tau_G"),
        ({"n_tau_chi2": 10**9}, "n_tau_chi2"),
        ({"n_tau_chi2": 10**6, "measure_nn_tau": True}, "nn_tau"),
    ],
)
def test_sizes_past_a_limit_are_refused_before_the_solve(keywords, cause):
    with pytest.raises(ls.InputError, match=f"too many.*{cause}.*limit is"):
        ls.Solver(2.0, [("up", 4), ("down", 4)], n_iw=10, n_tau=11).solve(h_int=0, **keywords)
