"""Results in HDF5 files and text tables."""

import dataclasses
import os
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
from exact import Exact
from jobs import BATH, DOCC, IW, PROBLEM, assert_right
from processes import mpiexec

import lognmps_solver as ls
from lognmps_solver._files.archive import read_delta
from lognmps_solver._results.result import from_tree
from lognmps_solver._results.stored_form import VERSION
from lognmps_solver._runtime.signature import signature

ODD_NAMES = [
    "a/b",
    "a%2Fb",
    ".",
    "..",
    "",
    "0",
    "↑ spin",
    "block_names",
    "x\0y",
    "\udcff",
    "A%2fB",
    "z" * 300,
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def result():
    return ls.solve(PROBLEM, tolerance=1e-5, observables={"docc": DOCC}, verbosity=0)


@pytest.fixture(scope="module")
def complex_result():
    hop = (0.1 + 0.2j) * ls.c_dag("a", 0) * ls.c("a", 1) * ls.n("b/c", 0)
    problem = ls.ImpurityProblem(
        3.0,
        {"b/c": [[-0.4]], "a": [[-0.5, 0.2j], [-0.2j, 0.1]]},
        ls.n("a", 0) * ls.n("b/c", 0) + hop + hop.dagger(),
        {"a": ls.Bath([0.3], [[0.4], [0.1 + 0.3j]])},
    )
    measured = {"observables": {"hop": hop}, "correlators": {"nn": (ls.n("a", 0), ls.n("a", 1))}}
    return ls.solve(problem, tolerance=1e-5, scan_betas=[1.0], verbosity=0, **measured)


def assert_same(first, second):
    """Follows every attribute, so that a field that the file forgets is noticed."""
    if isinstance(first, ls.Operator | ls.Bath | str | int | float | None):
        assert first == second
    elif isinstance(first, np.ndarray):
        np.testing.assert_array_equal(first, second, strict=True)
    elif isinstance(first, tuple | list):
        for a, b in zip(first, second, strict=True):
            assert_same(a, b)
    elif isinstance(first, dict):
        assert first.keys() == second.keys()
        assert_same([first[key] for key in first], [second[key] for key in first])
    elif dataclasses.is_dataclass(first):
        for field in dataclasses.fields(first):
            assert_same(getattr(first, field.name), getattr(second, field.name))
    else:
        assert_same(vars(first), vars(second))


def assert_same_functions(first, second):
    beta = first.problem.beta
    iw, tau = 1j * np.pi * (2 * np.arange(-1100, 1100, 7) + 1) / beta, np.linspace(0, beta, 9)
    for name, points in (("g_iw", iw), ("sigma_iw", iw), ("g_tau", tau)):
        for function in (name, f"{name}_error"):
            a, b = (getattr(r, function)(points) for r in (first, second))
            assert list(a) == list(b)
            for block in a:
                np.testing.assert_allclose(a[block], b[block], rtol=0, atol=1e-12)


def assert_survives(result):
    result.save("r.h5")
    loaded = ls.load("r.h5")
    assert_same(
        (result.problem, result.options, result._record), (loaded.problem, loaded.options, loaded._record)
    )
    assert_same_functions(result, loaded)
    assert str(loaded) == str(result)
    return loaded


def test_a_loaded_result_is_whole_and_right(result, complex_result):
    assert_right(assert_survives(result))
    loaded = assert_survives(complex_result)
    assert loaded.scan[1.0].observables == complex_result.scan[1.0].observables
    assert loaded.correlators["nn"].tau(1) == pytest.approx(
        complex_result.correlators["nn"].tau(1), abs=1e-12
    )


def test_metts_with_every_option_and_a_long_seed_survives():
    options = {"max_time": 1e3, "max_bond": 50, "max_memory": 1.5, "stepper": "spectral", "threads": 1}
    with pytest.warns(ls.ConvergenceWarning):
        result = ls.solve(PROBLEM, purify=1, tolerance=0.1, n_samples=3, seed=2**100, verbosity=0, **options)
    loaded = assert_survives(result)
    assert loaded.seed == 2**100 and loaded.warnings and not loaded.converged


def test_tabulated_input_survives_and_sets_the_meshes(monkeypatch):
    iw, tau = 1j * np.pi * (2 * np.arange(200) + 1) / 4, np.linspace(0, 4, 301)
    in_time = (
        -np.exp(-np.outer(tau, BATH.energies)) / (1 + np.exp(-4 * BATH.energies)) @ BATH.couplings[0] ** 2
    )
    delta = {"up": ls.MatsubaraData(iw, BATH(iw) + 1e-10), "dn": ls.TauData(tau, in_time)}
    result = ls.solve(
        ls.ImpurityProblem(4, PROBLEM.h_loc0, PROBLEM.h_int, delta), tolerance=0.01, verbosity=0
    )
    monkeypatch.delattr("lognmps_solver._model.problem.clean_delta")
    monkeypatch.delattr("lognmps_solver._bath.fit.tight_fit")
    assert_survives(result)
    assert len(read_delta("r.h5", "G_iw", "up").data.iw) == 400
    assert len(read_delta("r.h5", "G_tau", "up").data.tau) == 301


def test_a_function_is_kept_by_its_values():
    delta = {"up": lambda z: 0.5 / (z + np.sqrt(z - 1) * np.sqrt(z + 1))}
    result = ls.solve(
        ls.ImpurityProblem(4, PROBLEM.h_loc0, PROBLEM.h_int, delta), tolerance=0.01, verbosity=0
    )
    result.save("r.h5")
    pickle.loads(pickle.dumps(ls.load("r.h5"))).save("again.h5")
    loaded = ls.load("again.h5")
    assert_same_functions(result, loaded)
    assert signature(loaded.problem).matches(signature(result.problem))
    untabulated = 1j * np.pi / 4 * np.array([1.5, 2, 20001])
    np.testing.assert_allclose(
        loaded.problem.delta["up"](untabulated).ravel(), delta["up"](untabulated), atol=1e-8
    )


@pytest.mark.parametrize("names", [ODD_NAMES[:6], ODD_NAMES[6:] + ["a/b"]])
def test_names_of_any_spelling_survive(names):
    problem = ls.ImpurityProblem(1.0, {name: [[0.1 * k]] for k, name in enumerate(names)})
    result = ls.solve(problem, observables={name: ls.n(name, 0) for name in names}, verbosity=0)
    loaded = assert_survives(result)
    for k, name in enumerate(names):
        assert loaded.observables[name].value == pytest.approx(1 / (1 + np.exp(0.1 * k)), abs=1e-3)
    assert list(loaded.observables) == list(loaded.density) == names
    paths = loaded.export("tables", n_iw=2, n_tau=2, n_w=2)
    assert len({path.name.lower() for path in paths}) == len(os.listdir("tables")) == 7 * len(names) + 1


def test_the_tree_holds_only_plain_data(complex_result):
    def check(tree):
        for key, value in tree.items():
            assert key.isascii() and key.replace("_", "").isalnum()
            if isinstance(value, dict):
                check(value)
            else:
                assert type(value) in (np.ndarray, str, int, float)

    check(tree := complex_result._tree())
    with pytest.raises(ls.InputError, match="newer release"):
        from_tree(tree | {"version": VERSION + 1})
    with pytest.raises(ls.InputError, match="damaged"):
        from_tree(tree | {"options": {}})


def assert_views_are_exact(problem, view):
    """`view(entry, block)` gives the points and the values of a stored function."""
    exact = Exact(problem)
    for entry, function in (("G_iw", exact.g_iw), ("Sigma_iw", exact.sigma_iw), ("G_tau", exact.g_tau)):
        for block, stored in (("a", "a"), ("b/c", "b%2Fc")):
            points, values = view(entry, stored)
            errors = view(f"{entry}_error", stored)[1]
            assert np.abs(values - function(points)[block]).max() <= 4 * np.abs(errors).max() < 1e-3


def test_the_file_holds_g_and_sigma_in_the_layout_of_triqs(complex_result):
    def view(entry, block):
        data = read_delta("r.h5", entry, block).data
        return data.tau if "tau" in entry else data.iw, data.values

    complex_result.save("r.h5")
    assert_views_are_exact(complex_result.problem, view)


def test_triqs_reads_the_file_and_stores_the_tree(complex_result):
    gf, h5 = pytest.importorskip("triqs.gf"), pytest.importorskip("h5")

    def view(entry, block):
        with h5.HDFArchive("r.h5", "r") as archive:
            assert isinstance(function := archive[entry], gf.BlockGf)
        return np.array([point.value for point in function.mesh]), function[block].data

    complex_result.save("r.h5")
    assert_views_are_exact(complex_result.problem, view)
    with h5.HDFArchive("r.h5", "a") as archive:
        archive["tree"] = complex_result._tree()
        assert_same(from_tree(archive["tree"])._record, complex_result._record)
    assert_same_functions(ls.load("r.h5"), complex_result)


def test_tables_hold_the_exact_answer(complex_result):
    def view(entry, block):
        table = np.loadtxt(f"tables/{entry.removesuffix('_error')}_{block}.dat")
        count = (table.shape[1] - 1) // 3
        values = table[:, -count:] if "error" in entry else table[:, 1:-count].copy().view(complex)
        return table[:, 0] * (1 if "tau" in entry else 1j), values.reshape(len(table), round(count**0.5), -1)

    assert len(complex_result.export("tables", n_iw=7, n_tau=5, n_w=0)) >= 6
    assert_views_are_exact(complex_result.problem, view)
    assert len(ls.MatsubaraData.from_file("tables/G_iw_a.dat", columns=range(9)).iw) == 7


def refused(path, reason):
    with pytest.raises(ls.InputError, match=reason) as caught:
        ls.load(path)
    assert len(str(caught.value).splitlines()) == 1


def test_foreign_newer_and_edited_files_are_refused(result):
    refused("missing.h5", "No such file")
    refused(".", "directory")
    Path("text").write_text("beta = 1")
    refused("text", "not an HDF5 file")
    with h5py.File("foreign.h5", "w") as file:
        file["G0_iw"] = 1
    refused("foreign.h5", "not a result.*G0_iw")
    result.save("r.h5")
    for entry, value, reason in (("problem/beta", 5, "checksum"), ("version", VERSION + 1, "newer release")):
        with h5py.File("r.h5", "a") as file:
            file["lognmps_solver"][entry][()] = value
        refused("r.h5", reason)


def test_damage_is_refused_or_harmless(result):
    result.save("r.h5")
    good, rng, refusals = Path("r.h5").read_bytes(), np.random.default_rng(0), 0
    with h5py.File("r.h5") as file:
        end = file["G_iw/up/data"].id.get_offset()
    for cut in (0, 100, end, len(good) - 1):
        Path("bad.h5").write_bytes(good[:cut])
        refused("bad.h5", "damaged|not an HDF5")
    for place in rng.integers(end, size=40):
        Path("bad.h5").write_bytes(good[:place] + rng.bytes(4) + good[place + 4 :])
        try:
            assert_same(ls.load("bad.h5")._tree(), result._tree())
        except ls.InputError:
            refusals += 1
    assert refusals > 20


def test_saving_follows_links_keeps_the_mode_and_names_a_bad_path(result):
    Path("real.h5").touch(0o640)
    Path("link.h5").symlink_to("real.h5")
    result.save("link.h5")
    assert Path("link.h5").is_symlink() and Path("real.h5").stat().st_mode & 0o777 == 0o640
    assert_right(ls.load("real.h5"))
    for path in ("missing/r.h5", ".", "", None, "x" * 300):
        with pytest.raises(ls.InputError):
            result.save(path)
    assert sorted(os.listdir()) == ["link.h5", "real.h5"]


def test_every_rank_or_only_one_may_save(result):
    script = """if True:
        import lognmps_solver as ls
        from mpi4py import MPI
        result = ls.load("r.h5")
        for _ in range(3):
            MPI.COMM_WORLD.Barrier()
            result.save("all.h5")
            assert ls.load("all.h5").error == result.error
        if MPI.COMM_WORLD.rank == 1:
            result.save("one.h5")
    """
    result.save("r.h5")
    job = mpiexec(2, "-m", "mpi4py", "-c", script)
    assert job.returncode == 0, job.stderr
    assert sorted(os.listdir()) == ["all.h5", "one.h5", "r.h5"]
    assert_same(ls.load("all.h5").g_iw(IW), result.g_iw(IW))
