"""CT-SEG's `postprocessing`, against closed forms and exact diagonalisation."""

import numpy as np
import pytest
from exact import Exact
from triqs_support import DOCC, SPINS, anderson, distance, frequencies, mesh_points, needs_triqs, solved

import lognmps_solver as ls
from lognmps_solver.ctseg import postprocessing

TIGHT = 1e-6
OPPOSITE, EQUAL = np.array([[3.0, 2.0], [2.0, 2.5]]), np.array([[0.0, 1.5], [1.5, 0.0]])
H_INT = ls.h_int_density(EQUAL, OPPOSITE, spins=("up", "down"))
TWO_ORBITALS = [("down", 2), ("up", 2)]


@pytest.fixture(scope="module")
def solver():
    return solved(anderson(), tolerance=TIGHT)


def test_sigma_and_its_parts(solver):
    exact, iw = Exact(anderson()), frequencies(6.0, 100)
    found = postprocessing.postprocess(solver, analytic_hf=True, perform_tail_fit=True, degenerate_blk=None)
    hartree = {"up": 2 * exact.density["down"], "down": 2 * exact.density["up"]}
    dynamic = {name: x - hartree[name] for name, x in exact.sigma_iw(iw).items()}
    assert distance(found["G_iw"], exact.g_iw(iw)) < 3 * TIGHT
    assert distance(found["G_tau"], exact.g_tau(np.linspace(0, 6, 401))) < 3 * TIGHT
    assert distance(found["Sigma_iw"], exact.sigma_iw(iw)) < 10 * TIGHT
    assert distance(found["Sigma_dynamic"], dynamic) < 10 * TIGHT
    for matrices in (found["Sigma_HartreeFock"], postprocessing.compute_sigma_hartreefock(solver).values()):
        np.testing.assert_allclose(list(matrices), list(hartree.values()), atol=10 * TIGHT)


def test_degenerate_blocks_are_symmetrised_in_copies(solver):
    def average(function, groups):
        mean = function.copy()
        for _, g in mean:
            g.data[...] = (function["up"].data + function["down"].data) / 2
        return mean

    exact = Exact(anderson())
    found = postprocessing.postprocess_sigma(solver, average, degenerate_blk=[[0, 1]])
    sigma = exact.sigma_iw(frequencies(6.0, 100))
    assert distance(found["Sigma_iw"], dict.fromkeys(sigma, sum(sigma.values()) / 2)) < 10 * TIGHT
    np.testing.assert_allclose(found["Sigma_HartreeFock"], [sum(exact.density.values())] * 2, atol=10 * TIGHT)
    assert distance(solver.results.G_tau, exact.g_tau(np.linspace(0, 6, 401))) < 3 * TIGHT


@needs_triqs
def test_sigma_on_a_dlr_mesh(solver):
    sigma = postprocessing.postprocess(solver, dlr_w_max=8.0, dlr_eps=1e-8)["Sigma_iw"]
    assert type(sigma.mesh).__name__ == "MeshDLRImFreq"
    assert distance(sigma, Exact(anderson()).sigma_iw(mesh_points(sigma))) < 10 * TIGHT


def test_what_is_missing_is_named(solver):
    with pytest.raises(ls.InputError, match="has solved"):
        postprocessing.postprocess(ls.Solver(1.0, SPINS, 10, 11))
    with pytest.raises(ls.InputError, match="did you mean 'degenerate_blk'"):
        postprocessing.postprocess(solver, degenerate_blks=[])
    with pytest.raises(ls.InputError, match="measure_nn_tau"):
        postprocessing.postprocess_pi(solver)


def test_polarisation_and_screening():
    bath = ls.Bath([0.2], [[0.6], [0.0]])
    levels = {"down": np.diag([-2.4, -2.0]), "up": np.diag([-2.6, -2.1])}
    problem = ls.ImpurityProblem(2.0, levels, H_INT, {"up": bath, "down": bath})
    solver = solved(problem, "Delta_iw", {"n_iw": 6}, tolerance=TIGHT, measure_nn_tau=True)
    found, exact = postprocessing.postprocess_pi(solver), Exact(problem)

    charges = [ls.n("up", i) + ls.n("down", i) for i in range(2)]
    charges = [x - exact.expectation(x) for x in charges]
    nodes, weights = np.polynomial.legendre.leggauss(60)
    transform = weights * np.exp(np.outer(mesh_points(found["Chi_iw"]), nodes + 1))
    chi = np.array([[transform @ exact.correlator(a, b, nodes + 1) for b in charges] for a in charges]).T
    np.testing.assert_allclose(found["Chi_iw"].data, chi, atol=30 * TIGHT)
    pi, w = found["Pi_iw"].data, found["W_iw"].data + OPPOSITE
    np.testing.assert_allclose(-chi, pi - pi @ OPPOSITE @ chi, atol=30 * TIGHT)
    np.testing.assert_allclose(w, OPPOSITE + OPPOSITE @ pi @ w, atol=1e-10)

    wide = postprocessing.postprocess_pi(solver, output_in_4idx=True)
    assert [wide[name].data.shape[1:] for name in found] == [(2,) * 4, (2,) * 4, (4, 4)]
    for name, g in found.items():
        fused = wide[name].data.reshape(-1, 4, 4)
        assert np.array_equal(fused[:, ::3, ::3], g.data) and not fused[:, 1:3].any()


def test_the_interaction_as_a_matrix_and_a_tensor():
    matrix = postprocessing.extract_u_tensor_from_h_int(H_INT, TWO_ORBITALS)
    assert np.array_equal(matrix, np.block([[EQUAL, OPPOSITE], [OPPOSITE, EQUAL]]))
    tensor = postprocessing.extract_u_tensor_from_h_int(H_INT, TWO_ORBITALS, return_4idx=True)
    direct = {(0, 0, 0, 0): 3.0, (1, 1, 1, 1): 2.5, (0, 1, 0, 1): 2.0, (1, 0, 1, 0): 2.0}
    exchange = dict.fromkeys([(0, 1, 1, 0), (1, 0, 0, 1), (0, 0, 1, 1), (1, 1, 0, 0)], 0.5)
    assert {place: x for place, x in np.ndenumerate(tensor) if x} == direct | exchange
    with pytest.raises(ls.InputError, match=r"no n\*n"):
        postprocessing.extract_u_tensor_from_h_int(ls.h_int_kanamori(2, 3, 0.5), [("up", 2), ("dn", 2)])


@needs_triqs
def test_the_matrix_is_that_of_triqs():
    from triqs.operators.util.extractors import dict_to_matrix, extract_U_dict2

    theirs = dict_to_matrix(extract_U_dict2(2.5 * DOCC), gf_struct=SPINS)
    assert np.array_equal(postprocessing.extract_u_tensor_from_h_int(2.5 * DOCC, SPINS), theirs)


def test_one_boson_screens_by_twice_its_coupling_squared_over_its_energy():
    d0, tau, energy = ls.Solver(4.0, SPINS, 10, 2001).D0_tau, np.linspace(0, 4, 2001), 1.5
    couplings = {"up": 0.3, "down": 0.7}
    for a, b in np.ndindex(2, 2):
        first, second = SPINS[a][0], SPINS[b][0]
        propagator = -np.cosh(energy * (2 - tau)) / np.sinh(2 * energy)
        d0[first, second].data[:, 0, 0] = couplings[first] * couplings[second] * propagator
    found = postprocessing.extract_screen_matrix_from_D0_tau(d0, SPINS)
    np.testing.assert_allclose(found, -2 * np.outer([0.3, 0.7], [0.3, 0.7]) / energy, atol=1e-10)


def test_orbitals_are_counted_within_their_spin():
    tables = postprocessing.build_color_tables([("up_0", 1), ("down_0", 2), ("up_1", 2), ("down_1", 1)])
    names = ["up_0", "down_0", "down_0", "up_1", "up_1", "down_1"]
    assert tables == (names, [0, 0, 1, 0, 1, 0], [0, 0, 1, 1, 2, 2])


def test_large_eigenvalues_are_reported_and_dropped_on_request():
    matrix = np.array([[1.0, 0.5], [0.5, 1.0]])
    assert np.array_equal(postprocessing.check_spectrum(matrix, radius=2.0, truncation=True), matrix)
    for radius, truncation, wanted in (
        (1.0, False, matrix),
        (1.0, True, [[0.25, -0.25], [-0.25, 0.25]]),
        (0.1, True, 0),
    ):
        with pytest.warns(ls.ConvergenceWarning, match="1.5"):
            assert np.abs(postprocessing.check_spectrum(matrix, radius, truncation) - wanted).max() < 1e-14
