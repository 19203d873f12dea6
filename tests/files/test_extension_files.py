"""Bosons, retarded interactions and superconducting baths in problem files, tables and archives."""

import warnings

import h5py
import numpy as np
import pytest
from test_problem_files import ATOM, read, refused, write_operator

import lognmps_solver as ls
from lognmps_solver._files.problem_file import read_problem

BETA, PAIR, UP, DN = 10.0, ("up", "dn"), ls.n("up", 0), ls.n("dn", 0)
INDEX, TAU = np.arange(-60, 61), np.linspace(0, BETA, 401)
NU, W = 2 * np.pi / BETA * INDEX, np.pi / BETA * (2 * INDEX[:-1] + 1)
D_TAU = -0.25 * np.cosh(1.5 * (BETA / 2 - TAU)) / np.sinh(0.75 * BETA)
MATRIX = np.array([[1.0, 0.6], [0.6, 0.8]])


def d_iw(nu):
    """That of a boson with the frequency 1.5 and the coupling 0.5, like D_TAU."""
    return -0.75 / (nu**2 + 1.5**2)


def assert_interaction(retarded, matrix):
    assert np.abs(retarded.values(1j * NU) - d_iw(NU)[:, None, None] * matrix).max() < 1e-6


TABLES = {
    "one column": ("matsubara", [NU[60:], d_iw(NU[60:])], 1),
    "both signs": ("matsubara", [NU, d_iw(NU)], 1),
    "Re and Im": ("matsubara", [NU, d_iw(NU), 0 * NU], 1),
    "matrix": ("matsubara", [NU, np.outer(d_iw(NU), MATRIX)], MATRIX),
    "complex matrix": ("matsubara", [NU, np.outer(d_iw(NU), MATRIX + 0j).view(float)], MATRIX),
    "time": ("tau", [TAU, D_TAU], 1),
    "matrix in time": ("tau", [TAU, np.outer(D_TAU, MATRIX)], MATRIX),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables_of_a_retarded_interaction(tmp_path, name):
    axis, columns, matrix = TABLES[name]
    np.savetxt(tmp_path / "d.dat", np.column_stack(columns), "%.10g")
    text, operators = (
        ('["n(up,0)", "n(dn,0)"]', (UP, DN)) if np.ndim(matrix) else ('"n(up,0) + n(dn,0)"', (UP + DN,))
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        (retarded,) = read(
            tmp_path, f"{ATOM}[[retarded]]\noperators = {text}\n{axis}_table = 'd.dat'"
        ).problem.retarded
        layout = "retarded" if name == "matrix in time" else None
        data = (ls.TauData if axis == "tau" else ls.MatsubaraData).from_file(
            tmp_path / "d.dat", layout=layout
        )
    assert retarded.operators == operators
    assert_interaction(retarded, matrix)
    by_hand = ls.ImpurityProblem(BETA, {"up": 0, "dn": 0}, retarded=ls.RetardedInteraction(operators, data))
    assert_interaction(by_hand.retarded[0], matrix)


def test_an_index_counts_bosonic_frequencies(tmp_path):
    np.savetxt(tmp_path / "d.dat", np.column_stack([INDEX, 0 * NU, -d_iw(NU)]))
    text = (
        f"{ATOM}[retarded]\noperators = 'n(up,0)'\nmatsubara_table = 'd.dat'\ncolumns = [0, 2]\nnegate = true"
    )
    assert_interaction(read(tmp_path, text + "\nindex = 'n'").problem.retarded[0], 1)
    with pytest.raises(ls.InputError, match="one temperature only"):
        read_problem(tmp_path / "input", {"beta": 5})
    with pytest.raises(ls.InputError, match="not bosonic"):
        read(tmp_path, text)


def test_a_retarded_interaction_is_no_delta(tmp_path):
    np.savetxt(tmp_path / "d.dat", np.column_stack([NU, d_iw(NU)]))
    with pytest.raises(ls.InputError, match="zero frequency is bosonic.*real frequencies"):
        read(tmp_path, f"{ATOM}[delta]\nmatsubara_table = 'd.dat'")


def test_bosons(tmp_path):
    text = "[[bosons]]\nfrequency = 1.5\ncoupling = '0.5 n(up,0) - 0.25'\n"
    problem = read(tmp_path, ATOM + text + text.replace("1.5", "3").replace("(up", "(dn")).problem
    assert problem.bosons == (ls.Boson(1.5, 0.5 * UP - 0.25), ls.Boson(3, 0.5 * DN - 0.25))


@pytest.mark.parametrize("gap", [0.3, 0.3j, -0.3j, 0.18 + 0.24j])
@pytest.mark.parametrize("form", ["gaps", "matsubara", "tau"])
def test_an_anomalous_delta(tmp_path, form, gap):
    """One level at zero with V = 0.5."""
    f_iw, decays = 0.25 * gap / (W**2 + 0.09) + 0j, np.exp(-0.3 * TAU) / (1 + np.exp(-0.3 * BETA))
    f_tau = 0.125 * gap / 0.3 * (decays - decays[::-1]) + 0j
    x, normal, f = (
        (TAU, -0.125 * (decays + decays[::-1]), f_tau)
        if form == "tau"
        else (W, -0.25j * W / (W**2 + 0.09), f_iw)
    )
    for name, values in (("normal", normal), ("anomalous", f)):
        np.savetxt(tmp_path / name, np.column_stack([x, values.real, values.imag]))
    delta, anomalous = (f"{form}_table = '{name}'" for name in ("normal", "anomalous"))
    if form == "gaps":
        delta, anomalous = "energies = [0]\ncouplings = [0.5]", f"gaps = '{gap}'"
    problem = read(
        tmp_path, f"{ATOM}[delta]\n{delta}\n[[anomalous]]\n{anomalous}\npair_field = '0.1j'"
    ).problem
    z, result = 1j * W[58:62], ls.solve(problem, verbosity=0, tolerance=1e-6)
    nambu = np.array([[-1, 0.1j, 0.5, 0], [-0.1j, 1, 0, -0.5], [0.5, 0, 0, gap], [0, -0.5, np.conj(gap), 0]])
    exact = np.linalg.inv(z[:, None, None] * np.eye(4) - nambu)[:, 0, 1]
    assert np.abs(result.anomalous.g_iw(z)[PAIR].ravel() - exact).max() < 1e-6


@pytest.mark.parametrize(
    "text, message",
    [
        ("[[bosons]]\nfrequency = 1", "'coupling' is missing"),
        ("[[bosons]]\nfrequency = -1\ncoupling = 'n(up,0)'", r"\[\[bosons\]\].*positive"),
        ("[[bosons]]\nfrequency = 1\ncoupling = 0.5", "coupling: expected terms"),
        ("[[boson]]\nfrequency = 1", "bosons"),
        ("[[retarded]]\noperators = 'n(up,0)'", "exactly one of"),
        ("[[retarded]]\ntau_table = 'x'", "'operators' is missing"),
        ("[[anomalous]]\ngaps = 1\ntau_table = 'x'", "at most one of"),
        ("[[anomalous]]\ngaps = 1\nnegate = true", "negate"),
        ("[[anomalous]]\nblocks = 'up'", "two of the blocks"),
        ("[[anomalous]]\nblocks = ['up', 'down']", "not a pair of the blocks"),
        ("[[anomalous]]\n[[anomalous]]", "number 2.*a section already"),
    ],
)
def test_bad_sections(tmp_path, text, message):
    (tmp_path / "input").write_text(ATOM + text)
    refused(tmp_path / "input", message)


def write_gf(group, key, values, statistic="B", kind="MeshImTime"):
    group[f"{key}/data"] = np.stack([values, 0 * values], axis=-1)[:, None, None]
    group[f"{key}/data"].attrs["__complex__"] = "1"
    for entry, value in {"beta": BETA, "statistic": statistic, "size": len(values)}.items():
        group[f"{key}/mesh/{entry}"] = value
    group[f"{key}/mesh"].attrs["Format"] = kind


NAMES = {
    "entries": ("h_int", "h_loc0", "Delta_tau", "D0_tau", "Jperp_tau"),
    "frequencies": ("h_int", "h_loc0", "Delta_tau", "D0_iw", "Jperp_tau"),
    "solver": ("solve_params/h_int", "solve_params/h_loc0", "inputs/Delta", "inputs/D0t", "inputs/Jperpt"),
}


def write_archive(path, kind="entries", d0=MATRIX, jperp=0.4):
    h_int, h_loc0, delta, densities, spins = NAMES[kind]
    with h5py.File(path, "w") as file:
        write_operator(file, h_int, 2 * UP * DN)
        write_operator(file, h_loc0, -UP - DN)
        write_gf(file, spins, jperp * D_TAU)
        for i, a in enumerate(PAIR):
            write_gf(file, f"{delta}/{a}", np.full(401, -0.125), "F")
            file[f"{delta}/block_names/{i}"] = a
            for j, b in enumerate(PAIR):
                values, mesh = (d_iw(NU), "MeshImFreq") if kind == "frequencies" else (D_TAU, "MeshImTime")
                write_gf(file, f"{densities}/{a}_{b}", d0[i, j] * values, kind=mesh)
    return path


@pytest.mark.parametrize("kind", NAMES)
def test_archives_with_retarded_interactions(tmp_path, kind):
    path, raising = write_archive(tmp_path / "a.h5", kind), ls.c_dag("up", 0) * ls.c("dn", 0)
    for file in (read_problem(path), read(tmp_path, f"{ATOM}[[retarded]]\narchive = 'a.h5'")):
        densities, spins = file.problem.retarded
        assert densities.operators == (UP, DN)
        assert spins.operators == ((raising + raising.dagger()) / 2, (raising - raising.dagger()) / 2j)
        assert_interaction(densities, MATRIX)
        assert_interaction(spins, 0.4 * np.eye(2))
    assert read_problem(write_archive(path, kind, 0 * MATRIX, 1e-14)).problem.retarded == ()


def test_bad_retarded_interactions_in_archives(tmp_path):
    refused(write_archive(tmp_path / "a.h5", jperp=-1), "Jperp_tau: it has the wrong sign")
    for key, value, message in (
        ("D0_tau/up_dn", None, "no entry 'up_dn'"),
        ("D0_tau/up_dn/mesh/beta", 5.0, "belongs to beta = 5"),
        ("Jperp_tau/mesh/statistic", "F", "bosonic mesh"),
        ("D0_tau", 1.0, "must be a Block2Gf"),
    ):
        with h5py.File(write_archive(tmp_path / "a.h5"), "a") as file:
            del file[key]
            if value:
                file[key] = value
        refused(tmp_path / "a.h5", message)
