import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lognmps_solver as ls

IW = 1j * np.geomspace(1e-9, 1e4, 60)
LOGARITHMIC = np.outer([1, -1], np.geomspace(1, 1e-7, 90)).ravel()
MESH = np.linspace(-1.5, 1.5, 601)


def semicircle(z):
    return 0.5 / (z + np.sqrt(z - 1 + 0j) * np.sqrt(z + 1 + 0j))


def ramp(z):
    """Δ of the density 1 + x / 2 between -1 and 1."""
    return (2 + z) * np.arctanh(1 / z) - 1


def test_many_poles_are_summed_to_rounding_everywhere():
    rng = np.random.default_rng(0)
    e = np.concatenate([rng.normal(size=9000), np.geomspace(1e-8, 1e3, 3000), np.full(5000, 0.25)])
    v = rng.normal(size=(2, len(e), 2)) @ [1, 1j]
    z = np.concatenate([IW, -IW[::9], np.linspace(-4, 4, 41) + 1e-4j])
    direct = np.einsum("zk,ik,jk->zij", 1 / (z[:, None] - e), v, v.conj(), optimize=True)
    bath = ls.Bath(e, v)
    assert np.all(np.abs(bath(z) - direct) < 1e-12 * np.abs(direct).max(axis=(1, 2), keepdims=True))
    assert pickle.loads(pickle.dumps(bath)) == bath and len(repr(bath)) < 100


def test_a_bath_of_many_poles_is_solved_stored_and_continued(tmp_path):
    angles = np.pi * np.arange(1, 200_000) / 200_000
    bath = ls.Bath(np.cos(angles), np.sin(angles) / np.sqrt(400_000))
    ls.solve(ls.ImpurityProblem(20.0, {"a": 0.2}, 0, {"a": bath}), verbosity=0).save(tmp_path / "r.h5")
    result, iw = ls.load(tmp_path / "r.h5"), 1j * np.pi / 20 * np.arange(1, 400, 2)
    assert result.converged and result.problem.delta["a"] == bath
    assert_allclose(result.g_iw(iw)["a"].ravel(), 1 / (iw - 0.2 - semicircle(iw)), atol=1e-6)
    z = MESH + 0.01j
    assert_allclose(result.g_w(MESH, 0.01)["a"].ravel(), 1 / (z - 0.2 - semicircle(z)), atol=1e-5)


@pytest.mark.parametrize(
    "omega",
    [[1.0, -1.0], np.linspace(-1, 1, 8), np.linspace(-1, 1, 20_001), LOGARITHMIC, [0.3, -1, 0.3, 1, 0]],
)
def test_the_interpolated_density_is_integrated_at_any_temperature(omega):
    bath = ls.Bath.from_real_axis(omega, -np.pi * (1 + np.array(omega) / 2))
    assert_allclose(bath(IW).ravel(), ramp(IW), rtol=1e-10)


def test_a_mesh_coarser_than_the_temperature_gives_the_right_g():
    omega, iw = np.linspace(-1, 1, 10), 1j * np.pi / 1000 * np.arange(1, 400, 2)
    bath = ls.Bath.from_real_axis(omega, -0.1 * np.pi * (1 + omega / 2))
    result = ls.solve(ls.ImpurityProblem(1000.0, {"a": 0.1}, 0, {"a": bath}), verbosity=0)
    assert result.converged
    assert_allclose(result.g_iw(iw)["a"].ravel(), 1 / (iw - 0.1 - 0.1 * ramp(iw)), atol=1e-5)


def test_a_vanishing_density_is_no_bath():
    bath = ls.Bath.from_real_axis(MESH, 0 * MESH)
    result = ls.solve(ls.ImpurityProblem(np.pi, {"a": 0.1}, 0, {"a": bath}), verbosity=0)
    assert_allclose(result.g_iw([1j])["a"].item(), 1 / (1j - 0.1))


@pytest.mark.parametrize("whole", [True, False])
def test_a_complex_matrix(whole):
    u = np.array([[1, 0.5j], [0.3, 1]])

    def delta(z):
        return np.einsum("ia,az,ja->zij", u, [semicircle(z - 0.4), semicircle(z + 0.2)], u.conj())

    values = delta(MESH + 1e-14j)
    imaginary = (values - values.conj().swapaxes(1, 2)) / 2j
    assert_allclose(ls.Bath.from_real_axis(MESH, values if whole else imaginary)(IW), delta(IW), atol=1e-4)


@pytest.mark.parametrize(
    ("cause", "omega", "values"),
    [
        ("wrong sign.*negate", MESH, -semicircle(MESH).imag),
        ("wrong sign", MESH, semicircle(MESH).conj()),
        ("wrong sign", MESH, semicircle(MESH).real),
        ("wrong sign", [0.1, 1], [[[-1, -2], [-2, -1]]] * 2),
        ("symmetric", [0.1, 1], [[[-1, 0.5], [0, -1]]] * 2),
        ("NaN", [0, 1], [-1, np.nan]),
        ("shape", [0, 1, 2], [-1, -1]),
        ("at least two", [0.5], [-1]),
        ("repeated", [-1, 0, 0, 1], [-1, -1, -2, -2]),
        ("MatsubaraData", IW, semicircle(IW)),
        ("Matsubara frequencies of beta = 10", np.pi / 10 * np.arange(1, 21, 2), -np.ones(10)),
    ],
)
def test_refusals(cause, omega, values):
    with pytest.raises(ls.InputError, match=cause):
        ls.Bath.from_real_axis(omega, values)


@pytest.mark.parametrize(
    ("doubt", "omega", "values"),
    [
        ("Re Δ differs by 0.3", MESH, semicircle(MESH) + 0.3),
        ("wrong sign.*dropped", MESH, semicircle(MESH).imag + 1e-3),
        ("starts at ω = 0", MESH[300:], semicircle(MESH[300:]).imag),
        ("too coarse for beta", MESH[::20], -(np.abs(MESH[::20]) ** 0.5)),
    ],
)
def test_warnings(doubt, omega, values):
    with pytest.warns(ls.ConvergenceWarning, match=doubt):
        ls.ImpurityProblem(200.0, {"a": 0.0}, 0, {"a": ls.Bath.from_real_axis(omega, values)})
