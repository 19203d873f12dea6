"""CT-HYB's `tail_fit`, `util` and `multiplet_tools`, against exact answers and against the originals."""

import numpy as np
import pytest
from exact import Exact
from triqs_support import SPINS, arrays, distance, frequencies, needs_triqs, solved

import lognmps_solver as ls
from lognmps_solver._triqs.containers import native_operator
from lognmps_solver.cthyb.multiplet_tools import multiplet_analysis
from lognmps_solver.cthyb.tail_fit import green_high_frequency_moments, sigma_high_frequency_moments, tail_fit
from lognmps_solver.cthyb.util import orbital_occupations

IW = frequencies(5.0, 100)
U, J = 3.0, 0.5
TWO_ORBITALS = [("up", 2), ("down", 2)]
KANAMORI = ls.h_int_kanamori(2, U, J, spins=("up", "down"))
MIXED = np.array([[-2.0, 0.3 + 0.2j], [0.3 - 0.2j, -1.6]])


def original(name):
    return pytest.importorskip(f"triqs_cthyb.{name}")


def series(order, noise=0.0):
    """A BlockGf with random Hermitian moments up to this order, and those."""
    rng, sigma, moments = np.random.default_rng(order), ls.Solver(5.0, [("a", 2), ("b", 1)], 100, 11).G_iw, {}
    for name, g in sigma:
        x = rng.normal(size=(order + 1, *g.data.shape[1:], 2)) @ [1, 1j]
        moments[name] = x + x.conj().swapaxes(1, 2)
        g.data[...] = sum(m / IW[:, None, None] ** k for k, m in enumerate(moments[name]))
        g.data[...] += noise * rng.normal(size=(*g.data.shape, 2)) @ [1, 1j]
    return sigma, moments


@pytest.mark.parametrize("known", [0, 2, 5])
def test_a_tail_fit_mends_what_lies_beyond_its_window(known):
    sigma, moments = series(4)
    right = arrays(sigma)
    for name, g in sigma:
        g.data[np.abs(IW) > 60] += 1
        g.data[np.abs(IW) < 15] = right[name][np.abs(IW) < 15] = 7
    given = {name: x[:known] for name, x in moments.items()}
    assert tail_fit(sigma, fit_min_w=20, fit_max_w=50, fit_max_moment=4, fit_known_moments=given) is sigma
    assert distance(sigma, right) < 1e-11


def test_a_fitted_tail_is_hermitian_and_begins_at_the_window():
    sigma, _ = series(3, noise=0.01)
    before = arrays(sigma)["a"]
    after = tail_fit(sigma, fit_min_n=30)["a"].data
    assert np.flatnonzero((after == before).all(axis=(1, 2))).tolist() == list(range(70, 130))
    assert np.abs(after[130:] - after[69::-1].conj().swapaxes(1, 2)).max() < 1e-12


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize(
    "window",
    [{}, {"fit_min_n": 20, "fit_max_n": -1}, {"fit_min_w": 11.0, "fit_max_w": 47.0, "fit_max_moment": 5}],
)
def test_noisy_data_get_the_tail_that_cthyb_gives_them(window, known):
    (ours, moments), (theirs, _) = series(4, noise=0.01), series(4, noise=0.01)
    keywords = window | {"fit_known_moments": {name: x[:2] for name, x in moments.items()} if known else None}
    original("tail_fit").tail_fit(theirs, **keywords)
    assert distance(tail_fit(ours, **keywords), arrays(theirs)) < 1e-9


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"fit_min_w": 500}, "too few points"),
        ({"fit_min_n": 50, "fit_max_n": 51}, "too few points"),
        ({"fit_max_moment": -1}, "fit_max_moment"),
        ({"fit_max_w": float("nan")}, "fit_max_w"),
        ({"fit_known_moments": {"a": np.zeros((1, 2, 2))}}, "the block 'b'"),
        ({"fit_known_moments": dict.fromkeys("ab", np.zeros((1, 2, 2)))}, "of shape"),
    ],
)
def test_a_refused_tail_fit_changes_nothing(keywords, cause):
    sigma, _ = series(3, noise=0.01)
    before = arrays(sigma)
    with pytest.raises(ls.InputError, match=cause):
        tail_fit(sigma, **keywords)
    assert distance(sigma, before) == 0


def with_bath(levels, couplings, **keywords):
    bath = ls.Bath([0.3], couplings)
    problem = ls.ImpurityProblem(
        4.0, {"up": levels, "down": levels.real}, KANAMORI, {"up": bath, "down": bath}
    )
    return problem, solved(problem, "Delta_iw", tolerance=1e-7, measure_density_matrix=True, **keywords)


@needs_triqs
@pytest.mark.parametrize("levels", [MIXED, MIXED.real], ids=["complex", "real"])
def test_occupations_and_moments_are_exact(levels):
    problem, solver = with_bath(levels, [[0.5], [0.3]])
    exact, rho, atom = Exact(problem), solver.density_matrix, solver.h_loc_diagonalization
    occupations = orbital_occupations(rho, TWO_ORBITALS, atom)
    sigma = sigma_high_frequency_moments(rho, atom, TWO_ORBITALS, native_operator(KANAMORI))
    g = green_high_frequency_moments(rho, atom, TWO_ORBITALS, solver.h_loc)
    for name, moments in exact.sigma_moments.items():
        assert abs(moments[0, 0, 1]) > 0.01
        np.testing.assert_allclose(occupations[name], exact.density[name].T, atol=1e-6)
        np.testing.assert_allclose([sigma[name], solver.Sigma_moments[name]], [moments] * 2, atol=1e-5)
        wanted = [np.zeros((2, 2)), np.eye(2), problem.h_loc0[name] + moments[0]]
        np.testing.assert_allclose(g[name], wanted, atol=1e-5)


@needs_triqs
@pytest.mark.parametrize("levels", [MIXED.real, np.diag([-2.0, -1.6])], ids=["mixed", "diagonal"])
def test_occupations_and_moments_are_those_of_cthyb(levels):
    _, solver = with_bath(levels, [[0.5], [0.0]])
    rho, atom, h_int = solver.density_matrix, solver.h_loc_diagonalization, native_operator(KANAMORI)
    for module, ours, arguments in (
        ("util", orbital_occupations, (rho, TWO_ORBITALS, atom)),
        ("tail_fit", green_high_frequency_moments, (rho, atom, TWO_ORBITALS, solver.h_loc)),
        ("tail_fit", sigma_high_frequency_moments, (rho, atom, TWO_ORBITALS, h_int)),
    ):
        found = ours(*arguments)
        for name, theirs in getattr(original(module), ours.__name__)(*arguments).items():
            assert found[name].dtype == theirs.dtype
            if ours is sigma_high_frequency_moments and levels[0, 1]:  # its Σ1 holds for diagonal blocks only
                found[name], theirs = found[name][0], theirs[0]
            np.testing.assert_allclose(found[name], theirs, atol=1e-12)


@needs_triqs
@pytest.mark.parametrize("second", [0.0, 0.3])
def test_a_bath_that_alone_mixes_the_orbitals_gives_a_notice_and_the_right_moments(second, capsys):
    problem, solver = with_bath(np.diag([-2.0, -1.6]), [[0.5], [second]], verbosity=1)
    assert capsys.readouterr().out.count("the bath mixes subspaces") == bool(second)
    for name, moments in Exact(problem).sigma_moments.items():
        assert (abs(moments[1, 0, 1]) > 0.1) == bool(second)
        np.testing.assert_allclose(solver.Sigma_moments[name], moments, atol=1e-5)


@pytest.mark.parametrize("rho", [None, []])
def test_a_missing_density_matrix_is_explained(rho):
    with pytest.raises(ls.InputError, match="measure_density_matrix=True"):
        orbital_occupations(rho, SPINS, object())


def kanamori_atom(off_diag):
    pytest.importorskip("pandas")
    names = ["up", "down"] if off_diag else ["up_0", "up_1", "down_0", "down_1"]
    levels = dict.fromkeys(names, -2.0 * np.eye(2 if off_diag else 1))
    problem = ls.ImpurityProblem(
        2.0, levels, ls.h_int_kanamori(2, U, J, spins=("up", "down"), off_diag=off_diag)
    )
    solver = solved(problem, tolerance=1e-7, measure_density_matrix=True)
    return solver.density_matrix, solver.h_loc_diagonalization


@needs_triqs
@pytest.mark.parametrize("off_diag", [True, False])
def test_the_multiplets_of_a_kanamori_atom(off_diag):
    rho, atom = kanamori_atom(off_diag)
    table = multiplet_analysis(rho, atom, 2, off_diag=off_diag)
    assert table["N"].value_counts().sort_index().tolist() == [1, 4, 6, 4, 1]
    pairs = table[table["N"] == 2].sort_values("energy")
    assert pairs["S2"].tolist() == [2, 2, 2, 0, 0, 0] and sorted(pairs["m_s"][:3]) == [-1, 0, 1]
    np.testing.assert_allclose(
        pairs["energy"] - pairs["energy"].min(), J * np.array([0, 0, 0, 2, 2, 4]), atol=1e-6
    )
    weights = np.exp(-2.0 * table["energy"])
    np.testing.assert_allclose(table["prob"], weights / weights.sum(), atol=1e-6)
    with pytest.raises(ls.InputError, match="must name two spins"):
        multiplet_analysis(rho, atom, 2, off_diag=not off_diag)


@needs_triqs
@pytest.mark.parametrize("off_diag", [True, False])
def test_the_multiplets_are_those_of_cthyb(off_diag):
    assert_frame_equal = pytest.importorskip("pandas.testing").assert_frame_equal

    arguments = *kanamori_atom(off_diag), 2, ["up", "down"], off_diag
    assert_frame_equal(
        multiplet_analysis(*arguments), original("multiplet_tools").multiplet_analysis(*arguments)
    )
