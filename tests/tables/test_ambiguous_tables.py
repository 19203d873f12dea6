"""A table that could mean two things is never read as one of them in silence."""

import numpy as np
import pytest

import lognmps_solver as ls
from lognmps_solver._files.problem_file import read_problem

pytestmark = pytest.mark.filterwarnings("error::lognmps_solver.ConvergenceWarning")

BETA = 6.0
TAU = np.linspace(0, BETA, 121)
W = (2 * np.arange(150) + 1) * np.pi / BETA
BOTH_MEANINGS = 'layout="flavours".*layout="matrix"'


def level(energy, weight, points):
    if points is TAU:
        return -weight * np.exp(-energy * TAU) / (1 + np.exp(-energy * BETA))
    return weight / (1j * points - energy)


def semicircle(w, center=0.0):
    z = 1j * w - center
    return 0.5 * (z - np.sqrt(z - 1) * np.sqrt(z + 1))


@pytest.fixture
def read(tmp_path):
    def from_columns(points, *columns, header="", in_time=None, **keywords):
        split = [part for x in columns for part in ((x.real, x.imag) if np.iscomplexobj(x) else (x,))]
        np.savetxt(tmp_path / "delta.dat", np.column_stack([points, *split]), header=header)
        reader = ls.TauData if in_time or points is TAU else ls.MatsubaraData
        return reader.from_file(tmp_path / "delta.dat", **keywords)

    return from_columns


def posed(delta, beta=BETA):
    return ls.ImpurityProblem(beta, {"a": np.eye(delta.values.shape[1])}, None, {"a": delta})


on_either_axis = pytest.mark.parametrize("points", [TAU, W], ids=["tau", "w"])


@on_either_axis
@pytest.mark.parametrize("pattern", ["aabb", "abab", "abba", "aaAA", "aAaA", "abcabcabc"])
def test_flavours_side_by_side_that_make_no_matrix(read, points, pattern):
    baths = {"a": (0.4, 0.3), "A": (0.4, 0.306), "b": (-0.4, 0.3), "c": (0.1, 0.2)}
    columns = [level(*baths[letter], points) for letter in pattern]
    # In frequency, mirrored or nearly equal baths have imaginary parts that a matrix may have too.
    mild = points is W and pattern in ("abba", "aaAA", "aAaA")
    with pytest.raises(
        (ls.InputError, ls.ConvergenceWarning) if mild else ls.InputError, match=BOTH_MEANINGS
    ):
        read(points, *columns)
    found = read(points, *columns, layout="flavours").values
    assert np.allclose(found, np.transpose(columns)[:, None] * np.eye(len(pattern)), rtol=1e-14, atol=0)


@on_either_axis
@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize("between", [1, 0.4])
def test_columns_that_are_a_matrix_and_flavours_too(read, points, between, noise):
    kicks = noise * np.random.default_rng(0).normal(size=(4, len(points)))
    columns = np.outer([1, between, between, 1], level(0.2, 0.3, points)) + kicks
    with pytest.warns(ls.ConvergenceWarning, match=BOTH_MEANINGS):
        assert np.allclose(read(points, *columns).values.reshape(-1, 4), columns.T)
    assert np.allclose(read(points, *columns, layout="matrix").values.reshape(-1, 4), columns.T)


def test_a_header_or_a_repeated_column_settles_it(read):
    columns = [level(0.2, 0.3, TAU)] * 4
    for header in ("tau d0_up d0_dn d1_up d1_dn", "tau up_1 up_2 down_1 down_2"):
        with pytest.raises(ls.InputError, match=BOTH_MEANINGS):
            read(TAU, *columns, header=header)
    for header in ("tau D00 D01 D10 D11", "tau up[1,1] up[1,2] up[2,1] up[2,2]", "t upup updn dnup dndn"):
        assert read(TAU, *columns, header=header).values.shape == (121, 2, 2)
    assert read(TAU, *columns, columns=[0, 1, 2, 2, 3]).values.shape == (121, 2, 2)


@on_either_axis
@pytest.mark.parametrize(
    "couplings", [[[1, 0], [0, 1]], [[0.5, 0.5], [0.2, -0.2]], [[0.5, 0.1], [0.3j, -0.4]]]
)
def test_matrices_that_cannot_be_flavours_pass_in_silence(read, points, couplings):
    v = np.array(couplings)
    values = np.einsum("ik,jk,km->mij", v, v.conj(), [level(e, 1, points) for e in (-0.5, 0.7)])
    assert np.allclose(posed(read(points, *values.reshape(-1, 4).T)).delta["a"].values, values)


def test_a_complex_matrix_headed_column_by_column(read):
    values = ls.Bath([0.3], [[0.5], [0.4j]])(1j * W)
    header = "w " + " ".join(f"{part}[{j},{i}]" for i, j in np.ndindex(2, 2) for part in ("Re", "Im"))
    with pytest.raises(ls.InputError, match="column by column.*row by row"):
        read(W, *values.swapaxes(1, 2).reshape(-1, 4).T, header=header)


def test_two_spins_are_not_a_real_and_an_imaginary_part(read):
    with pytest.raises(ls.InputError, match='not Re Δ and Im Δ.*layout="flavours"'):
        read(TAU, level(0.1, 0.3, TAU), level(0.2, 0.3, TAU))
    with pytest.raises(ls.InputError, match="Im Δ of two flavours"):
        posed(read(W, semicircle(W).imag, 0.9 * semicircle(W).imag))


@on_either_axis
@pytest.mark.parametrize("interleaved", [False, True])
@pytest.mark.parametrize("splitting", [1e-3, 0.5])
def test_stacked_flavours(read, points, interleaved, splitting):
    spins = np.array([level(0.2, 0.3, points), level(0.2 + splitting, 0.3, points)])
    table = [x.ravel("F" if interleaved else "C") for x in (np.array([points, points]), spins)]
    with pytest.raises(ls.InputError, match='flavours one after another.*"stacked".*average'):
        read(*table, in_time=points is TAU)
    down = read(*table, in_time=points is TAU, layout="stacked", flavours=1)
    assert np.allclose(down.values.ravel(), spins[1], rtol=1e-14)


def test_stacked_flavours_behind_their_number(read):
    table = np.repeat([1, 2], len(W)), np.tile(W, 2), np.r_[semicircle(W), semicircle(W, 0.3)]
    for keywords in ({}, {"columns": [1, 2, 3]}):
        with pytest.raises(ls.InputError, match="stacked"):
            read(*table, **keywords)
    found = read(*table, columns=[1, 2, 3], layout="stacked")
    assert np.allclose(found.values[:, 1, 1], semicircle(W, 0.3))


def test_repeated_measurements_are_still_averaged(read):
    runs = level(0.2, 0.3, TAU) + 1e-3 * np.random.default_rng(1).normal(size=(3, len(TAU)))
    found = posed(read(np.tile(TAU, 3), runs.ravel(), in_time=True)).delta["a"]
    assert np.allclose(found.values.ravel(), runs.mean(axis=0))


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize("center", [0, 0.02, 0.5, -0.5, 3])
@pytest.mark.parametrize("w", [W, W[:12], W[[0, 1, 2, 4, 9, 20, 50, 140]], np.r_[-W, W]], ids=len)
def test_imaginary_part_first(read, w, center, noise):
    delta = semicircle(w, center) + noise * np.random.default_rng(2).normal(size=(len(w), 2)) @ [1, 1j]
    few = len(w) < 20 and center == 3  # few points lie beyond this band
    with pytest.raises(
        (ls.InputError, ls.ConvergenceWarning) if few else ls.InputError, match="Im.*Re.*`columns`"
    ):
        posed(read(w, delta.imag, delta.real))
    posed(read(w, delta.imag, delta.real, columns=[0, 2, 1]))


def test_no_true_bath_is_taken_for_swapped():
    rng = np.random.default_rng(3)
    for _ in range(300):
        beta, count = 10 ** rng.uniform(0, 3), rng.integers(1, 5)
        iw = 1j * np.pi / beta * (2 * np.arange(int(10 ** rng.uniform(1, 3))) + 1)
        values = (rng.random(count) / (iw[:, None] - rng.normal(size=count) * 2)).sum(axis=1)
        values += (
            10 ** rng.uniform(-6, -2) * np.abs(values.imag).max() * rng.normal(size=(len(iw), 2)) @ [1, 1j]
        )
        assert len(posed(ls.MatsubaraData(iw, values), beta).delta["a"].iw) == len(iw)


@on_either_axis
def test_a_positive_table_may_be_negated_or_reversed_too(read, points):
    right = level(0.7, 0.3, points)
    holes = -right[::-1] if points is TAU else right.conj()
    for table, keywords in ((-right, {"negate": True}), (holes, {"negate": points is TAU, "reverse": True})):
        with pytest.raises(ls.InputError, match=r"may be -Δ\(.*, or .*Δ\((β - τ|-iω)\).*mirrored"):
            posed(read(points, table))
        assert np.allclose(posed(read(points, table, beta=BETA, **keywords)).delta["a"].values.ravel(), right)


def test_a_reversed_table_is_known_by_its_header_or_its_times(read):
    right = level(0.7, 0.3, TAU)
    with pytest.raises(ls.InputError, match=r"Δ\(β - τ\).*Δ\(τ\)"):
        read(TAU, right[::-1], header="tau Delta(beta-tau)")
    assert np.allclose(posed(read(TAU[::-1], right[::-1], in_time=True)).delta["a"].values.ravel(), right)
    short = read(TAU[:-1], right[:0:-1], in_time=True, reverse=True, beta=BETA)
    assert np.allclose(short.tau, TAU[1:]) and np.allclose(short.values.ravel(), right[1:])


def test_an_index_in_place_of_tau_gives_the_closed_form(read):
    flat = np.full(41, -0.18)  # one level at zero with a coupling of 0.6
    delta = read(np.arange(41), flat, flat, in_time=True, columns=[0, 1], beta=BETA)
    result = ls.solve(ls.ImpurityProblem(BETA, {"a": 0.4}, None, {"a": delta}), verbosity=0)
    iw = 1j * W[:3]
    assert np.allclose(result.g_iw(iw)["a"].ravel(), 1 / (iw - 0.4 - 0.36 / iw), rtol=2e-3)


def test_what_an_index_counts(read):
    n, delta = np.arange(len(W)), semicircle(W)
    assert np.allclose(read(n, delta, beta=BETA).iw, 1j * W)
    assert np.allclose(read(-1 - n, delta.conj(), beta=BETA, index="n").iw, -1j * W)
    assert np.allclose(read(W, delta, beta=BETA).iw, 1j * W)
    for index, column in (("n+1", n + 1), ("2n+1", 2 * n + 1)):
        with pytest.raises(ls.InputError, match=f'index="{index.replace("+", ".")}".*index="n"'):
            read(column, delta, beta=BETA)
        assert np.allclose(read(column, delta, beta=BETA, index=index).iw, 1j * W)
    with pytest.raises(ls.InputError, match="no index n"):
        read(W, delta, beta=BETA, index="n")
    assert np.allclose(read(np.arange(1, 122), -TAU, in_time=True, beta=BETA, index="n+1").tau, TAU)


def test_an_index_is_not_guessed(read, tmp_path):
    with pytest.raises(ls.InputError, match="bosonic.*index.*`beta`"):
        posed(read(np.arange(len(W)), semicircle(W)))
    delta = read(np.arange(121), level(0.2, 0.3, TAU), in_time=True)
    with pytest.warns(ls.ConvergenceWarning, match="taken for times.*index"):
        posed(delta, beta=121)
    text = f"beta = {BETA}\nh_loc0.a = 0\n[delta]\ntau_table = 'delta.dat'\n"
    (path := tmp_path / "p.toml").write_text(text)
    with pytest.raises(ls.InputError, match='outside 0 to beta.*index = "n"'):
        read_problem(path)
    path.write_text(text + "index = 'n'")
    assert np.allclose(read_problem(path).problem.delta["a"].tau, TAU)


def test_a_delta_from_an_unnormalised_green_function():
    w = (2 * np.arange(1000) + 1) * np.pi / BETA
    with pytest.raises(ls.InputError, match="normalisation"):
        posed(ls.MatsubaraData(1j * w, semicircle(w) + 1e-3j * w))
