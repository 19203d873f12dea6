import numpy as np
import pytest

import lognmps_solver as ls
from lognmps_solver._bath.weiss import split_weiss_field


def mesh(beta, count=1025, both=False):
    return 1j * (2 * np.arange(-count * both, count) + 1) * np.pi / beta


def semicircle(z, width):
    return 2 / (z + np.sqrt(z - width) * np.sqrt(z + width))


def bands(z):
    return 0.1 * semicircle(z - 2.5, 1) + 0.15 * semicircle(z + 2, 1) + 0.03 * semicircle(z - 0.05, 0.3)


def white(size):
    rng = np.random.default_rng(1)
    return rng.normal(size=size) + 1j * rng.normal(size=size)


POLES = ls.Bath([3, -1.2, 0.05, -4], [0.5, 0.4, 0.3, 0.7])
SPARSE = 1j * np.pi / 100 * (2 * np.unique(np.geomspace(1, 2000, 30).astype(int)) - 1)


@pytest.mark.parametrize(
    ("z", "delta", "accuracy"),
    [
        (mesh(20, 200, both=True), bands, 1e-10),
        (mesh(1000), bands, 1e-8),
        (mesh(1000).conj()[::-1], bands, 1e-8),
        (mesh(5000), lambda z: POLES(z)[:, 0, 0], 1e-9),
        (mesh(5000), bands, 1e-4),
        (SPARSE * (-1) ** np.arange(len(SPARSE)), bands, 1e-10),
    ],
)
def test_clean_data(z, delta, accuracy):
    levels, data = split_weiss_field(z, 1 / (z + 0.7 - delta(z)))
    assert levels.shape == (1, 1) and levels.dtype == float
    assert abs(levels[0, 0] + 0.7) < accuracy
    assert np.abs(data.values[:, 0, 0] - delta(z)).max() < accuracy


def test_complex_matrix():
    z = mesh(200, both=True)
    h = np.array([[-0.5, 0.2 + 0.1j, 0], [0.2 - 0.1j, 0.3, 0], [0, 0, 1]])
    bath = ls.Bath([-2, 0.1, 1.5], [[0.5, 0.3j, 0.2], [0.1, 0.4, -0.6 + 0.2j], [0, 0, 0]])
    levels, data = split_weiss_field(z, np.linalg.inv(z[:, None, None] * np.eye(3) - h - bath(z)))
    assert np.abs(levels - h).max() < 1e-10
    assert np.abs(data.values - bath(z)).max() < 1e-10
    assert not data.values[:, 2].any() and not levels[2, :2].any()


def test_atom_has_exactly_no_bath():
    z, h = mesh(10), np.array([[-1, 0.3], [0.3, 2]])
    levels, data = split_weiss_field(z, np.linalg.inv(z[:, None, None] * np.eye(2) - h))
    assert np.abs(levels - h).max() < 1e-14
    assert not data.values.any()


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_particle_hole_symmetry_is_kept(noise):
    z = mesh(5000)
    delta = 1j * (semicircle(z, 3).imag + noise * white(len(z)).real)
    levels, data = split_weiss_field(z, 1 / (z + 1.3 - delta))
    assert abs(levels[0, 0] + 1.3) < 1e-14
    assert not data.values.real.any()


@pytest.mark.parametrize("beta", [50, 1000])
@pytest.mark.parametrize("kind", ["white in delta", "white in g0", "smooth"])
def test_noise_is_not_amplified(beta, kind):
    z = mesh(beta)
    error = {"white in delta": 1e-4 * white(len(z)), "smooth": 1e-4 * np.cos(3 * np.log(z.imag)) / (1 + z)}
    g0 = 1 / (z + 0.7 - bands(z) - error.get(kind, 0)) + (kind == "white in g0") * 1e-5 * white(len(z))
    levels, data = split_weiss_field(z, g0)
    assert abs(levels[0, 0] + 0.7) < 3e-4
    ls.ImpurityProblem(beta, {"a": levels}, delta={"a": data})


def test_says_when_the_mesh_is_too_short():
    z = mesh(5000)
    with pytest.warns(ls.ConvergenceWarning, match="only to about"):
        split_weiss_field(z, 1 / (z + 0.7 - semicircle(z - 0.5, 2.5) - 1e-4 * white(len(z))))
    z = mesh(5000, 100)
    with pytest.raises(ls.InputError, match="does not determine the levels"):
        split_weiss_field(z, 1 / (z + 0.7 - semicircle(z - 0.5, 2.5)))


@pytest.mark.parametrize(
    ("g0", "message"),
    [(lambda z: 0 * z, "never set"), (lambda z: 0.5 / (z + 1), "decay as 1/iω"), (lambda z: -1 / z, "sign")],
)
def test_refuses_what_is_no_weiss_field(g0, message):
    with pytest.raises(ls.InputError, match=message):
        split_weiss_field(mesh(10), g0(mesh(10)))


def test_an_atomic_weiss_field_may_carry_a_small_non_causal_error():
    def problem(weight):
        z = mesh(10)
        levels, data = split_weiss_field(z, 1 / (z + 0.8 + weight / (z - 0.3)))
        return ls.ImpurityProblem(10, {"a": levels}, delta={"a": data})

    assert 1e-4 < ls.fit_bath(problem(1e-4)).error < 1e-3
    with pytest.raises(ls.InputError, match="wrong sign"):
        problem(1e-2)


@pytest.mark.parametrize("z", [mesh(10, both=True), mesh(100, 200), mesh(1000), SPARSE], ids=len)
@pytest.mark.parametrize("excess", [1e-3, -1e-3, -3e-5])
def test_a_weight_slightly_off_is_rescaled_with_a_notice(z, excess):
    with pytest.warns(ls.ConvergenceWarning, match=f"{abs(excess):.1e}.*normalisation"):
        levels, data = split_weiss_field(z, (1 + excess) / (z + 0.7 - bands(z)))
    assert abs(levels[0, 0] + 0.7) < 1e-7
    assert np.abs(data.values[:, 0, 0] - bands(z)).max() < 1e-7


@pytest.mark.parametrize("known", [None, np.array([[-0.6]])])
@pytest.mark.parametrize("energies", [np.linspace(-1, 1, 90), np.linspace(-1, 1, 181)[1::2]])
def test_the_first_weiss_field_of_a_loop_with_a_quadrature(energies, known):
    z, weights = mesh(10), 2 / np.pi * np.sqrt(1 - energies**2) * (energies[1] - energies[0])
    local = (weights / (z[:, None] - 0.4 - energies)).sum(axis=1)
    with pytest.warns(ls.ConvergenceWarning, match="normalisation"):
        levels, data = split_weiss_field(z, 1 / (1 / local + 1), known)
    problem = ls.ImpurityProblem(10, {"a": levels}, delta={"a": data})
    assert abs(problem.h_loc0["a"][0, 0] + 0.6) < 2e-3
    assert np.abs(ls.fit_bath(problem).baths["a"](z).ravel() - semicircle(z - 0.4, 1) / 4).max() < 2e-3


def test_the_weight_of_a_matrix():
    z, h = mesh(10, 300), np.array([[-0.5, 0.2j], [-0.2j, 0.3]])
    bath = ls.Bath([-1, 0.4], [[0.5, 0.3j], [0.1, 0.4]])
    root = np.eye(2) + 1e-4 * np.array([[5, 2 + 1j], [2 - 1j, -3]])
    g0 = root @ np.linalg.inv(z[:, None, None] * np.eye(2) - h - bath(z)) @ root
    with pytest.warns(ls.ConvergenceWarning, match="normalisation"):
        levels, data = split_weiss_field(z, g0)
    assert np.abs(levels - h).max() < 1e-9 and np.abs(data.values - bath(z)).max() < 1e-9


def test_a_weight_is_found_under_noise():
    z = mesh(10)
    with pytest.warns(ls.ConvergenceWarning, match="normalisation"):
        levels, _ = split_weiss_field(z, 1.001 / (z + 0.7 - bands(z) - 1e-4 * white(len(z))))
    assert abs(levels[0, 0] + 0.7) < 1e-4


@pytest.mark.filterwarnings("error")
def test_a_level_above_the_mesh_is_no_fault_of_the_weight():
    z = mesh(10, 100)
    delta = bands(z) + 30 / (z - 150)
    levels, data = split_weiss_field(z, 1 / (z + 0.7 - delta))
    assert np.abs(levels + data.values - (delta - 0.7)[:, None, None]).max() < 1e-10


def test_what_a_rough_level_leaves_in_delta_goes_back_to_it():
    """The level of a G0 from Monte Carlo data is good to about a thousandth."""
    iw = mesh(40)
    _, delta = split_weiss_field(iw, 1 / (iw - 1 - semicircle(iw, 1) / 4), np.array([[1.002]]))
    problem = ls.ImpurityProblem(40, {"a": 1.002}, None, {"a": delta})
    assert problem.h_loc0["a"].item() == pytest.approx(1, abs=1e-6)
