"""Options, limits and warnings of `solve`."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from exact import Exact
from problems import DOCC, assert_agrees, matsubara, one_band, relative_error, small_anderson, solve

import lognmps_solver as ls
from lognmps_solver._results.checks import violations
from lognmps_solver._runtime import clock


@pytest.fixture(scope="module")
def result():
    return solve(small_anderson(), correlators={"dd": (DOCC, DOCC)})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerence": 1e-3}, "did you mean 'tolerance'"),
        ({"method": "METTS"}, "did you mean 'metts'"),
        ({"stepper": 3}, "unknown stepper"),
        ({"purify": "some"}, "unknown purify"),
        ({"purify": -1}, "purify"),
        ({"tolerance": 0}, "tolerance"),
        ({"tolerance": float("nan")}, "tolerance"),
        ({"tolerance": 1e-14}, "tolerance must lie between"),
        ({"max_time": -1}, "max_time"),
        ({"n_samples": 2.5}, "n_samples"),
        ({"max_bond": 0}, "max_bond"),
        ({"seed": -1}, "seed"),
        ({"comm": "world"}, "communicator"),
        ({"observables": [DOCC]}, "dict"),
        ({"observables": {"x": ls.n("top", 0)}}, "unknown block 'top'"),
        ({"observables": {"x": ls.c("up", 0)}}, "odd number"),
        ({"correlators": {"x": DOCC}}, "pair"),
        ({"scan_betas": [100.0]}, "colder"),
        ({"scan_betas": [1.0], "method": "metts"}, "purification"),
        ({"start_from": "old.h5"}, "Result"),
        ({"checkpoint": 7}, "path"),
    ],
)
def test_bad_options_name_the_cause(options, message):
    with pytest.raises(ls.InputError, match=message):
        ls.solve(small_anderson(), **options)


def test_results_refuse_foreign_frequencies_and_times(result):
    with pytest.raises(ls.InputError, match="not fermionic"):
        result.g_iw([1j])
    with pytest.raises(ls.InputError, match="bosonic"):
        result.correlators["dd"].iw(matsubara(8.0))
    with pytest.raises(ls.InputError, match="between 0 and beta"):
        result.g_tau([8.1])


def test_a_result_pickles(result):
    iw = matsubara(8.0)
    assert np.array_equal(
        pickle.loads(pickle.dumps(result)).g_iw_error(iw)["up"], result.g_iw_error(iw)["up"]
    )


def test_dysons_equation_holds_with_the_callers_delta():
    iw = matsubara(8.0, 100)
    delta = 0.2 / (iw - 0.3) + 0.1 / (iw + 0.5) + 1e-5 * np.random.default_rng(0).normal(size=100) / iw
    result = solve(one_band(8.0, delta=ls.MatsubaraData(iw, delta)))
    assert 1 / result.g_iw(iw)["up"][:, 0, 0] == pytest.approx(
        iw + 1 - delta - result.sigma_iw(iw)["up"][:, 0, 0], abs=1e-10
    )


@pytest.mark.parametrize("method", ["purification", "metts"])
@pytest.mark.parametrize(
    ("limit", "advice"), [({"max_bond": 8}, "raise max_bond"), ({"max_memory": 1e-4}, "memory")]
)
def test_a_limit_gives_an_honest_answer_and_its_name(method, limit, advice):
    bath = ls.Bath([-0.9, -0.3, 0.1, 0.6], [0.4, 0.3, 0.25, 0.35])
    problem = one_band(20.0, level=-0.7, delta=bath)
    ancillas = {"purify": 3} if method == "metts" else {}
    with pytest.warns(ls.ConvergenceWarning, match=advice):
        result = solve(problem, method=method, tolerance=1e-6, n_samples=8, seed=1, **limit, **ancillas)
    assert not result.converged and result.bond_dimension <= limit.get("max_bond", 100)
    assert_agrees(result, Exact(problem), 4, largest=0.2 if "max_bond" in limit else 0.03)


@pytest.mark.parametrize("method", ["purification", "metts"])
@pytest.mark.parametrize("ticks", [1, 2500])
def test_max_time_returns_the_best_finished_answer(monkeypatch, method, ticks):
    """The clock counts how often it is read, so that the test does not depend on the machine."""
    readings = iter(range(10**9))
    monkeypatch.setattr(clock.Clock, "elapsed", property(lambda self: next(readings)))
    problem, iw = small_anderson(), matsubara(8.0)
    with pytest.warns(ls.ConvergenceWarning, match="raise max_time"):
        result = solve(
            problem,
            method=method,
            tolerance=1e-8,
            max_time=ticks // (5 if method == "purification" else 1) + 1,
            seed=1,
        )
    assert not result.converged
    assert relative_error(result.g_iw(iw), Exact(problem).g_iw(iw)) < 3 * result.error


def test_an_unfittable_delta_is_not_reported_as_converged():
    iw = matsubara(8.0, 100)
    delta = 0.3 / (iw - 0.4) - 0.004 / (iw + 0.2)
    with pytest.warns(ls.ConvergenceWarning, match="no bath fits"):
        result = solve(one_band(8.0, delta=ls.MatsubaraData(iw, delta)), tolerance=1e-5)
    assert not result.converged and result.errors["bath"] > 1e-4


def test_a_similar_problem_starts_from_the_settings_that_worked():
    first = solve(small_anderson(30.0), tolerance=1e-5)
    problem = small_anderson(30.0, field=0.12)
    second = solve(problem, tolerance=1e-5, start_from=first)
    assert second.converged and len(second._record.history) < len(first._record.history)
    assert_agrees(second, Exact(problem), 3)


def test_threads_change_nothing():
    one, two = (solve(one_band(20.0), threads=count).g_iw(matsubara(20.0)) for count in (1, 2))
    assert relative_error(one, two) < 1e-8


def test_the_checks_catch_a_corrupted_result(result):
    iw = matsubara(8.0)
    assert violations(result, iw) == []
    mean = result._record.mean.copy()
    result._dyson.layout.view(mean, ("green", 0))[:, 1, 1] *= -1
    found = violations(ls.Result(result.problem, result._options, replace(result._record, mean=mean)), iw)
    assert any("not causal" in text for text in found) and any("density differs" in text for text in found)


def test_verbosity(capsys):
    solve(small_anderson(), tolerance=1e-2)
    assert capsys.readouterr() == ("", "")
    ls.solve(small_anderson(), tolerance=1e-2, observables={"docc": DOCC})
    text = capsys.readouterr().out
    assert "exact diagonalisation (chosen automatically) on 1 process" in text and "docc" in text


def test_a_result_no_longer_depends_on_the_callers_function():
    weight, iw = 0.2, matsubara(8.0)
    result = solve(one_band(8.0, delta=lambda z: weight / (z - 0.3)))
    weight = 0.9
    exact = Exact(one_band(8.0, delta=ls.Bath([0.3], [0.2**0.5])))
    assert relative_error(pickle.loads(pickle.dumps(result)).g_iw(iw), exact.g_iw(iw)) < 1e-3
