"""The files and pickles that commit 3b4e9fe stored still open, hold what they held, and can be used.

`readings.json.gz` is what that commit read from them, which tests the format. Exact diagonalisation tests
the physics.
"""

import gzip
import importlib.util
import json
import pickle
import re
import shutil
from functools import cache

import numpy as np
import pytest
from exact import Exact
from scipy.linalg import expm

import lognmps_solver as ls

from . import cases
from .cases import FOLDER, IW, SZ, TAU
from .readings import assert_reads_as

READINGS = json.loads(gzip.decompress((FOLDER / "readings.json.gz").read_bytes()))
METHODS = ("purification", "metts")
RESULTS = [f"{method}.{suffix}" for method in METHODS for suffix in ("h5", "pickle")]
OTHERS = [name for name in READINGS if "." not in name]
BARS = 4

needs_dcorelib = pytest.mark.skipif(
    not importlib.util.find_spec("dcorelib") or bool(importlib.util.find_spec("triqs")),
    reason="the stored containers are those of dcorelib",
)


def archive(path, mode):
    from dcorelib.triqs_compat.h5 import HDFArchive

    assert ls.Solver  # an archive knows the class once it is imported
    return HDFArchive(str(path), mode)


def stored(name):
    if name == "solver.h5":
        with archive(FOLDER / name, "r") as file:
            return file["S"]
    if name in OTHERS:
        if needed := {"Evolution": "quimb", "Results": "dcorelib"}.get(name):
            pytest.importorskip(needed)
        return pickle.loads(stored("others.pickle")[name])
    return ls.load(FOLDER / name) if name.endswith(".h5") else pickle.loads((FOLDER / name).read_bytes())


@cache
def exact(case, beta=cases.BETA):
    problem = cases.problem(case, cases.BATHS)
    return Exact(ls.ImpurityProblem(beta, problem.h_loc0, problem.h_int, problem.delta))


def assert_within_bars(found, errors, wanted):
    assert np.all(np.abs(found - wanted) <= BARS * errors)


def assert_exact_statics(statics, oracle, operators):
    for block, density in oracle.density.items():
        assert_within_bars(statics.density[block], statics.density_error[block], density)
    for name, operator in operators.items():
        assert_within_bars(*statics.observables[name], oracle.expectation(operator))
    if statics.free_energy is not None:
        assert_within_bars(*statics.free_energy, oracle.free_energy)
        assert_within_bars(*statics.entropy, oracle.entropy)


def assert_exact(result, case):
    oracle, options, tau = exact(case), result.options, TAU[::25]
    for name, points in (("g_iw", IW[:8]), ("sigma_iw", IW[:8]), ("g_tau", tau)):
        found, errors = getattr(result, name)(points), getattr(result, f"{name}_error")(points)
        for block, wanted in getattr(oracle, name)(points).items():
            assert_within_bars(found[block], errors[block], wanted)
    assert_exact_statics(result, oracle, options["observables"])
    for name, pair in options["correlators"].items():
        correlator = result.correlators[name]
        assert_within_bars(correlator.tau(tau), correlator.tau_error(tau), oracle.correlator(*pair, tau))
    for beta in options["scan_betas"]:
        assert_exact_statics(result.scan[beta], exact(case, beta), options["observables"])


def assert_solved(result, case, method, tolerance):
    assert result.method == method and result.converged and result.error <= tolerance
    assert_exact(result, case)


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_opens_whole_and_is_right(name):
    result = stored(name)
    assert_reads_as(result, READINGS[name])
    assert_exact(result, name.partition(".")[0])
    assert "docc" in str(result) and result.method in repr(result)


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_can_be_stored_again(name, tmp_path):
    result = stored(name)
    result.save(tmp_path / "again.h5")
    assert_reads_as(ls.load(tmp_path / "again.h5"), READINGS[name.replace("pickle", "h5")])
    assert_reads_as(pickle.loads(pickle.dumps(result)), READINGS[name])


@pytest.mark.parametrize("name", RESULTS)
def test_a_solve_starts_from_a_result(name):
    """A METTS chain is kept short by giving every mode an ancilla."""
    start = stored(name)
    options = {"method": start.method, "tolerance": 0.02, "purify": "all", "seed": 1, "verbosity": 0}
    result = ls.solve(start.problem, start_from=start, **options)
    assert_solved(result, start.method, start.method, 0.02)


def test_a_problem_opens_whole_and_can_be_solved():
    problem = stored("problem.pickle")
    assert_reads_as(problem, READINGS["problem.pickle"])
    assert_reads_as(pickle.loads(pickle.dumps(problem)), READINGS["problem.pickle"])
    result = ls.solve(problem, method="purification", tolerance=0.02, verbosity=0)
    assert_solved(result, "every_form", "purification", 0.02)


@needs_dcorelib
@pytest.mark.parametrize("name", ["solver.h5", "solver.pickle"])
def test_a_solver_opens_whole_is_stored_again_and_solves_on(name, tmp_path):
    solver = stored(name)
    assert_reads_as(solver, READINGS[name])
    assert_exact(solver.result, "one_band")
    assert name == "solver.h5" or solver.iteration == 7

    assert_reads_as(pickle.loads(pickle.dumps(solver)), READINGS[name])
    with archive(tmp_path / "again.h5", "w") as file:
        file["S"] = solver
    with archive(tmp_path / "again.h5", "r") as file:
        assert_reads_as(file["S"], READINGS[name])

    solver.G_iw.zero()
    solver.solve(h_int=2 * cases.DOCC, method="purification", tolerance=1e-3, verbosity=0)
    assert_solved(solver.result, "one_band", "purification", 1e-3)
    for block, wanted in exact("one_band").g_iw(IW).items():
        assert_within_bars(solver.G_iw[block].data[len(IW) :], 1e-3 * np.abs(wanted).max(), wanted)


@pytest.mark.parametrize("name", OTHERS)
def test_any_other_pickle_opens_whole(name):
    thing = stored(name)
    assert isinstance(thing, getattr(ls, name, object))
    assert_reads_as(thing, READINGS[name])
    assert_reads_as(pickle.loads(pickle.dumps(thing)), READINGS[name])


def test_functions_and_classes_that_were_pickled_by_name_are_found():
    for name, thing in stored("exported.pickle").items():
        assert thing is getattr(ls, name)


def test_pickled_parts_of_a_result_are_right():
    oracle, correlator = exact("purification"), stored("Correlator")
    assert_within_bars(*stored("Value"), oracle.expectation(cases.DOCC))
    assert_within_bars(correlator.tau(TAU), correlator.tau_error(TAU), oracle.correlator(SZ, SZ, TAU))
    assert_exact_statics(stored("Statics"), exact("purification", 1.0), {"docc": cases.DOCC})
    assert stored("Operator") + 1 == 2 * cases.DOCC + 0.5j * cases.HOP
    for block, bath in cases.BATHS.items():
        np.testing.assert_allclose(stored("BathFit")[block](IW), bath(IW), atol=1e-4)


def test_a_pickled_evolution_is_right():
    evolution, swap, one = stored("Evolution"), np.eye(4)[[0, 2, 1, 3]], np.eye(2)
    bond = swap / 2 - np.eye(4) / 4
    for time, state, log_norm in zip(cases.CHAIN_TIMES, evolution.states, evolution.log_norms, strict=True):
        wanted = expm(-time * (np.kron(bond, one) + np.kron(one, bond)))[:, 0b010]
        np.testing.assert_allclose(np.exp(log_norm) * np.ravel(state.to_dense()), wanted, atol=1e-8)


def resume(name, folder, capsys, **changes):
    """Solves from a copy of a checkpoint, and returns the log."""
    method = name.partition("_")[0]
    options = cases.OPTIONS[method] | changes
    path = shutil.copyfile(FOLDER / f"{name}.checkpoint", folder / "copy.checkpoint")
    result = ls.solve(cases.CHECKPOINTED[method], checkpoint=path, **options)
    assert_solved(result, {"metts": "one_band"}.get(method, method), method, options["tolerance"])
    log = capsys.readouterr().out
    assert "resuming from the checkpoint" in log
    return result, log


@pytest.mark.parametrize("state", ["finished", "unfinished"])
def test_purification_resumes(state, tmp_path, capsys):
    result, log = resume(f"purification_{state}", tmp_path, capsys)
    assert list(result.scan) == [1.0, 2.0] and "using the checkpoint's runs" in log


@pytest.mark.parametrize("state, samples", [("finished", 117), ("unfinished", 40)])
def test_metts_resumes_with_its_samples(state, samples, tmp_path, capsys):
    result, log = resume(f"metts_{state}", tmp_path, capsys, tolerance=0.2)
    assert re.findall(r"keeping (\d+) samples", log) == [str(samples)] and result.n_samples >= samples


def test_the_default_method_continues_metts(tmp_path, capsys):
    """Its chains have the default `purify`, since any other would choose METTS by itself."""
    _, log = resume("metts_default", tmp_path, capsys, method=None, purify=None, tolerance=0.2)
    assert re.search(r"keeping [1-9]\d* samples", log)
