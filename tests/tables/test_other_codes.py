"""Each code's table is written as that code defines it, from baths without particle-hole symmetry."""

import numpy as np
import pytest

import lognmps_solver as ls
from lognmps_solver._files.problem_file import read_problem

pytestmark = pytest.mark.filterwarnings("error::lognmps_solver.ConvergenceWarning")

BETA = 7.0
TAU = np.linspace(0, BETA, 31)
W = (2 * np.arange(24) + 1) * np.pi / BETA
ENERGIES = np.array([-0.9, 0.3, 1.4])

UP_0, DN_0, UP_1, DN_1 = range(4)
SEPARATE = np.array([[0.5, 0.2, 0.1], [0.3, 0.4, 0.1], [0.1, 0.6, 0.3], [0.2, 0.1, 0.7]])
COMPLEX = SEPARATE * np.exp(1j * np.arange(12).reshape(4, 3) ** 2)
SAME_SPIN = np.kron(np.ones((2, 2)), np.eye(2))


def in_frequency(couplings, mask, w=W):
    return mask * np.einsum("ik,jk,wk->wij", couplings, couplings.conj(), 1 / (1j * w[:, None] - ENERGIES))


def in_time(couplings, mask, tau=TAU):
    kernel = -np.exp(-tau[:, None] * ENERGIES) / (1 + np.exp(-BETA * ENERGIES))
    return mask * np.einsum("ik,jk,tk->tij", couplings, couplings.conj(), kernel)


def diagonal(values, order):
    return np.einsum("mii->mi", values)[:, order]


def parts(values):
    return np.ascontiguousarray(values).view(float)


def text(rows, spelling="{:.15e}"):
    return "".join(
        " ".join(str(x) if isinstance(x, int) else spelling.format(x) for x in row) + "\n" for row in rows
    )


D_W, D_TAU = in_frequency(SEPARATE, np.eye(4)), in_time(SEPARATE, np.eye(4))
FULL_W, FULL_TAU = in_frequency(COMPLEX, SAME_SPIN), in_time(COMPLEX, SAME_SPIN)
DOWN_FIRST, UP_FIRST, BY_SPIN = [DN_0, UP_0, DN_1, UP_1], [UP_0, DN_0, UP_1, DN_1], [UP_0, UP_1, DN_0, DN_1]


def w2dynamics_pairs(points, holes):
    """`holes` is Δ at -iω, or -Δ at β - τ. The file has its transpose."""
    return "# flav1 flav2 x Re Im\n" + text(
        (a, b, x, value.real, value.imag)
        for a, b in np.ndindex(4, 4)
        for x, value in zip(points, holes[:, DOWN_FIRST[b], DOWN_FIRST[a]], strict=True)
    )


def alps_pairs(values):
    return text((k, i, j, values[k, i, j].real, values[k, i, j].imag) for k, i, j in np.ndindex(values.shape))


def iqist(row):
    return "".join(
        text((row(i + 1, k, f) for k in range(len(W) if row is iqist_w else len(TAU))), "{:16.8f}") + "\n\n"
        for i, f in enumerate(BY_SPIN)
    )


def iqist_w(label, k, f):
    return label, W[k], D_W[k, f, f].real, D_W[k, f, f].imag, 0.0, 0.0


def iqist_tau(label, k, f):
    return label, k + 1, TAU[k], D_TAU[k, f, f], 0.0


BOTH = np.r_[-W[::-1], W]
SEGMENT = text((k, *row) for k, row in enumerate(diagonal(D_TAU, UP_FIRST)))
TABLES = {
    "w2dynamics deltaiw": (
        text(np.c_[W, parts(diagonal(in_frequency(SEPARATE, 1, -W), DOWN_FIRST))]),
        W,
        D_W,
        DOWN_FIRST,
    ),
    "w2dynamics deltatau": (
        text(np.c_[TAU, -diagonal(in_time(SEPARATE, 1, BETA - TAU), DOWN_FIRST)]),
        TAU,
        D_TAU,
        DOWN_FIRST,
    ),
    "w2dynamics full deltaiw": (
        w2dynamics_pairs(BOTH, in_frequency(COMPLEX, SAME_SPIN, -BOTH)),
        BOTH,
        in_frequency(COMPLEX, SAME_SPIN, BOTH),
        DOWN_FIRST,
    ),
    "w2dynamics full deltatau": (
        w2dynamics_pairs(TAU, -in_time(COMPLEX, SAME_SPIN, BETA - TAU)),
        TAU,
        FULL_TAU,
        DOWN_FIRST,
    ),
    "ALPS segment": (SEGMENT, TAU, D_TAU, UP_FIRST),
    "alps segment with a float index": (
        text(np.c_[range(31), diagonal(D_TAU, UP_FIRST)]),
        TAU,
        D_TAU,
        UP_FIRST,
    ),
    "alps segment with times": (text(np.c_[TAU, diagonal(D_TAU, UP_FIRST)]), TAU, D_TAU, UP_FIRST),
    "alps matrix": (alps_pairs(FULL_TAU), TAU, FULL_TAU, UP_FIRST),
    "DCore delta": (SEGMENT, TAU, D_TAU, UP_FIRST),
    "dcore delta.txt": (alps_pairs(FULL_TAU), TAU, FULL_TAU, UP_FIRST),
    "iQIST hyb": (iqist(iqist_w), W, D_W, BY_SPIN),
    "iqist hybri": (iqist(iqist_tau), TAU, D_TAU, BY_SPIN),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "delta").write_text(content)
        return tmp_path / "delta"

    return save


@pytest.fixture
def problem(saved, tmp_path):
    def read(content, section, levels="up = [0, 0]\ndn = [0, 0]"):
        saved(content)
        (tmp_path / "p.toml").write_text(f"beta = {BETA}\n[h_loc0]\n{levels}\n{section}")
        return read_problem(tmp_path / "p.toml").problem

    return read


def assert_close(found, wanted):
    assert np.shape(found) == np.shape(wanted)
    assert np.abs(found - wanted).max() < 1e-8


@pytest.mark.parametrize("name", TABLES)
def test_in_python(saved, name):
    content, points, values, order = TABLES[name]
    reader = ls.TauData if points is TAU else ls.MatsubaraData
    data = reader.from_file(saved(content), layout=name.split()[0], beta=BETA)
    assert_close(data.tau if points is TAU else data.iw.imag, points)
    assert_close(data.values, values[:, order][:, :, order])
    down = reader.from_file(
        saved(content), layout=name.split()[0], beta=BETA, flavours=[order.index(DN_0), order.index(DN_1)]
    )
    assert_close(down.values, values[:, 1::2, 1::2])


@pytest.mark.parametrize("name", TABLES)
def test_a_problem_file_gives_each_spin_its_flavours(problem, name):
    content, points, values, _ = TABLES[name]
    section = (
        f"[delta]\n{'tau' if points is TAU else 'matsubara'}_table = 'delta'\nlayout = '{name.split()[0]}'"
    )
    delta = problem(content, section).delta
    values = values[-len(W) :] if points is BOTH else values
    assert_close(delta["up"].values, values[:, 0::2, 0::2])
    assert_close(delta["dn"].values, values[:, 1::2, 1::2])


def test_blocks_of_single_orbitals_and_of_any_name(problem):
    section = "[delta]\nmatsubara_table = 'delta'\nlayout = 'iqist'\n"
    delta = problem(iqist(iqist_w), section, "down_1 = 0\nup_0 = 0\nup_1 = 0\ndown_0 = 0").delta
    for name, k in (("up_0", UP_0), ("down_0", DN_0), ("up_1", UP_1), ("down_1", DN_1)):
        assert_close(delta[name].values[:, 0, 0], D_W[:, k, k])
    with pytest.raises(ls.InputError, match="4 flavours.*which belong to 'a'"):
        problem(iqist(iqist_w), section, "a = [0, 0]\nb = [0, 0]")
    delta = problem(iqist(iqist_w), section + "flavours = {a = [1, 0], b = 2}", "a = [0, 0]\nb = 0").delta
    assert_close(diagonal(delta["a"].values, [0, 1]), diagonal(D_W, [UP_1, UP_0]))
    assert_close(delta["b"].values[:, 0, 0], D_W[:, DN_0, DN_0])


def test_two_spins_are_not_taken_for_two_orbitals(problem):
    with pytest.raises(ls.InputError, match="2 flavours"):
        problem(text(np.c_[range(31), diagonal(D_TAU, [0, 1])]), "[delta]\ntau_table='delta'\nlayout='alps'")


def test_edmft_has_only_inequivalent_orbitals(problem):
    content = "# s_oo = [1.0, 1.0]\n" + text(np.c_[W, parts(diagonal(D_W, [0, 2]))])
    section = "[delta]\nmatsubara_table = 'delta'\nlayout = 'eDMFT'\n"
    for data in problem(content, section).delta.values():
        assert_close(data.values, D_W[:, 0::2, 0::2])
    shell = problem(content, section + "flavours = [0, 1, 1]", "up = [0, 0, 0]").delta["up"]
    assert_close(shell.values, diagonal(D_W, [0, 2, 2])[:, None] * np.eye(3))


def test_edipack(saved, problem):
    delta, fit = D_W[:, 0, 0], D_W[:, 1, 1]
    for columns in ([W, delta.imag, delta.real], [W, delta.imag, fit.imag, delta.real, fit.real]):
        content = text(np.transpose(columns))
        assert_close(ls.MatsubaraData.from_file(saved(content), layout="EDIpack").values.ravel(), delta)
        found = problem(content, "[delta.dn]\nmatsubara_table='delta'\nlayout='edipack'", "up = 0\ndn = 0")
        assert_close(found.delta["dn"].values.ravel(), delta)


def test_six_digits_of_a_reversed_table_give_the_exact_grid(saved):
    tau = np.linspace(0, 100 / 3, 301)
    path = saved(text(np.c_[tau, np.exp(-0.1 * tau), np.exp(-0.2 * tau)], "{:.6g}"))
    data = ls.TauData.from_file(path, layout="w2dynamics", flavours=0)
    cleaned = ls.ImpurityProblem(100 / 3, {"a": 0}, None, {"a": data}).delta["a"]
    assert np.array_equal(cleaned.tau, tau)
    assert np.allclose(cleaned.values.ravel(), -np.exp(-0.1 * tau[::-1]), rtol=1e-5)


def test_a_coupling_between_blocks_is_not_dropped_in_silence(saved):
    with pytest.warns(ls.ConvergenceWarning, match="between the flavours 0 and 2"):
        ls.TauData.from_file(saved(alps_pairs(FULL_TAU)), layout="alps", beta=BETA, flavours=0)


def without_last_row(content):
    return content.rstrip().rpartition("\n")[0] + "\n"


@pytest.mark.parametrize(
    ("reader", "content", "keywords", "message"),
    [
        (ls.TauData, SEGMENT, {"layout": "alps"}, "`beta` is needed"),
        (ls.TauData, SEGMENT, {"layout": "alpss"}, "did you mean 'alps'"),
        (ls.TauData, SEGMENT, {"layout": ["alps"]}, "unknown layout"),
        (ls.TauData, SEGMENT, {"layout": "edmft"}, "no tables in τ"),
        (ls.TauData, SEGMENT, {"layout": "w2dynamics", "reverse": True}, "leave out `reverse`"),
        (ls.TauData, SEGMENT, {"layout": "alps", "beta": -1}, "positive"),
        (ls.TauData, SEGMENT, {"layout": "alps", "beta": 7, "flavours": 4}, "from 0 to 3"),
        (ls.TauData, SEGMENT, {"layout": "alps", "beta": 7, "flavours": "up"}, "from 0 to 3"),
        (ls.TauData, SEGMENT, {"layout": "iqist"}, "numbered from 1"),
        (ls.TauData, without_last_row(alps_pairs(FULL_TAU)), {"layout": "alps", "beta": 7}, "complete"),
        (ls.TauData, iqist(iqist_tau), {"layout": "alps", "beta": 7}, "repeats"),
        (ls.MatsubaraData, without_last_row(iqist(iqist_w)), {"layout": "iqist"}, "23 to 24 rows"),
        (ls.MatsubaraData, iqist(iqist_w), {"layout": "edipack"}, "6 columns are not"),
        (
            ls.MatsubaraData,
            "1 0.5 0 -1 0 -1\n1 1.5 0 -1 0 -1\n",
            {"layout": "iqist"},
            "error bar.*second spin",
        ),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_refusals(saved, reader, content, keywords, message):
    with pytest.raises(ls.InputError, match=message):
        reader.from_file(saved(content), **keywords)
