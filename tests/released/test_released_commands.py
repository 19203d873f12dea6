"""The commands, flags, exit statuses and TOML keys of the releases. More may come, but none may go."""

import importlib.util
import resource
import signal
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import h5py
import numpy as np
import pytest
from processes import finish, python, started

import lognmps_solver as ls

from . import cases
from .cases import FOLDERS, IW, TAU

LEVELS = "beta = 3.0\nh_loc0 = {up = -0.8, dn = -0.6}\n"
HUBBARD = 'interaction = {type = "hubbard", U = 2.0}\n'
POLES = "delta = {energies = [0.3], couplings = [0.5]}\n"
RUN = """
options = {method = "purification", tolerance = 0.1}
observables = {docc = "n(up,0) n(dn,0)"}
correlators = {nn = ["n(up,0)", "n(dn,0)"]}
"""
BAND = "half_width = 1.0, coupling = 0.5, center = 0.1"
PROBLEM_FILES = [
    LEVELS + 'interaction = {terms = ["2 n(up,0) * n(dn,0)", "0.1 c_dag(up,0) c(up,0)"]}',
    LEVELS + 'interaction = {type = "terms", terms = "n(up,0) n(dn,0)"}',
    LEVELS + 'interaction = {type = "hubbard", U = 2.0, spins = ["up", "dn"], terms = "n(up,0)"}',
    """beta = 3.0
    h_loc0 = {a = [0.1, 0.2], b = [[0.1, "0.1j"], ["-0.1j", 0.2]]}
    interaction = {type = "kanamori", U = 2, J = 0.3, U_prime = 1, spins = ["a", "b"], terms = "n(a,0)"}""",
    *(LEVELS + f'delta.up = {{shape = "{shape}", {BAND}}}' for shape in ("semicircle", "flat", "gaussian")),
    LEVELS + 'delta = {matsubara_table = "iw.dat", columns = [0, 2, 1]}',
    LEVELS + 'delta.dn = {tau_table = "tau.dat", columns = [1, 0]}',
    LEVELS + 'delta.dn = {archive = "triqs.h5", entry = "inner/Delta_iw", block = "up"}',
    'archive = "triqs.h5"\ngroup = "inner"' + RUN,
]
every_version = pytest.mark.parametrize("version", FOLDERS)

TABLES = {
    'tau_table = "t", layout = "matrix"': "tau delta",
    'tau_table = "t", layout = "flavours", flavours = 1': "tau other delta",
    'tau_table = "t", layout = "flavours", flavours = [1]': "tau other delta",
    'tau_table = "t", layout = "flavours", flavours = {up = [1], dn = [0]}': "tau other delta",
    'tau_table = "t", layout = "stacked"': "tau delta",
    'tau_table = "t", negate = true, reverse = true': "tau holes",
    'tau_table = "t", layout = "w2dynamics"': "tau holes holes",
    'tau_table = "t", layout = "alps"': "k delta other",
    'tau_table = "t", layout = "dcore"': "k delta other",
    'matsubara_table = "t", index = "n"': "n re im",
    'matsubara_table = "t", index = "n+1"': "n+1 re im",
    'matsubara_table = "t", index = "2n+1"': "2n+1 re im",
    'matsubara_table = "t", layout = "edmft"': "w re im",
    'matsubara_table = "t", layout = "edipack"': "w im re",
    'matsubara_table = "t", layout = "iqist"': "one w re im zero zero",
}
"""The keys of [delta], and the columns of a table that they describe."""


def console_script(name):
    """From the checkout, or else from the installed copy."""
    project = Path(__file__).parents[2] / "pyproject.toml"
    if not project.exists():
        return metadata.distribution("lognmps_solver").entry_points[name].load()
    target = tomllib.loads(project.read_text(encoding="utf-8"))["project"]["scripts"][name]
    return metadata.EntryPoint(name, target, "console_scripts").load()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(LEVELS + "mu = 0.25\n" + HUBBARD + POLES + RUN)


@pytest.fixture
def lognmps(monkeypatch):
    def status(line):
        monkeypatch.setattr(sys, "argv", ["lognmps", *line.split()])
        try:
            return console_script("lognmps")() or 0
        except SystemExit as stop:
            return stop.code or 0

    return status


def write_inputs():
    delta = cases.FORMS["up"].values.ravel()
    np.savetxt("iw.dat", np.transpose([IW.imag, delta.imag, delta.real]))
    np.savetxt("tau.dat", np.transpose([cases.FORMS["dn"].values.real.ravel(), TAU]))
    term = [("is_real", "i4"), ("re", "f8"), ("im", "f8"), ("op_indices", "i8", 4)]
    with h5py.File(cases.copy(1, "metts.h5", "old.h5")) as result, h5py.File("triqs.h5", "w") as file:
        group = file.create_group("inner")
        result.copy("G_iw", group, "Delta_iw")  # any Green's function is a hybridization function too
        for block in cases.BLOCKS["metts"]:
            group[f"h_loc0/{block}"] = cases.LEVELS[block]
        group["h_int"] = np.array([(1, 2.0, 0.0, [1, 2, -2, -1])], term)
        group["h_int"].attrs["fundamental_operator_set"] = np.array([["sdn", "i0"], ["sup", "i0"]], "S")


@pytest.mark.parametrize("text", PROBLEM_FILES, ids=range(len(PROBLEM_FILES)))
def test_keys_of_a_problem_file(text, lognmps):
    write_inputs()
    Path("p.toml").write_text(text)
    assert lognmps("fit p.toml --set tolerance=0.1") == 0


@pytest.mark.parametrize("keys", TABLES)
def test_keys_that_describe_a_table(keys, lognmps):
    in_time, wanted, n = (
        cases.FORMS["dn"].values.real.ravel(),
        cases.BATHS["dn"](IW).ravel(),
        np.arange(len(IW)),
    )
    columns = {
        "tau": TAU,
        "k": np.arange(len(TAU)),
        "delta": in_time,
        "other": in_time / 2,
        "holes": -in_time[::-1],
    }
    columns |= {"w": IW.imag, "n": n, "n+1": n + 1, "2n+1": 2 * n + 1, "re": wanted.real, "im": wanted.imag}
    columns |= {"zero": 0 * n, "one": 0 * n + 1}
    np.savetxt("t", np.transpose([columns[name] for name in TABLES[keys].split()]))
    Path("p.toml").write_text(f"{LEVELS}delta = {{{keys}}}")
    assert lognmps("run p.toml -o out.h5") == 0
    np.testing.assert_allclose(ls.load("out.h5").bath["up"](IW).ravel(), wanted, atol=1e-6)


def test_parameters_that_can_be_set(lognmps):
    levels = "beta = 3.0\nh_loc0 = {up = [0.0, 0.0], dn = [0.0, 0.0]}\n"
    Path("p.toml").write_text(levels + 'interaction = {type = "kanamori", U = 1.0, J = 0.1}')
    assert lognmps("run p.toml -o out.h5 --set beta=2 mu=0.5 U=3 interaction.J=0.25 U_prime=2") == 0
    problem = ls.load("out.h5").problem
    assert problem.beta == 2 and problem.h_int == ls.h_int_kanamori(2, 3.0, 0.25, 2.0)
    assert problem.h_loc0["up"] == pytest.approx(-0.5 * np.eye(2))


def test_flags_of_estimate(lognmps, capsys):
    assert lognmps("estimate p.toml --ranks 4 --tolerance 0.05 0.02 --set method=auto") == 0
    assert {"0.05", "0.02", "exact"} <= set(capsys.readouterr().out.split())


@every_version
def test_flags_of_run(version, lognmps):
    cases.copy(version, "metts.h5", "old.h5")
    settings = 'tolerance=0.05 max_bond=none observables.up=n(up,0) correlators.dn=["n(dn,0)","n(dn,0)"]'
    assert lognmps(f"run p.toml -o out.h5 --set {settings} --set start_from=old.h5") == 0
    result = ls.load("out.h5")
    assert result.options["tolerance"] == 0.05 and Path("out.h5.checkpoint").exists()
    assert list(result.observables) == ["docc", "up"] and list(result.correlators) == ["nn", "dn"]
    assert result.problem.h_loc0["up"] == pytest.approx(-1.05) and result.problem.h_int == 2 * cases.DOCC

    assert lognmps("run p.toml --output old.h5 --no-checkpoint") == 2
    assert lognmps("run p.toml --output old.h5 --no-checkpoint --force") == 0
    assert lognmps("run p.toml -o old.h5 --checkpoint work --set tolerance=1e-7 max_bond=4") == 3
    assert not ls.load("old.h5").converged and Path("work").exists()
    assert not Path("old.h5.checkpoint").exists()


@pytest.mark.parametrize(
    "version, line, written",
    [
        (1, "export old.h5 -o tables --output tables --n-iw 3 --n-tau 3", "tables/Sigma_iw_up.dat"),
        (1, "export old.h5", "old/G_tau_a%2Fb.dat"),
        (2, "export old.h5 --n-w 5 --w-max 2 --broadening 0.1", "old/A_w_up.dat"),
        (2, "plot old.h5 --n-w 0 --w-max 2 --broadening 0.1", "old.png"),
    ],
)
def test_flags_of_export_and_plot(version, line, written, lognmps):
    cases.copy(version, "purification.h5", "old.h5")
    assert lognmps(line) == 0 and Path(written).stat().st_size


@pytest.mark.parametrize("command", ["fit", "plot"])
def test_flags_of_the_commands_that_draw(command, lognmps, capsys):
    assert lognmps(f"{command} --help") == 0
    assert {"-o", "--output"} <= set(capsys.readouterr().out.replace(",", " ").split())


@every_version
def test_the_commands_that_print(version, lognmps, capsys):
    cases.copy(version, "metts.h5", "old.h5")
    for line, word in {"show old.h5": "docc", "--version": ls.__version__, "--help": "export"}.items():
        assert lognmps(line) == 0 and word in capsys.readouterr().out
    assert lognmps("show missing.h5") == lognmps("run --no-such-flag") == 2


def test_the_status_of_a_failed_write():
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))

    words = "run", "p.toml", "-o", "out.h5", "--no-checkpoint"
    job = python("-B", "-m", "lognmps_solver", *words, preexec_fn=limit)
    assert job.returncode == 1 and "out.h5" in job.stderr and "Traceback" not in job.stderr


@pytest.mark.parametrize("number, status", [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_the_status_of_an_interrupted_run(number, status):
    endless = "method=metts", "purify=none", "tolerance=1e-6"
    with started(None, "-m", "lognmps_solver", "run", "p.toml", "-o", "out.h5", "--set", *endless) as job:
        assert any("solving by" in line for line in job.stdout)
        job.send_signal(number)
        assert finish(job).returncode == status


def test_the_solid_dmft_launcher(monkeypatch, capsys):
    for words, name in (["mine.toml"], "mine.toml"), ([], "dmft_config.toml"):
        monkeypatch.setattr(sys, "argv", ["lognmps_solid_dmft", *words])
        assert console_script("lognmps_solid_dmft")() == 2
        error = capsys.readouterr().err
        assert (name if importlib.util.find_spec("solid_dmft") else "solid_dmft is not") in error


def test_the_dcore_launcher():
    """A released example runs it by the name of its module."""
    assert callable(console_script("lognmps_dcore")) and callable(console_script("lognmps_dcore_bse"))
    job = python("-m", "lognmps_solver._dcore.launcher", "--help")
    if importlib.util.find_spec("dcore"):
        assert job.returncode == 0 and "--np" in job.stdout
    else:
        assert job.returncode == 1 and "needs DCore" in job.stderr
