"""The problem and the options of a command: the input file's, overridden by --set."""

import os
import tomllib
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._files.local_hamiltonian import INTERACTION_PARAMETERS
from .._files.problem_file import PARAMETERS, ProblemFile, read_problem
from .._files.terms import parse_operator
from .._results.result import load
from .._storage.text import located

_PATHS = ("checkpoint", "start_from")


def read_job(arguments: Namespace) -> ProblemFile:
    """A `checkpoint` of False among the options stands for none."""
    changes, others = {}, []
    for setting in arguments.set:
        with located(f"--set {setting}"):
            name, text = _split(setting)
        if (key := name.removeprefix("interaction.")) in INTERACTION_PARAMETERS or name in PARAMETERS:
            changes[key] = _value(text)
        else:
            others.append(setting)
    file = read_problem(arguments.input, changes)
    options = {name: _located(name, value, arguments.input.parent) for name, value in file.options.items()}
    for setting in others:
        with located(f"--set {setting}"):
            _apply(options, *_split(setting))
    if "comm" in options:
        raise InputError("comm is an option for Python only; the command uses the ranks of its launcher")
    if isinstance(options.get("start_from"), Path):
        with located("start_from"):
            options["start_from"] = load(options["start_from"])
    return ProblemFile(file.problem, options)


def _split(setting: str) -> tuple[str, str]:
    name, equals, text = (part.strip() for part in setting.partition("="))
    if not (name and equals and text):
        raise InputError("expected option=value, as in tolerance=1e-4")
    return name, text


def _apply(options: dict[str, Any], name: str, text: str) -> None:
    section, _, label = name.partition(".")
    if section in ("interaction", "shell") or name.lower() in map(str.lower, PARAMETERS):
        raise InputError(f"the parameters of the problem are {', '.join(PARAMETERS)}")
    if section not in ("observables", "correlators", "multipoint"):
        options[name] = _located(name, _value(text, name in _PATHS), Path())
    elif not label:
        raise InputError(f"give each of the {section} a name, as in {section}.NAME=...")
    else:
        options[section] = {**options.get(section, {}), label: _operators(section, _value(text))}


def _operators(section: str, value: Any) -> Any:
    if section == "observables":
        return parse_operator(value)
    if not isinstance(value, list):
        if section == "multipoint":
            raise InputError("expected a list of three or four operators")
        raise InputError('expected two operators, as in ["n(up,0)", "n(dn,0)"]')
    return [parse_operator(given) for given in value]


def _value(text: str, is_path: bool = False) -> Any:
    """A TOML value, or else a number or a word. `none` restores the default, or turns a file off."""
    if text.lower() in ("none", "false") and is_path:
        return False
    if text.lower() == "none":
        return None
    if not is_path:
        with suppress(ValueError, RecursionError):
            return tomllib.loads(f"value = {text}")["value"]
        with suppress(ValueError):
            return float(text)
    return text


def _located(name: str, value: Any, folder: Path) -> Any:
    """The options that name a file, relative to `folder`."""
    if name not in _PATHS:
        return value
    if value is False:
        return False if name == "checkpoint" else None
    if not isinstance(value, str) or not value or "\0" in value:
        raise InputError(f"{name} must be the name of a file, or false, not {value!r}")
    return folder / os.path.expanduser(value)
