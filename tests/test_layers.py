"""Imports only go down the layers."""

import ast
from pathlib import Path

import lognmps_solver

ROOT = Path(__file__).parents[1] / "lognmps_solver"
LAYERS = [
    ("_errors", "_version"),
    ("_tensors",),
    ("_evolution",),
    ("_model",),
    ("_thermal", "_storage"),
    ("_solver",),
]


def height(name):
    return next((k for k, names in enumerate(LAYERS) if name in names), len(LAYERS))


def test_imports_only_go_down():
    upward, seen = [], 0
    for path in ROOT.rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                seen += 1
                target = (node.module or node.names[0].name).split(".")[0]
                if height(target) > height(parts[0]):
                    upward.append(f"{path.name} imports {target}")
    assert seen > 100 and upward == []


def test_everything_visible_is_declared_public():
    assert {name for name in vars(lognmps_solver) if name[0] != "_"} <= set(lognmps_solver.__all__)
