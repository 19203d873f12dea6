"""CT-HYB's G2_* and CT-SEG's g2w and g3w, against sums over eigenstates and Wick's theorem."""

import pickle
from functools import cache
from itertools import permutations, product

import numpy as np
import pytest
from dense import Dense
from exact import Exact
from numpy.polynomial import legendre
from triqs_support import DOCC, HDFArchive, fill, needs_triqs, solved

import lognmps_solver as ls
from lognmps_solver._triqs import legendre as legendre_sums

BETA, TOLERANCE = 2.0, 1e-5
UNIT = 1j * np.pi / BETA
SIZES = {f"measure_G2_n_{x}": count for x, count in dict(bosonic=2, fermionic=3, tau=5, l=3).items()}
BOSONIC, FERMIONIC = UNIT * np.arange(-2, 3, 2), UNIT * np.arange(-5, 6, 2)
PHASES = {
    "G2_iw_ph": (BOSONIC, lambda w, x, y: (-x, x + w, -y - w)),
    "G2_iw_pp": (BOSONIC, lambda w, x, y: (-x, w - y, x - w)),
    "G2_iw": (FERMIONIC, lambda x, y, z: (-x, y, -z)),
}
NAMES = [*PHASES, *(f"{name}_nfft" for name in PHASES), "G2_tau"]
ORDERS = ["AABB", "block_order::ABBA"]


def mixed(interacting=True):
    """Blocks of unequal size. The first has complex levels and a complex bath, so that G_01 is not G_10."""
    levels = {"x": [[-0.7, 0.1 + 0.35j], [0.1 - 0.35j, -0.3]], "y": -0.4}
    h_int = 1.5 * ls.n("x", 0) * ls.n("x", 1) + (2 * ls.n("x", 0) + ls.n("x", 1)) * ls.n("y", 0)
    bath = ls.Bath([0.3], [[0.6], [0.2 + 0.5j]])
    return ls.ImpurityProblem(BETA, levels, interacting * h_int, {"x": bath, "y": None})


def one_band(beta=BETA):
    bath = ls.Bath([0.25], [0.8])
    return ls.ImpurityProblem(beta, {"up": -0.6, "down": -1.1}, 2.0 * DOCC, {"up": bath, "down": bath})


@cache
def measured(order, interacting=True):
    switches = {f"measure_{name}": True for name in (*NAMES, "g2w", "g3w")}
    sizes = SIZES | {"n_w_b_vertex": 2, "n_w_f_vertex": 3, "measure_G2_block_order": order}
    return solved(mixed(interacting), "Delta_iw", tolerance=TOLERANCE, **switches, **sizes)


def legs(pair, order, orbitals):
    blocks = [pair["AB".index(letter)] for letter in order[-4:]]
    return [kind(*mode) for kind, *mode in zip([ls.c_dag, ls.c] * 2, blocks, orbitals, strict=True)]


def drawn(function, count):
    """Pairs of blocks with their data, and random places in those."""
    rng = np.random.default_rng(0)
    for pair, _ in product(product("xy", repeat=2), range(count)):
        yield pair, function[pair].data, tuple(rng.integers(function[pair].data.shape))


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("name", PHASES)
def test_frequencies_against_diagonalisation(name, order):
    function, dense, (first, phases) = getattr(measured(order), name), Dense(mixed()), PHASES[name]
    for pair, data, (i, j, k, *orbitals) in drawn(function, 6):
        exact = dense.iw(legs(pair, order, orbitals), phases(first[i], FERMIONIC[j], FERMIONIC[k]))
        assert data.shape[:3] == (len(first), 6, 6) and abs(data[i, j, k, *orbitals] - exact) < TOLERANCE
    assert np.array_equal(getattr(measured(order), f"{name}_nfft")["x", "y"].data, function["x", "y"].data)


@pytest.mark.parametrize("order", ORDERS)
def test_without_interaction_against_wicks_theorem(order):
    g, solver = Exact(mixed(False)).g_iw, measured(order, False)
    w, x, y = (each.ravel() for each in np.meshgrid(BOSONIC, FERMIONIC, FERMIONIC, indexing="ij"))
    assert np.abs(g(x)["x"][:, 0, 1] - g(x)["x"][:, 1, 0]).max() > 0.05
    for (a, b), (name, direct, other) in product(
        product("xy", repeat=2), [("G2_iw_ph", w, x + w), ("G2_iw_pp", w - x - y, w - x)]
    ):
        wick = 0
        if a == b or order == "AABB":
            wick += np.einsum("p,pba,pdc->pabcd", np.isclose(direct, 0), g(x)[a], g(y)[b])
        if a == b or order != "AABB":
            wick -= np.einsum("p,pda,pbc->pabcd", x == y, g(x)[a], g(other)[b])
        assert np.abs(getattr(solver, name)[a, b].data.reshape(wick.shape) - BETA * wick).max() < TOLERANCE


@pytest.mark.parametrize("order", ORDERS)
def test_times_against_diagonalisation(order):
    dense, tau = Dense(mixed()), np.linspace(0, BETA, 5)
    for pair, data, (i, j, k, *orbitals) in drawn(measured(order).G2_tau, 8):
        around = [(tau[[i, j, k]] + 1e-8 * np.array(x)) * (1 - 1e-7) for x in permutations(range(3))]
        exact = np.mean([dense.tau(legs(pair, order, orbitals), times) for times in around])
        assert abs(data[i, j, k, *orbitals] - exact) < 10 * TOLERANCE


def legendre_by_quadrature(dense, operators, channel, m, count, nodes=14):
    """The sums over frequencies turn each T into a polynomial of the difference of two times."""
    beta, total, (x, w) = dense.beta, 0, legendre.leggauss(nodes)
    ordered = beta * np.cumprod([each.ravel() for each in np.meshgrid(*[(x + 1) / 2] * 3, indexing="ij")], 0)
    weights = np.einsum("i,j,k->ijk", w, w, w).ravel() / 8 * beta * ordered[0] * ordered[1]

    def polynomials(t):
        scale = np.sqrt(2 * np.arange(count) + 1) * np.where(t < 0, (-1.0) ** (m + 1), 1)[:, None]
        return scale * legendre.legvander(2 * (t % beta) / beta - 1, count - 1)

    for order, sign, matrices, last in dense._orderings(operators):
        chain = np.eye(len(last))
        for length, matrix in zip(-np.diff(ordered, 1, 0, beta, 0), [*matrices, last], strict=True):
            chain = chain * np.exp(-np.outer(length, dense._energies))[:, None] @ matrix
        t1, t2, t3 = ordered[np.argsort(order)]
        s, t, u = (t1 - t2, -t3, t1 + t2 - t3) if channel == "ph" else (t1 - t3, -t2, t1 + 3 * (t2 - t3))
        terms = sign * weights * np.einsum("pii->p", chain) / dense._z * np.exp(1j * np.pi * m * u / beta)
        total += (polynomials(s).T * terms) @ polynomials(t)
    return total


@pytest.mark.parametrize(("channel", "order"), [("ph", "AABB"), ("ph", "ABBA"), ("pp", "ABBA")])
def test_legendre_forms_against_integrals_over_time(channel, order):
    keywords = SIZES | {f"measure_G2_iwll_{channel}": True, "measure_G2_block_order": order}
    keywords["measure_G2_blocks"] = {("x", "x"), ("x", "y")}
    solver, dense = solved(mixed(), "Delta_iw", tolerance=1e-4, **keywords), Dense(mixed())
    function = getattr(solver, f"G2_iwll_{channel}")
    largest = np.abs(function["x", "x"].data).max()
    for (pair, orbitals), m in product([("xx", (0, 1, 1, 1)), ("xy", (1, 0, 0, 0))], (-1, 0, 1)):
        exact = legendre_by_quadrature(dense, legs(pair, order, orbitals), channel, m, 3, 9)
        assert np.abs(function[*pair].data[m + 1, :, :, *orbitals] - exact).max() < 1e-4 * largest


def test_legendre_sums_that_stop_short_warn(monkeypatch):
    monkeypatch.setattr(legendre_sums, "_WIDEST", 4)
    solver = solved(one_band(), tolerance=1e-6, measure_G2_iwll_ph=True, **SIZES)
    with pytest.warns(ls.ConvergenceWarning, match="G2_iwll_ph lacks"):
        assert solver.G2_iwll_ph is not None


def test_ctseg_against_diagonalisation():
    results, dense = measured(ORDERS[1]).results, Dense(mixed())
    for pair, data, (i, j, a, b, c, d) in drawn(results.g2w, 8):
        operators = ls.c_dag(pair[0], a), ls.c(pair[0], b), ls.n(pair[1], c)
        exact = dense.iw(operators, (-FERMIONIC[j], FERMIONIC[j] + BOSONIC[i])) * (c == d)
        assert abs(data[i, j, a, b, c, d] - exact) < TOLERANCE
    for pair, data, (i, j, k, *orbitals) in drawn(results.g3w, 3):
        phases = PHASES["G2_iw_ph"][1](BOSONIC[i], FERMIONIC[j], FERMIONIC[k])
        assert abs(data[i, j, k, *orbitals] - dense.iw(legs(pair, "AABB", orbitals), phases)) < TOLERANCE


@needs_triqs
def test_the_containers_are_those_of_triqs(tmp_path):
    solver = measured(ORDERS[0])
    with HDFArchive(str(tmp_path / "g2.h5"), "w") as archive:
        archive["results"] = solver.results
        for name in ("G2_iw_ph", "G2_tau"):
            archive[name] = getattr(solver, name)
            assert type(archive[name]).__name__ == "Block2Gf"
    for mesh, wanted in zip(solver.G2_iw_ph["x", "y"].mesh.components, (BOSONIC, FERMIONIC), strict=False):
        assert np.allclose([complex(point.value) for point in mesh], wanted)


@pytest.mark.parametrize("way", ["archive", "pickle"])
def test_chosen_blocks_outlast_storage_but_not_the_next_solve(way, tmp_path):
    chosen = {"measure_G2_blocks": {("up", "down")}, "measure_G2_block_order": "ABBA", "measure_g2w": True}
    solver = solved(one_band(), measure_G2_iw_pp=True, two_particle=[("up", "up")], **chosen, **SIZES)
    assert set(solver.result.two_particle) == {("up", "up"), ("up", "down")} and solver.G2_iw_ph is None
    before = solver.G2_iw_pp["up", "down"].data
    if way == "pickle":
        back = pickle.loads(pickle.dumps(solver))
    else:
        with HDFArchive(str(tmp_path / "s.h5"), "w") as archive:
            archive["S"] = solver
        with HDFArchive(str(tmp_path / "s.h5"), "r") as archive:
            back = archive["S"]
    assert before.any() and np.allclose(back.G2_iw_pp["up", "down"].data, before, atol=1e-12)
    assert not back.G2_iw_pp["up", "up"].data.any()
    assert np.allclose(back.results.g2w["up", "down"].data, solver.results.g2w["up", "down"].data)
    assert back.last_solve_parameters["measure_G2_blocks"] == {("up", "down")}
    back.solve(**fill(back, one_band()))
    assert back.G2_iw_pp is None and back.results.g2w is None


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        (
            {"measure_G2_n_fermionic": 10**5},
            r"G2_iw_ph on 59 × 200000 × 200000 points would take 1.51e\+05 GB",
        ),
        ({"max_memory": 0.01}, "0.0136 GB, and 0.01 GB are available: lower measure_G2_n_bosonic"),
        ({"measure_g3w": True, "n_w_f_vertex": 10**6}, "g3w on 19 ×.*n_w_f_vertex"),
        ({"measure_G2_block_order": "ABAB"}, "measure_G2_block_order"),
        ({"measure_G2_blocks": {("up", "dn")}}, "measure_G2_blocks holds.*no pair"),
        ({"measure_G2_blocks": "up"}, "measure_G2_blocks must be a set"),
        ({"measure_G2_tau": True, "measure_G2_n_tau": 1}, "measure_G2_n_tau"),
        ({"measure_G2_iw": "no"}, "measure_G2_iw must be True or False"),
    ],
)
def test_bad_requests_are_refused_before_the_solve(keywords, cause):
    solver = ls.Solver(BETA, one_band().gf_struct, 50, 101)
    with pytest.raises(ls.InputError, match=cause):
        solver.solve(**fill(solver, one_band()), measure_G2_iw_ph=True, **keywords)
    assert solver.result is None
