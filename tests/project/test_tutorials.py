"""The tutorials' scripts draw their pictures. .ci/run runs them at full size, and batch_job.sh too."""

import re
from pathlib import Path

import pytest
from processes import python

import lognmps_solver as ls

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(tmp_path):
    def run(script):
        job = python(EXAMPLES / script, "--quick", cwd=tmp_path)
        assert job.returncode == 0 and not job.stderr, job.stderr
        assert (tmp_path / f"{Path(script).stem}.png").read_bytes().startswith(b"\x89PNG")
        return job.stdout

    return run


def test_first_impurity(run, tmp_path):
    run("first_impurity.py")
    assert ls.load(tmp_path / "first_impurity.h5").density["up"].item() == pytest.approx(0.5)


def test_hubbard_holstein(run):
    bare, coupled = map(float, re.findall(r"double occupancy (\S+)", run("hubbard_holstein.py")))
    assert bare < 0.25 < coupled < 0.5, "the phonon turns the repulsion into an attraction"


def test_hund(run):
    without, with_hund = map(float, re.findall(r"susceptibility (\S+)", run("hund.py")))
    assert without < with_hund < 2 * 2.0 / 3, "below Curie's law for a spin 1 at beta = 2"


def test_material(run):
    assert 0 < float(re.findall(r"Z = (\S+)", run("srvo3/srvo3_arrays.py"))[-1]) < 1


def test_spin_orbit_loop(run):
    quartet, doublet = map(float, re.findall(r"(\S+) \+ (\S+) electrons", run("spin_orbit_loop.py"))[-1])
    assert 1 > quartet / 4 > doublet / 2 > 0.5, "the quartet lies lower"


def test_two_patch(run):
    assert 0.5 < float(re.findall(r"filling (\S+);", run("two_patch.py"))[-1]) < 1, "doped with holes"


def test_d_shell(run):
    *full, half = map(float, re.findall(r"(\S+) \+- \S+ electrons", run("d_shell.py")))
    assert len(full) == 4 and min(full) > 1.9 and 0.9 < half < 1.5, "one hole, in x²-y²"


def test_fixed_filling(tmp_path):
    job = python(EXAMPLES / "fixed_filling.py", "--quick", cwd=tmp_path)
    assert job.returncode == 0 and not job.stderr, job.stderr
    _, filling, energy, error, check = map(float, re.findall(r"-?\d\.\d+", job.stdout))
    assert filling == pytest.approx(0.8, abs=3e-4) and error < 1e-3
    assert energy == pytest.approx(check, abs=5e-4), "the check has an error of its own, from its quadrature"


def test_superconductor(run):
    amplitude, moment = map(float, re.findall(r"(?:amplitude|moment) (\S+)", run("superconductor.py")))
    assert 0.25 < amplitude < 0.4 and amplitude == pytest.approx(moment, abs=0.01), "the exact mapping"


def test_neel(run):
    printed = run("neel.py")
    neel, moment = map(float, re.findall(r"(?:diverges at T =|ordered moment) (\S+)", printed))
    uniform, staggered = map(float, re.findall(r"susceptibility (\S+), staggered (\S+)", printed)[-1])
    assert 0.43 < neel < 0.5 and 0 < 10 * uniform < staggered
    assert moment**2 == pytest.approx(3 * (1 - 0.43 / neel), rel=0.3), "near the mean field of a spin 1/2"
