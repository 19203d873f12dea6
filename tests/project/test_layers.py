"""Imports go one way, between the folders and within them."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import lognmps_solver

ROOT = Path(lognmps_solver.__file__).parent
LAYERS = [
    ("_errors", "_version"),
    ("_validation", "_tensors"),
    ("_storage", "_evolution"),
    ("_tables",),
    ("_hybridization",),
    ("_model", "_spectra"),
    ("_bath", "_options"),
    ("_measure", "_files"),
    ("_compat", "_multipoint"),
    ("_results",),
    ("_runtime",),
    ("_accuracy",),
    ("_pilots",),
    ("_methods",),
    ("_solve",),
    ("_triqs", "_plots", "_quimb"),
    ("_cli", "_frameworks"),
    ("__init__", "__main__", "_dcore", "cthyb", "ctseg"),
]
HEIGHTS = {name: k for k, names in enumerate(LAYERS) for name in names}


def import_graph(root):
    """The modules that each module imports, also within functions and for type checking only."""
    modules = {path.relative_to(root).with_suffix("").parts: path for path in root.rglob("*.py")}
    graph = {}
    for parts, path in modules.items():
        graph[parts] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = (*parts[: -node.level], *(node.module.split(".") if node.module else ()))
                for alias in node.names:
                    candidates = (*base, alias.name), base, (*base, "__init__")
                    graph[parts].update([name for name in candidates if name in modules][:1])
    return graph


def test_imports_only_go_down():
    edges = [(source, target) for source, targets in import_graph(ROOT).items() for target in targets]
    wrong = [(a, b) for a, b in edges if a[0] != b[0] and HEIGHTS[b[0]] >= HEIGHTS[a[0]]]
    assert len(edges) > 300 and wrong == []


def test_no_method_knows_another_and_the_scheduler_knows_none():
    """`_runtime` and `_pilots` lie below `_methods`."""
    for source, targets in import_graph(ROOT).items():
        folders = {part[1] for part in (source, *targets) if part[0] == "_methods" and len(part) > 2}
        assert source[0] != "_methods" or len(folders) <= 1, source
    assert HEIGHTS["_runtime"] < HEIGHTS["_pilots"] < HEIGHTS["_methods"]


def test_no_modules_import_each_other():
    graph = import_graph(ROOT)
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


def test_a_cycle_through_a_function_would_be_seen(tmp_path):
    (tmp_path / "a.py").write_text("def save():\n    from .b import write\n")
    (tmp_path / "b.py").write_text("from . import a\n")
    with pytest.raises(CycleError):
        TopologicalSorter(import_graph(tmp_path)).prepare()


@pytest.mark.parametrize("folder", sorted(path.parent.name for path in ROOT.glob("*/__init__.py")))
def test_each_folder_states_its_job_in_a_line(folder):
    job = ast.get_docstring(ast.parse((ROOT / folder / "__init__.py").read_text(encoding="utf-8")))
    assert job and "\n" not in job


def test_everything_visible_is_declared_public():
    assert {name for name in vars(lognmps_solver) if name[0] != "_"} <= {
        *lognmps_solver.__all__,
        "cthyb",
        "ctseg",
    }
