"""What scripts read back from a solver, and where that knowingly differs from CT-HYB."""

import copy
import pickle

import numpy as np
import pytest
from exact import Exact
from released import cases
from triqs_support import (
    DOCC,
    SPINS,
    HDFArchive,
    anderson,
    complex_pair,
    distance,
    fill,
    frequencies,
    needs_triqs,
    solved,
)

import lognmps_solver as ls


@pytest.fixture(scope="module")
def solver():
    return solved(anderson(), length_cycle=7, proposal_prob={"up": 2.0})


def archived(thing, folder):
    with HDFArchive(str(folder / "thing.h5"), "w") as archive:
        archive["thing"] = thing
    with HDFArchive(str(folder / "thing.h5"), "r") as archive:
        return archive["thing"]


def test_parameters_are_keys_and_attributes(solver):
    for used in (
        solver.last_solve_parameters,
        solver.solve_parameters.copy(),
        copy.deepcopy(solver.solve_params),
    ):
        assert isinstance(used, dict) and used["length_cycle"] == used.length_cycle == 7
        assert used["move_double"] is used.move_double is True and used.h_loc0 is None
        assert not hasattr(used, "length_cycles")
    used.n_cycles = 3
    assert used["n_cycles"] == 3 and solver.last_solve_parameters.n_cycles == 0
    assert solver.last_constr_parameters.n_iw == solver.last_constr_parameters["n_iw"] == 100


def test_the_defaults_are_those_of_cthyb():
    peer = pytest.importorskip("triqs_cthyb").Solver(6.0, SPINS, n_iw=100, n_tau=401)
    given = {"h_int": 2 * DOCC, "n_cycles": 10, "n_warmup_cycles": 10, "verbosity": 0}
    fill(peer, anderson())
    peer.solve(**given)
    theirs, ours = peer.last_solve_parameters, solved(anderson(), **given).last_solve_parameters
    assert {name: ours[name] for name in theirs} == theirs | {"measure_G_l": True}


@pytest.mark.parametrize("way", ["archive", "pickle"])
def test_a_stored_solver_claims_no_default_for_what_it_has_lost(solver, way, tmp_path):
    back = archived(solver, tmp_path) if way == "archive" else pickle.loads(pickle.dumps(solver))
    wanted = {name: x for name, x in solver.last_solve_parameters.items() if name != "proposal_prob"}
    assert back.last_solve_parameters == wanted and back.last_solve_parameters.length_cycle == 7


def test_the_parameters_alone_can_be_pickled(solver):
    back = pickle.loads(pickle.dumps(solver.last_solve_parameters))
    assert back == solver.last_solve_parameters and back.proposal_prob == {"up": 2.0}


@needs_triqs
def test_the_parameters_alone_are_archived_as_a_plain_dict(solver, tmp_path):
    back = archived(solver.last_solve_parameters, tmp_path)
    wanted = {name: x for name, x in solver.last_solve_parameters.items() if x is not None}
    assert type(back) is dict and back == wanted | {"measure_G2_blocks": []}


@pytest.mark.parametrize("version", cases.FOLDERS)
def test_a_released_solver_gains_the_defaults(version, tmp_path):
    old = pickle.loads(cases.copy(version, "solver.pickle", tmp_path / "old").read_bytes())
    assert old.last_solve_parameters.move_double is True and old.results.g3w is None


@pytest.mark.filterwarnings("ignore::lognmps_solver.ConvergenceWarning")
@pytest.mark.parametrize("seed", [{}, {"seed": 5}])
def test_the_parameters_repeat_a_sampled_solve(seed):
    options = {"method": "metts", "n_samples": 4, "tolerance": 0.1} | seed
    first = solved(anderson(1.0), **options)
    second = solved(anderson(1.0), **first.last_solve_parameters)
    assert first.last_solve_parameters.random_seed == first.result.seed == second.result.seed
    assert np.allclose(first.G_tau["up"].data, second.G_tau["up"].data, atol=1e-10)


def test_what_ctseg_measures_on_request_is_none(solver):
    for results in (solver.results, ls.Solver(1.0, SPINS, 10, 11).results):
        assert (results.nn_nu_dlr, results.g2w, results.g3w) == (None, None, None)


def test_g_and_sigma_are_overwritten_without_post_processing_and_one_notice_says_so(capsys):
    solver, exact, iw = ls.Solver(6.0, SPINS, 50, 101), Exact(anderson()), frequencies(6.0, 50)
    for wanted, notices in ((True, 0), (False, 1), (False, 0)):
        solver.G_iw.zero(), solver.Sigma_iw.zero()
        solver.solve(**fill(solver, anderson()) | {"verbosity": 1}, perform_post_proc=wanted)
        assert capsys.readouterr().out.count("are overwritten") == notices
        assert (
            max(distance(solver.G_iw, exact.g_iw(iw)), distance(solver.Sigma_iw, exact.sigma_iw(iw))) < 3e-3
        )


def test_the_first_operator_of_o_tau_is_the_later_one():
    pair, tau = (ls.c_dag("ud", 0) * ls.c("ud", 1), ls.n("ud", 0)), np.linspace(0, 4, 401)
    found, exact = (
        solved(complex_pair(), tolerance=1e-6, measure_O_tau=pair).O_tau.data,
        Exact(complex_pair()),
    )
    assert np.abs(found - exact.correlator(*pair, tau)).max() < 1e-5
    assert np.abs(found - exact.correlator(*pair[::-1], tau)).max() > 1e-2
    assert np.abs(found[::-1] - exact.correlator(*pair[::-1], tau)).max() < 1e-5
