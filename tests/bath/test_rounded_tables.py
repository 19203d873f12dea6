import numpy as np
import pytest
from exact import Exact
from numpy.testing import assert_allclose

import lognmps_solver as ls
from lognmps_solver._hybridization.digits import rounding_steps

ANGLES = np.pi * np.arange(1, 2000) / 2000
METAL = [(0.3, [0.5])]
INSULATOR = [(-1.5, [0.35]), (1.4, [0.3])]
MIXED = [(0.3, [0.5, 0.2]), (-0.2, [-0.1, 0.4])]
COMPLEX_INSULATOR = [(1.5, [0.5, 0.2j]), (-1.6, [-0.1, 0.5])]


def residues(bands):
    return np.array([np.outer(v, np.conj(v)) for _, v in bands])


def in_frequency(bands, iw):
    """Semicircles of half-width 1, each with its centre and its couplings."""
    x = iw[:, None] - [centre for centre, _ in bands]
    return np.tensordot(2 / (x + np.sqrt(x - 1) * np.sqrt(x + 1)), residues(bands), 1)


def in_time(bands, beta, tau):
    levels = [centre + np.cos(ANGLES) for centre, _ in bands]
    each = [np.exp(-np.outer(tau, e) - np.logaddexp(0, -beta * e)) @ np.sin(ANGLES) ** 2 for e in levels]
    return -np.tensordot(np.transpose(each) / 1000, residues(bands), 1)


def printed(values, form):
    if np.iscomplexobj(values):
        return printed(values.real, form) + 1j * printed(values.imag, form)
    return (
        values.astype(np.float32).astype(float)
        if form == "single"
        else np.char.mod(form, values).astype(float)
    )


def frequencies(beta):
    return 1j * np.pi / beta * (2 * np.arange(1000) + 1)


def free_solution(beta, table, true_delta):
    """The result without interaction, and the true error of its G."""
    level, iw = -0.2 * np.eye(true_delta.shape[1]), frequencies(beta)
    result = ls.solve(ls.ImpurityProblem(beta, {"a": level}, 0, {"a": table}), verbosity=0)
    right = np.linalg.inv(iw[:, None, None] * np.eye(len(level)) - level - true_delta)
    return result, np.abs(result.g_iw(iw)["a"] - right).max() / np.abs(right).max()


@pytest.mark.parametrize(
    ("form", "factor", "step"),
    [
        ("%.4f", 1, 1e-4),
        ("%.10f", 1, 1e-10),
        ("%.6f", 0.09, 9e-8),
        ("%.5e", 1, 1e-8),
        ("single", 1, 2.0**-32),
        ("%.17e", 1, 0),
    ],
)
def test_the_last_digit_is_found(form, factor, step):
    values = factor * printed(0.003 * np.cosh(np.linspace(-4.3, 4.3, 10001)), form)
    assert_allclose(rounding_steps(values)[5000], step, rtol=1e-6)


@pytest.mark.parametrize("values", [np.full(100, -0.125), -0.125 + 1e-9 * np.sin(np.arange(100))])
def test_a_round_constant_is_not_a_rounded_table(values):
    assert not rounding_steps(values).any()


@pytest.mark.parametrize(
    ("bands", "beta", "axis", "form"),
    [
        (METAL, 1000, "time", "%.6f"),
        (METAL, 1000, "time", "%.3e"),
        (METAL, 7, "time", "%.4f"),
        (METAL, 300, "frequency", "%.4f"),
        (INSULATOR, 500, "time", "%.6f"),
        (INSULATOR, 500, "time", "single"),
        (INSULATOR, 500, "frequency", "%.5f"),
        (MIXED, 10, "time", "%.5f"),
        (MIXED, 10, "frequency", "%.4f"),
        (COMPLEX_INSULATOR, 100, "time", "%.6f"),
    ],
)
def test_a_rounded_table_converges_and_its_error_is_covered(bands, beta, axis, form):
    tau, iw = np.linspace(0, beta, 8192), frequencies(beta)
    if axis == "time":
        table = ls.TauData(
            printed(tau, form) if "f" in form else tau, printed(in_time(bands, beta, tau), form)
        )
    else:
        table = ls.MatsubaraData(printed(iw, form), printed(in_frequency(bands, iw), form))
    result, error = free_solution(beta, table, in_frequency(bands, iw))
    assert result.converged and not result.warnings
    assert error <= result.error <= 1e-3


def test_the_rounding_reaches_the_error_of_an_interacting_g():
    beta, bath = 40.0, ls.Bath([-0.4, 0.3], [0.4, 0.5])
    tau, iw = np.linspace(0, beta, 2001), frequencies(beta)
    values = -np.exp(-np.outer(tau, bath.energies) - np.logaddexp(0, -beta * bath.energies)) @ [0.16, 0.25]
    model = beta, {"up": -0.8, "dn": -0.8}, 2 * ls.n("up", 0) * ls.n("dn", 0)
    table = ls.TauData(tau, printed(values, "%.5f"))
    result = ls.solve(ls.ImpurityProblem(*model, {"up": table, "dn": table}), verbosity=0)
    right = Exact(ls.ImpurityProblem(*model, {"up": bath, "dn": bath})).g_iw(iw)["up"]
    assert np.abs(result.g_iw(iw)["up"] - right).max() / np.abs(right).max() <= result.error <= 1e-3


def test_weight_that_hides_below_the_last_digit_is_in_the_error():
    beta, hidden = 500, 8e-6
    tau, iw = np.linspace(0, beta, 5001), frequencies(beta)
    values = printed(in_time(INSULATOR, beta, tau) - hidden / 2, "%.5f")
    assert not values[1000:4000].any()
    truth = in_frequency(INSULATOR, iw) + hidden / iw[:, None, None]
    with pytest.warns(ls.ConvergenceWarning, match="more digits"):
        result, error = free_solution(beta, ls.TauData(tau, values), truth)
    assert 1e-3 < error <= result.error < 20 * error


@pytest.mark.parametrize("fault", ["bump", "cut", "negative pole"])
def test_a_fault_beyond_the_rounding_is_still_flagged(fault):
    beta = 200
    tau = np.linspace(0, beta, 4001)
    causal = in_time(INSULATOR if fault == "negative pole" else METAL, beta, tau).ravel()
    change = {
        "bump": -5e-5 * np.exp(-(((tau - 80) / 15) ** 2)),
        "cut": -causal * (np.abs(tau - 100) < 10),
        "negative pole": np.full(len(tau), 5e-6),
    }[fault]
    table = ls.TauData(tau, printed(causal + change, "%.6f"))
    fit = ls.fit_bath(ls.ImpurityProblem(beta, {"a": 0.0}, 0, {"a": table}), 1e-4)
    iw = frequencies(beta)[:20]
    given = in_frequency(INSULATOR if fault == "negative pole" else METAL, iw).ravel()
    given = given + np.exp(np.outer(iw, tau)) @ change * tau[1]
    assert fit.exhausted and fit.error > 1e-3
    assert np.abs(fit["a"](iw).ravel() - given).max() <= fit.max_deviation
