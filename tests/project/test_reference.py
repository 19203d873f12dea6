"""Every public name is in the reference and has a docstring, and the docstrings' examples run."""

import doctest
import inspect
import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import lognmps_solver as ls
from lognmps_solver._results.local_state import Multiplet
from lognmps_solver._results.statics import Statics, Value
from lognmps_solver._results.susceptibility import Susceptibility

REFERENCE = Path(__file__).parents[2] / "doc" / "reference"
NAMES = [name for name in ls.__all__ if name not in ("__version__", "Solver", "solve_generic")]
PUBLIC = {name: getattr(ls, name) for name in NAMES}
PUBLIC |= {
    "lognmps_solver": ls,
    "Susceptibility": Susceptibility,
    "Multiplet": Multiplet,
    "Statics": Statics,
    "Value": Value,
}


def members(thing):
    """The public methods and properties that this package gave a class."""
    bases = thing.__mro__ if inspect.isclass(thing) else ()
    return {
        name: getattr(thing, name)
        for base in bases
        if base.__module__.startswith(ls.__name__)
        for name, value in vars(base).items()
        if name[0] != "_" and (inspect.isroutine(value) or isinstance(value, property))
    }


def run_examples(thing, names):
    """Returns the names that the examples leave."""
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(thing) or "", names, repr(thing), None, 0)
    assert not doctest.DocTestRunner(verbose=False).run(test, clear_globs=False).failed
    return test.globs


@cache
def context():
    """What examples may assume: the imports, and the `problem` and `result` of Result's."""
    return run_examples(ls.Result, {"np": np, "ls": ls})


@pytest.mark.parametrize("name", PUBLIC)
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_examples(PUBLIC[name], context())
    for member in members(PUBLIC[name]).values():
        run_examples(member, names)


def test_everything_has_a_docstring():
    everything = PUBLIC | {
        f"{name}.{key}": member for name, thing in PUBLIC.items() for key, member in members(thing).items()
    }
    assert [name for name, thing in everything.items() if not thing.__doc__] == []


def test_the_reference_has_every_name():
    text = "".join(page.read_text(encoding="utf-8") for page in REFERENCE.glob("*.md"))
    assert set(ls.__all__) - set(re.findall(r"\.\. auto\w+:: (\w+)", text)) == {"__version__"}
