"""The files and pickles that the releases stored still open, hold what they held, and can be used.

Each `readings.json.gz` is what that release read from them, which tests the format. Exact diagonalisation
tests the physics.
"""

import importlib.util
import json
import pickle
import re
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import pytest
from exact import Exact
from scipy.linalg import expm

import lognmps_solver as ls
from lognmps_solver._evolution.sweep import Sweeper
from lognmps_solver._measure.setting import rounded_levels
from lognmps_solver._methods.metts import sampling

from . import cases
from .cases import CHECKPOINTS, FOLDERS, IW, SZ, TAU
from .readings import assert_reads_as

READINGS = {
    (version, name): reading
    for version in FOLDERS
    for name, reading in json.loads(cases.contents(version, "readings.json")).items()
}
RESULTS = [key for key, reading in READINGS.items() if reading["kind"] == "Result"]
SOLVERS = [key for key, reading in READINGS.items() if reading["kind"] in ("Solver", "SolverCore")]
OTHERS = [(version, name) for version, name in READINGS if "." not in name]
BARS = 4
WIDEST = {"exact": 1e-8, "purification": 3e-3, "metts": 0.05}
"""By method, the largest error bar of a stored result. Those of METTS have only 16 samples."""
SIGMA_BARS = 10
"""How much wider the bars of Σ may be, since its error is that of G divided by G²."""

every_version = pytest.mark.parametrize("version", FOLDERS)
needs_dcorelib = pytest.mark.skipif(
    not importlib.util.find_spec("dcorelib") or bool(importlib.util.find_spec("triqs")),
    reason="the stored containers are those of dcorelib",
)


def archive(path, mode):
    from dcorelib.triqs_compat.h5 import HDFArchive

    assert ls.Solver  # an archive knows the class once it is imported
    return HDFArchive(str(path), mode)


def stored(version, name):
    if (version, name) in OTHERS:
        if needed := {"Evolution": "quimb", "Results": "dcorelib", "SolverCore": "dcorelib"}.get(name):
            pytest.importorskip(needed)
        return pickle.loads(stored(version, "others.pickle")[name])
    if name.endswith(".pickle"):
        return pickle.loads(cases.contents(version, name))
    name, _, entry = name.partition("/")
    with TemporaryDirectory() as folder:
        path = cases.copy(version, name, Path(folder, name))
        if name != "solver.h5":
            return ls.load(path)
        with archive(path, "r") as file:
            return file[entry or "S"]


@cache
def exact(case, beta=cases.BETA):
    problem = cases.diagonalisable(case)
    return Exact(ls.ImpurityProblem(beta, problem.h_loc0, problem.h_int, problem.delta))


def assert_within_bars(found, errors, wanted, widest):
    assert np.max(errors) <= widest
    assert np.all(np.abs(found - wanted) <= BARS * errors)


def assert_exact_statics(statics, oracle, operators, widest):
    for block, density in oracle.density.items():
        assert_within_bars(statics.density[block], statics.density_error[block], density, widest)
    for name, operator in operators.items():
        assert_within_bars(*statics.observables[name], oracle.expectation(operator), widest)
    if statics.free_energy is not None:
        assert_within_bars(*statics.free_energy, oracle.free_energy, widest)
        assert_within_bars(*statics.entropy, oracle.entropy, widest)


def assert_exact(result, case, widest):
    oracle, options, tau = exact(case), result.options, TAU[::25]
    for name, points, factor in (("g_iw", IW[:8], 1), ("sigma_iw", IW[:8], SIGMA_BARS), ("g_tau", tau, 1)):
        found, errors = getattr(result, name)(points), getattr(result, f"{name}_error")(points)
        for block, wanted in getattr(oracle, name)(points).items():
            assert_within_bars(found[block], errors[block], wanted, factor * widest)
    assert_exact_statics(result, oracle, options["observables"], widest)
    for name, pair in options["correlators"].items():
        correlator, wanted = result.correlators[name], oracle.correlator(*pair, tau)
        assert_within_bars(correlator.tau(tau), correlator.tau_error(tau), wanted, widest)
    for beta in options["scan_betas"]:
        assert_exact_statics(result.scan[beta], exact(case, beta), options["observables"], widest)


def assert_solved(result, case, method, tolerance):
    """The tolerance is that of G. The bar of the entropy comes to nearly twice as much."""
    assert result.method == method and result.converged and result.error <= tolerance
    assert_exact(result, case, min(3 * tolerance, 0.02))


@pytest.mark.parametrize("version, name", RESULTS)
def test_a_result_opens_whole_and_is_right(version, name):
    result = stored(version, name)
    assert_reads_as(result, READINGS[version, name])
    assert_exact(result, name.partition(".")[0], WIDEST[result.method])
    assert "docc" in str(result) and result.method in repr(result)


@pytest.mark.parametrize("version, name", RESULTS)
def test_a_result_can_be_stored_again(version, name, tmp_path):
    result = stored(version, name)
    result.save(tmp_path / "again.h5")
    assert_reads_as(ls.load(tmp_path / "again.h5"), READINGS[version, name.replace("pickle", "h5")])
    assert_reads_as(pickle.loads(pickle.dumps(result)), READINGS[version, name])


def test_a_result_that_passed_through_two_releases_holds_what_the_first_wrote():
    assert_reads_as(stored(2, "purification.from_version_1.h5"), READINGS[1, "purification.h5"])


@pytest.mark.parametrize("name", ["exact.h5", "exact.pickle"])
def test_a_result_keeps_its_band_on_the_real_axis(name):
    """The few levels of its fitted bath would be far off so near the axis."""
    result, omega, height = stored(2, name), np.linspace(-0.3, 0.3, 7), 0.02
    g, sigma = (function(omega, height)["up"].ravel() for function in (result.g_w, result.sigma_w))
    z = omega + 1j * height
    delta = z - result.problem.h_loc0["up"].item() - sigma - 1 / g
    np.testing.assert_allclose(delta, cases.semicircle(z), rtol=1e-3)


@pytest.mark.parametrize("version, name", RESULTS)
def test_a_solve_starts_from_a_result(version, name):
    """A METTS chain is kept short by giving every mode an ancilla."""
    start = stored(version, name)
    options = {} if start.method == "exact" else {"method": start.method, "purify": "all"}
    result = ls.solve(start.problem, start_from=start, tolerance=0.02, seed=1, verbosity=0, **options)
    assert_solved(result, start.method, start.method, 0.02)


@pytest.mark.parametrize(
    "version, name, case",
    [*((version, "problem.pickle", "every_form") for version in FOLDERS), (2, "solved_problem", "exact")],
)
def test_a_problem_opens_whole_and_can_be_solved(version, name, case):
    problem = stored(version, name)
    assert_reads_as(problem, READINGS[version, name])
    assert_reads_as(pickle.loads(pickle.dumps(problem)), READINGS[version, name])
    result = ls.solve(problem, method="purification", tolerance=0.02, verbosity=0)
    assert_solved(result, case, "purification", 0.02)


@needs_dcorelib
@pytest.mark.parametrize("version, name", SOLVERS)
def test_a_solver_opens_whole_is_stored_again_and_solves_on(version, name, tmp_path):
    solver = stored(version, name)
    assert_reads_as(solver, READINGS[version, name])
    assert_exact(solver.result, "one_band", WIDEST["purification"])
    assert "h5" in name or solver.iteration == 7

    assert_reads_as(pickle.loads(pickle.dumps(solver)), READINGS[version, name])
    with archive(tmp_path / "again.h5", "w") as file:
        file["S"] = solver
    with archive(tmp_path / "again.h5", "r") as file:
        assert_reads_as(file["S"], READINGS[version, name])

    solver.G_iw.zero()
    solver.solve(h_int=2 * cases.DOCC, method="purification", tolerance=1e-3, verbosity=0)
    assert_solved(solver.result, "one_band", "purification", 1e-3)
    for block, wanted in exact("one_band").g_iw(IW).items():
        assert np.abs(solver.G_iw[block].data[len(IW) :] - wanted).max() <= 1e-3 * np.abs(wanted).max()


@pytest.mark.parametrize("version, name", OTHERS)
def test_any_other_pickle_opens_whole(version, name):
    thing = stored(version, name)
    assert isinstance(thing, getattr(ls, name, object))
    assert_reads_as(thing, READINGS[version, name])
    assert_reads_as(pickle.loads(pickle.dumps(thing)), READINGS[version, name])


@every_version
def test_functions_and_classes_that_were_pickled_by_name_are_found(version):
    for name, thing in stored(version, "exported.pickle").items():
        assert thing is resolve_name(f"lognmps_solver.{name}")


@every_version
def test_pickled_parts_of_a_result_are_right(version):
    widest = WIDEST["purification"]
    oracle, correlator = exact("purification"), stored(version, "Correlator")
    assert_within_bars(*stored(version, "Value"), oracle.expectation(cases.DOCC), widest)
    assert_within_bars(correlator.tau(TAU), correlator.tau_error(TAU), oracle.correlator(SZ, SZ, TAU), widest)
    assert_exact_statics(stored(version, "Statics"), exact("purification", 1.0), {"docc": cases.DOCC}, widest)
    assert stored(version, "Operator") + 1 == 2 * cases.DOCC + 0.5j * cases.HOP
    for block, bath in cases.BATHS.items():
        np.testing.assert_allclose(stored(version, "BathFit")[block](IW), bath(IW), atol=1e-4)


def test_a_pickled_forecast_prints_its_rows():
    forecast = stored(2, "Forecast")
    assert [row.tolerance for row in forecast] == [1e-2, 1e-4] and forecast[0] == stored(2, "Cost")
    assert [line.split()[:2] for line in str(forecast).splitlines()[1:]] == [
        ["0.01", "exact"],
        ["0.0001", "exact"],
    ]


@every_version
def test_a_pickled_evolution_is_right(version):
    evolution, swap, one = stored(version, "Evolution"), np.eye(4)[[0, 2, 1, 3]], np.eye(2)
    bond = swap / 2 - np.eye(4) / 4
    for time, state, log_norm in zip(cases.CHAIN_TIMES, evolution.states, evolution.log_norms, strict=True):
        wanted = expm(-time * (np.kron(bond, one) + np.kron(one, bond)))[:, 0b010]
        np.testing.assert_allclose(np.exp(log_norm) * np.ravel(state.to_dense()), wanted, atol=1e-8)


def solve_counting_sweeps(job, **changes):
    with patch.object(Sweeper, "sweep", autospec=True, side_effect=Sweeper.sweep) as sweep:
        return ls.solve(job.problem, **job.options | changes), sweep.call_count


FITTED = [0.9863705232, 0.0583748246, 0.9938548474, 0.1954366326, -0.1954366326, 0.706949424]
"""The levels and couplings of "two_orbitals" on the processor that wrote its checkpoints."""


def as_first_fitted(bath):
    """Version 2 hashed ten digits of a fit, and the last depends on the processor and the BLAS."""
    snapped = np.vectorize(lambda x: next((y for y in FITTED if abs(x - y) < 1e-7), x))
    return [snapped(part).tolist() if np.size(part) else part for part in rounded_levels(bath)]


@pytest.fixture
def resume(tmp_path, capsys, monkeypatch):
    """Solves from a copy of a checkpoint, and returns the result, the number of sweeps and the log."""
    monkeypatch.setattr("lognmps_solver._compat.purifications.rounded_levels", as_first_fitted)

    def resumed(version, name, **changes):
        job, path = CHECKPOINTS[version, name], cases.copy(version, f"{name}.checkpoint", tmp_path / "copy")
        result, sweeps = solve_counting_sweeps(job, checkpoint=path, **changes)
        assert_solved(result, job.case, name.partition("_")[0], (job.options | changes)["tolerance"])
        assert list(result.scan) == job.options.get("scan_betas", [])
        log = capsys.readouterr().out
        assert "resuming from the checkpoint" in log
        return result, sweeps, log

    return resumed


@pytest.mark.parametrize("state", ["finished", "unfinished"])
def test_a_purification_of_version_1_resumes(state, resume):
    """Its runs have other settings than the pilots of later releases, so those still sweep."""
    assert "using the checkpoint's runs" in resume(1, f"purification_{state}")[2]


@pytest.mark.parametrize(
    "version, name",
    [(1, "metts_finished"), *(key for key in CHECKPOINTS if key[0] > 1 and "unfinished" not in key[1])],
)
def test_a_finished_solve_is_not_repeated(version, name, resume, monkeypatch):
    """Only the search for states that its chains have missed is new."""
    monkeypatch.setattr(sampling, "look_around", lambda ensemble, *_: setattr(ensemble, "neighbours", []))
    assert resume(version, name)[1] == 0


@pytest.mark.parametrize("name, share", [("purification_unfinished", 0.1), ("metts_unfinished", 0.5)])
def test_an_unfinished_solve_keeps_its_work(name, share, resume, monkeypatch):
    """The last rung alone takes an eighth of the sweeps, so its trajectory must be continued too. Fresh
    samples of these two orbitals are given the first step of the old ones, so that their sweeps can be
    compared. Both solves measure the fewest neighbours, since that work comes after the checkpoint."""
    monkeypatch.setattr("lognmps_solver._methods.metts.walks._FIRST_PANEL_RATIO", 2.0)
    monkeypatch.setattr("lognmps_solver._methods.metts.unvisited._MOST_OUTLIERS", 8)
    _, from_scratch = solve_counting_sweeps(CHECKPOINTS[2, name], verbosity=0)
    assert 0 < resume(2, name)[1] < share * from_scratch


@pytest.mark.parametrize(
    "version, name, samples",
    [
        (1, "metts_finished", 117),
        (1, "metts_unfinished", 40),
        (2, "metts_finished", 32),
        (2, "metts_two_ranks", 32),
        (2, "metts_unfinished", 24),
    ],
)
def test_metts_resumes_with_its_samples(version, name, samples, resume):
    result, _, log = resume(version, name, tolerance=0.2)
    assert re.findall(r"keeping (\d+) samples", log) == [str(samples)] and result.n_samples >= samples


def test_the_default_method_continues_metts(resume):
    """Its chains have the default `purify`, since any other would choose METTS by itself."""
    _, _, log = resume(1, "metts_default", method=None, tolerance=0.2)
    assert re.search(r"keeping [1-9]\d* samples", log)
