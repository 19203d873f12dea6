"""CT-SEG's retarded interactions, against diagonalisations that include the bosons."""

import pickle
from functools import cache

import numpy as np
import pytest
from exact import Exact
from scipy.integrate import simpson
from triqs_support import (
    DOCC,
    TRIQS,
    HDFArchive,
    distance,
    fill,
    frequencies,
    gf,
    mesh_points,
    needs_triqs,
)

import lognmps_solver as ls
from lognmps_solver import ctseg
from lognmps_solver._triqs.containers import new_block2_gf, new_gf, new_mesh
from lognmps_solver.ctseg import postprocessing

BETA, TIGHT = 5.0, 1e-5
IW, TAU = frequencies(BETA, 60), np.linspace(0, BETA, 401)
UP, DOWN, FLIP = ls.n("up", 0), ls.n("down", 0), ls.c_dag("up", 0) * ls.c("down", 0)
SX, SY, SZ = (FLIP + FLIP.dagger()) / 2, (FLIP - FLIP.dagger()) / 2j, (UP - DOWN) / 2
BATH = ls.Bath([0.2], [0.5])
OPPOSITE, EQUAL = np.array([[3.0, 2.0], [2.0, 2.5]]), np.array([[0.0, 1.5], [1.5, 0.0]])

# The frequency of each boson and its couplings to the densities; then those of the pair on Sx and Sy.
MODELS = {
    "holstein": ([(2.0, [0.8, 0.8])], None),
    "one spin": ([(1.5, [0.7, 0.0])], None),
    "spin flips": ([], (2.0, 0.8)),
    "spin bath": ([(3.0, [0.3, -0.3])], (3.0, 0.6)),
    "two orbitals": ([(3.0, [0.5, 0.2, 0.4, 0.3])], None),
}


def model(name, bath=BATH):
    of_densities, of_spins = MODELS[name]
    if name == "two orbitals":
        levels = {"down": np.diag([-2.4, -2.0]), "up": np.diag([-2.6, -2.1])}
        h_int, bath = ls.h_int_density(EQUAL, OPPOSITE, spins=("up", "down")), ls.Bath([0.2], [[0.6], [0.0]])
        densities = [ls.n(spin, i) for spin in levels for i in (0, 1)]
    else:
        levels, h_int, densities = {"up": -0.9, "down": -0.6}, 2.5 * DOCC, [UP, DOWN]
    bosons = [ls.Boson(w, sum(x * n for x, n in zip(g, densities, strict=True))) for w, g in of_densities]
    bosons += [ls.Boson(of_spins[0], of_spins[1] * s) for s in (SX, SY) if of_spins]
    return ls.ImpurityProblem(BETA, levels, h_int, dict.fromkeys(levels, bath), bosons)


@cache
def exact(name, bath=BATH):
    problem = model(name, bath)
    return Exact(problem, [{1: 20, 2: 7, 3: 5}[len(problem.bosons)]] * len(problem.bosons))


def propagator(frequency, g):
    """On the mesh of `g`, for a coupling of one."""
    x = mesh_points(g)[:, None, None]
    if type(g.mesh).__name__ == "MeshImTime":
        return -np.cosh(frequency * (BETA / 2 - x)) / np.sinh(frequency * BETA / 2)
    return 2 * frequency / (x**2 - frequency**2)


def write_d0(container, name):
    blocks = list(model(name).h_loc0)
    for frequency, couplings in MODELS[name][0]:
        by_block = dict(zip(blocks, np.reshape(couplings, (2, -1)), strict=True))
        for (a, b), g in dict(container).items():
            g.data[...] = np.outer(by_block[a], by_block[b]) * propagator(frequency, g)
    return container


def prepared(name, bath=BATH, source="Delta_tau"):
    problem, of_spins = model(name, bath), MODELS[name][1]
    solver = ctseg.Solver(BETA, problem.gf_struct, 60, 401, n_tau_bosonic=301)
    write_d0(solver.D0_tau, name)
    if of_spins:
        solver.Jperp_tau.data[...] = of_spins[1] ** 2 * propagator(of_spins[0], solver.Jperp_tau)
    return solver, fill(solver, problem, source) | {"tolerance": TIGHT}


def solved(name, bath=BATH, **options):
    solver, keywords = prepared(name, bath)
    assert solver.solve(**keywords | options) == 0
    return solver


def in_frequency(oracle, a, b, iw):
    """<A B>(iν) by a quadrature that holds up to ν = 40."""
    nodes, weights = np.polynomial.legendre.leggauss(120)
    tau = BETA * (nodes + 1) / 2
    return BETA / 2 * np.exp(np.outer(iw, tau)) @ (weights * oracle.correlator(a, b, tau))


@pytest.mark.parametrize(
    ("name", "method", "tolerance"),
    [
        *((name, "auto", TIGHT) for name in MODELS if name != "spin bath"),
        ("spin bath", "auto", 1e-3),
        ("holstein", "purification", 1e-3),
        ("holstein", "metts", 1e-2),
    ],
)
def test_g_and_sigma(name, method, tolerance):
    solver, oracle = solved(name, method=method, tolerance=tolerance, seed=1), exact(name)
    g = oracle.g_iw(IW)
    unit = max(np.abs(x).max() for x in g.values())
    assert distance(solver.G_iw, g) < 3 * tolerance * unit
    assert max(np.abs(error.data).max() for _, error in solver.G_iw_error) < 1.5 * tolerance * unit
    assert distance(solver.results.G_tau, oracle.g_tau(TAU)) < 3 * tolerance
    assert distance(solver.Sigma_iw, oracle.sigma_iw(IW)) < 30 * tolerance


def test_the_moments_and_f_hold_the_retarded_part():
    solver, oracle = solved("holstein", measure_density_matrix=True), exact("holstein")
    filling = {name: x.item() for name, x in oracle.density.items()}
    for name, other in (("up", "down"), ("down", "up")):
        hartree = 2.5 * filling[other] - 2 * 0.8**2 / 2.0 * sum(filling.values())
        level = model("holstein").h_loc0[name].item()
        assert solver.Sigma_Hartree[name].item() == pytest.approx(hartree, abs=10 * TIGHT)
        assert solver.G_moments[name][2].item() == pytest.approx(level + hartree, abs=10 * TIGHT)
        assert postprocessing.compute_sigma_hartreefock(solver)[name] == pytest.approx(
            hartree, abs=10 * TIGHT
        )
        np.testing.assert_allclose(solver.Sigma_moments[name], oracle.sigma_moments[name], atol=30 * TIGHT)
        f = solver.results.F_tau[name].data[:, 0, 0]
        transform = simpson(np.exp(IW[60] * TAU) * f, x=TAU)
        wanted = oracle.sigma_iw(IW[60:61])[name] * oracle.g_iw(IW[60:61])[name]
        assert transform == pytest.approx(wanted.item(), abs=10 * TIGHT)
        assert -(f[0] + f[-1]) == pytest.approx(hartree, abs=10 * TIGHT)


def test_spin_flips_need_no_bath():
    oracle, tau = exact("spin flips", None), np.linspace(0, BETA, 301)
    solver = solved("spin flips", None, measure_Sperp_tau=True, measure_nn_tau=True)
    assert np.abs(solver.results.Sperp_tau.data.ravel() - oracle.correlator(SX, SX, tau)).max() < 3 * TIGHT
    assert (
        np.abs(solver.results.nn_tau["up", "down"].data.ravel() - oracle.correlator(UP, DOWN, tau)).max()
        < 3 * TIGHT
    )

    def free_energy(scale):
        bosons = [ls.Boson(2.0, 0.8 * scale**0.5 * s) for s in (SX, SY)]
        return Exact(
            ls.ImpurityProblem(BETA, oracle.problem.h_loc0, 2.5 * DOCC, None, bosons), [7, 7]
        ).free_energy

    order = -BETA * (free_energy(1.001) - free_energy(0.999)) / 0.002
    assert solver.results.average_order_Jperp == pytest.approx(order, abs=10 * TIGHT)
    assert solved("spin flips", None).results.average_order_Jperp is None


def test_d0_is_symmetrised_and_real_and_may_lack_pairs():
    solver, keywords = prepared("holstein", source="G0_iw")
    solver.D0_tau["up", "down"].data[...] *= 2 + 1j
    solver.D0_tau = {pair: g for pair, g in dict(solver.D0_tau).items() if pair != ("down", "up")}
    for each in (pickle.loads(pickle.dumps(solver)), solver):
        each.solve(**keywords)
        assert distance(each.G_iw, exact("holstein").g_iw(IW)) < 3 * TIGHT


def test_rounding_counts_as_absent():
    solver, keywords = prepared("two orbitals")
    for g in (*dict(solver.D0_tau).values(), solver.Jperp_tau):
        g.data[...] = 9e-14
    solver.solve(**keywords)
    assert not solver.result.problem.retarded and solver.results.average_order_Jperp == 0


def scale(pairs, factor):
    def change(solver):
        for pair in pairs:
            solver.D0_tau[pair].data[...] *= factor

    return change


def replace(name, value):
    return lambda solver: setattr(solver, name, value)


def table(beta=BETA, count=301, statistic="Boson", size=1):
    return new_gf(new_mesh("MeshImTime", beta, count, statistic), beta, (size, size), -0.1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (
            scale([("up", "up"), ("down", "down")], 0),
            r"D0_tau: it has the wrong sign.*n\('up', 0\).*not to itself",
        ),
        (scale([("up", "down")], 2), "D0_tau: it has the wrong sign"),
        (scale([("up", "down")], np.nan), r"D0_tau\['up', 'down'\].*NaN"),
        (replace("D0_tau", table()), "D0_tau must be a Block2Gf"),
        (replace("D0_tau", {("up", "dn"): table()}), "the blocks are"),
        (replace("D0_tau", {("up", "up"): table(size=2)}), r"shape \(1, 1\)"),
        (replace("D0_tau", {("up", "up"): table(), ("down", "down"): table(count=11)}), "another mesh"),
        (replace("D0_tau", {("up", "up"): table(beta=4.0)}), "D0_tau has beta = 4"),
        (replace("Jperp_tau", table(statistic="Fermion")), "Jperp_tau needs a bosonic MeshImTime"),
        (replace("Jperp_tau", table(count=3)), "Jperp_tau: it needs six or more times"),
        (replace("Jperp_tau", -0.1), "Jperp_tau must be a Gf"),
    ],
)
def test_bad_input_is_named(change, cause):
    solver, keywords = prepared("holstein")
    change(solver)
    with pytest.raises(ls.InputError, match=cause):
        solver.solve(**keywords)
    assert solver.result is None


def test_spin_flips_need_one_orbital():
    solver, keywords = prepared("two orbitals")
    solver.Jperp_tau = table()
    with pytest.raises(ls.InputError, match="Jperp_tau needs one orbital"):
        solver.solve(**keywords)


@pytest.mark.parametrize("name", ["holstein", "spin flips"])
def test_a_stored_solver_shows_the_same_and_solves_again(name, tmp_path):
    solver = solved(name, measure_nn_tau=True, measure_Sperp_tau=True, measure_nn_nu_dlr=TRIQS)
    with HDFArchive(str(tmp_path / "solver.h5"), "w") as archive:
        archive["solver"] = solver
    with HDFArchive(str(tmp_path / "solver.h5"), "r") as archive:
        copies = archive["solver"], pickle.loads(pickle.dumps(solver))
    for copy in copies:
        assert copy.results.average_order_Jperp == solver.results.average_order_Jperp
        assert (copy.results.nn_nu_dlr is not None) == TRIQS
        assert np.array_equal(copy.Sigma_moments["up"], solver.Sigma_moments["up"])
        assert np.array_equal(*(postprocessing.postprocess_pi(x)["W_iw"].data for x in (copy, solver)))
        copy.solve(**prepared(name)[1])
        assert distance(copy.G_iw, exact(name).g_iw(IW)) < 3 * TIGHT


def test_warm_starts_follow_the_interaction():
    solver, keywords = prepared("holstein")
    static = ls.ImpurityProblem(BETA, model("holstein").h_loc0, 2.5 * DOCC, {"up": BATH, "down": BATH})
    for name in ("holstein", "one spin", None, "holstein"):
        if name:
            write_d0(solver.D0_tau, name)
        else:
            scale(dict(solver.D0_tau), 0)(solver)
        solver.solve(**keywords | {"method": "purification", "tolerance": 1e-3})
        assert distance(solver.G_iw, (exact(name) if name else Exact(static)).g_iw(IW)) < 2e-3


def test_a_checkpoint_resumes_only_with_its_own_interaction(tmp_path, capsys):
    options = {"method": "purification", "checkpoint": tmp_path / "work.h5", "verbosity": 1}
    solved("holstein", tolerance=1e-3, **options)
    solver = solved("holstein", tolerance=1e-3, **options)
    assert "resuming from the checkpoint" in capsys.readouterr().out
    assert distance(solver.G_iw, exact("holstein").g_iw(IW)) < 2e-3
    with pytest.raises(ls.InputError, match="checkpoint"):
        solved("one spin", tolerance=1e-3, **options)


def generic_arguments(name, dlr=False):
    problem = model(name)
    meshes = {
        kind: gf.MeshDLRImFreq(BETA, kind, 12.0, 1e-10) if dlr else new_mesh("MeshImFreq", BETA, 60, kind)
        for kind in ("Fermion", "Boson")
    }
    blank = ls.Solver(BETA, problem.gf_struct, n_tau=2, mesh=meshes["Fermion"])
    keywords = fill(blank, problem, "Delta_iw")
    d0 = write_d0(new_block2_gf(meshes["Boson"], BETA, problem.gf_struct), name)
    return blank.Delta_iw, keywords["h_loc0"], keywords["h_int"], d0


GENERIC = {"tolerance": TIGHT, "verbosity": 0, "n_tau": 401}
MESHES = [False, pytest.param(True, marks=needs_triqs)]


@pytest.mark.parametrize("dlr", MESHES)
@pytest.mark.parametrize("function", [ls.solve_generic, ctseg.solve_generic, ctseg.solve_density])
def test_d0_in_frequency(function, dlr):
    found, oracle = function(*generic_arguments("holstein", dlr), **GENERIC), exact("holstein")
    assert distance(found.G_iw, oracle.g_iw(mesh_points(found.G_iw))) < 3 * TIGHT
    hartree = [x[0] for x in oracle.sigma_moments.values()]
    np.testing.assert_allclose(found.Sigma_HartreeFock, hartree, atol=10 * TIGHT)
    d0 = found.Solver.D0_tau["up", "down"]
    np.testing.assert_allclose(d0.data, 0.8**2 * propagator(2.0, d0), atol=TIGHT)
    assert found.Pi_iw is None


def test_a_d0_that_holds_the_bare_interaction_is_refused():
    *arguments, d0 = generic_arguments("holstein")
    for g in dict(d0).values():
        g.data[...] += 2.5
    with pytest.raises(ls.InputError, match="D0_iw: it does not decay"):
        ctseg.solve_generic(*arguments, d0)


def check_screening(found):
    """χ, Π and W of the model with two orbitals. Returns D0 over its spin-orbitals."""
    oracle, iw = exact("two orbitals"), mesh_points(found["Chi_iw"])
    charges = [ls.n("up", i) + ls.n("down", i) for i in range(2)]
    charges, low = [x - oracle.expectation(x) for x in charges], np.abs(iw) < 40
    chi = np.array([[in_frequency(oracle, a, b, iw[low]) for b in charges] for a in charges]).T
    ((frequency, g),) = MODELS["two orbitals"][0]
    d0 = np.outer(g, g) * propagator(frequency, found["Chi_iw"])
    u = (OPPOSITE + (d0[:, :2, 2:] + d0[:, 2:, :2]) / 2)[low]
    pi, w = found["Pi_iw"].data[low], found["W_iw"].data[low] + OPPOSITE
    np.testing.assert_allclose(found["Chi_iw"].data[low], chi, atol=30 * TIGHT)
    np.testing.assert_allclose(-chi, pi - pi @ u @ chi, atol=30 * TIGHT)
    np.testing.assert_allclose(w, u + u @ pi @ w, atol=TIGHT)
    return d0


def test_the_screening_uses_the_retarded_interaction():
    solver = solved("two orbitals", measure_nn_tau=True)
    d0 = check_screening(postprocessing.postprocess_pi(solver))
    w = postprocessing.postprocess_pi(solver, output_in_4idx=True)["W_iw"].data
    exchange = (d0[:, 2, 1] + d0[:, 3, 0]) / 2 - d0[:, 2, 3]
    np.testing.assert_allclose([w[:, 0, 1, 0, 1], w[:, 0, 1, 1, 0]], [exchange] * 2, atol=TIGHT)
    assert "W_iw" not in postprocessing.postprocess(solver)


@needs_triqs
@pytest.mark.parametrize(("function", "dlr"), [(ls.solve_generic, True), (ctseg.solve_generic, False)])
def test_nn_nu_dlr_and_what_follows_from_it(function, dlr):
    found = function(*generic_arguments("two orbitals", dlr), measure_nn_nu_dlr=True, **GENERIC)
    nn = found.Solver.results.nn_nu_dlr["up", "down"]
    assert (nn.mesh.w_max, nn.mesh.eps) == ((12.0, 1e-10) if dlr else (100.0, 1e-8))
    low = np.abs(iw := mesh_points(nn)) < 40
    wanted = in_frequency(exact("two orbitals"), ls.n("up", 0), ls.n("down", 1), iw[low])
    np.testing.assert_allclose(nn.data[low, 0, 1], wanted, atol=10 * TIGHT)
    assert type(found.W_iw.mesh) is type(found.G_iw.mesh)
    check_screening(vars(found))
    sparse = postprocessing.postprocess(found.Solver, dlr_w_max=8.0, dlr_eps=1e-6)
    assert sparse["Pi_iw"].mesh.w_max == 8.0
    check_screening(sparse)


def test_what_nn_nu_dlr_lacks_is_said_before_the_solve():
    solver, keywords = prepared("holstein")
    with pytest.raises(ls.InputError, match="dlr_epsilon must be below 1" if TRIQS else "use measure_nn_tau"):
        solver.solve(**keywords, measure_nn_nu_dlr=True, dlr_epsilon=2.0)
    delta, levels, _, d0 = generic_arguments("two orbitals")
    with pytest.raises(ls.InputError, match=r"cannot give Pi_iw.*no n\*n"):
        ctseg.solve_generic(
            delta, levels, ls.h_int_kanamori(2, 3, 0.5, spins=("up", "down")), d0, measure_nn_nu_dlr=True
        )
