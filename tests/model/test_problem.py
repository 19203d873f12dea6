import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lognmps_solver as ls

BETA = 10.0
IW = 1j * np.pi * (2 * np.arange(200) + 1) / BETA
TAU = np.linspace(0, BETA, 401)
BATH = ls.Bath([-0.7, 0.4], [0.5, 0.6])
VALUES = BATH(IW).ravel()
IN_TIME = -0.36 * np.exp(-0.4 * TAU) / (1 + np.exp(-0.4 * BETA))
HUBBARD = 2 * ls.n("up", 0) * ls.n("dn", 0)


def hubbard(up=BATH, **changes):
    arguments = {"beta": BETA, "h_loc0": {"up": [[-1]], "dn": [[-1]]}, "h_int": HUBBARD, "delta": {"up": up}}
    return ls.ImpurityProblem(**arguments | changes)


BAD_INPUT = [
    ("beta must be", lambda: hubbard(beta=0)),
    ("beta must be", lambda: hubbard(beta="10")),
    ("NaN", lambda: hubbard(beta=np.inf)),
    ("NaN", lambda: hubbard(h_loc0={"up": np.nan, "dn": 0})),
    ("NaN", lambda: hubbard(h_int=np.nan * HUBBARD)),
    ("NaN", lambda: hubbard(ls.MatsubaraData(IW, VALUES + np.nan))),
    ("NaN", lambda: hubbard(lambda z: np.nan * z)),
    ("square", lambda: hubbard(h_loc0={"up": [1, 2], "dn": 0})),
    ("square", lambda: hubbard(h_loc0={"up": np.zeros((0, 0)), "dn": 0})),
    ("must map", lambda: hubbard(h_loc0=[[1.0]])),
    ("must map", lambda: hubbard(delta=BATH)),
    ("shape", lambda: hubbard(ls.MatsubaraData(IW, VALUES[1:]))),
    ("shape", lambda: hubbard(ls.Bath([0], [[1], [1]]))),
    ("shape", lambda: hubbard(lambda z: np.eye(2) / z)),
    ("expected MatsubaraData", lambda: hubbard(VALUES)),
    ("unknown block 'down'", lambda: hubbard(delta={"down": BATH})),
    ("unknown block 'down'", lambda: hubbard(h_int=ls.n("down", 0))),
    ("orbital 1", lambda: hubbard(h_int=ls.n("up", 1))),
    ("not Hermitian", lambda: hubbard(h_loc0={"up": [[0, 1], [0.9, 0]], "dn": 0})),
    ("not Hermitian", lambda: hubbard(h_int=ls.c_dag("up", 0) * ls.c("dn", 0))),
    ("not Hermitian", lambda: hubbard(ls.TauData(TAU, IN_TIME * (1 + 1j)))),
    ("particle number", lambda: hubbard(h_int=ls.c("up", 0) + ls.c_dag("up", 0))),
    ("wrong sign", lambda: hubbard(ls.MatsubaraData(IW, -VALUES))),
    ("wrong sign", lambda: hubbard(ls.MatsubaraData(IW, -1e-4 * VALUES))),
    ("wrong sign", lambda: hubbard(ls.TauData(TAU, -IN_TIME))),
    ("wrong sign", lambda: hubbard(lambda z: -1 / z)),
    (
        "not causal",
        lambda: hubbard(lambda z: np.array([[1, 2], [2, 1]]) / z, h_loc0={"up": np.eye(2), "dn": 0}),
    ),
    ("constant", lambda: hubbard(ls.MatsubaraData(IW, VALUES + 0.05))),
    ("constant", lambda: hubbard(lambda z: 1 / z - 0.5)),
    ("conjugate", lambda: hubbard(ls.MatsubaraData(np.r_[IW, -IW], np.r_[VALUES, VALUES]))),
    ("beta is 20", lambda: hubbard(ls.MatsubaraData(IW / 2, VALUES))),
    ("imaginary", lambda: hubbard(ls.MatsubaraData(IW.imag, VALUES))),
    ("outside", lambda: hubbard(ls.TauData(2 * TAU, IN_TIME))),
    ("cover", lambda: hubbard(ls.TauData(TAU / 2, IN_TIME))),
    ("failed at", lambda: hubbard(lambda z: z.nothing)),
    ("too many orbitals", lambda: hubbard(h_loc0={"up": np.eye(100)})),
    ("too many numbers in Bath energies", lambda: ls.Bath(*np.broadcast_to(1.0, (2, 10**9)))),
    ("too many points", lambda: ls.TauData(np.broadcast_to(0.0, 10**10), [0.0])),
]


@pytest.mark.parametrize(("cause", "make"), BAD_INPUT, ids=[cause for cause, _ in BAD_INPUT])
def test_bad_input_names_its_cause(cause, make):
    with pytest.raises(ls.InputError, match=cause):
        make()


def test_rounding_noise_becomes_exact_zeros_and_is_reported():
    values = VALUES[:, None, None] * np.eye(2) + 1e-14
    hop = 1e-13 * ls.c_dag("a", 0) * ls.c("a", 1)
    problem = ls.ImpurityProblem(
        BETA,
        {"a": [[1 + 1e-10j, 1e-14], [0, 2]]},
        (1 + 1e-10j) * ls.n("a", 0) * ls.n("a", 1) + hop + 3,
        {"a": ls.MatsubaraData(IW, values)},
    )
    assert problem.h_loc0["a"].dtype == float
    assert_array_equal(problem.h_loc0["a"], np.diag([1, 2]))
    assert problem.h_int == ls.n("a", 0) * ls.n("a", 1) + 3
    assert not problem.delta["a"].values[:, 0, 1].any()
    assert "h_loc0['a']: removed noise of up to 1.0e-10" in problem.notes
    assert hubbard().notes == ()


def test_a_small_constant_in_delta_moves_to_the_level():
    problem = hubbard(ls.MatsubaraData(IW, VALUES + 1e-4))
    assert_allclose(problem.h_loc0["up"], -1 + 1e-4, atol=1e-7)
    assert_allclose(
        problem.h_loc0["up"] + problem.delta["up"].values.ravel(), [-1 + 1e-4 + VALUES], atol=1e-14
    )
    assert "constant" in problem.notes[0]


def test_a_pole_beyond_the_mesh_is_no_constant():
    assert hubbard(ls.MatsubaraData(IW, VALUES + 100 / (IW - 400))).notes == ()


@pytest.mark.parametrize("strength", [1.0, 0.0])
@pytest.mark.parametrize("seed", range(5))
def test_statistical_noise_is_accepted(seed, strength):
    rng = np.random.default_rng(seed)
    iw = np.r_[IW, -IW]
    noise = 1e-3 * (rng.normal(size=(400, 2)) @ [1, 1j]) * (1 + 0.1 * abs(iw) ** 2)
    for delta in (
        ls.MatsubaraData(iw, strength * BATH(iw).ravel() + noise),
        ls.TauData(TAU, strength * IN_TIME + 0.05 * rng.normal(size=len(TAU))),
    ):
        assert hubbard(delta).h_loc0["up"] == -1


def test_frequencies_are_snapped_folded_and_sorted():
    iw = np.random.default_rng(0).permutation(np.r_[IW[:150], -IW[100:]])
    printed = [1j * float(f"{w:.5e}") for w in iw.imag]
    data = pickle.loads(pickle.dumps(hubbard(ls.MatsubaraData(printed, BATH(iw))))).delta["up"]
    assert_allclose(data.iw, IW, rtol=1e-15)
    assert_allclose(data.values.ravel(), VALUES, rtol=1e-14)


@pytest.mark.parametrize("count", [1, 2, 5])
def test_functions_may_take_scalars_or_arrays(count):
    matrix, z = np.array([[1.0, 0.5], [0.5, 2.0]]), -IW[:count]
    for function in (
        lambda z: matrix / z,
        lambda z: matrix / complex(z),
        lambda z: matrix / z[:, None, None],
    ):
        problem = ls.ImpurityProblem(BETA, {"a": np.eye(2)}, delta={"a": function})
        assert_allclose(problem.delta["a"](z), matrix / z[:, None, None])
