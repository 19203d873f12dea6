from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import lognmps_solver as ls
from lognmps_solver._files.problem_file import read_problem
from lognmps_solver._files.terms import parse_operator

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=60)

EXAMPLE = (Path(__file__).parents[2] / "examples" / "problem.toml").read_text()
ATOM = "beta = 10\n[h_loc0]\nup = -1\ndn = -1\n"
DOUBLE = ls.n("up", 0) * ls.n("dn", 0)

BETA = 10.0
LEVELS = np.array([[-0.5, 0.2 + 0.1j], [0.2 - 0.1j, 0.3]])
BATH = ls.Bath([-1.0, 0.4], [[0.5, 0.3j], [0.1, 0.4]])
H_INT = 2 * DOUBLE + 0.5j * ls.c_dag("up", 0) * ls.c("up", 1) * ls.n("dn", 1)
H_INT += H_INT.dagger()


def read(folder, text, encoding="utf-8"):
    (folder / "input").write_bytes(text.encode(encoding))
    return read_problem(folder / "input")


def refused(path, message):
    with pytest.raises(ls.InputError, match=message) as caught:
        read_problem(path)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_example_as_windows_saves_it(tmp_path, encoding):
    file = read(tmp_path, ("# réseau\n" + EXAMPLE).replace("\n", "\r\n"), encoding)
    assert (file.problem.beta, file.problem.gf_struct) == (20, [("up", 1), ("dn", 1)])
    assert file.problem.h_int == 2 * DOUBLE and file.problem.h_loc0["dn"] == -1
    assert file.options == {"tolerance": 1e-3, "observables": {"double_occupancy": DOUBLE}}
    assert file.problem.delta["up"]([1j]).item() == pytest.approx(0.5j * (1 - np.sqrt(2)))


@pytest.mark.parametrize(
    ("shape", "density", "edge"),
    [
        ("semicircle", lambda x: 2 / np.pi * np.sqrt(1 - x * x), 1),
        ("flat", lambda x: 0.5, 1),
        ("gaussian", lambda x: np.exp(-x * x / 2) / np.sqrt(2 * np.pi), 9),
    ],
)
def test_shapes_against_quadrature(tmp_path, shape, density, edge):
    text = f"beta=5\nh_loc0.a=[0,1]\n[delta]\nshape='{shape}'\nhalf_width=[1,2]\ncoupling=0.7\ncenter=[0,0.3]"
    value = read(tmp_path, text).problem.delta["a"]([0.6j])[0]
    exact = quad(lambda x: 0.49 * density(x) / (0.6j - 0.3 - 2 * x), -edge, edge, complex_func=True)[0]
    assert value[1, 1] == pytest.approx(exact, abs=1e-8) and value[0, 1] == 0


def test_kanamori_poles_and_correlators(tmp_path):
    text = """
        beta = 10
        mu = 1
        h_loc0 = {up = [[-0.5, "0.2+0.1j"], ["0.2 - 0.1j", 0.3]], down = [1, 2]}
        interaction = {type = "Kanamori", U = 3, J = 0.5, terms = "0.1 n(up,0) n(up,1)"}
        delta.up = {energies = [-1, 0.4], couplings = [[0.5, "0.3j"], [0.1, 0.4]]}
        correlators.szsz = ["n(up,0) - n(down,0)", ["n(up,1)", "-n(down,1)"]]
    """
    file = read(tmp_path, text)
    kanamori = ls.h_int_kanamori(2, 3, 0.5, spins=("up", "down"))
    assert file.problem.h_int == kanamori + 0.1 * ls.n("up", 0) * ls.n("up", 1)
    assert np.array_equal(file.problem.h_loc0["up"], LEVELS - np.eye(2))
    assert np.array_equal(file.problem.h_loc0["down"], np.diag([0, 1]))
    assert file.problem.delta == {"up": BATH, "down": None}
    assert file.options == {"correlators": {"szsz": tuple(ls.n("up", k) - ls.n("down", k) for k in (0, 1))}}


def test_hubbard_on_single_orbital_blocks(tmp_path):
    text = "beta=1\nh_loc0={up_0=0,dn_0=0,up_1=0,dn_1=0}\ninteraction={type='hubbard',U=3}"
    assert read(tmp_path, text).problem.h_int == sum(
        3 * ls.n(f"up_{k}", 0) * ls.n(f"dn_{k}", 0) for k in "01"
    )


def test_table_beside_the_file_with_a_backslash(tmp_path):
    (tmp_path / "data").mkdir()
    w = np.pi / 10 * np.arange(1, 60, 2)
    np.savetxt(tmp_path / "data" / "new.dat", np.column_stack([w, -1 / w, 0 * w]))
    problem = read(tmp_path, ATOM + "[delta]\nmatsubara_table='data\\new.dat'\ncolumns=[0,2,1]").problem
    assert np.allclose(problem.delta["dn"].values.ravel(), -1j / w)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "'beta' is missing"),
        (ATOM.replace("beta", "Beta"), "did you mean 'beta'"),
        (ATOM.replace("10", "'10'"), "without quotes"),
        (ATOM.replace("10", "true"), "finite number"),
        (ATOM.replace("10", "10,5"), "line 1.*decimal point"),
        (ATOM + "mu = 1", "move it above"),
        (ATOM + "x = [[1, 2], [3]]", "rectangular"),
        (ATOM + "x = " + "[" * 5000, "nested too deeply"),
        (ATOM + "[interaction]\ntype='hubard'", "did you mean 'hubbard'"),
        (ATOM + "[interaction]\ntype='hubbard'\nu=2", "did you mean 'U'"),
        (ATOM + "[interaction]\ntype='kanamori'\nU=2", "'J' is missing"),
        (ATOM + "x=0\n[interaction]\ntype='hubbard'\nU=2", "name the spins"),
        (ATOM + "[interaction]\nterms='n(up,0) 2 n(dn,0)'", "cannot read '2 n"),
        (ATOM + "[interaction]\nterms='__import__(1)'", "cannot read"),
        (ATOM + "[observables]\nx='n(down,0)'", "x: it refers to the unknown block"),
        (ATOM + "[correlators]\nx='n(up,0)'", "two operators"),
        (ATOM + "[delta]\nshap='flat'", "did you mean 'shape'"),
        (ATOM + "[delta]\nshape='flat'\nenergies=[1]", "exactly one"),
        (ATOM + "[delta.upp]\nshape='flat'", "did you mean 'up'"),
        (ATOM + '[delta]\ntau_table="data\\new.dat"', "forward slashes"),
        (ATOM + '[delta]\ntau_table="my\\data.dat"', "forward slashes"),
        (ATOM + "[delta]\ntau_table='C:\\data.dat'", "Windows path"),
        (ATOM + "[delta]\ntau_table='absent'", "absent: No such file"),
        (ATOM + "[delta]\narchive='input'", "not an HDF5 file"),
    ],
)
def test_bad_toml(tmp_path, text, message):
    (tmp_path / "input").write_text(text)
    refused(tmp_path / "input", message)


@seeded
@given(
    line=st.sampled_from([line for line in EXAMPLE.splitlines() if " = " in line]),
    value=st.sampled_from(["[]", "{}", "''", "[[]]", "[{}]", "nan", "-1", "true", "2020-01-01", "9" * 400]),
)
def test_any_value_is_read_or_refused_in_one_line(tmp_path_factory, line, value):
    try:
        file = read(tmp_path_factory.getbasetemp(), EXAMPLE.replace(line, f"{line.split()[0]} = {value}"))
        assert file.problem.beta == 20
    except ls.InputError as error:
        assert "\n" not in str(error)


factors = st.builds(
    lambda make, block, index: make(block, index),
    st.sampled_from([ls.c, ls.c_dag, ls.n]),
    st.sampled_from(["up", "t2g-1", "a, (b)", "↓"]),
    st.integers(0, 2),
)


@seeded
@given(st.lists(st.tuples(st.complex_numbers(max_magnitude=1e30), st.lists(factors, max_size=4)), max_size=4))
def test_printed_operators_read_back(terms):
    total = ls.Operator()
    for value, word in terms:
        for factor in word:
            value = value * factor
        total += value
    assert parse_operator(repr(total)) == total


def write_operator(group, key, operator):
    modes = sorted({mode for word, _ in operator for _, mode in word})
    table = np.zeros(
        len(list(operator)), [("is_real", "i4"), ("re", "f8"), ("im", "f8"), ("op_indices", "i8", 4)]
    )
    for k, (word, value) in enumerate(operator):
        signed = [(modes.index(mode) + 1) * (1 if dagger else -1) for dagger, mode in word]
        table[k] = 0x7F00 + (not value.imag), value.real, value.imag, signed + [0] * (4 - len(word))
    group[key] = table
    group[key].attrs["fundamental_operator_set"] = np.array([[f"s{b}", f"i{i}"] for b, i in modes], dtype="S")


def mesh_and_values(key, layout):
    """What TRIQS stores for the model above."""
    if key == "Delta_tau":
        x = np.linspace(0, 1, 101) if layout != "dlr" else np.array([1e-3, 0.1, 0.4, -0.3, -0.05, -1e-3])
        kernel = -np.exp(-BETA * (x[:, None] % 1 + (x[:, None] == 1)) * BATH.energies)
        kernel /= 1 + np.exp(-BETA * BATH.energies)
        values = np.einsum("tk,ik,jk->tij", kernel, BATH.couplings, BATH.couplings.conj())
        return "ImTime", {"dlr": {"dlr_it/it": x}, "old": {"size": 101}}.get(layout, {"n_tau": 101}), values
    sparse = np.array([-200, -40, -9, -4, -2, -1, 0, 1, 2, 5, 14, 25, 90])
    index = {"dlr": sparse, "old": np.arange(60)}.get(layout, np.arange(-60, 60))
    z = 1j * (2 * index + 1) * np.pi / BETA
    values = BATH(z) if key == "Delta_iw" else np.linalg.inv(z[:, None, None] * np.eye(2) - LEVELS - BATH(z))
    entries = {"dlr": {"dlr_if/if": index}, "old": {"size": 60, "start_at_0": 1}}
    return "ImFreq", entries.get(layout, {"size": 120, "positive_freq_only": 0}), values


def write_archive(path, key="Delta_iw", layout="new", group="/"):
    kind, entries, values = mesh_and_values(key, layout)
    tag, domain = ("TRIQS_HDF5_data_scheme", "domain/") if layout == "old" else ("Format", "")
    with h5py.File(path, "w") as file:
        root = file.require_group(group)
        write_operator(root, "h_int", H_INT)
        for k, name in enumerate(("up", "dn")):
            gf = root.create_group(f"{key}/{name}")
            gf["data"] = np.stack([values.real, values.imag], axis=-1)
            gf["data"].attrs["__complex__"] = "1"
            for entry, value in {**entries, f"{domain}beta": BETA, f"{domain}statistic": "F"}.items():
                gf[f"mesh/{entry}"] = value
            gf["mesh"].attrs[tag] = "Mesh" + "DLR" * (layout == "dlr") + kind
            if layout != "old":
                root[f"{key}/block_names/{k}"] = name
        if layout == "old":
            root[f"{key}/block_names"] = np.array(["up", "dn"], dtype="S")
        if key != "G0_iw" and layout == "dlr":
            root["h_loc0/0"], root["h_loc0/1"] = LEVELS, LEVELS
        elif key != "G0_iw":
            pairs = [(s, i, j) for s in ("up", "dn") for i in (0, 1) for j in (0, 1)]
            write_operator(
                root, "h_loc0", sum(LEVELS[i, j] * ls.c_dag(s, i) * ls.c(s, j) for s, i, j in pairs)
            )
    return path


@pytest.mark.parametrize("layout", ["new", "old", "dlr"])
@pytest.mark.parametrize("key", ["G0_iw", "Delta_iw", "Delta_tau"])
def test_archives(tmp_path, key, layout):
    file = read_problem(write_archive(tmp_path / "input.toml", key, layout))
    problem, delta = file.problem, file.problem.delta["dn"]
    assert (problem.beta, problem.gf_struct, file.options) == (BETA, [("up", 2), ("dn", 2)], {})
    assert problem.h_int == H_INT
    assert np.abs(problem.h_loc0["dn"] - LEVELS).max() < 1e-9
    if key == "Delta_tau":
        weights = -np.exp(-np.outer(delta.tau, BATH.energies)) / (1 + np.exp(-BETA * BATH.energies))
        exact = (BATH.couplings * weights[:, None]) @ BATH.couplings.conj().T
    else:
        exact = BATH(delta.iw)
    assert np.abs(delta.values - exact).max() < 1e-9


def test_toml_refers_to_an_archive(tmp_path):
    write_archive(tmp_path / "a.h5", group="it/3")
    file = read(tmp_path, "archive='a.h5'\ngroup='it/3'\noptions.seed=1")
    assert file.problem.h_int == H_INT and file.options == {"seed": 1}
    text = "beta=10\nh_loc0.x=[0,0]\ndelta={archive='a.h5',entry='it/3/Delta_iw',block='dn'}"
    delta = read(tmp_path, text).problem.delta["x"]
    assert np.allclose(delta.values, BATH(delta.iw))
    with pytest.raises(ls.InputError, match="belongs to beta = 10"):
        read(tmp_path, text.replace("10", "30"))


DATA = "Delta_iw/up/data"


@pytest.mark.parametrize(
    ("key", "replacement", "message"),
    [
        ("h_int", None, "must hold h_int"),
        ("h_loc0", None, "either G0_iw or h_loc0"),
        ("h_int", 2.0, "must be a TRIQS Operator"),
        ("Delta_iw", 2.0, "must be a BlockGf"),
        ("Delta_iw/up/mesh/statistic", "B", "fermionic"),
        ("Delta_iw/up/mesh/beta", "ten", "must hold numbers"),
        ("Delta_iw/up/mesh/beta", 11.0, "different beta"),
        ("Delta_iw/up/mesh/size", 10, "mesh has 10 points"),
        (DATA, h5py.ExternalLink("other.h5", "/x"), "another file"),
        (DATA, h5py.SoftLink("/outside/x"), "another file"),
        (DATA, h5py.SoftLink("/" + DATA), "circular"),
        (DATA, {"shape": (10**10, 2, 2, 2), "chunks": (10, 2, 2, 2)}, "too many points"),
        (DATA, {"shape": (120, 2, 2, 2)}, "never written"),
        (DATA, {"shape": (120, 2, 2, 2), "external": [("other.bin", 0, 7680)]}, "another file"),
        (DATA, {"shape": (120,), "dtype": "S100000000"}, "too many bytes"),
    ],
)
def test_bad_archives(tmp_path, key, replacement, message):
    path = write_archive(tmp_path / "a.h5")
    with h5py.File(path, "a") as file:
        del file[key]
        file["outside"] = h5py.ExternalLink("other.h5", "/")
        if isinstance(replacement, dict):
            file.create_dataset(key, **{"dtype": float, **replacement})
        elif replacement is not None:
            file[key] = replacement
    refused(path, message)


def test_unreadable_files(tmp_path):
    path = write_archive(tmp_path / "a.h5")
    path.write_bytes(path.read_bytes()[:5000])
    refused(path, "damaged.*truncated")
    refused(tmp_path, "directory")
    refused(tmp_path / "absent", "No such file")
    path.write_bytes(b" " * (4 * 2**20 + 1))
    refused(path, "too many bytes")
