import pickle

import adapol
import numpy as np
import pytest
from exact import Exact
from numpy.testing import assert_allclose, assert_array_equal

import lognmps_solver as ls
from lognmps_solver._bath.fit import BathFitter


def semicircle(z, centre=0.0):
    x = z - centre
    return 0.5 / (x + np.sqrt(x - 1) * np.sqrt(x + 1))


def shifted(z):
    return semicircle(z, 0.3)


def mott(z):
    return (semicircle(z, -2) + semicircle(z, 2)) / 2


def complex_matrix(z):
    directions = np.array([[1, 0.5j], [0.3, 1], [1, -1 + 1j]])
    bands = np.array([semicircle(z, centre) for centre in (-0.4, 0.1, 0.5)])
    return np.einsum("bw,bi,bj->wij", bands, directions, directions.conj())


def frequencies(beta, count=1025):
    return 1j * np.pi * (2 * np.arange(count) + 1) / beta


def matrices(values):
    return values[:, None, None] if values.ndim == 1 else values


def single_block(beta, delta, size=1):
    return ls.ImpurityProblem(beta, {"a": np.zeros((size, size))}, delta={"a": delta})


def sampled(function, beta, count=1025, noise=0.0):
    iw = frequencies(beta, count)
    values = matrices(function(iw))
    values = values + noise * np.random.default_rng(1).normal(size=(*values.shape, 2)) @ [1, 1j]
    return single_block(beta, ls.MatsubaraData(iw, values), values.shape[1])


def weighted_error(bath, function, iw):
    truth = matrices(function(iw))
    damping = np.linalg.eigvalsh(0.5j * (truth - truth.conj().swapaxes(1, 2)))[:, 0]
    return np.max(np.linalg.norm(bath(iw) - truth, 2, axis=(1, 2)) / (iw.imag + damping))


def in_time(bath, beta, tau):
    e, v = bath.energies, bath.couplings
    return -np.einsum("tk,ik,jk->tij", np.exp(-np.outer(tau, e) - np.logaddexp(0, -beta * e)), v, v.conj())


def assert_symmetric(bath):
    assert_array_equal(bath.energies, -bath.energies[::-1])
    assert_array_equal(bath.couplings, bath.couplings[:, ::-1])


@pytest.mark.parametrize(
    ("function", "beta", "count"),
    [
        (semicircle, 1024, 1025),
        (shifted, 5, 50),
        (mott, 200, 1025),
        (complex_matrix, 20, 300),
        (lambda z: -1j + 0 * z, 50, 1025),
        (lambda z: 1e-8 * shifted(z), 100, 1025),
    ],
)
def test_the_reported_error_is_true_and_meets_the_tolerance(function, beta, count, capsys):
    fitter = BathFitter(sampled(function, beta, count))
    for tolerance in (1e-2, 1e-5):
        fit = fitter.fit(tolerance)
        assert fit.error <= tolerance and fit.noise == 0
        assert_allclose(weighted_error(fit["a"], function, frequencies(beta, count)), fit.error, 0.01, 1e-8)
    assert capsys.readouterr().out == ""


def test_no_more_modes_than_adapol_alone():
    iw = frequencies(100, 200)
    z = np.r_[iw, -iw]
    poles, residues, _ = adapol.approx_freq_aaa(shifted(z), z, max_n_poles=9)
    error = np.abs((residues / (iw[:, None] - poles)).sum(axis=1) - shifted(iw)).max()
    assert ls.fit_bath(sampled(shifted, 100), error, absolute=True).n_modes <= len(poles)


@pytest.mark.parametrize("answer", [None, (np.array([0.1 + 1j]), np.full((1, 1, 1), -1.0), 0.0)])
def test_a_failing_adapol_is_survived(monkeypatch, answer):
    monkeypatch.setattr(adapol, "approx_freq_aaa", lambda *args, **options: answer)
    assert weighted_error(ls.fit_bath(sampled(shifted, 100), 1e-7)["a"], shifted, frequencies(100)) <= 1e-7


@pytest.mark.parametrize("axis", ["frequency", "time"])
@pytest.mark.parametrize(
    "bath",
    [
        ls.Bath([0.0, 4.0], [2.0, 5.0]),
        ls.Bath([-0.4, 0.27], [[1, 1], [1, 1]]),
        ls.Bath([-0.4, 0.3, 0.3], [[1, 1, 0.3], [1, 1j, 0.5]]),
    ],
)
def test_a_discrete_bath_is_recovered(bath, axis):
    tau = np.linspace(0, 5, 501)
    problem = sampled(bath, 5, 50)
    if axis == "time":
        problem = single_block(5, ls.TauData(tau, in_time(bath, 5, tau)), len(bath.couplings))
    fit = ls.fit_bath(problem, 1e-6)
    assert_allclose(fit["a"].energies, bath.energies, atol=1e-8)
    assert_allclose(fit["a"](frequencies(50)), bath(frequencies(50)), rtol=1e-7, atol=1e-8)
    assert fit.exhausted and fit["a"].couplings.dtype == bath.couplings.dtype


@pytest.mark.parametrize("function", [semicircle, mott, shifted, complex_matrix])
def test_the_fit_stops_at_the_noise(function):
    fit = ls.fit_bath(sampled(function, 100, noise=1e-4), 1e-9)
    assert fit.exhausted and fit.n_modes <= 9 * len(fit["a"].couplings)
    assert weighted_error(fit["a"], function, frequencies(100)) < 4 * fit.noise < 0.05
    assert np.abs(fit["a"].energies).max() < 4
    if function in (semicircle, mott):
        assert_symmetric(fit["a"])


@pytest.mark.parametrize(("noise", "accuracy"), [(0, 1e-7), (1e-4, 2e-3)])
def test_data_on_a_non_uniform_time_grid(noise, accuracy):
    angles = np.pi * np.arange(1, 400) / 400
    band = ls.Bath(0.3 + np.cos(angles), np.sin(angles) / np.sqrt(800))
    tau = 20 * (1 - np.cos(np.linspace(0, np.pi, 2000)))
    values = in_time(band, 40, tau).ravel() + noise * np.random.default_rng(2).normal(size=len(tau))
    fit = ls.fit_bath(single_block(40, ls.TauData(tau, values)), 1e-7)
    assert weighted_error(fit["a"], shifted, frequencies(40)) < min(
        accuracy, fit.error + 4 * fit.noise + 1e-9
    )


def test_what_no_bath_reproduces_counts_as_error():
    def acausal(z):
        return mott(z) - 2e-4 / z

    fit = ls.fit_bath(sampled(acausal, 50), 1e-5)
    assert fit.exhausted
    assert 1e-3 < weighted_error(fit["a"], acausal, frequencies(50)) <= 1.05 * fit.error


def test_unconnected_orbitals_get_their_own_modes():
    iw, values = frequencies(30, 300), np.zeros((300, 4, 4), dtype=complex)
    for orbital, function in enumerate([shifted, semicircle, shifted]):
        values[:, orbital, orbital] = function(iw)
    data = ls.MatsubaraData(iw, values + 1e-14)
    fit = ls.fit_bath(ls.ImpurityProblem(30, dict.fromkeys("abc", np.eye(4)), delta={"a": data, "b": data}))
    e, v = fit["a"].energies, fit["a"].couplings
    own = [ls.Bath(e[row != 0], row[row != 0]) for row in v]
    assert fit["a"] == fit["b"] and fit["c"].couplings.shape == (4, 0) and v.dtype == float
    assert np.all(np.count_nonzero(v, axis=0) == 1) and own[0] == own[2] and not len(own[3].energies)
    assert_symmetric(own[1])
    assert pickle.loads(pickle.dumps(fit)) == fit


def test_a_given_bath_is_used_as_it_is():
    bath = ls.Bath([1.0, 1.0, -2.0], [0.1, 1e-3, 0.3])
    fit = ls.fit_bath(single_block(10, bath), 0.1)
    assert fit["a"] == bath and fit.error == 0 and fit.exhausted


def test_one_bath_for_a_range_of_temperatures():
    problem = single_block(1024, lambda z: 4 * semicircle(z))
    fit = ls.fit_bath(problem, 1e-6, beta_min=2, absolute=True)
    z = 1j * np.geomspace(np.pi / 1024, 1e4, 5000)
    assert np.abs(fit["a"](z).ravel() - 4 * semicircle(z)).max() <= 1e-6
    assert fit.n_modes <= 29  # the size of the bath of Zima et al.
    with pytest.raises(ls.InputError, match="beta_min"):
        ls.fit_bath(problem, beta_min=2000)


def test_delta_returns_the_data_where_there_are_any():
    iw = frequencies(20, 400)
    given = np.r_[:20, 25:300:17]
    values = complex_matrix(iw[given]).round(7)
    fitter = BathFitter(single_block(20, ls.MatsubaraData(iw[given], values), 2))
    assert_array_equal(fitter.hybridization().exact(-iw)["a"][given], values.conj().swapaxes(1, 2))
    assert_allclose(fitter.hybridization().exact(iw)["a"], complex_matrix(iw), atol=1e-6)
    assert_allclose(fitter.hybridization().smooth(iw)["a"], complex_matrix(iw), atol=1e-6)
    assert 1 < fitter.bandwidth() < 3


def test_a_noisy_dmft_loop_stays_at_half_filling():
    beta, rng = 10.0, np.random.default_rng(3)
    iw = frequencies(beta, 100)
    g = 4 * semicircle(iw)
    for _ in range(4):
        data = ls.MatsubaraData(iw, g / 4 + 2e-3 * rng.normal(size=(100, 2)) @ [1, 1j])
        model = (beta, {"up": -1, "dn": -1}, 2 * ls.n("up", 0) * ls.n("dn", 0))
        fit = ls.fit_bath(ls.ImpurityProblem(*model, {"up": data, "dn": data}), 1e-6)
        assert fit.n_modes <= 8
        exact = Exact(ls.ImpurityProblem(*model, fit))
        assert_allclose(exact.density["up"], 0.5, atol=1e-12)
        g = exact.g_iw(iw)["up"].ravel()


def test_a_tighter_request_never_gives_a_coarser_bath():
    iw = frequencies(100, 1000)
    fitter = BathFitter(single_block(100, ls.MatsubaraData(iw, mott(iw) - 1e-7 / iw)))
    floor = fitter.fit(1e-12).error
    sizes = [fitter.fit(floor * x).n_modes for x in (10, 2, 1.1, 1.0, 0.95, 0.9, 0.89, 0.8, 0.1)]
    assert floor > 1e-6 and sizes == sorted(sizes)


def test_a_delta_with_a_constant_eigenbasis_is_fitted_in_it():
    u = np.array([[1, 1], [1, -1]]) / np.sqrt(2)

    def delta(z):
        bands = [0.5 / (x + np.sqrt(x - 1) * np.sqrt(x + 1)) for x in (z - 0.3, z + 0.4)]
        return np.einsum("ia,az,ja->zij", u, bands, u)

    fit = ls.fit_bath(ls.ImpurityProblem(20.0, {"a": np.zeros((2, 2))}, None, {"a": delta}), 1e-4)
    iw = 1j * np.pi / 20 * (2 * np.arange(50) + 1)
    assert np.all(np.abs(fit["a"](iw) - delta(iw)).max(axis=(1, 2)) < 1e-4 * (iw.imag + 0.5))
    assert np.abs(u.T @ fit["a"].couplings).min(axis=0).max() < 1e-13
