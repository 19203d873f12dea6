"""Files in which a released `Solver` measured the impurity's state, as an observable for each element."""

import math
import pickle
from unittest.mock import patch

import numpy as np
import pytest
from exact import Exact
from released import cases
from released.solver_jobs import JOBS, solved
from triqs_support import HDFArchive, c, c_dag, n, needs_triqs

import lognmps_solver as ls
from lognmps_solver._evolution.sweep import Sweeper
from lognmps_solver._model.operators import as_operator

pytestmark = pytest.mark.parametrize("version", cases.FOLDERS)

ORACLE = Exact(JOBS["density_matrix"].problem)
MODES = [(spin, i) for spin in ("up", "dn") for i in range(2)]
CLOSE = 1e-5
"""Nothing is truncated in so small a problem."""


@pytest.fixture
def stored(version, tmp_path):
    return lambda name: cases.copy(version, f"solver_states/{name}", tmp_path / name)


def resumed(name, path, **changes):
    """The solver, and the number of its sweeps."""
    with patch.object(Sweeper, "sweep", autospec=True, side_effect=Sweeper.sweep) as sweep:
        return solved(name, checkpoint=path, **changes), sweep.call_count


def twice_resumed(name, path, version, capsys):
    """The second time, the file has the present version. The pilots of version 1 are run again."""
    first, sweeps = resumed(name, path, verbosity=1)
    assert sweeps == 0 if version > 1 else "using the checkpoint's runs" in capsys.readouterr().out
    second, sweeps = resumed(name, path)
    assert sweeps == 0
    return first, second


def assert_exact_histogram(solver):
    for state, found in zip(range(16), solver.results.state_hist, strict=True):
        factors = (ls.n(*mode) if state >> k & 1 else 1 - ls.n(*mode) for k, mode in enumerate(MODES))
        assert found == pytest.approx(ORACLE.expectation(math.prod(factors)), abs=CLOSE)


def assert_exact_density_matrix(solver):
    from triqs.atom_diag import trace_rho_op

    hop = c_dag("up", 0) * c("up", 1)
    for probe in (n("dn", 1), hop, hop * n("dn", 0), hop * c_dag("dn", 1) * c("dn", 0)):
        wanted = ORACLE.expectation(as_operator(probe))
        found = trace_rho_op(solver.density_matrix, probe, solver.h_loc_diagonalization)
        assert abs(wanted) > 100 * CLOSE and found == pytest.approx(wanted, abs=CLOSE)


def test_a_checkpoint_with_a_histogram_resumes(version, stored, capsys):
    for solver in twice_resumed("state_hist", stored("state_hist.checkpoint"), version, capsys):
        assert_exact_histogram(solver)
        assert solver.result.observables["docc"].value == pytest.approx(
            ORACLE.expectation(cases.DOCC), abs=CLOSE
        )


def test_new_runs_join_the_old_ones(stored):
    solver, sweeps = resumed("state_hist", stored("state_hist.checkpoint"), stepper="spectral")
    assert sweeps > 0
    assert_exact_histogram(solver)


@needs_triqs
def test_a_checkpoint_with_a_density_matrix_resumes(version, stored, capsys):
    for solver in twice_resumed("density_matrix", stored("density_matrix.checkpoint"), version, capsys):
        assert_exact_density_matrix(solver)


@needs_triqs
def test_a_checkpoint_of_a_d_shell_resumes_without_the_density_matrix_that_it_lacks(stored, capsys):
    solver, _ = resumed("d_shell", stored("d_shell.checkpoint"), verbosity=1)
    log = capsys.readouterr().out
    assert "resuming from the checkpoint" in log and "density_matrix stays empty" in log
    assert solver.density_matrix == []
    wanted = Exact(JOBS["d_shell"].problem).density["up"]
    np.testing.assert_allclose(solver.result.density["up"], wanted, atol=1e-3)


@pytest.mark.parametrize("changes", [{"h_int": cases.DOCC}, {"observables": {}}, {"density_matrix": True}])
def test_a_checkpoint_of_another_request_is_still_refused(stored, changes):
    before = (path := stored("state_hist.checkpoint")).read_bytes()
    with pytest.raises(ls.InputError, match="another problem or other observables"):
        solved("state_hist", checkpoint=path, **changes)
    assert path.read_bytes() == before


@needs_triqs
def test_a_stored_solver_keeps_its_density_matrix(stored):
    with HDFArchive(str(stored("solver.h5")), "r") as archive:
        assert_exact_density_matrix(archive["S"])
    assert_exact_density_matrix(solver := pickle.loads(stored("solver.pickle").read_bytes()))
    assert_exact_density_matrix(pickle.loads(pickle.dumps(solver)))
