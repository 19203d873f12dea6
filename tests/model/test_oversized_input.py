import itertools

import numpy as np
import pytest
from exact import Exact
from numpy.testing import assert_allclose

import lognmps_solver as ls

UP, DN = ls.n("up", 0), ls.n("dn", 0)
HUGE = np.broadcast_to(0.0, (10**6, 10**6))


def anderson(level=-0.7, beta=3.0, u=2.0, coupling=0.5):
    bath = ls.Bath([0.3], [coupling])
    return ls.ImpurityProblem(beta, {"up": level, "dn": level}, u * UP * DN, {"up": bath, "dn": bath})


def by_solver(level):
    ls.Solver(3.0, [("up", 1)], n_iw=20, n_tau=41, delta_interface=True).solve(h_int=0, h_loc0=[level])


@pytest.mark.parametrize(
    ("cause", "call"),
    [
        ("too many orbitals in u: 65", lambda: ls.h_int_tensor(np.broadcast_to(1.0, (65,) * 4))),
        ("too many terms", lambda: ls.h_int_tensor(np.broadcast_to(1.0, (30,) * 4))),
        ("too many orbitals in u_same", lambda: ls.h_int_density(HUGE, HUGE)),
        ("every spin: 66", lambda: ls.h_int_kanamori(33, 1.0, 0.1)),
        ("every spin", lambda: ls.h_int_density([[0.0]], [[1.0]], spins=["s"] * 10**5)),
        ("factors in a power", lambda: UP**10**12),
        ("j reaches", lambda: ls.h_int_kanamori(2, 1.0, 1e308)),
        ("too many orbitals in h_loc0", lambda: anderson(HUGE)),
        ("too many orbitals in h_loc0", lambda: anderson([[0.0] * 10**6] * 10**6)),
        ("too many orbitals in h_loc0", lambda: anderson(range(10**30))),
        ("too many numbers in h_loc0", lambda: by_solver(HUGE)),
        ("h_loc0.*reaches 1e.308", lambda: anderson(1e308)),
        ("h_loc0.*reaches 1e.308", lambda: by_solver(1e308)),
        ("largest energy", lambda: ls.solve(anderson(1e30))),
        ("h_int reaches", lambda: anderson(u=1e308)),
        ("delta.*reaches", lambda: anderson(coupling=1e200)),
        ("beta must lie", lambda: anderson(beta=1e-300)),
    ],
)
def test_oversized_problems_are_refused(cause, call):
    with pytest.raises(ls.InputError, match=cause):
        call()


@pytest.mark.parametrize(
    ("cause", "options"),
    [
        ("too many scan_betas", {"scan_betas": np.linspace(1, 2, 10**5)}),
        ("too many scan_betas", {"scan_betas": itertools.repeat(1.0)}),
        ("scan_betas holds 1e-300", {"scan_betas": [1e-300]}),
        ("too many observables:", {"observables": dict.fromkeys(map(str, range(10**5)), UP)}),
        ("too many correlators:", {"correlators": dict.fromkeys(map(str, range(10**5)), (UP, DN))}),
        (
            "at all scan_betas",
            {"observables": dict.fromkeys(map(str, range(2000)), UP), "scan_betas": np.linspace(1, 2, 2000)},
        ),
        ("too many threads", {"threads": 10**10}),
        ("max_time contains NaN", {"max_time": np.nan}),
    ],
)
def test_oversized_options_are_refused(cause, options):
    with pytest.raises(ls.InputError, match=cause):
        ls.solve(anderson(), **options)


@pytest.mark.parametrize("size", [1e300, np.inf, 10**400], ids=["large", "infinite", "integer"])
def test_a_limit_that_is_never_reached_is_none(size):
    limits = dict.fromkeys(["max_memory", "max_time", "max_bond", "n_samples"], size)
    result = ls.solve(anderson(), method="purification", verbosity=0, **limits)
    iw = 1j * np.pi / 3 * np.arange(1, 40, 2)
    assert result.converged
    assert_allclose(result.g_iw(iw)["up"], Exact(anderson()).g_iw(iw)["up"], atol=5e-4)


def test_a_far_level_does_not_erase_the_bath_of_another_block():
    tau = np.linspace(0, 3, 101)
    values = -np.exp(-0.3 * tau)[:, None, None] * [[0.1, 0.05], [0.05, 0.1]]
    problem = ls.ImpurityProblem(3.0, {"far": 1e10, "a": np.eye(2)}, 0, {"a": ls.TauData(tau, values)})
    assert_allclose(problem.delta["a"].values, values)
