import numpy as np
import pytest
from numpy.testing import assert_allclose

import lognmps_solver as ls
from lognmps_solver._files.problem_file import read_problem

IW = 1j * np.geomspace(1e-3, 100, 20)
W = np.linspace(-2, 2, 400)


def flat(z, half_width=1.0):
    return 0.2 / np.pi * np.arctanh(half_width / z)


def parabola(z):
    """Δ whose imaginary part is x² - 4 between -2 and 2."""
    return (2 * (4 - z**2) * np.arctanh(2 / z) + 4 * z) / np.pi


RE, IM = parabola(W + 1e-13j).real, W**2 - 4


def written(folder, columns, header=""):
    np.savetxt(folder / "delta.dat", np.column_stack(columns), "%.8f", header=header)
    return folder / "delta.dat"


@pytest.mark.parametrize(
    ("columns", "keywords", "matrix"),
    [
        ([W, IM], {}, [[1]]),
        ([W[::-1], RE[::-1], IM], {}, [[1]]),
        ([W, -IM], {"negate": True}, [[1]]),
        ([IM, W, RE], {"columns": [1, 2, 0]}, [[1]]),
        ([W, IM, -IM / 2, -IM / 2, 2 * IM], {}, [[1, -0.5], [-0.5, 2]]),
        ([W, IM, 2 * IM], {"layout": "flavours"}, [[1, 0], [0, 2]]),
        ([W, RE, IM, 2 * RE, 2 * IM], {"layout": "flavours", "flavours": 1}, [[2]]),
        ([np.tile(W, 2), np.append(IM, 3 * IM)], {"layout": "stacked"}, [[1, 0], [0, 3]]),
    ],
)
def test_layouts(tmp_path, columns, keywords, matrix):
    bath = ls.Bath.from_file(written(tmp_path, columns), **keywords)
    assert_allclose(bath(IW), parabola(IW)[:, None, None] * matrix, rtol=2e-5)


@pytest.mark.parametrize(
    ("cause", "columns", "header"),
    [
        ("layout=.flavours", [W, IM, 2 * IM], ""),
        ("layout=.flavours", [W, RE, IM, RE, IM], ""),
        ("layout=.stacked", [np.tile(W, 2), np.append(IM, 3 * IM)], ""),
        ("4 columns cannot be", [W, RE, IM, RE], ""),
        ("swap them", [W, IM, RE], ""),
        ("headed 'Re'", [W, IM], "w Re"),
        ("headed 'Im'", [IM, RE, W], "Im Re omega"),
        ("negate", [W, -IM], ""),
    ],
)
def test_tables_that_may_mean_something_else(tmp_path, cause, columns, header):
    with pytest.raises(ls.InputError, match=f"delta.dat: .*{cause}"):
        ls.Bath.from_file(written(tmp_path, columns, header))


@pytest.mark.parametrize("reader", [ls.MatsubaraData, ls.TauData])
@pytest.mark.parametrize("with_real_part", [True, False])
@pytest.mark.parametrize(
    "omega",
    [
        W,
        W[200:] + 0.3,
        np.linspace(-2, 2, 401),
        np.arange(-300.0, 301),
        np.outer([1, -1], 2.0 ** -np.arange(-1, 20)),
    ],
)
def test_other_readers_name_real_frequencies(tmp_path, reader, with_real_part, omega):
    delta = parabola(omega.ravel() + 1e-6j)
    path = written(tmp_path, [omega.ravel(), *[delta.real] * with_real_part, delta.imag])
    with pytest.raises(ls.InputError, match="real frequencies, use Bath.from_file"):
        ls.ImpurityProblem(10.0, {"a": 0.0}, 0, {"a": reader.from_file(path)})


def test_a_problem_file_holds_at_any_temperature(tmp_path):
    written(tmp_path, [[-1, 1], [0.1, 0.1], [0.3, 0.3]])
    (tmp_path / "problem.toml").write_text(
        'beta = 10.0\nh_loc0 = {up = 0.0, dn = 0.0}\n[delta]\nreal_axis_table = "delta.dat"\n'
        'layout = "flavours"\nnegate = true\nflavours = {up = 0, dn = 1}\n'
    )
    problem = read_problem(tmp_path / "problem.toml", {"beta": 500.0}).problem
    assert problem.beta == 500
    assert_allclose(problem.delta["up"](IW).ravel(), flat(IW), rtol=1e-10)
    assert_allclose(problem.delta["dn"](IW).ravel(), 3 * flat(IW), rtol=1e-10)
