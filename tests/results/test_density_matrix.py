"""The impurity's many-body density matrix and its multiplets."""

import pickle
from functools import cache, reduce
from operator import matmul

import numpy as np
import pytest
import scipy.linalg
from exact import Exact, annihilators, operator_matrix
from problems import DOCC, WIDER, one_band, random_problem, small_anderson, solve, t2g_with_spin_orbit

import lognmps_solver as ls
from lognmps_solver._measure import dlr
from lognmps_solver._measure.quantities import Quantities
from lognmps_solver._measure.reduced_state import add_density_matrix
from lognmps_solver._model.anderson import AndersonModel, Arrangement
from lognmps_solver._model.orbital_basis import rotated
from lognmps_solver._model.symmetry import local_hamiltonian
from lognmps_solver._options import checked_options
from lognmps_solver._tensors.charges import fuse
from lognmps_solver._tensors.mps import from_dense

pytestmark = pytest.mark.filterwarnings("error::lognmps_solver.ConvergenceWarning")


def modes_of(problem):
    return [(block, i) for block, size in problem.gf_struct for i in range(size)]


def thermal_state(problem):
    """The oracle puts the impurity in the lowest bits, so tracing out the others needs no signs."""
    exact, size = Exact(problem), 2 ** len(modes_of(problem))
    rho = np.zeros((size, size), complex)
    for states, vectors, weights in zip(exact.sectors, exact.vectors[::2], exact.weights[::2], strict=True):
        for bath in np.unique(states // size):
            rows = vectors[states // size == bath]
            rho[np.ix_(*[states[states // size == bath] % size] * 2)] += (rows * weights) @ rows.conj().T
    return rho


def on_impurity(problem, operator):
    modes = modes_of(problem)
    return operator_matrix(operator, dict(zip(modes, annihilators(len(modes)), strict=True))).toarray()


def assert_state(result, bars, largest):
    rho, errors = thermal_state(result.problem), result.density_matrix_error
    assert (np.abs(result.density_matrix - rho) <= bars * errors + 1e-13).all() and errors.max() <= largest
    particles = np.array([state.bit_count() for state in range(len(rho))])
    local = on_impurity(result.problem, local_hamiltonian(result.problem))
    assert sum(multiplet.degeneracy for multiplet in result.multiplets) == len(rho)
    for count in np.unique(particles):
        block = np.ix_(particles == count, particles == count)
        energies, vectors = np.linalg.eigh(local[block])
        weights = np.diag(vectors.conj().T @ rho[block] @ vectors).real
        for energy, _, degeneracy, (weight, error) in (m for m in result.multiplets if m.particles == count):
            members = np.abs(energies - energy) < 1e-7
            assert members.sum() == degeneracy
            assert abs(weight - weights[members].sum()) <= bars * error and error <= largest


def two_orbitals(phase=1.0):
    """Kanamori orbitals that both the levels and the bath mix."""
    bath = ls.Bath([-0.4, 0.5], [[0.5, 0.2 * phase], [0.3, -0.4]])
    levels = np.array([[-2.0, 0.3 * phase], [0.3 * np.conj(phase), -1.7]])
    h_int = ls.h_int_kanamori(2, 2.4, 0.4)
    return ls.ImpurityProblem(6.0, {"up": levels, "dn": levels}, h_int, {"up": bath, "dn": bath})


@pytest.mark.parametrize("seed", range(12))
def test_random_models_by_diagonalisation(seed):
    assert_state(solve(random_problem(seed), method="auto", density_matrix=True), 1, 1e-7)


@pytest.mark.parametrize("field", [0.0, 0.05])
def test_time_reversal_and_mirrors_relate_elements_with_their_phases(field):
    problem = t2g_with_spin_orbit(field, bath=None)
    assert_state(solve(problem, method="auto", density_matrix=True), 1, 1e-7)


@pytest.mark.parametrize("phase", [1.0, 0.6 + 0.8j])
def test_purification(phase):
    result = solve(two_orbitals(phase), density_matrix=True, tolerance=3e-3, scan_betas=[1.0])
    assert np.iscomplexobj(result.density_matrix) == np.iscomplexobj(phase)
    assert_state(result, 2, WIDER * 3e-3)


def test_the_bars_cover_a_truncated_purification():
    bath, levels = ls.Bath([0.1] * 3, 0.45 * np.eye(3)), -2.5 * np.eye(3)
    h_int = ls.h_int_kanamori(3, 2.4, 0.4)
    problem = ls.ImpurityProblem(10.0, {"up": levels, "dn": levels}, h_int, {"up": bath, "dn": bath})
    result = solve(problem, density_matrix=True, tolerance=1e-2)
    assert result.errors["truncation"] > 1e-3
    assert_state(result, 2, 1e-2)


def random_state(lattice, rng):
    """Of one charge. Returns it as an MPS, and as a matrix [modes, ancillas] with site k in bit k."""
    charges = [0]
    for site in lattice.sites:
        charges = [fuse(before, own) for before in charges for own in site]
    commonest = max(set(charges), key=charges.count)
    amplitudes = rng.normal(size=(len(charges), 2)) @ [1, 1j] * [charge == commonest for charge in charges]
    amplitudes /= np.linalg.norm(amplitudes)
    arrays, rest = [], amplitudes[None]
    for site in lattice.sites:
        q, r = np.linalg.qr(rest.reshape(len(rest) * len(site), -1))
        arrays.append(q.reshape(len(rest), len(site), -1))
        rest = r
    arrays[-1] = arrays[-1] * rest[0, 0]
    legs = amplitudes.reshape([size for site in lattice.sites for size in (2, len(site) // 2)])
    matrix = legs.transpose([*range(legs.ndim - 2, -1, -2), *range(1, legs.ndim, 2)])
    return from_dense(lattice.sites, arrays, lattice.center), matrix.reshape(2 ** len(lattice.sites), -1)


@pytest.mark.parametrize("basis", ["given", "hybridization"])
@pytest.mark.parametrize("order", ["pairs", "<3 >0 <2 >1", ">2,0 <1,3"])
@pytest.mark.parametrize("ancillas", [[], [1, 4], [0, 2, 3, 7]], ids=["pure", "two", "four"])
def test_the_contraction_of_any_state(ancillas, order, basis):
    """Against the average of each |t><s| as a fermionic operator. Each spin keeps its particles."""
    plain = two_orbitals(0.6 + 0.8j)
    problem = ls.ImpurityProblem(6.0, plain.h_loc0, plain.h_int + 0.1 * ls.n("up", 0), plain.delta)
    quantities = Quantities.of(
        problem, dlr.build(6.0, 20.0), checked_options(problem, {"density_matrix": True})
    )
    model = AndersonModel(problem, problem.delta, Arrangement(order, basis))
    lattice = model.lattice([model.modes[k] for k in ancillas], charges=bool(ancillas))
    state, amplitudes = random_state(lattice, np.random.default_rng(len(ancillas)))
    vector = quantities.layout.zeros()
    add_density_matrix(vector, quantities, model, lattice, state)
    found = quantities.free_elements.matrix(quantities.layout.view(vector, "density_matrix"))

    sites = dict(zip(lattice.modes, annihilators(len(lattice.modes)), strict=True))
    lowering = [operator_matrix(rotated(ls.c(*mode), model.rotations), sites) for mode in modes_of(problem)]
    vacuum = reduce(matmul, (c @ c.conj().T for c in lowering))
    emptied = [amplitudes]  # <s| on the impurity
    for c in lowering:
        emptied += [c @ each for each in emptied]
    rows = np.array([(vacuum @ each).ravel() for each in emptied])
    spins = np.array([(s & 3).bit_count() + 3 * (s >> 2).bit_count() for s in range(16)])
    assert bool(model.rotations) == (basis != "given")
    np.testing.assert_allclose(found, rows @ rows.conj().T * np.equal.outer(spins, spins), atol=1e-12)


@cache
def d_shell():
    levels = {spin: -13.0 * np.eye(5) for spin in ("up", "dn")}
    problem = ls.ImpurityProblem(0.7, levels, ls.h_int_slater("d", 4.0, 0.9))
    return solve(problem, method="auto", density_matrix=True)


def test_the_terms_of_a_d_shell():
    """Two electrons have the terms ³F, ¹D, ³P, ¹G and ¹S, and five the ground term ⁶S."""
    result = d_shell()
    assert [m.degeneracy for m in result.multiplets if m.particles == 2] == [21, 5, 9, 9, 1]
    assert next(m.degeneracy for m in result.multiplets if m.particles == 5) == 6
    boltzmann = scipy.linalg.expm(-0.7 * on_impurity(result.problem, local_hamiltonian(result.problem)))
    np.testing.assert_allclose(result.density_matrix, boltzmann / np.trace(boltzmann), atol=1e-12)
    for energy, _, degeneracy, (weight, error) in result.multiplets:
        assert abs(weight - degeneracy * np.exp(-0.7 * energy) / np.trace(boltzmann)) < error < 1e-7


def test_a_file_holds_only_the_free_elements():
    assert len(pickle.dumps(d_shell())) < 0.05 * d_shell().density_matrix.nbytes


def test_it_is_saved_and_exported(tmp_path):
    """Δ is a function, which the stored problem has only in part."""
    result = solve(one_band(4.0, level=-0.7), method="auto", density_matrix=True, observables={"d": DOCC})
    assert result.density_matrix[3, 3] == pytest.approx(result.observables["d"].value, abs=1e-12)
    result.save(tmp_path / "result.h5")
    for back in (ls.load(tmp_path / "result.h5"), pickle.loads(pickle.dumps(result))):
        assert back.options["density_matrix"] is True and back.multiplets == result.multiplets
        np.testing.assert_array_equal(back.density_matrix, result.density_matrix)
        np.testing.assert_array_equal(back.density_matrix_error, result.density_matrix_error)
    tables = {path.stem: np.loadtxt(path) for path in result.export(tmp_path, n_iw=2, n_tau=2, n_w=0)}
    np.testing.assert_allclose(tables["multiplets"][:, :3], [[-0.7, 1, 2], [0, 0, 1], [0.6, 2, 1]])
    np.testing.assert_allclose(tables["density_matrix"][:, 2], np.diag(result.density_matrix))


def test_it_is_measured_only_on_request(tmp_path):
    result = solve(small_anderson(), method="auto", checkpoint=tmp_path / "work")
    assert result.density_matrix is result.density_matrix_error is result.multiplets is None
    with pytest.raises(ls.InputError, match="other observables"):
        solve(small_anderson(), method="auto", checkpoint=tmp_path / "work", density_matrix=True)


@pytest.mark.parametrize(
    "modes, value, text", [(11, True, "up to 10 spin-orbitals"), (2, "no", "True or False")]
)
def test_bad_requests(modes, value, text):
    with pytest.raises(ls.InputError, match=text):
        ls.solve(ls.ImpurityProblem(1.0, {"a": np.eye(modes)}), density_matrix=value)
