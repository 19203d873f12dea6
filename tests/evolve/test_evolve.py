"""The public `evolve`, against quimb's own dense forms."""

import subprocess
import sys
from dataclasses import FrozenInstanceError

import numpy as np
import pytest
from numpy.testing import assert_allclose
from spin_chains import Chain, noise, propagate, regauged, split

import lognmps_solver as ls

qtn = pytest.importorskip("quimb.tensor")

SPINS = [[0.5, -0.5]] * 6


def trimmed(arrays):
    """Without the two outer bonds, which quimb leaves out."""
    arrays = [arrays[0][0], *arrays[1:]]
    arrays[-1] = arrays[-1][:, 0] if len(arrays) > 1 else arrays[-1][0]
    return arrays


def quimb_state(arrays, **names):
    return qtn.MatrixProductState(trimmed([array.swapaxes(1, 2) for array in arrays]), shape="lrp", **names)


def quimb_operator(arrays, **names):
    return qtn.MatrixProductOperator(trimmed(arrays), shape="lrud", **names)


def check(hamiltonian, state, times, error=1e-5, **options):
    matrix, vector = np.asarray(hamiltonian.to_dense()), np.asarray(state.to_dense()).ravel()
    result = ls.evolve(hamiltonian, state, times, **options)
    assert_allclose(result.times, np.atleast_1d(times))
    for k, time in enumerate(result.times):
        expected, log_norm, energy = propagate(matrix, vector, time)
        assert np.linalg.norm(result.states[k].to_dense().ravel() - expected) < error
        assert result.log_norms[k] == pytest.approx(log_norm, abs=error)
        assert result.energies[k] == pytest.approx(energy, abs=error)
        assert result.bond_dimensions[k] == (result.states[k].max_bond() or 1)
    assert_allclose(state.to_dense().ravel(), vector, rtol=1e-12)
    assert_allclose(hamiltonian.to_dense(), matrix, rtol=1e-12)
    return result


@pytest.fixture
def heisenberg():
    return qtn.MPO_ham_heis(6)


@pytest.fixture
def neel():
    return qtn.MPS_neel_state(6)


@pytest.mark.parametrize("charges", [None, SPINS, np.array([[[1, 0], [0, 1]]] * 6)])
def test_times_in_any_order(heisenberg, neel, charges):
    result = check(heisenberg, neel, [3.0, 0, 1e5, 0.01, 3.0], charges=charges)
    assert result.states[0].dtype == "float64"
    assert result.discarded_weights[1] == 0 and result.discarded_weights.max() <= 1e-12
    with pytest.raises(FrozenInstanceError):
        result.times = None


@pytest.mark.parametrize("time", [0, 1e-300, 2])
def test_one_time(heisenberg, neel, time):
    assert len(check(heisenberg, neel, time).states) == 1


@pytest.mark.parametrize(
    "options, error",
    [
        ({"stepper": "spectral"}, 1e-5),
        ({"stepper": "spectral", "nodes": 3, "steps": 4, "first_panel": 0.1}, 1e-5),
        ({"stepper": "trapezoid"}, 2e-2),
        ({"stepper": "trapezoid", "steps": 40}, 2e-4),
    ],
)
def test_steppers(heisenberg, neel, options, error):
    check(heisenberg, neel, [0.7, 8.0], error, **options)


@pytest.mark.parametrize("operator_type, state_type", [(float, complex), (complex, float)])
@pytest.mark.parametrize("sizes", [(3,), (2, 4), (2, 3, 1, 4, 2)])
def test_any_matrix_on_sites_of_any_size(sizes, operator_type, state_type):
    rng, total, length = np.random.default_rng(1), np.prod(sizes), len(sizes)
    matrix = noise(rng, (total, total), operator_type) / total**0.5
    matrix = matrix + matrix.conj().T
    pairs = matrix.reshape(sizes * 2).transpose(np.arange(2 * length).reshape(2, -1).T.ravel())
    arrays = [
        array.swapaxes(1, 2).reshape(len(array), -1, size, size)
        for array, size in zip(split(pairs, [size**2 for size in sizes]), sizes, strict=True)
    ]
    hamiltonian = quimb_operator(regauged(arrays, 1, rng, 3))
    assert_allclose(hamiltonian.to_dense(), matrix, atol=1e-10)
    check(
        hamiltonian, quimb_state(regauged(split(noise(rng, total, state_type), sizes), 2, rng, 3)), [0.3, 6.0]
    )


def test_several_charges_in_any_gauge_with_other_names_and_exponents():
    chain = Chain("several", 4, complex)
    hamiltonian = quimb_operator(
        regauged(chain.hamiltonian()[0].arrays, 1, chain.rng), upper_ind_id="u{}", lower_ind_id="l{}"
    )
    arrays = regauged(split(chain.vector(), [4] * 4), 2, chain.rng)
    state = quimb_state(arrays, site_ind_id="spin{}", site_tag_id="S{}")
    hamiltonian.equalize_norms_(1.0)
    state.equalize_norms_(1.0)
    assert hamiltonian.exponent and state.exponent
    result = check(hamiltonian, state, [0.5, 4.0], charges=[[(0, 0), (1, 0), (0, 1), (1, 1)]] * 4)
    assert (result.states[0].site_ind_id, result.states[0].site_tag_id) == ("spin{}", "S{}")
    state.exponent += 1000
    huge = ls.evolve(hamiltonian, state, 4.0)
    assert huge.log_norms[0] - 1000 * np.log(10) == pytest.approx(result.log_norms[1], abs=1e-5)


def test_sums_products_and_states_without_bonds(heisenberg, neel):
    check(heisenberg + heisenberg.apply(heisenberg) * 0.3, neel.squeeze(), 2.0, charges=SPINS)
    check(heisenberg, neel.gate(np.diag([2.0, 1.0]), 2, contract=False), 2.0)


def test_a_multiple_of_the_identity_and_zero(neel):
    check(qtn.MPO_identity(6) * 2.5, neel, [1.0, 1e4])
    check(qtn.MPO_zeros(6), neel, 1.0)


@pytest.mark.parametrize("unit", [1e-22, 1e15])
def test_any_unit_of_energy(heisenberg, neel, unit):
    plain, scaled = ls.evolve(heisenberg, neel, 2.0), ls.evolve(heisenberg * unit, neel, 2 / unit)
    assert_allclose(scaled.states[0].to_dense(), plain.states[0].to_dense(), atol=1e-5)
    assert_allclose(scaled.energies / unit, plain.energies, atol=1e-5)


def test_a_long_xx_chain_in_a_random_gauge_reaches_the_free_fermion_answer():
    length, time = 30, 6.0
    first, *middle, last = qtn.MPO_ham_XY(length).arrays
    hamiltonian = quimb_operator(regauged([first[None], *middle, last[:, None]], 1, np.random.default_rng(0)))
    result = ls.evolve(hamiltonian, qtn.MPS_neel_state(length), time, charges=[[1, 0]] * length)
    h = (np.eye(length, k=1) + np.eye(length, k=-1)) / 2
    values, vectors = np.linalg.eigh(h)
    orbitals, r = np.linalg.qr(((vectors * np.exp(-time * values)) @ vectors.T)[:, ::2])
    assert result.log_norms[0] == pytest.approx(np.log(np.abs(np.diag(r))).sum(), abs=1e-6)
    assert result.energies[0] == pytest.approx(np.trace(orbitals.T @ h @ orbitals), abs=1e-6)


def test_charges_keep_the_state_in_its_sector(neel):
    """The ground state is fully polarised, and would grow out of rounding errors."""
    check(qtn.MPO_ham_heis(6, bz=5.0), neel, 1e3, charges=SPINS)


def test_a_binding_max_bond_warns(heisenberg, neel):
    with pytest.warns(ls.ConvergenceWarning, match="raise max_bond"):
        result = ls.evolve(heisenberg, neel, 5.0, max_bond=3)
    assert result.bond_dimensions[0] == 3 and result.discarded_weights[0] > 1e-5


def spoilt(network, value):
    network[2].modify(data=network[2].data * value)
    return network


@pytest.mark.parametrize(
    "name, make, message",
    [
        ("hamiltonian", lambda: qtn.MPO_rand(6, 3, seed=0), "not Hermitian"),
        ("hamiltonian", lambda: qtn.MPO_ham_heis(6) * (1 + 1e-6j), "not Hermitian"),
        ("hamiltonian", lambda: qtn.MPO_ham_heis(6, cyclic=True), "cyclic"),
        ("hamiltonian", lambda: qtn.MPO_ham_heis(5), "5 sites, but state has 6"),
        ("hamiltonian", lambda: qtn.MPO_ham_heis(6, S=1), "on site 0"),
        ("hamiltonian", lambda: qtn.MPO_ham_ising(6, bx=1e-6), "does not conserve"),
        ("hamiltonian", lambda: qtn.MPO_identity(6, sites=[1, 2]), "no tensor on site 0"),
        ("hamiltonian", lambda: spoilt(qtn.MPO_ham_heis(6), np.nan), "site 2 of hamiltonian contains NaN"),
        ("hamiltonian", lambda: np.eye(64), "MatrixProductOperator"),
        ("state", lambda: qtn.MPO_ham_heis(6), "MatrixProductState"),
        ("state", lambda: qtn.MPS_rand_state(6, 2, cyclic=True, normalize=False, seed=0), "cyclic"),
        ("state", lambda: qtn.MPS_rand_state(6, 2, normalize=False, seed=0), "no definite charge"),
        ("state", lambda: spoilt(qtn.MPS_neel_state(6), 0.0), "zero"),
        ("times", lambda: [1.0, -1.0], "negative"),
        ("times", lambda: [], "times"),
        ("times", lambda: 1j, "real"),
        ("times", lambda: np.inf, "infinity"),
        ("charges", lambda: [0.5, -0.5], "each of the 6 sites"),
        ("charges", lambda: [[0, 1, 2]] * 6, "each of 2 states"),
        ("charges", lambda: [[0, 0.3]] * 6, "integers"),
        ("charges", lambda: [[0, 1]] * 5 + [[(0, 0), (1, 1)]], "different numbers"),
        ("stepper", lambda: "spectal", "did you mean 'spectral'"),
        ("nodes", lambda: 4, "needs stepper='spectral'"),
        ("steps", lambda: 0, "steps"),
        ("cutoff", lambda: 1e-20, "cutoff"),
        ("max_bond", lambda: 2.5, "max_bond"),
        ("first_panel", lambda: -1, "first_panel"),
    ],
)
def test_bad_input(heisenberg, neel, name, make, message):
    with pytest.raises(ls.InputError, match=message):
        ls.evolve(**{"hamiltonian": heisenberg, "state": neel, "times": 1.0, "charges": SPINS, name: make()})


def test_quimb_is_imported_late_and_named_if_missing():
    code = "import sys; sys.modules['quimb'] = None; import lognmps_solver as ls; ls.evolve(None, None, 1)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "evolve needs quimb" in run.stderr.splitlines()[-1]
