"""The quick modes of the impurity benchmarks run and draw their figures."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from processes import MPIEXEC, python

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


@pytest.fixture
def run(tmp_path):
    def run(name, variant=None):
        job = python(
            BENCHMARKS / f"{name}.py", "--quick", *[f"--{variant}"] * bool(variant), cwd=tmp_path, timeout=180
        )
        name += f"_{variant}" * bool(variant)
        assert job.returncode == 0, job.stderr
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        return json.loads((tmp_path / f"{name}.json").read_text())

    return run


def test_kondo(run):
    data = run("kondo")
    for curve in data["curves"].values():
        assert np.all(np.diff([*curve["d"], curve["ground"]]) > 0), "D rises towards its DMRG value"
    assert data["curves"]["12"]["ground"] < data["curves"]["8"]["ground"]


def test_accuracy(run):
    for each in run("accuracy").values():
        for method in ("purification", "metts"):
            assert all(error < 3 * estimate for _, error, estimate in each["rows"][method])


@pytest.mark.parametrize("name", ["bands", "shells"])
def test_against_cthyb(run, name):
    (each,) = run(name).values()
    assert all(error < 2 * estimate for _, error, estimate in each["rows"]["this solver"])
    assert all(error < 0.1 for _, error in each["rows"].get("CT-HYB", [])[-1:])


def test_calibration(run):
    groups = run("calibration")
    assert all(
        row[name] < 2 for rows in groups.values() for row in rows for name in ("G", "Sigma", "density")
    )


def test_calibration_of_metts(run):
    (row,) = run("calibration", "metts")["all discrete"]
    assert row["true"] < 1e-2 and all(row[name] < 4 for name in ("G", "Sigma", "correlators", "observables"))


def test_calibration_on_shells(run):
    (row,) = run("calibration", "shells")["all discrete"]
    assert row["true"] < 3e-2 and all(row[name] < 4 for name in ("G", "Sigma", "density", "observables"))


def test_bosons(run):
    assert len(run("bosons")) == 2
    assert all(row["G"] < 2 for rows in run("bosons", "calibration").values() for row in rows)


def test_two_particle(run):
    (each,) = run("two_particle").values()
    assert all(error < 2 * estimate < 2e-2 for _, error, estimate in each["rows"]["this solver"])
    assert all(row["G2"] < 2 for rows in run("two_particle_calibration").values() for row in rows)


def test_warm_start(run):
    (rows,) = run("warm_start").values()
    assert rows[-1][1] < rows[0][1] / 3


def test_error_bars(run):
    (bars,) = run("error_bars").values()
    assert np.max(bars) < 4


def test_many_ranks(run):
    (one, many) = run("many_ranks")["one band"]
    assert (one["ranks"], many["ranks"]) == (1, 8) and min(one["samples"], many["samples"]) >= 32


def test_metts_cost(run):
    assert len(run("metts_cost")["seconds"]) == 2


def test_methods(run):
    assert len(run("methods")["rows"]) == 1


@pytest.mark.skipif(not MPIEXEC.exists(), reason="needs mpiexec from the mpich wheel")
def test_parallel():
    job = python(BENCHMARKS / "parallel.py", "--quick", timeout=180)
    assert job.returncode == 0, job.stderr
    assert len(re.findall("times one rank", job.stdout)) == 5
