"""The command `lognmps`."""

import io
import os
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from jobs import TOML, assert_right
from processes import mpiexec

import lognmps_solver as ls
from lognmps_solver._measure.plan import MeasurementPlan
from lognmps_solver._plots.figures import result_figure
from lognmps_solver._runtime.clock import Clock
from lognmps_solver._runtime.progress import Progress

EXAMPLE = Path(__file__).parents[2] / "examples" / "problem.toml"
RUN = "run p.toml -o out.h5"


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def test_run_show_plot_and_export(lognmps):
    assert "resuming" not in lognmps(RUN)
    assert "resuming from the checkpoint out.h5.checkpoint" in lognmps(RUN)
    assert_right(result := ls.load("out.h5"))
    shown = lognmps("show out.h5")
    assert str(result) in shown and f"lognmps_solver {ls.__version__}" in shown
    lognmps("plot out.h5 --n-w 0")
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    lognmps("export out.h5 --n-iw 5 --n-w 0")
    w, real, imaginary, _ = np.loadtxt("out/Sigma_iw_dn.dat").T
    assert len(w) == 5 and np.allclose(real + 1j * imaginary, result.sigma_iw(1j * w)["dn"].ravel())
    assert "must end in .png" in lognmps("plot out.h5 -o out.txt", status=2)
    assert "n_iw" in lognmps("export out.h5 --n-iw 0", status=2)
    assert "cannot make the folder" in lognmps("export out.h5 -o p.toml", status=2)


def test_settings_override_the_file(lognmps):
    Path("job").mkdir()
    Path("job/p.toml").write_text(TOML + 'options = {tolerance = 0.5, max_bond = 4, checkpoint = "here"}')
    settings = "--set tolerance=.01 max_bond=none stepper=spectral observables.n/up=n(up,0)"
    more = "--set", "scan_betas=[1, 2]", 'correlators.nn=["n(up,0)", "n(dn,0)"]'
    lognmps(f"run {settings} job/p.toml -o out.h5", *more)
    result = ls.load("out.h5")
    assert [result.options[key] for key in ("tolerance", "max_bond", "stepper")] == [0.01, None, "spectral"]
    assert result.observables["n/up"].value == pytest.approx(result.density["up"].item())
    assert list(result.scan) == [1, 2] and list(result.correlators) == ["nn"]
    assert "at beta = 2: docc" in lognmps("show out.h5")
    assert (
        lognmps("run job/p.toml -o b.h5 --no-checkpoint --set start_from=out.h5 max_bond=99 verbosity=0")
        == ""
    )
    assert Path("job/here").exists() and not list(Path().rglob("*.checkpoint"))


@pytest.mark.parametrize("verbosity", [0, 1])
def test_stopping_early_writes_the_result_and_says_which_limit_to_raise(lognmps, verbosity):
    said = lognmps(
        f"{RUN} --set method=purification max_bond=6 tolerance=1e-7 verbosity={verbosity}", status=3
    )
    assert said.count("raise max_bond") == 1 and not ls.load("out.h5").converged


@pytest.mark.parametrize(
    "line, cause",
    [
        ("", "required"),
        ("solve p.toml", "invalid choice"),
        ("run p.toml", "--output"),
        ("run missing.toml -o out.h5", "No such file"),
        (f"{RUN} --set tolerance", "option=value"),
        (f"{RUN} --set tolerence=1e-3", "did you mean 'tolerance'"),
        (f"{RUN} --set tolerance=small", "tolerance must be"),
        (f"{RUN} --set method=qmc", "unknown method"),
        (f"{RUN} --set comm=false", "Python only"),
        (f"{RUN} --set observables=1", "a name"),
        (f"{RUN} --set observables.x=n(left,0)", "unknown block"),
        (f"{RUN} --set start_from=p.toml", "start_from: p.toml"),
        ("run p.toml -o missing/out.h5", "cannot write the output"),
        ("run p.toml -o p.toml/out.h5", "cannot write the output"),
        (f"run p.toml -o {'x' * 300}", "too long"),
        ("run p.toml -o .", "not a regular file"),
        ("run p.toml -o ./p.toml --force", "same file as the input"),
        (f"{RUN} --checkpoint out.h5", "same file as the output"),
        (f"{RUN} --checkpoint missing/c", "cannot write the checkpoint"),
        ("fit p.toml -o fit.doc", "must end in"),
        ("estimate p.toml --ranks 0", "ranks"),
        ("estimate p.toml --set ranks=2", "unknown option"),
        ("estimate p.toml --tolerance -1", "tolerance must be"),
        ("show p.toml", "not an HDF5 file"),
        ("plot missing.h5", "No such file"),
        ("export .", "directory"),
    ],
)
def test_bad_input_gives_one_line_before_any_work(lognmps, line, cause):
    said = lognmps(line, status=2)
    assert cause in said and len(said.splitlines()) == 1
    assert files() == {"p.toml": TOML.encode()}


def test_only_force_replaces_what_is_not_this_problems(lognmps):
    Path("q.toml").write_text(TOML.replace("U = 2.0", "U = 2.5"))
    lognmps("run q.toml -o out.h5")
    before = files()
    assert "another problem" in lognmps(RUN, status=2)
    assert "--force" in lognmps("run p.toml -o q.toml", status=2)
    assert "untouched" in lognmps("run p.toml -o new.h5 --force --checkpoint out.h5.checkpoint", status=2)
    assert files() == before
    lognmps(f"{RUN} --force")
    assert_right(ls.load("out.h5"))
    assert files()["out.h5.checkpoint.old"] == before["out.h5.checkpoint"]
    assert "resuming" in lognmps(f"{RUN} --force")


def test_a_nan_ends_the_run_with_a_message(lognmps, monkeypatch):
    monkeypatch.setattr(
        MeasurementPlan, "pack", lambda *given, pack=MeasurementPlan.pack: np.nan * pack(*given)
    )
    assert "NaN" in lognmps(RUN, status=1)
    assert not Path("out.h5").exists()


def test_fit_prints_a_bath_that_reproduces_delta(lognmps):
    said = lognmps("fit -o fit.svg --set tolerance=1e-5", EXAMPLE)
    rows = re.findall(r"^ +(-?\d\.\d{6}) +(-?\d\.\d{6})$", said.partition("block 'dn'\n")[2], re.MULTILINE)
    z = 1j * np.pi * np.arange(1, 99, 2) / 20
    bath = ls.Bath(*np.array(rows, float).T)
    assert np.abs(bath(z).ravel() - 0.5 / (z + np.sqrt(z - 1) * np.sqrt(z + 1))).max() < 1e-4
    assert sorted(files()) == ["fit.svg", "p.toml"]


def test_estimate_prints_a_row_for_each_tolerance_and_writes_nothing(lognmps):
    said = lognmps(
        "estimate p.toml --ranks 4 --tolerance 1e-4 1e-2 --set U=1 method=purification checkpoint=c"
    )
    rows = [line.split()[:3] for line in said.splitlines()[1:]]
    assert rows == [["0.01", "purification", "4"], ["0.0001", "purification", "4"]]
    assert files() == {"p.toml": TOML.encode()}


def test_the_figure_draws_the_result_whatever_its_labels():
    names = ["_$\\bad{$", ""]
    problem = ls.ImpurityProblem(
        2, {names[0]: [[-1]], names[1]: [[0]]}, ls.n(names[0], 0) * ls.n(names[1], 0)
    )
    figure = result_figure(result := ls.solve(problem, verbosity=0))
    figure.savefig(io.BytesIO(), dpi=30)
    assert len(figure.axes[0].get_legend().get_texts()) == 2
    for name, bars in zip(names, figure.axes[1].containers, strict=True):
        w, values = (np.array(x, float) for x in bars.lines[0].get_data())
        np.testing.assert_allclose(values, result.sigma_iw(1j * w)[name].imag.ravel())
        lengths = [np.ptp(segment[:, 1]) for segment in bars.lines[2][0].get_segments()]
        np.testing.assert_allclose(lengths, 2 * result.sigma_iw_error(1j * w)[name].ravel(), rtol=1e-4)


def an_hour_of_progress(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(Clock, "elapsed", property(lambda self: now[0]))
    progress = Progress(1, clock := Clock(0.0, None))
    progress.expect(3600)
    progress.update("working")
    for now[0] in range(0, 3600, 3):
        clock.poll()
    progress.close()


def test_a_log_gets_a_few_plain_lines(monkeypatch, capsys):
    an_hour_of_progress(monkeypatch)
    out, err = capsys.readouterr()
    assert re.fullmatch(r"(lognmps: working \[\d\d:\d\d, about \d\d:\d\d left\]\n){10,40}", out) and not err


def test_a_terminal_gets_a_bar_with_the_time_left(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    an_hour_of_progress(monkeypatch)
    out, err = capsys.readouterr()
    assert re.search(r"\r 50%\|.*\| 30:00, about 30:00 left", err) and "\n" not in err and not out


@pytest.mark.parametrize(
    "line, status, message",
    [
        (RUN, 0, "wrote out.h5"),
        (f"{RUN} --set method=purification max_bond=6 tolerance=1e-7", 3, "raise max_bond"),
        ("run p.toml", 2, "--output"),
        ("run p.toml -o missing/out.h5", 2, "cannot write"),
        (f"{RUN} --checkpoint junk", 2, "damaged"),
        ("fit p.toml", 0, "bath for a tolerance"),
    ],
)
def test_ranks_speak_once_and_exit_alike(lognmps, line, status, message):
    Path("junk").write_text("junk")
    script = "import os, lognmps_solver._cli as cli; open(f'status {os.getpid()} {cli.main():d}', 'x')"
    job = mpiexec(2, "-c", script, *line.split())
    assert [int(name.split()[2]) for name in os.listdir() if name.startswith("status")] == [status] * 2
    assert (job.stdout + job.stderr).count(message) == 1 and len(job.stderr.splitlines()) == (status == 2)
