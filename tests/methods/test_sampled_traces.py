"""Three- and four-point functions by METTS, against dense diagonalisation."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from cluster import Cluster
from dense import Dense
from four_point import (
    BETA,
    POINTS,
    SMALL,
    assert_within_bars,
    complex_orbitals,
    exact_ph,
    frequencies,
    legs,
    solve,
)
from problems import DOCC, SZ, one_band

import lognmps_solver as ls
from lognmps_solver._solve import multipoint, trace_samples

UP, DN = ("up", 0), ("dn", 0)
PAIR = ("up", "dn")
SAMPLED = {"method": "metts", "purify": "impurity", "seed": 1}
SYMMETRIC = one_band(BETA, level=-0.7, delta=ls.Bath([0.2], [0.5]))


def assert_g2_within_bars(result, dense, largest, pair=PAIR):
    function, points = result.two_particle[pair], frequencies(*POINTS.T, dense.beta)
    exact = exact_ph(dense, [(pair[0], 0)] * 2 + [(pair[1], 0)] * 2)
    values, bars = function.iw(*points).ravel(), function.iw_error(*points).ravel()
    assert_within_bars(values, exact, bars, largest * np.abs(exact).max())


@pytest.mark.parametrize("problem", [SMALL, SYMMETRIC], ids=["in a field", "with a spin flip"])
def test_g2_and_any_operators(problem):
    asked = {
        "density": (*legs(UP, UP, UP, UP)[:2], ls.n(*DN)),
        "bosonic": (SZ, DOCC, SZ + 1j * DOCC, ls.n(*UP)),
    }
    result, dense = (
        solve(problem, two_particle=[PAIR], multipoint=asked, tolerance=2e-2, **SAMPLED),
        Dense(problem),
    )
    assert result._record.multipoint.errors["sampling"] > 0 and "samples at bond" in str(result)
    assert_g2_within_bars(result, dense, 3e-2)
    w, nu, nu2 = frequencies(*POINTS.T)
    for name, points in (("density", (-nu, nu + w)), ("bosonic", (w, nu + nu2, -w))):
        function = result.multipoint[name]
        exact = np.array([dense.iw(asked[name], point) for point in zip(*points, strict=True)])
        assert_within_bars(
            function.iw(*points), exact, function.iw_error(*points), 4e-2 * np.abs(exact).max()
        )
        times = np.random.default_rng(1).uniform(0, BETA, (len(points), 20))
        exact = [dense.tau(asked[name], point) for point in times.T]
        assert_within_bars(function.tau(*times), exact, function.tau_error(*times), 2e-2)


def test_with_all_ancillas_there_is_no_noise():
    result = solve(SMALL, two_particle=[PAIR], method="metts", purify="all", tolerance=1e-4)
    assert result._record.multipoint.errors["sampling"] == 0
    assert_g2_within_bars(result, Dense(SMALL), 2e-4)


def test_without_any_ancilla():
    """Here the bar is all scatter, so the mean of three seeds is judged, by its own smaller bar."""
    dense, options = Dense(SYMMETRIC), SAMPLED | {"purify": "none", "two_particle": [PAIR], "tolerance": 0.1}
    found = [solve(SYMMETRIC, **options | {"seed": seed}).two_particle[PAIR] for seed in (1, 2, 3)]
    points, exact = frequencies(*POINTS.T, dense.beta), exact_ph(dense, [UP, UP, DN, DN])
    mean = np.mean([each.iw(*points).ravel() for each in found], axis=0)
    bars = np.linalg.norm([each.iw_error(*points).ravel() for each in found], axis=0) / len(found)
    assert_within_bars(mean, exact, bars, 0.15 * np.abs(exact).max() / np.sqrt(len(found)))


def test_the_vertex():
    result = solve(SYMMETRIC, two_particle=[PAIR], vertex=True, tolerance=3e-2, method="metts", purify="all")
    function, dense, points = result.two_particle[PAIR], Dense(SYMMETRIC), POINTS[[2, 4, 6]]
    w, nu, nu2 = frequencies(*points.T)
    g = [dense.exact.g_iw(z)["up"].ravel() for z in (nu, nu + w, nu2, nu2 + w)]
    exact = (BETA * (w == 0) * g[0] * g[2] - exact_ph(dense, [UP, UP, DN, DN], points)) / np.prod(g, axis=0)
    assert_within_bars(
        function.vertex(w, nu, nu2).ravel(), exact, function.vertex_error(w, nu, nu2).ravel(), 0.5
    )
    assert function.vertex(*frequencies(10**6, 3 * 10**6, -7 * 10**6)).item() == pytest.approx(2.0, abs=1e-4)


def test_a_complex_hybridization():
    problem, operators = complex_orbitals(), legs(("a", 0), ("a", 1), ("a", 1), ("a", 1))
    function = solve(problem, multipoint={"x": operators}, tolerance=5e-2, **SAMPLED).multipoint["x"]
    w, nu, nu2 = frequencies(*POINTS.T, problem.beta)
    points, dense = (-nu, nu + w, -nu2 - w), Dense(problem)
    exact = np.array([dense.iw(operators, point) for point in zip(*points, strict=True)])
    assert_within_bars(function.iw(*points), exact, function.iw_error(*points), 0.1 * np.abs(exact).max())


def test_a_function_that_vanishes():
    asked = {"x": (ls.c(*UP), ls.c(*DN), DOCC)}
    assert solve(SMALL, multipoint=asked, tolerance=0.1, **SAMPLED).multipoint["x"].tau(1.0, 2.0) == 0


def test_ranks_checkpoints_and_files(tmp_path, monkeypatch):
    options = {"two_particle": [PAIR], "tolerance": 0.1, "checkpoint": tmp_path / "work", **SAMPLED}
    cluster, points = Cluster(4), frequencies(*POINTS.T)
    result = cluster.solve(SYMMETRIC, **options)
    assert len({rank for rank, task, _ in cluster.orders if task is trace_samples.cut_task}) == 3
    assert_g2_within_bars(result, Dense(SYMMETRIC), 0.15)
    monkeypatch.setattr(trace_samples, "cut_task", None)
    monkeypatch.setattr(trace_samples, "stroll", None)
    again = Cluster(4).solve(SYMMETRIC, **options)
    np.testing.assert_allclose(again.two_particle[PAIR].iw(*points), result.two_particle[PAIR].iw(*points))
    result.save(tmp_path / "result.h5")
    assert str(ls.load(tmp_path / "result.h5")) == str(result)


def test_too_few_samples_are_named():
    with pytest.warns(ls.ConvergenceWarning) as caught:
        result = ls.solve(SYMMETRIC, two_particle=[PAIR], tolerance=1e-2, n_samples=8, verbosity=0, **SAMPLED)
    assert "four-point functions" in str(caught[-1].message) and "raise n_samples" in str(caught[-1].message)
    assert not result.converged
    assert_g2_within_bars(result, Dense(SYMMETRIC), 1.0)


@pytest.mark.parametrize("max_bond, is_sampled", [(8, True), (64, False)])
def test_sampling_takes_over_where_no_purification_fits(monkeypatch, max_bond, is_sampled):
    """As under method="auto" once METTS has given G."""
    answers = multipoint.multipoint_answers

    def unforced(judge, *others):
        *others, of_g = others
        return answers(judge, *others, replace(of_g, method="another"))

    monkeypatch.setattr(sys.modules["lognmps_solver._solve.solve"], "multipoint_answers", unforced)
    result = solve(SYMMETRIC, two_particle=[PAIR], tolerance=1e-2, max_bond=max_bond, **SAMPLED)
    assert bool(result._record.multipoint.samples) == is_sampled
    assert_g2_within_bars(result, Dense(SYMMETRIC), 0.1)
