"""`lognmps_solid_dmft` without TRIQS: its input, and its runs in a miniature of solid_dmft."""

import os
import tomllib
from pathlib import Path

import numpy as np
import pytest
from exact import Exact
from processes import mpiexec, python
from screened_models import FREQUENCY, two_orbitals
from triqs_support import EXAMPLES, TRIQS, HDFArchive, anderson, frequencies

import lognmps_solver as ls
from lognmps_solver._frameworks.solid_dmft_input import translate

without_triqs = pytest.mark.skipif(TRIQS, reason="test_solid_dmft.py runs the real one")

LAUNCHER = ("-m", "lognmps_solver._frameworks.solid_dmft_launcher")
FOLDERS = [
    Path(__file__).with_name("miniature"),
    Path(__file__).parent,
    Path(__file__).parents[1] / "support",
]
ENV = {"PYTHONPATH": os.pathsep.join(filter(None, [*map(str, FOLDERS), os.environ.get("PYTHONPATH")]))}
CTHYB_KEYS = [
    *("type", "idx_impurities", "length_cycle", "n_cycles_tot", "n_warmup_cycles", "max_time", "random_seed"),
    *("measure_G_l", "measure_chi", "measure_density_matrix", "legendre_fit", "delta_interface"),
    *("diag_delta", "imag_threshold"),
]

INPUT = """
[general]
seedname = "model"
jobname = "out"
beta = 6
n_iw = 100
n_tau = 11
n_w = 21
w_range = [-3, 3]
n_iter_dmft = 2
h_int_type = ["kanamori", "kanamori", "dyn_density_density"]
magnetic = true
afm_order = true
afm_mapping = [[false, 0, false], [true, 0, true], [false, 2, false]]

[[solver]]
type = "lognmps"
idx_impurities = [0, 1]
measure_G_l = true
tolerance = 1e-4

[[solver]]
type = "hartree"
idx_impurities = [2]
"""


def translated(general=None, **solver):
    config = {"general": {"beta": 5} | (general or {}), "solver": {"type": "lognmps"} | solver}
    return translate(config, CTHYB_KEYS, has_cthyb=False)


def launch(folder, text, ranks=None):
    (folder / "dmft_config.toml").write_text(text)
    return mpiexec(ranks, *LAUNCHER, cwd=folder, env=ENV)


def test_a_section_for_cthyb_needs_only_its_type_changed():
    fits = {"measure_G_l": True, "legendre_fit": False, "delta_interface": True, "n_cycles_tot": 1e6}
    kept = {"measure_density_matrix": True, "imag_threshold": 1e-5, "random_seed": "it + rank"}
    config, (section,) = translated(**fits, **kept, max_time=-1, tolerance=1e-2)
    cycles = {"length_cycle": 1, "n_cycles_tot": 1, "n_warmup_cycles": 1}
    assert config["solver"] == {"type": "cthyb"} | kept | cycles
    assert section.options == {"tolerance": 1e-2} and section.solves(7)
    assert section.without_effect == ["measure_G_l", "delta_interface", "n_cycles_tot"]


def test_other_solvers_keep_their_sections_and_their_interactions():
    theirs = {"type": "ctseg", "idx_impurities": [0], "n_cycles_tot": 5}
    given = {
        "general": {"beta": 5, "h_int_type": ["dyn_density_density", "kanamori"]},
        "solver": [theirs, {"type": "lognmps", "idx_impurities": [1]}],
    }
    config, (section,) = translate(given, CTHYB_KEYS, has_cthyb=False)
    assert config["solver"][0] == theirs and given["solver"][1]["type"] == "lognmps"
    assert section.solves(1) and not section.solves(0)


def test_the_input_of_the_example():
    given = tomllib.loads((EXAMPLES / "srvo3" / "dmft_config.toml").read_text(encoding="utf-8"))
    assert translate(given, CTHYB_KEYS, has_cthyb=False)[1][0].options == {"tolerance": 1e-2}


@pytest.mark.parametrize(
    ("general", "solver", "cause"),
    [
        ({}, {"tolerence": 1e-2}, "did you mean 'tolerance'"),
        ({}, {"tolerance": 2}, "tolerance must lie between"),
        ({}, {"tolerance": False}, "tolerance"),
        ({}, {"method": "mets"}, "did you mean 'metts'"),
        ({}, {"diag_delta": True}, "changes the model"),
        ({}, {"checkpoint": "a.h5"}, "restarts from its archive"),
        ({}, {"comm": False}, "all ranks"),
        ({}, {"seed": 1, "random_seed": "it"}, "not both"),
        ({}, {"measure_chi": "SxSx"}, "SzSz"),
        ({}, {"idx_impurities": 0}, "must be a list"),
        ({}, {"type": "cthyb"}, "needs CT-HYB"),
        ({"beta": "<none>"}, {}, "needs beta"),
        ({"beta": -1}, {}, "beta"),
        ({"h_int_type": "dyn_full"}, {}, "retarded"),
        ({"h_int_type": ["kanamori", "dynamic"]}, {"idx_impurities": [1]}, "retarded"),
        ({}, {"n_tau_bosonic": 1}, "n_tau_bosonic"),
        ({"gw_embedding": True}, {}, "gw_embedding"),
        ({"w_range": [3, -3]}, {}, "w_range"),
        ({"n_w": 10**9}, {}, "the limit is"),
    ],
)
def test_what_cannot_be_honoured_is_refused(general, solver, cause):
    with pytest.raises(ls.InputError, match=cause):
        translated(general, **solver)


@without_triqs
@pytest.mark.parametrize("ranks", [None, 2])
def test_a_run(tmp_path, ranks):
    job = launch(tmp_path, INPUT, ranks)
    assert job.returncode == 0, job.stdout + job.stderr
    assert job.stdout.count("no effect") == 1 and "WARNING" not in job.stdout
    assert "another solver takes 2" in job.stdout and ("2 ranks" in job.stdout) == bool(ranks)
    assert sorted(os.listdir(tmp_path / "out")) == ["lognmps_imp0.h5", "model.h5"]
    result, iw = ls.load(tmp_path / "out/lognmps_imp0.h5"), frequencies(6.0, 100)
    assert result.options["tolerance"] == 1e-4
    assert np.abs(result.sigma_iw(iw)["up"] - Exact(anderson()).sigma_iw(iw)["up"]).max() < 1e-3
    with HDFArchive(str(tmp_path / "out/model.h5"), "r") as archive:
        solved, copied = (archive["DMFT_results"]["last_iter"][f"Sigma_Refreq_{index}"] for index in (0, 1))
    sigma = result.sigma_w(np.linspace(-3, 3, 21))
    for spin, other in [("up", "down"), ("down", "up")]:
        assert solved[spin].data == pytest.approx(sigma[spin]) == copied[other].data


def screened(direct):
    text = INPUT.replace('"kanamori", "k', '"dyn_density_density", "k').replace(
        "[0, 1]", "[0]\nn_tau_bosonic = 501"
    )
    return text + ("" if direct is None else f"[gw]\ndirect = {direct}")


@without_triqs
def test_a_screened_interaction_reaches_the_solver(tmp_path):
    job = launch(tmp_path, screened([[0.25, 0.4], [0.4, 0.64]]))
    assert job.returncode == 0 and "WARNING" not in job.stdout, job.stdout + job.stderr
    coupling = sum(g * ls.n(f"{spin}_{k}", 0) for k, g in enumerate([0.8, 0.5]) for spin in ("up", "down"))
    exact, iw = Exact(two_orbitals([ls.Boson(FREQUENCY, coupling)]), [20]), frequencies(6.0, 100)
    found = ls.load(tmp_path / "out/lognmps_imp0.h5").sigma_iw(iw)
    assert max(np.abs(found[name] - sigma).max() for name, sigma in exact.sigma_iw(iw).items()) < 1e-3


@without_triqs
@pytest.mark.parametrize(("direct", "cause"), [(None, "aimbes"), ([[0.1, 0.4], [0.4, 0.1]], "wrong sign")])
def test_a_screening_that_cannot_be_used_is_refused_before_the_first_iteration(tmp_path, direct, cause):
    job = launch(tmp_path, screened(direct))
    assert job.returncode == 2 and cause in job.stderr and "Running iteration" not in job.stdout


@without_triqs
def test_unconverged_solves_are_in_the_log(tmp_path):
    job = launch(tmp_path, INPUT.replace("tolerance = 1e-4", 'method = "purification"\nmax_bond = 4'))
    assert job.returncode == 0, job.stderr
    assert "impurity 0 is NOT converged in iteration 1: the estimated error" in job.stdout
    assert job.stdout.endswith("impurity 0 was NOT converged in these iterations: 1, 2\n")


@without_triqs
@pytest.mark.parametrize(
    ("line", "cause"), [("loc_n_max = 1", "impurity 0: loc_n_max"), ("tolerance = 0,1", "decimal point")]
)
def test_a_refusal_ends_all_ranks_before_the_first_iteration(tmp_path, line, cause):
    job = launch(tmp_path, INPUT.replace("tolerance = 1e-4", line), ranks=2)
    assert job.returncode == 2 and job.stderr.count(cause) == 1 and "Traceback" not in job.stderr
    assert "Running iteration" not in job.stdout


@without_triqs
def test_a_missing_solid_dmft_is_explained(tmp_path):
    job = python(*LAUNCHER, cwd=tmp_path)
    assert job.returncode == 2 and "solid_dmft is not installed" in job.stderr
