"""`show`, `plot` and `export` give all that a result holds, and `--set` changes the problem."""

import re
from pathlib import Path

import numpy as np
import pytest
from exact import Exact
from jobs import BATH, DOCC, TOML

import lognmps_solver as ls
from lognmps_solver._files.result_file import read_result
from lognmps_solver._plots.figures import result_figure
from lognmps_solver._results.result import from_tree
from lognmps_solver._results.stored_form import check_version

ATOM = """
beta = 2.0
h_loc0 = {up = -1.0, dn = -1.0}
interaction = {type = "hubbard", U = 2.0}
observables = {docc = "n(up,0) n(dn,0)"}
correlators = {spin = ["n(up,0) - n(dn,0)", "n(up,0) - n(dn,0)"]}
options = {scan_betas = [0.5]}
"""
MOMENT = 1 / (1 + np.exp(-2.0))
"""The square of the atom's spin, which is conserved."""


def table(path):
    return dict(
        zip(Path(path).read_text().splitlines()[1].split()[1:], np.loadtxt(path, ndmin=2).T, strict=True)
    )


def number(text, label):
    return float(re.search(re.escape(label) + r":? +(-?[\d.]+) \+- ", text)[1])


@pytest.fixture
def atom(lognmps):
    Path("atom.toml").write_text(ATOM)
    lognmps("run atom.toml -o atom.h5")


def test_show_gives_correlators_scans_and_quasiparticles(lognmps, atom):
    shown = lognmps("show atom.h5")
    assert number(shown, "static C(inu = 0)") == pytest.approx(2 * MOMENT, abs=1e-5)
    assert number(shown, "at beta = 0.5: docc") == pytest.approx(0.5 / (1 + np.exp(0.5)), abs=1e-5)
    assert number(shown, "free energy") == pytest.approx(-np.log(2 + 2 * np.exp(2)) / 2, abs=1e-5)
    assert (
        "quasiparticle weight Z up" in shown
        and "scattering rate dn" in shown
        and "unknown" not in shown.split("versions")[0]
    )


def test_export_writes_everything(lognmps, atom):
    lognmps("export atom.h5 --n-iw 3 --n-tau 5 --n-w 41 --w-max 2 --broadening 0.1")
    in_time, in_frequency = table("atom/C_tau_spin.dat"), table("atom/C_iw_spin.dat")
    assert np.all(np.abs(in_time["Re"] - MOMENT) <= in_time["error"]) and in_time["error"].max() < 1e-5
    np.testing.assert_allclose(
        [in_frequency["nu"], in_frequency["Re"]], [np.pi * np.arange(3), [2 * MOMENT, 0, 0]], atol=1e-6
    )
    statics = table("atom/statics.dat")
    beta = np.array([0.5, 2.0])
    np.testing.assert_allclose(
        [statics["beta"], statics["free_energy"], statics["Re_docc"]],
        [beta, -np.log(2 + 2 * np.exp(beta)) / beta, 0.5 / (1 + np.exp(beta))],
        atol=1e-6,
    )
    z = np.linspace(-2, 2, 41) + 0.1j
    for name, exact in {
        "A_w": -(z / (z**2 - 1)).imag / np.pi,
        "G_w": z / (z**2 - 1),
        "Sigma_w": 1 + 1 / z,
    }.items():
        columns = table(f"atom/{name}_up.dat")
        np.testing.assert_allclose(columns["Re[0,0]"] + 1j * columns["Im[0,0]"], exact, atol=1e-3)
    assert table("atom/quasiparticles_up.dat")["Z"] == pytest.approx(1 / (1 + 4 / np.pi**2))
    assert "A_w" not in lognmps("export atom.h5 -o fast --n-iw 3 --n-tau 5 --n-w 0")
    for flag in ("--n-w -1", "--w-max 0", "--broadening -1", "--broadening nan"):
        lognmps(f"export atom.h5 -o never {flag}", status=2)
    assert not Path("never").exists()


def test_the_figure_has_a_panel_for_everything(atom):
    panels = {axes.get_title(): axes for axes in result_figure(ls.load("atom.h5"), broadening=0.1).axes}
    omega, a = panels["Spectrum, broadened by 0.1"].lines[0].get_data()
    np.testing.assert_allclose(a, -((omega + 0.1j) / ((omega + 0.1j) ** 2 - 1)).imag / np.pi, atol=1e-3)
    np.testing.assert_allclose(panels["Correlators"].lines[0].get_ydata(), MOMENT, atol=1e-6)
    np.testing.assert_allclose(
        np.array(panels["Free energy and entropy"].lines[0].get_xdata(), float), [2, 0.5]
    )
    assert {"Quasiparticle weight", "Observables", "Correlators on bosonic frequencies"} < set(panels)


def test_an_error_that_was_not_measured_reads_unknown(lognmps):
    Path("p.toml").write_text(ATOM + 'delta = {shape = "semicircle", half_width = 1.0, coupling = 0.5}')
    said = lognmps("run p.toml -o out.h5 --set beta=20 method=purification max_time=1e-3", status=3)
    for text in (said, lognmps("show out.h5")):
        assert re.search(r"error of G +unknown", text) and set(re.findall(r"\+- (\w+)", text)) == {"unknown"}
    assert "error unknown" in repr(ls.load("out.h5"))


def test_settings_change_the_problem(lognmps):
    lognmps("run p.toml -o out.h5 --set beta=2.5 mu=0.3 U=1")
    exact = Exact(ls.ImpurityProblem(2.5, {"up": -1.1, "dn": -0.9}, DOCC, {"up": BATH, "dn": BATH}))
    assert ls.load("out.h5").observables["docc"].value == pytest.approx(exact.expectation(DOCC), abs=1e-6)
    Path("k.toml").write_text(
        "beta = 1\nh_loc0 = {up = [[0, 0], [0, 0]], dn = [[0, 0], [0, 0]]}\n"
        'interaction = {type = "kanamori", U = 1, J = 0.1, U_prime = 0.3}'
    )
    lognmps("run k.toml -o k.h5 --set U=2 interaction.J=0.25 U_prime=none")
    assert ls.load("k.h5").problem.h_int == ls.h_int_kanamori(2, 2.0, 0.25)


@pytest.mark.parametrize(
    "setting, cause",
    [
        ("J=0.2", "of type kanamori"),
        ("u=2", "beta, mu, U"),
        ("interaction.V=2", "beta, mu, U"),
        ("U=large", "cannot set U"),
        ("beta=-1", "beta"),
        ("beta=none", "beta"),
    ],
)
def test_settings_that_do_not_suit_the_file(lognmps, setting, cause):
    assert cause in lognmps(f"run p.toml -o out.h5 --set {setting}", status=2)


def test_a_table_cannot_change_its_temperature(lognmps):
    w = np.pi * (2 * np.arange(200) + 1) / 4
    delta = BATH(1j * w).ravel()
    np.savetxt("delta.dat", np.transpose([w, delta.real, delta.imag]))
    Path("p.toml").write_text(re.sub("delta = .*", 'delta = {matsubara_table = "delta.dat"}', TOML))
    lognmps("fit p.toml --set beta=4 U=1")
    assert "one temperature only" in lognmps("fit p.toml --set beta=12", status=2)


def test_an_unmeasured_error_of_version_1_reads_unknown():
    """There a truncation error of exactly one stood for it."""
    tree = read_result(Path(__file__).parents[1] / "released/version_1/purification.h5", check_version)
    assert "unknown" not in str(from_tree(tree))
    tree["record"]["floors"] = {"truncation": 1.0}
    assert "bath unknown, step unknown, truncation unknown" in str(from_tree(tree))
