"""The submodules of `cthyb` and `ctseg`: their names, in any order of import."""

import importlib
import pickle
import pkgutil

import pytest
from processes import python
from triqs_support import TRIQS

import lognmps_solver as ls
from lognmps_solver import cthyb, ctseg

VERSION = "version triqs_hash show_version show_git_hash"
NAMES = {
    "cthyb.solver": "Solver SolverCore",
    "cthyb.solver_core": "SolverCore ConstrParametersT SolveParametersT",
    "cthyb.solve_generic": "solve_generic TailFitParams LegendreParams CRMParams",
    "cthyb.tail_fit": "tail_fit sigma_high_frequency_moments green_high_frequency_moments",
    "cthyb.util": "block_size_from_gf_struct estimate_nfft_buf_size orbital_occupations",
    "cthyb.version": f"{VERSION} triqs_cthyb_hash",
    "cthyb.multiplet_tools": "multiplet_analysis",
    "ctseg.solver": "Solver SolverCore",
    "ctseg.solver_core": "SolverCore ConstrParamsT SolveParamsT ResultsT",
    "ctseg.solve_generic": "solve_generic solve_density",
    "ctseg.version": f"{VERSION} triqs_ctseg_hash",
    "ctseg.postprocessing": """postprocess postprocess_sigma postprocess_pi compute_sigma_hartreefock
        extract_u_tensor_from_h_int extract_screen_matrix_from_D0_tau build_color_tables check_spectrum""",
}


@pytest.mark.parametrize("path", NAMES)
def test_a_submodule_shows_its_peers_names_only(path):
    module = importlib.import_module(f"lognmps_solver.{path}")
    visible = {name: x for name, x in vars(module).items() if name[0] != "_"}
    assert set(visible) == set(module.__all__) == set(NAMES[path].split())
    package = importlib.import_module(module.__package__)
    assert all(getattr(package, name) is visible[name] for name in set(visible) & set(package.__all__))


def test_there_are_no_other_submodules():
    found = {
        x.name for peer in (cthyb, ctseg) for x in pkgutil.iter_modules(peer.__path__, peer.__name__ + ".")
    }
    assert found == {f"lognmps_solver.{path}" for path in NAMES}


def test_the_submodule_solve_generic_never_hides_the_function():
    script = """
import importlib, inspect, itertools, sys
STEPS = [
    "import lognmps_solver.{}.solve_generic",
    "from lognmps_solver.{}.solve_generic import solve_generic",
    "from lognmps_solver.{} import *",
    "importlib.reload(importlib.import_module('lognmps_solver.{}'))",
]
for peer, steps in itertools.product(["cthyb", "ctseg"], itertools.permutations(STEPS)):
    package = f"lognmps_solver.{peer}"
    for name in [name for name in sys.modules if name.startswith(package)]:
        del sys.modules[name]
    for step in steps:
        exec(step.format(peer))
        assert inspect.isfunction(sys.modules[package].solve_generic), (peer, steps)
print(sys.modules["lognmps_solver.cthyb"].tail_fit.tail_fit.__name__)
print(sys.modules["lognmps_solver.ctseg"].postprocessing.postprocess.__name__)
"""
    job = python("-c", script)
    assert job.stdout.split()[-2:] == ["tail_fit", "postprocess"], job.stderr


def test_a_function_that_has_moved_is_found_by_an_old_pickle():
    assert (
        pickle.loads(b"clognmps_solver.cthyb\nestimate_nfft_buf_size\n.") is cthyb.util.estimate_nfft_buf_size
    )


@pytest.mark.parametrize("peer", ["cthyb", "ctseg"])
def test_the_version_is_ours(peer, capsys):
    module = importlib.import_module(f"lognmps_solver.{peer}.version")
    of_triqs = importlib.import_module("triqs.version").git_hash if TRIQS else "unknown"
    module.show_version()
    module.show_git_hash()
    first, second = capsys.readouterr().out.splitlines()
    assert (module.version, module.triqs_hash) == (ls.__version__, of_triqs)
    assert first == f"lognmps_solver {ls.__version__}" and of_triqs in second


def test_the_size_of_a_block():
    structure = [("up", [0, 1, 2]), ("down", 2)]
    assert [cthyb.util.block_size_from_gf_struct(name, structure) for name in ("up", "down")] == [3, 2]
    with pytest.raises(ls.InputError, match="unknown block 'dwn'"):
        cthyb.util.block_size_from_gf_struct("dwn", structure)
