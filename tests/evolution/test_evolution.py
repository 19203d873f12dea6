"""MPO application, DMRG and imaginary-time evolution against dense linear algebra."""

from dataclasses import replace
from functools import cache, reduce

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from scipy.special import comb, factorial
from spin_chains import SYMMETRIES, Chain, full_vector, propagate, unit_vector

from lognmps_solver import NumericalError
from lognmps_solver._evolution import krylov
from lognmps_solver._evolution.application import apply, compress, products
from lognmps_solver._evolution.grid import panel_edges
from lognmps_solver._evolution.ground_state import dmrg
from lognmps_solver._evolution.steppers import Collocation
from lognmps_solver._evolution.sweep import Truncation
from lognmps_solver._evolution.trajectory import Stepping, trajectory
from lognmps_solver._tensors import _kernel, mpo, mps
from lognmps_solver._tensors.charges import pack
from lognmps_solver._tensors.tensor import Tensor

TIGHT = Stepping(1e-15, 0.25)
every_kind = pytest.mark.parametrize(
    "kind", [(s, dtype) for s in SYMMETRIES for dtype in (float, complex)], ids=str
)
every_stepper = pytest.mark.parametrize("nodes", [0, 1, 2, 6])


@cache
def problem(symmetry="one", dtype=float, length=4):
    """(chain, MPO, matrix), with terms between all pairs of sites."""
    chain = Chain(symmetry, length, dtype)
    return chain, *chain.hamiltonian()


def evolved(operator, state, times, stepping):
    outputs = {}
    for step in trajectory(operator, state, np.array(times, float), stepping):
        outputs |= step.outputs
    return [outputs[k] for k in range(len(times))]


def errors(operator, matrix, state, times, stepping):
    """For each time, the errors of the normalised state and of the log norm."""
    out = []
    for time, found in zip(times, evolved(operator, state, times, stepping), strict=True):
        vector, log_norm, _ = propagate(matrix, full_vector(state), time)
        out.append((np.linalg.norm(unit_vector(found) - vector), abs(found.log_norm - log_norm)))
    return np.array(out)


def test_panels_double_up_to_the_end():
    assert_allclose(panel_edges(8.0, 1.0), [0, 1, 2, 4, 8])
    assert_allclose(panel_edges(8.0, 0.9), [0, 0.5, 1, 2, 4, 8])
    assert_allclose(Stepping(1e-10, 3.0, steps=2).edges(4.0), [0, 1, 2, 3, 4])
    assert_allclose(panel_edges(0.1, 1.0), [0, 0.1])


@every_kind
def test_application(kind):
    chain, operator, matrix = problem(*kind)
    vector = chain.vector()
    for truncation in (None, Truncation(1e-15)):
        assert_allclose(
            full_vector(apply(operator, chain.mps(vector), truncation)), matrix @ vector, atol=1e-10
        )


def test_application_of_an_operator_that_changes_the_charge_or_gives_zero():
    chain, letters = Chain("one", 4), [np.eye(3), np.eye(3, k=1)]
    raising = mpo.from_products(chain.sites, letters, [(0.5, [1, 0, 0, 0]), (2.0, [0, 0, 0, 1])], float)
    matrix = 0.5 * np.kron(letters[1], np.eye(27)) + 2 * np.kron(np.eye(27), letters[1])
    vector = chain.vector()
    assert_allclose(full_vector(apply(raising, chain.mps(vector))), matrix @ vector, atol=1e-12)
    assert apply(raising, chain.product_state()) is None


@every_kind
@pytest.mark.parametrize("bond", [4, 100])
def test_a_product_is_evolved_exactly_whatever_its_guess(kind, bond):
    chain, operator, matrix = problem(*kind)
    vector = chain.vector()
    (product,) = products([operator], chain.mps(vector), Truncation(1e-15, bond))
    *_, last = trajectory(operator, product, np.array([0.2]), TIGHT)
    wanted = scipy.linalg.expm(-0.2 * matrix) @ matrix @ vector
    assert product.guess.max_bond <= bond
    assert_allclose(full_vector(last.state), wanted, atol=1e-6 * np.linalg.norm(wanted))


@pytest.mark.parametrize("symmetry", ["none", "one"])
def test_compression_lies_within_the_bounds_that_the_schmidt_values_give(symmetry):
    chain = Chain(symmetry, 6, complex)
    vector = chain.vector()
    small = compress(chain.mps(vector), Truncation(1e-15, 8))
    tails = [np.sum(np.linalg.svd(vector.reshape(3**k, -1))[1][8:] ** 2) for k in range(1, 6)]
    assert small.max_bond == 8
    assert max(tails) <= np.linalg.norm(full_vector(small) - vector) ** 2 <= sum(tails)


@every_kind
def test_dmrg_finds_the_ground_state_of_its_sector(kind):
    chain, operator, matrix = problem(*kind)
    vector, _, lowest = propagate(matrix, chain.vector(), 1e6)
    energy, state, converged = dmrg(operator, chain.product_state(), Truncation(1e-14), 1e-11, 30)
    assert converged
    assert energy == pytest.approx(lowest, abs=1e-9)
    assert abs(np.vdot(vector, full_vector(state))) == pytest.approx(1, abs=1e-8)


@every_kind
def test_evolution_at_any_time_within_the_steps(kind):
    chain, operator, matrix = problem(*kind)
    for state in (chain.product_state(), chain.mps(chain.vector(), 0)):
        assert errors(operator, matrix, state, [0, 1e-3, 5.0, 0.37, 1.9, 20.0], TIGHT).max() < 1e-6


@every_stepper
@pytest.mark.parametrize("length", [1, 2])
@pytest.mark.parametrize("symmetry", ["none", "several"])
def test_the_shortest_chains(symmetry, length, nodes):
    chain, operator, matrix = problem(symmetry, complex, length)
    stepping = replace(TIGHT, nodes=nodes, steps=32 if nodes in (1, 2) else 1)
    error = errors(operator, matrix, chain.product_state(), [0.4, 2.0], stepping).max()
    assert error < (1e-3 if nodes == 1 else 1e-6)


@pytest.mark.parametrize("nodes", [1, 2, 3, 5])
def test_a_collocation_step_is_the_diagonal_pade_approximant(nodes):
    z, k = np.linspace(-0.3, 0.3, 7), np.arange(nodes + 1)
    series = (comb(nodes, k) * factorial(2 * nodes - k))[::-1]
    pade = np.polyval(series, -z) / np.polyval(series, z)
    filtered = 2 * (0.3 / (4 * nodes * (nodes + 1))) ** (2 * nodes + 2)
    assert_allclose(Collocation(nodes).decay(z, np.ones(1))[:, 0], pade, atol=filtered + 1e-14, rtol=0)


@pytest.mark.parametrize("nodes, steps", [(1, 8), (2, 4), (3, 4)])
def test_the_order_of_convergence_is_twice_the_nodes(nodes, steps):
    chain, operator, matrix = problem()
    coarse, fine = (
        errors(operator, matrix, chain.product_state(), [2.0], Stepping(1e-15, 1.0, nodes=nodes, steps=n))[0]
        for n in (steps, 2 * steps)
    )
    assert_allclose(np.log2(coarse / fine), 2 * nodes, atol=0.4)


def test_dense_output_converges_spectrally():
    chain, operator, matrix = problem()
    times = np.linspace(0.1, 4, 14)
    worst = [
        errors(operator, matrix, chain.product_state(), times, replace(TIGHT, nodes=p)).max()
        for p in (2, 4, 6, 8)
    ]
    assert all(fine < coarse / 10 for coarse, fine in zip(worst, worst[1:], strict=False))
    assert worst[-1] < 1e-6


@every_stepper
@pytest.mark.parametrize("first_panel", [0.25, 1e4])
@pytest.mark.parametrize("offset", [-300.0, 300.0])
def test_huge_times_and_huge_steps_lead_to_the_ground_state(nodes, first_panel, offset):
    """The initial energy is far above the lowest, so a step shifted by it would be indefinite, and the
    bare implicit rules would leave every excited state undamped."""
    chain, operator, matrix = problem()
    constant = [np.eye(3)[None, None] * (-offset if k == 0 else 1) for k in range(4)]
    shifted = mpo.from_dense(chain.sites, mpo.difference(operator.arrays, constant), float)
    start, stepping = chain.product_state(), Stepping(1e-14, first_panel, nodes=nodes)
    vector, log_norm, energy = propagate(matrix + offset * np.eye(81), full_vector(start), 1e5)
    *_, last = trajectory(shifted, start, np.array([1e5]), stepping)
    assert_allclose(unit_vector(last.state), vector, atol=1e-6)
    assert last.energy == pytest.approx(energy, abs=1e-9)
    assert last.state.log_norm == pytest.approx(log_norm, abs=1.0 if nodes else 1e-4)


@pytest.mark.parametrize("nodes", [1, 2, 3, 6, 12, 32])
def test_the_guards_keep_a_step_definite_and_damp_the_highest_modes(nodes):
    stepper, end = Collocation(nodes), np.ones(1)
    assert stepper.shift(-1.0, -1.1, 0.1) == -1.0
    lowest = (-50 - stepper.shift(0.0, -50.0, 1e3)) * 1e3
    z = np.linspace(lowest, 0, 200)
    growth = stepper.decay(z, end)[:, 0]
    assert (np.diff(growth) < 0).all()
    assert_allclose(np.log(growth), -z, atol=0.5)
    assert np.abs(stepper.decay(np.geomspace(1e-3, 1e12, 300), end)).max() < 1
    assert np.abs(stepper.decay(np.geomspace(10 * nodes * (nodes + 1), 1e12, 50), end)).max() < 0.03


@pytest.mark.parametrize("hub", [0, 3, 6])
@pytest.mark.parametrize("nodes", [0, 8])
def test_a_star_entangles_distant_sites_of_a_product_state(hub, nodes):
    """Free fermions: the evolved Slater determinant needs only the one-particle matrix."""
    length, filled, time = 7, [0, 2, 5], 3.0
    h = np.diag(np.linspace(-1, 1, length))
    h[hub] = h[:, hub] = np.linspace(0.2, 0.5, length)
    letters = [np.eye(2), np.diag([1.0, -1.0]), np.eye(2, k=1), np.eye(2, k=-1), np.diag([0.0, 1.0])]
    terms = []
    for i, j in np.argwhere(h):
        word = np.zeros(length, int)
        word[min(i, j) : max(i, j)] = 1
        word[[i, j]] = (4, 4) if i == j else (3, 2)
        terms.append((h[i, j], word))
    sites = [[0, pack([1])]] * length
    start = mps.product_state(sites, [np.eye(2)[int(k in filled)] for k in range(length)], 3, float)
    (state,) = evolved(
        mpo.from_products(sites, letters, terms, float), start, [time], replace(TIGHT, nodes=nodes)
    )
    orbitals = scipy.linalg.expm(-time * h)[:, filled]
    expected = [
        np.linalg.det(orbitals[np.flatnonzero(bits)]) if sum(bits) == 3 else 0
        for bits in np.ndindex((2,) * length)
    ]
    assert_allclose(full_vector(state), expected, atol=1e-6 * np.linalg.norm(expected))


def test_only_the_two_ends_are_coupled():
    chain = Chain("one", 5)
    assert errors(*chain.hamiltonian([(0, 4)]), chain.product_state(), [0.1, 3.0], TIGHT).max() < 1e-6


def test_an_excited_eigenstate_stays_itself():
    sites, field = [[0, 0]] * 3, [np.eye(2), np.diag([1.0, -1.0])]
    operator = mpo.from_products(sites, field, [(1.0, word) for word in np.eye(3, dtype=int)], float)
    (state,) = evolved(operator, mps.product_state(sites, [np.eye(2)[0]] * 3, 1, float), [1e5], TIGHT)
    assert_allclose(unit_vector(state), np.eye(8)[0], atol=1e-12)
    assert state.log_norm == pytest.approx(-3e5)


def test_a_trajectory_resumes_from_any_step():
    chain, operator, matrix = problem()
    start, times = chain.product_state(), np.array([4.0])
    middle = list(trajectory(operator, start, times, TIGHT))[2]
    *_, last = trajectory(operator, middle.state, times, TIGHT, start=middle.time)
    assert_allclose(full_vector(last.state), scipy.linalg.expm(-4 * matrix) @ full_vector(start), rtol=1e-5)


def test_a_binding_bond_dimension_is_reported():
    chain, operator, _ = problem()
    *_, free = trajectory(operator, chain.product_state(), np.ones(1), TIGHT)
    *_, bound = trajectory(operator, chain.product_state(), np.ones(1), replace(TIGHT, max_bond=3))
    assert not free.effort.capped and free.effort.discarded < 1e-14
    assert bound.effort.capped and bound.effort.discarded > 1e-4 and bound.state.max_bond == 3


@pytest.mark.parametrize("symmetry, dtype", [("none", float), ("one", complex), ("parity", float)])
def test_threads_give_the_same_answer(symmetry, dtype):
    """The blocks are large enough for the kernel to share them out."""
    chain = Chain(symmetry, 8, dtype)
    rng, letters = chain.rng, [np.eye(3), np.diag([1.0, 0.0, -1.0]), np.diag([0.0, 1.0, 0.0])]
    operator = mpo.from_products(
        chain.sites, letters, [(rng.normal(), w) for w in rng.integers(3, size=(9, 8))], dtype
    )
    vector = np.zeros(3**8, dtype)
    pieces = [Chain(symmetry, 4, dtype, seed) for seed in range(24)]
    for piece in pieces:
        pattern = list(rng.integers(3, size=4))
        partner = [2 - s for s in pattern] if symmetry == "one" else pattern
        vector += reduce(np.kron, [piece.vector(pattern), piece.vector(partner)])
    results = []
    for threads in (1, 2):
        previous = _kernel.set_threads(threads)
        try:
            results.append(full_vector(evolved(operator, chain.mps(vector), [0.2], Stepping(1e-12, 0.1))[0]))
        finally:
            _kernel.set_threads(previous)
    assert np.array_equal(*results)


@pytest.mark.parametrize("where", ["operator", "center", "arm"])
@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_nan_stops_every_algorithm(where, value):
    chain, operator, _ = problem()
    state = chain.mps(chain.vector())
    if where == "operator":
        operator = mpo.Mpo([np.where(w != 0, value, 0) for w in operator.arrays], float)
    else:
        tensor: Tensor = state.center if where == "center" else state.arms[0][1]
        tensor.data[:] = value
    with pytest.raises(NumericalError):
        evolved(operator, state, [1.0], TIGHT)
    with pytest.raises(NumericalError):
        dmrg(operator, state, Truncation(), 1e-8, 3)
    with pytest.raises(NumericalError):
        apply(operator, state)


def test_a_failed_lanczos_eigensolver_is_retried(monkeypatch):
    def fail(*args, **kwargs):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(krylov, "ritz_pairs", lambda alpha, beta, size: None)
    chain, operator, matrix = problem()
    assert errors(operator, matrix, chain.product_state(), [1.0], TIGHT).max() < 1e-6
    monkeypatch.setattr(krylov, "eigh_tridiagonal", fail)
    assert errors(operator, matrix, chain.product_state(), [1.0], TIGHT).max() < 1e-6
    monkeypatch.setattr(np.linalg, "eigh", fail)
    with pytest.raises(NumericalError, match="any driver"):
        evolved(operator, chain.product_state(), [1.0], TIGHT)


def test_a_local_solve_that_stalls_says_so(monkeypatch):
    monkeypatch.setattr(krylov, "MAX_ITERATIONS", 6)
    chain, operator, _ = problem()
    with pytest.raises(NumericalError, match="stalled"):
        evolved(operator, chain.mps(chain.vector()), [50.0], Stepping(1e-15, 50.0))
