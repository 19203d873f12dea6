"""Three- and four-point functions against closed forms and dense diagonalisation."""

import pickle
from itertools import product

import numpy as np
import pytest
from cluster import Cluster
from dense import Dense
from four_point import (
    BETA,
    FROM_UP,
    POINTS,
    SMALL,
    assert_within_bars,
    complex_orbitals,
    exact_ph,
    frequencies,
    legs,
    solve,
)
from problems import DOCC, SZ, falicov_kimball, one_band

import lognmps_solver as ls
from lognmps_solver._solve import trace_runs


def test_the_vertex_of_the_hubbard_atom():
    """The closed form at half filling, as in Hafermann et al., EPL 85, 27007."""
    u, result = 2.0, solve(one_band(BETA, delta=None), two_particle=FROM_UP, vertex=True, tolerance=1e-6)
    indices = np.array([-2000, -7, -2, -1, 0, 1, 3, 500])
    w, nu, nu2 = (x.imag for x in frequencies(*np.meshgrid(indices, indices, indices, indexing="ij")))
    a, b, c, d = nu, nu + w, nu2 + w, nu2

    def dressed(x):
        return 1 + u**2 / (4 * x**2)

    static, fermi = BETA * u**2 / 4, 1 / (1 + np.exp(BETA * u / 2))
    direct, crossed, paired = w == 0, nu == nu2, np.abs(nu + nu2 + w) < 1e-9
    same = static * (1.0 * crossed - direct) * dressed(a) * dressed(c)
    opposite = u - u**3 / 8 * (a**2 + b**2 + c**2 + d**2) / (a * b * c * d) - 3 * u**5 / (16 * a * b * c * d)
    opposite -= static * fermi * (2 * paired + direct) * dressed(b) * dressed(c)
    opposite += static * (1 - fermi) * (2 * crossed + direct) * dressed(a) * dressed(c)
    for spin, exact in (("up", same), ("dn", opposite)):
        function, points = result.two_particle["up", spin], (1j * w, 1j * nu, 1j * nu2)
        values, bars = function.vertex(*points), function.vertex_error(*points)
        assert_within_bars(
            values[..., 0, 0, 0, 0], exact, bars[..., 0, 0, 0, 0], 1e-6 * np.abs(opposite).max()
        )


@pytest.fixture(scope="module")
def dense():
    return Dense(SMALL)


@pytest.fixture(scope="module", params=["auto", "purification"])
def small(request):
    asked = {"density": (*legs(("up", 0), ("up", 0), ("up", 0), ("up", 0))[:2], ls.n("dn", 0))}
    asked["bosonic"] = SZ, DOCC, SZ + 1j * DOCC, ls.n("up", 0)
    return solve(
        SMALL, two_particle=FROM_UP, vertex=True, multipoint=asked, tolerance=1e-4, method=request.param
    )


@pytest.mark.parametrize("first, second", FROM_UP)
def test_both_channels_and_orders(small, dense, first, second):
    function, (w, nu, nu2) = small.two_particle[first, second], frequencies(*POINTS[:5].T)
    a, b = (first, 0), (second, 0)
    for order, modes in (("AABB", (a, a, b, b)), ("ABBA", (a, b, b, a))):
        for channel, phases in (("ph", (-nu, nu + w, -nu2 - w)), ("pp", (-nu, w - nu2, nu - w))):
            exact = [dense.iw(legs(*modes), point) for point in zip(*phases, strict=True)]
            values, bars = (
                f(w, nu, nu2, channel=channel, order=order).ravel() for f in (function.iw, function.iw_error)
            )
            assert_within_bars(values, exact, bars, 1e-3)
        times = np.random.default_rng(0).uniform(0, BETA, (3, 30))
        times[:, :4] = [[0, 1, BETA, 2], [0, 1, 0, 3], [0, 4, BETA, 3]]
        exact = [dense.tau(legs(*modes), point) for point in times.T]
        assert_within_bars(
            function.tau(*times, order=order).ravel(),
            exact,
            function.tau_error(*times, order=order).ravel(),
            1e-4,
        )


def test_any_operators(small, dense):
    w, nu, nu2 = frequencies(*POINTS.T)
    for name, points in (("density", (-nu, nu + w)), ("bosonic", (w, nu + nu2, -w))):
        function, operators = small.multipoint[name], small.options["multipoint"][name]
        exact = np.array([dense.iw(operators, point) for point in zip(*points, strict=True)])
        assert_within_bars(
            function.iw(*points), exact, function.iw_error(*points), 2e-4 * np.abs(exact).max()
        )
        times = np.random.default_rng(1).uniform(0, BETA, (len(points), 20))
        exact = [dense.tau(operators, point) for point in times.T]
        assert_within_bars(function.tau(*times), exact, function.tau_error(*times), 1e-4)


def test_the_vertex_tends_to_u_and_its_error_does_not_grow(small, dense):
    function, points = small.two_particle["up", "dn"], POINTS[[2, 4, 6]]
    w, nu, nu2 = frequencies(*points.T)
    g = [
        dense.exact.g_iw(z)[spin].ravel()
        for spin, z in (("up", nu), ("up", nu + w), ("dn", nu2), ("dn", nu2 + w))
    ]
    connected = exact_ph(dense, [("up", 0)] * 2 + [("dn", 0)] * 2, points) - BETA * (w == 0) * g[0] * g[2]
    bars = function.vertex_error(w, nu, nu2).ravel()
    assert_within_bars(function.vertex(w, nu, nu2).ravel(), -connected / np.prod(g, axis=0), bars, 2e-3)
    far = frequencies(10**6, 3 * 10**6, -7 * 10**6)
    assert (
        function.vertex(*far).item() == pytest.approx(2.0, abs=1e-5)
        and function.vertex_error(*far) <= bars[0]
    )
    assert small.two_particle["up", "up"].vertex(*far).item() == pytest.approx(0.0, abs=1e-5)


def test_sums_over_frequencies_give_the_three_point_function_and_chi():
    up, dn = ls.n("up", 0), ls.n("dn", 0)
    asked = {"multipoint": {"x": (ls.c_dag("up", 0), ls.c("up", 0), dn)}, "correlators": {"x": (up, dn)}}
    result = solve(SMALL, two_particle=[("up", "dn")], tolerance=1e-5, **asked)
    w, nu, _ = frequencies(1, np.arange(-120, 120), 0)

    def summed(values):
        """Over the last axis. What lies beyond a window falls as the inverse of its width."""
        return (2 * values.sum(axis=-1) - values[..., 60:180].sum(axis=-1)) / BETA

    g2 = result.two_particle["up", "dn"].iw(w, nu[118:122, None], nu)[..., 0, 0, 0, 0]
    three = result.multipoint["x"].iw(-nu, nu + w)
    assert summed(g2) == pytest.approx(three[118:122], abs=1e-4) and np.abs(three).max() > 0.2
    assert summed(three) == pytest.approx(result.correlators["x"].iw([w]).item(), abs=1e-4)


@pytest.mark.parametrize("method", ["auto", "purification"])
def test_two_orbitals_with_a_complex_hybridization(method):
    problem = complex_orbitals()
    result, dense = (
        solve(problem, two_particle=[("a", "a")], vertex=method == "auto", method=method),
        Dense(problem),
    )
    function, (w, nu, nu2) = result.two_particle["a", "a"], frequencies(*(points := POINTS[[1, 4]]).T, 4.0)
    exact = [exact_ph(dense, [("a", i) for i in indices], points) for indices in product(range(2), repeat=4)]
    exact = np.transpose(exact).reshape(-1, 2, 2, 2, 2)
    assert_within_bars(
        function.iw(w, nu, nu2), exact, function.iw_error(w, nu, nu2), 2e-3 * np.abs(exact).max()
    )
    inverse = [np.linalg.inv(dense.exact.g_iw(z[1:])["a"][0]) for z in (nu, nu + w, nu2 + w, nu2)]
    vertex = -np.einsum("ijkl,ia,bj,kc,dl->abcd", exact[1], *inverse)
    assert_within_bars(
        function.vertex(w, nu, nu2)[1],
        vertex,
        function.vertex_error(w, nu, nu2)[1],
        0.02 if method == "auto" else 1,
    )


def test_a_continuous_bath():
    """Falicov and Kimball's electrons are free in either state of the frozen level."""
    problem, _, frozen = falicov_kimball(BETA)
    result = solve(problem, two_particle=[("up", "up")], tolerance=1e-3)
    w, nu, nu2 = frequencies(*np.meshgrid(np.arange(3), np.arange(-8, 8), np.arange(-8, 8), indexing="ij"))

    def wick(shift):
        g = [1 / (z + 0.3 - shift - problem.delta["up"](z).reshape(z.shape)) for z in (nu, nu2, nu + w)]
        return BETA * g[0] * ((w == 0) * g[1] - (nu == nu2) * g[2])

    exact, function = (1 - frozen) * wick(0) + frozen * wick(1.0), result.two_particle["up", "up"]
    values, bars = (f(w, nu, nu2).reshape(exact.shape) for f in (function.iw, function.iw_error))
    assert_within_bars(values, exact, bars, 1.5e-3 * np.abs(exact).max())


def test_with_a_boson():
    bath, charge = ls.Bath([0.1], [0.4]), ls.n("up", 0) + ls.n("dn", 0)
    problem = ls.ImpurityProblem(
        BETA, {"up": -0.5, "dn": -0.5}, 2 * DOCC, {"up": bath}, [ls.Boson(3.0, 0.7 * charge)]
    )
    function, points = solve(problem, two_particle=True).two_particle["up", "dn"], frequencies(*POINTS[:4].T)
    exact = exact_ph(Dense(problem, [7]), [("up", 0)] * 2 + [("dn", 0)] * 2, POINTS[:4])
    assert_within_bars(
        function.iw(*points).ravel(), exact, function.iw_error(*points).ravel(), 2e-3 * np.abs(exact).max()
    )


def test_a_truncated_purification_has_honest_bars():
    problem = one_band(10.0, level=-0.8, delta=ls.Bath([-0.6, 0.05, 0.5], [0.35, 0.25, 0.3]))
    with pytest.warns(ls.ConvergenceWarning, match="raise max_bond"):
        result = ls.solve(
            problem, two_particle=[("up", "dn")], method="purification", max_bond=32, verbosity=0
        )
    function, points = result.two_particle["up", "dn"], frequencies(*POINTS.T, 10.0)
    exact = solve(problem, two_particle=[("up", "dn")], tolerance=1e-5).two_particle["up", "dn"].iw(*points)
    assert_within_bars(function.iw(*points), exact, function.iw_error(*points), 0.1 * np.abs(exact).max())


@pytest.mark.parametrize("method", ["auto", "purification"])
def test_functions_that_vanish(method):
    problem = one_band(BETA, u=0.0, level=0.2, delta=ls.Bath([0.2], [0.5]))
    forbidden = solve(problem, multipoint={"x": (ls.c("up", 0), ls.c("dn", 0), DOCC)}, method=method)
    assert forbidden.multipoint["x"].tau(1.0, 2.0) == 0
    result = solve(
        problem, multipoint={"x": (SZ, DOCC, DOCC)}, two_particle=FROM_UP[:1], vertex=True, method=method
    )
    assert abs(result.multipoint["x"].iw(0, 0)) < 1e-6
    function, points = result.two_particle["up", "up"], frequencies(*POINTS.T)
    assert not function.vertex(*points).any() and np.abs(function.iw(*points, connected=True)).max() < 1e-5


def test_symmetries_save_traces():
    def traces(problem):
        table = solve(problem, two_particle=True, tolerance=0.1)._record.multipoint.traces.table
        return sum(len(each.operators) == 4 for each in table.measured)

    assert traces(one_band(BETA, delta=None)) < traces(SMALL) < 4 * 6


def test_files(small, tmp_path):
    small.save(tmp_path / "result.h5")
    points = frequencies(*POINTS.T)
    for copy in (ls.load(tmp_path / "result.h5"), pickle.loads(pickle.dumps(small))):
        assert copy.options == small.options and str(copy) == str(small)
        for name in ("iw", "iw_error", "vertex", "vertex_error"):
            ours, theirs = (getattr(each.two_particle["up", "dn"], name)(*points) for each in (copy, small))
            np.testing.assert_allclose(ours, theirs, rtol=1e-12)
        assert copy.multipoint["density"].tau(1.0, 2.0) == small.multipoint["density"].tau(1.0, 2.0)


def test_ranks_and_checkpoints(dense, tmp_path, monkeypatch):
    options = {"two_particle": [("up", "dn")], "method": "purification", "checkpoint": tmp_path / "work"}
    cluster, points = Cluster(4), frequencies(*POINTS.T)
    function = cluster.solve(SMALL, **options).two_particle["up", "dn"]
    assert len({rank for rank, task, _ in cluster.orders if task is trace_runs.ket_task}) == 3
    exact = exact_ph(dense, [("up", 0)] * 2 + [("dn", 0)] * 2)
    assert_within_bars(function.iw(*points).ravel(), exact, function.iw_error(*points).ravel(), 1e-2)
    monkeypatch.setattr(trace_runs, "thermal_task", None)
    np.testing.assert_allclose(
        solve(SMALL, **options).two_particle["up", "dn"].iw(*points), function.iw(*points)
    )


def test_a_forecast_includes_them():
    plain, both = (ls.forecast(SMALL, [1e-3], two_particle=asked)[0] for asked in (False, True))
    assert both.tolerance == 1e-3 and both.seconds > plain.seconds + 1


def test_without_time_they_are_missing_and_that_is_said():
    with pytest.warns(ls.ConvergenceWarning) as caught:
        result = ls.solve(one_band(20.0), two_particle=True, max_time=1e-3, verbosity=0)
    assert "were not finished: raise max_time" in str(caught[-1].message)
    assert not result.converged and not result.two_particle and result.multipoint_error is None


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"two_particle": [("up", "down")]}, "no pair of the blocks"),
        ({"two_particle": "up"}, "True or a list"),
        ({"vertex": "yes"}, "True or False"),
        ({"multipoint": {"x": (DOCC, DOCC)}}, "three or four"),
        ({"multipoint": {"x": (DOCC, DOCC, ls.c("up", 0))}}, "odd number"),
        ({"multipoint": {"x": (DOCC, ls.c("up", 0), 1 + ls.c_dag("up", 0))}}, "even or odd"),
    ],
)
def test_bad_requests_are_refused(options, cause):
    with pytest.raises(ls.InputError, match=cause):
        ls.solve(SMALL, **options)


def test_bad_points_are_refused(small):
    function, (w, nu, _) = small.two_particle["up", "dn"], frequencies(1, np.arange(10**4), 0)
    for call, cause in (
        (lambda: function.iw(nu, nu, nu), "omega must hold bosonic"),
        (lambda: function.iw(w, w, nu), "nu must hold fermionic"),
        (lambda: function.iw(w, nu, nu, channel="px"), "channel"),
        (lambda: function.iw(w, nu[:, None], nu), "box of shape"),
        (lambda: function.iw(w, nu[:2], nu[:3]), "broadcast"),
        (lambda: function.tau(0, 0, 7.0), "between 0 and beta"),
        (lambda: small.multipoint["density"].iw(nu), "takes 2 arguments"),
    ):
        with pytest.raises(ls.InputError, match=cause):
            call()
