"""Superconducting baths, against diagonalisation in the physical particles and against closed forms."""

import pickle
from functools import cache, partial

import numpy as np
import pytest
from cluster import Cluster
from paired_exact import Dense, Model
from scipy.integrate import quad

import lognmps_solver as ls

solve = partial(ls.solve, verbosity=0)
PAIR, BETA = ("up", "dn"), 4.0
UP, DN = ls.n("up", 0), ls.n("dn", 0)
SINGLET, FLIP = ls.c("dn", 0) * ls.c("up", 0), ls.c_dag("up", 0) * ls.c("dn", 0)
IW, TAU = 1j * np.pi / BETA * (2 * np.array([-3, -1, 0, 1, 5, 40]) + 1), np.array([0, 0.3, 1.5, BETA])
MEASURED = {
    "observables": {"docc": UP * DN, "pair": SINGLET, "flip": FLIP},
    "correlators": {
        "pair": (SINGLET, SINGLET.dagger()),
        "spin": (FLIP, FLIP.dagger()),
        "mixed": (DN, SINGLET),
    },
}


@cache
def model(name, beta=BETA):
    if name == "dot":  # complex, and with no symmetry between the spins
        baths = {"up": ls.Bath([-0.4, 0.7], [0.5, 0.3j]), "dn": ls.Bath([-0.2, 0.5], [0.4j, 0.6j])}
        gaps = np.diag([0.3 + 0.2j, 0.4])
        return Model(beta, {"up": -0.7, "dn": -1.1}, 1.5 * UP * DN, baths, gaps, 0.1 - 0.2j)
    if name == "singlet":
        bath = ls.Bath([-0.4, 0.7], [0.5, 0.4])
        gaps = np.diag([0.3, 0.4]) * np.exp(0.6j)
        return Model(beta, {"up": 0.7, "dn": 0.7}, -2 * UP * DN, {"up": bath, "dn": bath}, gaps)
    if name == "holstein":
        bath, boson = ls.Bath([0.2], [0.6]), ls.Boson(1.5, 0.5 * (UP + DN - 1))
        return Model(beta, {"up": 0.1, "dn": 0}, 0.3 * UP * DN, {"up": bath, "dn": bath}, 0.4, 0, boson, 16)
    if name == "spin boson":  # it changes the number of ψ by two
        bath, boson = ls.Bath([0.2], [0.6]), ls.Boson(1.5, 0.3 * (FLIP + FLIP.dagger()))
        return Model(
            beta, {"up": 0.1, "dn": -0.3}, 0.3 * UP * DN, {"up": bath, "dn": bath}, 0.4, 0, boson, 16
        )
    if name == "spectator":  # between the two, and in the other order
        bath, h_int = ls.Bath([0.2], [0.6]), UP * DN + 0.7 * DN * ls.n("f", 0)
        return Model(beta, {"dn": -0.5, "f": -0.2, "up": -0.3}, h_int, {"up": bath, "dn": bath}, 0.4)
    levels = {"up": [[-1.0, 0.2j], [-0.2j, -0.6]], "dn": [[-0.9, 0.1 + 0.1j], [0.1 - 0.1j, -0.7]]}
    baths = {"up": ls.Bath([-0.3, 0.4], [[0.5, 0.1], [0.2j, 0.6]]), "dn": ls.Bath([0.1], [[0.4], [0.3j]])}
    h_int, field = ls.h_int_kanamori(2, 1.5, 0.3), np.array([[0.1, 0.2j], [0, -0.1]])
    return Model(beta, levels, h_int, baths, [[0.3], [0.2j]], field)


def assert_within(values, errors, exact, largest):
    assert np.all(np.abs(values - exact) <= 3 * np.asarray(errors) + 1e-12) and np.max(errors) <= largest


def assert_functions(result, model, largest):
    """`largest` bounds the bars."""
    exact, n = model.exact, model.sizes["up"]
    for block in model.sizes:
        c, c_dag = model.c(block), model.c_dag(block)
        assert_within(
            result.g_iw(IW)[block], result.g_iw_error(IW)[block], exact.green(c, c_dag, IW), largest
        )
        assert_within(
            result.g_tau(TAU)[block], result.g_tau_error(TAU)[block], exact.g_tau(c, c_dag, TAU), largest
        )
        density = [[exact.mean(b * a) for b in c_dag] for a in c]
        assert_within(result.density[block], result.density_error[block], density, largest)
    for a, b in (PAIR, PAIR[::-1]):
        sigma = model.sigma(a, b, IW)[:, :n, :n]
        assert_within(result.sigma_iw(IW)[a], result.sigma_iw_error(IW)[a], sigma, 10 * largest)
    parts, up, dn = result.anomalous, model.c("up"), model.c("dn")
    assert_within(parts.g_iw(IW)[PAIR], parts.g_iw_error(IW)[PAIR], exact.green(up, dn, IW), largest)
    assert_within(parts.g_tau(TAU)[PAIR], parts.g_tau_error(TAU)[PAIR], exact.g_tau(up, dn, TAU), largest)
    sigma = model.sigma(*PAIR, IW)[:, :n, n:]
    assert_within(parts.sigma_iw(IW)[PAIR], parts.sigma_iw_error(IW)[PAIR], sigma, 10 * largest)
    amplitude = [[exact.mean(b * a) for b in dn] for a in up]
    assert np.abs(amplitude).max() > 3 * largest
    assert_within(result.pair_amplitude[PAIR], result.pair_amplitude_error[PAIR], amplitude, largest)


def assert_measured(result, exact, largest):
    for name, operator in MEASURED["observables"].items():
        assert_within(*result.observables[name], exact.mean(operator), largest)
    for name, (a, b) in MEASURED["correlators"].items():
        correlator = result.correlators[name]
        assert_within(correlator.tau(TAU), correlator.tau_error(TAU), exact.correlator(a, b, TAU), largest)


@cache
def diagonalised(name):
    return solve(model(name).problem, **MEASURED, density_matrix=True, scan_betas=[1.0], tolerance=1e-8)


@pytest.mark.parametrize("name", ["dot", "two orbitals", "spectator"])
def test_everything_is_in_the_physical_basis(name):
    result, exact, sizes = diagonalised(name), model(name).exact, model(name).sizes
    assert result.converged and result.method == "exact" and list(result.density) == list(sizes)
    assert_functions(result, model(name), 1e-7)
    assert_measured(result, exact, 1e-7)
    assert_within(*result.free_energy, (model(name).bath.log_z - exact.log_z) / BETA, 1e-7)
    assert_within(*result.entropy, exact.entropy - model(name).bath.entropy, 1e-7)
    warmer, scan = model(name, 1.0).exact, result.scan[1.0]
    assert_within(
        scan.pair_amplitude[PAIR][0, 0], scan.pair_amplitude_error[PAIR][0, 0], warmer.mean(SINGLET), 1e-7
    )
    assert_within(scan.density["dn"][0, 0], scan.density_error["dn"][0, 0], warmer.mean(DN), 1e-7)
    rho = exact.reduced(sum(sizes.values()))
    assert_within(result.density_matrix, result.density_matrix_error, rho, 1e-7)
    atom = Dense(BETA, model(name).local, sizes)
    number = atom.turned(sum(ls.n(*mode) for mode in atom.modes)).diagonal().real
    for energy, particles, degeneracy, weight in result.multiplets:
        members = np.isclose(atom.energies, energy) & np.isclose(number, particles)
        assert members.sum() == degeneracy
        assert_within(
            *weight, np.trace(atom.vectors[:, members].conj().T @ rho @ atom.vectors[:, members]), 1e-7
        )


def test_moments_real_frequencies_and_quasiparticles():
    result, two = diagonalised("two orbitals"), model("two orbitals")
    omega, far, w = np.array([-1.3, 0.0, 0.4]), 1e3j, np.pi / BETA
    z, parts = omega + 0.1j, result.anomalous
    for a, b in (PAIR, PAIR[::-1]):
        constant, tail = result.sigma_moments[a]
        assert (
            np.abs(constant + tail / far - two.sigma(a, b, [far])[0, :2, :2]).max()
            < 1e-5
            < np.abs(tail / far).max() / 10
        )
        g = two.exact.green(two.c(a), two.c_dag(a), z)
        assert_within(result.g_w(omega, 0.1)[a], result.g_w_error(omega, 0.1)[a], g, 1e-3)
        spectrum = 0.5j * (g - g.conj().swapaxes(1, 2)) / np.pi
        assert_within(result.spectrum(omega, 0.1)[a], result.spectrum_error(omega, 0.1)[a], spectrum, 1e-3)
        sigma = two.sigma(a, b, z)[:, :2, :2]
        assert_within(result.sigma_w(omega, 0.1)[a], result.sigma_w_error(omega, 0.1)[a], sigma, 1e-2)
        sigma = two.sigma(a, b, [1j * w])[0]
        weights = np.linalg.inv(np.eye(4) - (sigma - sigma.conj().T) / (2j * w)).diagonal()[:2]
        assert np.allclose(result.quasiparticle_weight[a], weights, atol=1e-7)
        assert result.scattering_rate[a].shape == result.quasiparticle_weight_error[a].shape == (2,)
    f, sigma = two.exact.green(two.c("up"), two.c("dn"), z), two.sigma(*PAIR, [*z, far])[:, :2, 2:]
    assert_within(parts.g_w(omega, 0.1)[PAIR], parts.g_w_error(omega, 0.1)[PAIR], f, 1e-3)
    assert_within(parts.sigma_w(omega, 0.1)[PAIR], parts.sigma_w_error(omega, 0.1)[PAIR], sigma[:-1], 1e-2)
    constant, tail = parts.sigma_moments[PAIR]
    assert np.abs(constant + tail / far - sigma[-1]).max() < 1e-5


def test_no_member_of_a_result_is_left_in_the_nambu_basis():
    result, meshes = (
        diagonalised("spectator"),
        {"iw": [IW], "tau": [TAU], "w": [[0.1], 0.1], "spectrum": [[0.1], 0.1]},
    )
    for name in (
        name for name in dir(ls.Result) if name[0] != "_" and name not in ("save", "export", "bath")
    ):
        value, mesh = getattr(result, name), meshes.get(name.removesuffix("_error").split("_")[-1])
        value = value(*mesh) if callable(value) and mesh else value
        assert not isinstance(value, dict) or "up_dn" not in value, name


@pytest.mark.parametrize("method, tolerance", [("purification", 1e-4), ("metts", 1e-2)])
def test_matrix_product_states(method, tolerance):
    result = solve(model("singlet").problem, method=method, tolerance=tolerance, seed=1, **MEASURED)
    assert result.converged and result.method == method
    assert_functions(result, model("singlet"), 2 * tolerance)
    assert_measured(result, model("singlet").exact, 3 * tolerance)


def test_holstein_superconductor():
    result = solve(model("holstein").problem, tolerance=1e-5)
    (oscillator,) = result.oscillators
    terms = {word: abs(value) for word, value in oscillator.coupling if word}
    assert terms == pytest.approx(dict(0.5 * (UP + DN))) and oscillator.frequency == 1.5
    assert_functions(result, model("holstein"), 1e-5)


def test_a_retarded_interaction_of_one_spin_component():
    paired, bath = model("spin boson"), ls.Bath([0.2], [0.6])
    retarded = ls.RetardedInteraction(FLIP + FLIP.dagger(), lambda z: 0.27 / (z**2 - 1.5**2))
    keywords = {"retarded": retarded, "anomalous": {PAIR: ls.BathPairing(0.4)}}
    problem = ls.ImpurityProblem(*paired.arguments, {"up": bath, "dn": bath}, **keywords)
    assert_functions(solve(problem, tolerance=1e-5), paired, 1e-4)


@pytest.mark.parametrize(
    "name, form",
    [("two orbitals", form) for form in ("function", "matsubara", "tau", "mixed")]
    + [("singlet", "positive"), ("singlet", "negative")],
)
def test_forms_of_delta(name, form):
    paired, tau = model(name), np.linspace(0, BETA, 201)
    iw = 1j * np.pi / BETA * (2 * np.arange(-100 * (form != "positive"), 100 * (form != "negative")) + 1)

    def given(part):
        if form == "function" or form == "mixed" and part != "dn":
            return lambda z: paired.delta(part, np.atleast_1d(z))
        if form == "tau":
            return ls.TauData(tau, paired.delta(part, tau, in_time=True))
        return ls.MatsubaraData(iw, paired.delta(part, iw))

    problem = paired.with_delta({block: given(block) for block in PAIR}, given("anomalous"))
    result = solve(problem, tolerance=1e-7)
    assert_functions(result, paired, 1e-5)
    stated_again = paired.with_delta(result.problem.delta, result.problem.anomalous[PAIR])
    assert np.allclose(stated_again._solved.h_loc0["up_dn"], problem._solved.h_loc0["up_dn"])
    assert_functions(solve(stated_again, tolerance=1e-7), paired, 1e-5)


@pytest.mark.parametrize("form", ["function", "real axis"])
def test_bcs_without_interaction(form):
    """The Bethe lattice with a pair field: its bath is its own G, and E² = e² + |gap|²."""
    beta, gap, e = 10.0, 0.3j, np.cos(np.linspace(0, np.pi, 2001))

    def shape(z):
        root = np.sqrt(abs(gap) ** 2 - z**2)
        return -2 / (root * (root + np.sqrt(root**2 + 1)))

    delta, anomalous = (lambda z: z * shape(z) / 4), (lambda z: -gap * shape(z) / 4)
    if form == "real axis":
        delta, anomalous = ls.Bath.from_real_axis(e, -0.5 * np.sqrt(1 - e**2)), ls.BathPairing(gap)
    keywords = {"anomalous": {PAIR: anomalous}, "pair_field": {PAIR: gap}}
    result = solve(ls.ImpurityProblem(beta, {"up": 0, "dn": 0}, 0, {"up": delta, "dn": delta}, **keywords))
    iw = 1j * np.pi / beta * np.array([-3, 1, 9])
    assert np.abs(result.anomalous.g_iw(iw)[PAIR].ravel() - gap * shape(iw)).max() < 1e-5
    assert np.abs(result.g_iw(iw)["dn"].ravel() - iw * shape(iw)).max() < 1e-5

    def summand(x):
        return np.sqrt(1 - x**2) * np.tanh(beta * np.hypot(x, abs(gap)) / 2) / np.hypot(x, abs(gap)) / np.pi

    exact = -gap * quad(summand, -1, 1)[0]
    assert_within(result.pair_amplitude[PAIR], result.pair_amplitude_error[PAIR], exact, 1e-3)


def test_a_nambu_block_made_by_hand_still_works():
    paired = model("singlet")
    first, second = ls.n("psi", 0), ls.n("psi", 1)

    def delta(z):
        up, anomalous, mirrored = (
            paired.delta(*x) for x in (("up", z), ("anomalous", z), ("anomalous", z.conj()))
        )
        return np.block([[up, anomalous], [mirrored.conj(), -paired.delta("dn", -z)]])

    by_hand = ls.ImpurityProblem(BETA, {"psi": np.diag([0.7 - 2, -0.7])}, 2 * first * second, {"psi": delta})
    result = solve(by_hand, tolerance=1e-7)
    assert_within(
        result.density["psi"][0, 1], result.density_error["psi"][0, 1], paired.exact.mean(SINGLET), 1e-5
    )
    assert result.pair_amplitude == result.anomalous.g_iw(IW) == by_hand.anomalous == {}


@pytest.mark.parametrize("name", ["dot", "spectator", "holstein"])
def test_files_and_pickles(name, tmp_path):
    result = solve(model(name).problem, **MEASURED, density_matrix=True, tolerance=1e-5)
    result.save(tmp_path / "result.h5")
    for copy in (ls.load(tmp_path / "result.h5"), pickle.loads(pickle.dumps(result))):
        assert (
            str(copy) == str(result)
            and "pair amplitude up dn" in str(copy)
            and copy.options == result.options
        )
        assert copy.problem.h_int == result.problem.h_int and copy.problem.bosons == result.problem.bosons
        assert np.array_equal(copy.density_matrix, result.density_matrix)
        assert_functions(copy, model(name), 1e-5)
    assert_functions(solve(pickle.loads(pickle.dumps(copy.problem)), tolerance=1e-7), model(name), 1e-5)


def test_checkpoints_warm_starts_ranks_and_forecasts(tmp_path, capsys):
    paired, options = model("singlet"), {"method": "purification", "observables": {"docc": UP * DN}}
    first = solve(paired.problem, **options, checkpoint=tmp_path / "work")
    ls.solve(paired.problem, **options, checkpoint=tmp_path / "work")
    assert "resuming" in capsys.readouterr().out
    with pytest.raises(ls.InputError, match="another problem"):
        bath = ls.Bath([-0.4, 0.7], [0.5, 0.4])
        solve(
            paired.with_delta({"up": bath, "dn": bath}, ls.BathPairing(0.3)),
            **options,
            checkpoint=tmp_path / "work",
        )
    assert_functions(Cluster(3).solve(paired.problem, **options, start_from=first), paired, 2e-3)
    assert solve(ls.ImpurityProblem(*paired.arguments), start_from=first).converged
    assert ls.forecast(paired.problem, [1e-3], **MEASURED)[0].bath_modes == 4
