import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lognmps_solver as ls
from lognmps_solver._validation.limits import MAX_TABLE_BYTES

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "delta.dat"

    def save(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@seeded
@given(
    seed=st.integers(0, 1000),
    size=st.integers(1, 3),
    separator=st.sampled_from([" ", "   ", "\t", ",", ", ", ";", " ; ", " | "]),
    style=st.sampled_from(["plain", "fortran", "comma", "quoted comma", "numpy", "pair"]),
    head=st.sampled_from([[], ["# beta = 10"], ["Δ at β = 10, run 3", "", "frequency and values"], ["! x"]]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n", " # note\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1253"]),
)
def test_every_way_of_saving_gives_the_same_numbers(
    saved, seed, size, separator, style, head, newline, encoding
):
    rng = np.random.default_rng(seed)
    w = rng.normal(size=5)
    values = rng.normal(size=(5, size, size, 2)) * 10.0 ** rng.integers(-9, 4, size=(5, size, size, 2))

    def spell(x):
        if style == "fortran":
            return f"{x:.17E}".replace("E", "D")
        if style == "quoted comma":
            return f'"{x}"'.replace(".", ",")
        return str(x).replace(".", ",") if style == "comma" and "," not in separator else str(x)

    def element(re, im):
        literals = {"numpy": f" ({re:.18e}{im:+.18e}j)", "pair": f"( {re} , {im})"}
        return literals.get(style, spell(re) + separator + spell(im))

    rows = [
        [spell(x), *(element(*pair) for pair in v.reshape(-1, 2))] for x, v in zip(w, values, strict=True)
    ]
    text = newline.join([*head, *map(separator.join, rows), ""])
    data = ls.MatsubaraData.from_file(saved(text.encode(encoding)))
    assert np.array_equal(data.iw, 1j * w)
    assert np.array_equal(data.values, values[..., 0] + 1j * values[..., 1])


@seeded
@given(st.one_of(st.binary(max_size=60), st.text('0123456789.,;-+eDj() \t\n"#', max_size=60)))
def test_anything_is_read_or_refused_in_one_line(saved, content):
    for reader in (ls.MatsubaraData, ls.TauData):
        try:
            assert np.isfinite(reader.from_file(saved(content)).values).all()
        except ls.InputError as error:
            assert "\n" not in str(error) and "delta.dat" in str(error)


@pytest.mark.parametrize(
    "text",
    [
        "w,Re,Im,\n0.5,1e-100,-2,\n,,,\n1.5,0,-1,\n",
        "0.5 1.0-100 \u22122\n1.5 0 -1.\n\x1a",
        "0.5j 1e-100-2i\n(0+1.5j) (0+-1j)",
        "w Re Im\n.5 1e-100 -2\nw Re Im\n+1.5 0 -1",
        "5.0E-01 1.0E-100-2.0E+00\n1.5-0.0-1.0\n",
        "sep=;\n0,5;1E-100;-2\n1,5;0;-1",
    ],
)
def test_spellings(saved, text):
    data = ls.MatsubaraData.from_file(saved(text))
    assert data.iw.tolist() == [0.5j, 1.5j]
    assert data.values.ravel().tolist() == [1e-100 - 2j, -1j]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("0.5 0 -1\n1.5 0\n", "line 2 has 2 columns"),
        ("0.5 ****** -1\n1.5 0 -1\n", r"line 1: '\*+' is not"),
        ("0.5 NaN NaN\n1.5 0 -1\n", "line 1: .*NaN.* finite numbers"),
        ("0.5 0;-1\n1.5 0 -1\n", "line 1"),
        ("0.5 0 -1\n1.5 1e999 -1\n", "line 2: '1e999'"),
        ("0.5,,-1\n1.5,0,-1\n", "line 1: a value is missing"),
        ("0.5 0 -1\n1.5 0 -1\nend of data\n", "line 3"),
        ("0,5,0,1,-1,2\n", "commas may separate columns or mark decimals"),
        ("0.5;0;-1\n1,234;0;-1\n", "line 2: the comma in '1,234'"),
        ("1,234;0;-1\n", "decimals or thousands"),
        ("0.5 -1\n1.5 -1\n", "2 columns cannot be"),
        ("0 0.5 0 -1\n1 1.5 0 -1\n", "`columns`"),
        ("# w Im Re\n0.5 -1 0\n", "column 1 is headed 'Im'"),
        ("w\tIm G\tRe G\n0.5\t-1\t0\n", "column 1 is headed 'Im G'"),
        ("0.5 0 -1.25e-01\n" * 9 + "0.5 0 -1.2", "line 10 stops short"),
        (b"\x89HDF\r\n", "HDF5"),
    ],
)
def test_refusals_name_the_cause(saved, content, message):
    with pytest.raises(ls.InputError, match=message):
        ls.MatsubaraData.from_file(saved(content))


def test_columns(saved):
    path = saved("n spin w Im Re\n0 up 0.5 -1 2\n1 up 1.5 -3 4\n")
    assert ls.MatsubaraData.from_file(path, columns=[2, 4, 3]).values.ravel().tolist() == [2 - 1j, 4 - 3j]
    for columns in ([2, 4, 5], [2], "012", [2, -1, 3]):
        with pytest.raises(ls.InputError, match="column"):
            ls.MatsubaraData.from_file(path, columns=columns)


def test_times(saved):
    assert ls.TauData.from_file(saved("0 -0.5\n1 -0.25\n")).values.ravel().tolist() == [-0.5, -0.25]
    assert ls.TauData.from_file(saved("0 -0.5 0\n1 -0.25 0\n")).values.ravel().tolist() == [-0.5, -0.25]
    assert ls.TauData.from_file(saved("0 -1 2 3 -4\n")).values.tolist() == [[[-1, 2], [3, -4]]]
    assert ls.TauData.from_file(saved("beta: 1.0\n0 -0.5\n")).tau.tolist() == [0]
    with pytest.raises(ls.InputError, match="line 1: 'n/a'"):
        ls.TauData.from_file(saved("n/a -0.5\n1 -0.25\n"))
    with pytest.raises(ls.InputError, match="must be real"):
        ls.TauData.from_file(saved("0 -0.5 -0.5\n1 -0.25 -0.25\n"))


def test_six_digits_and_both_signs_give_the_clean_problem(saved):
    bath, z = ls.Bath([-0.5, 1], [0.4, 0.3]), 1j * np.pi / 7 * (2 * np.arange(49, -51, -1) + 1)
    rows = (f"{x.imag:.6g} {y.real} {y.imag}\n" for x, y in zip(z, bath(z).ravel(), strict=True))
    delta = {"a": ls.MatsubaraData.from_file(saved("".join(rows)))}
    cleaned = ls.ImpurityProblem(7, {"a": 0}, delta=delta).delta["a"]
    assert np.abs(cleaned.values - bath(cleaned.iw)).max() < 1e-14
    with pytest.raises(ls.InputError, match="beta is 7"):
        ls.ImpurityProblem(8, {"a": 0}, delta=delta)


def test_unreadable_files(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(MAX_TABLE_BYTES + 1)
    (tmp_path / "long").write_text("0 0\n" * 2_000_001)
    for name, message in (
        ("long", "too many lines"),
        ("huge", "too many bytes"),
        ("absent", "No such file"),
        (".", "directory"),
    ):
        with pytest.raises(ls.InputError, match=message):
            ls.TauData.from_file(tmp_path / name)
