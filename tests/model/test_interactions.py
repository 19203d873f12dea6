import itertools
import math
from functools import partial

import numpy as np
import pytest
from exact import Exact

import lognmps_solver as ls
from lognmps_solver._model.operators import commutator

SPINS = ("up", "dn")


def test_kanamori_has_the_t2g_multiplets():
    u, j = 4.0, 0.5
    atom = Exact(ls.ImpurityProblem(1.0, {s: np.zeros((3, 3)) for s in SPINS}, ls.h_int_kanamori(3, u, j)))
    np.testing.assert_allclose(atom.levels(2), [u - 3 * j] * 9 + [u - j] * 5 + [u + 2 * j])


def test_density_interaction_follows_its_formula():
    same, opposite = [[0, 1], [1, 0]], [[4, 2], [2, 3]]
    up, dn = ([ls.n(f"{s}_{a}", 0) for a in range(2)] for s in SPINS)
    expected = up[0] * up[1] + dn[0] * dn[1] + 4 * up[0] * dn[0] + 3 * up[1] * dn[1]
    assert ls.h_int_density(same, opposite, off_diag=False) == expected + 2 * (up[0] * dn[1] + up[1] * dn[0])


def test_tensor_follows_its_formula_and_conserves_spin():
    u = np.random.default_rng(0).integers(-4, 5, (3,) * 4)
    expected = sum(
        x / 2 * ls.c_dag(s, i) * ls.c_dag(t, j) * ls.c(t, m) * ls.c(s, k)
        for s, t in itertools.product(SPINS, repeat=2)
        for (i, j, k, m), x in np.ndenumerate(u)
    )
    assert ls.h_int_tensor(u) == expected
    assert commutator(expected, sum(ls.c_dag("up", a) * ls.c("dn", a) for a in range(3))) == 0


@pytest.mark.parametrize(
    "make",
    [
        partial(ls.h_int_kanamori, 2, 4.0, 0.5),
        partial(ls.h_int_density, [[0, 1], [1, 0]], [[4, 2], [2, 3]]),
        partial(ls.h_int_tensor, np.arange(16).reshape(2, 2, 2, 2)),
    ],
)
def test_spin_down_follows_spin_up_in_a_shared_block(make):
    def moved(dagger, mode):
        return (ls.c_dag if dagger else ls.c)("ud", mode[1] + 2 * SPINS.index(mode[0]))

    assert make(spins=("ud", "ud")) == sum(x * math.prod(moved(*f) for f in word) for word, x in make())


def test_a_single_name_means_no_spin():
    assert ls.h_int_kanamori(2, 4.0, 0.5, spins=["a"]) == 2.5 * ls.n("a", 0) * ls.n("a", 1)


@pytest.mark.parametrize(
    "call",
    [
        lambda: ls.h_int_tensor(np.ones((2, 2))),
        lambda: ls.h_int_density(np.ones((2, 2)), np.ones((3, 3))),
        lambda: ls.h_int_kanamori(0, 1.0, 0.1),
        lambda: ls.h_int_kanamori(2, np.nan, 0.1),
        lambda: ls.h_int_kanamori(2, 1.0, 0.1, spins="up"),
        lambda: ls.h_int_kanamori(2, 1.0, 0.1, spins=None),
    ],
)
def test_bad_arguments_are_refused(call):
    with pytest.raises(ls.InputError):
        call()
