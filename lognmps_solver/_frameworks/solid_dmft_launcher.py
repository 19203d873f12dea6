"""The command `lognmps_solid_dmft`: solid_dmft's own, with one more type of solver to choose from."""

import argparse
import importlib
import importlib.util
import os
import sys
from collections.abc import Callable, Sequence
from functools import partial
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._files.sections import load_toml
from .._runtime.agreement import on_first
from .._runtime.ranks import Ranks
from .._storage.text import located
from .._version import __version__
from .solid_dmft_input import NAME, Section, translate

_BAD_INPUT = 2
_FACTORIES = ("create_solver", "SolverStructure")
"""What solid_dmft calls for each impurity, in its later and earlier versions."""


def main(words: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        "lognmps_solid_dmft",
        description=f'Runs solid_dmft, serially or under mpirun. A [solver] may have type = "{NAME}", and '
        "then takes tolerance and the other options of lognmps_solver.solve.",
    )
    parser.add_argument("input", nargs="?", default="dmft_config.toml", help="default: %(default)s")
    path, rank = parser.parse_args(words).input, 0
    try:
        ranks = Ranks()
        rank = ranks.rank
        _run(path, ranks)
    except InputError as error:
        if rank == 0:
            print(f"lognmps_solid_dmft: error: {error}", file=sys.stderr, flush=True)
        return _BAD_INPUT
    return 0


def _run(path: str, ranks: Ranks) -> None:
    config, sections = on_first(ranks, partial(_read, path))
    if ranks.size > 1:  # TRIQS knows fewer launchers than we do, and would else run serially on every rank
        os.environ["TRIQS_FORCE_MPI_INIT"] = "1"
    if sections and not importlib.util.find_spec("triqs_cthyb"):
        _stand_in_for_cthyb()
    try:
        run_dmft = importlib.import_module("solid_dmft.main").run_dmft
    except ImportError as error:
        raise InputError(f"solid_dmft cannot be imported: {error}") from None
    if (seen := importlib.import_module("triqs.utility.mpi").size) != ranks.size:
        raise InputError(f"TRIQS sees {seen} of {ranks.size} ranks: it was built without this MPI library")
    from .solid_dmft_loop import Loop  # it loads TRIQS, which decides on MPI as it is loaded

    loop = Loop(sections, ranks)
    _intercept_solvers(loop.adopt)
    loop.announce()
    run_dmft(config, path)
    loop.finish()


def _read(path: str) -> tuple[dict[str, Any], list[Section]]:
    keys = _cthyb_keys()
    with located(path):
        return translate(load_toml(path), keys, has_cthyb=bool(importlib.util.find_spec("triqs_cthyb")))


def _cthyb_keys() -> list[str]:
    """Those that the installed solid_dmft knows. Importing it would already look for CT-HYB."""
    spec = importlib.util.find_spec("solid_dmft")
    if spec is None or spec.origin is None:
        raise InputError("solid_dmft is not installed: see https://triqs.github.io/solid_dmft")
    defaults = Path(spec.origin).parent / "io_tools" / "default.toml"
    if not defaults.exists():
        raise InputError("this solid_dmft reads no TOML: version 3.3 or later is needed")
    return next(list(entry) for entry in load_toml(defaults)["solver"] if entry["type"] == "cthyb")


def _stand_in_for_cthyb() -> None:
    """solid_dmft makes a Solver of CT-HYB before we can put ours in its place. Its Hubbard-I solver
    takes moments and occupations from CT-HYB's helpers."""
    from .._triqs import local_averages

    moments = ("sigma_high_frequency_moments", "green_high_frequency_moments")
    contents: dict[str, dict[str, Any]] = {
        "triqs_cthyb": {},
        "triqs_cthyb.solver": {"Solver": lambda **sizes: None},
        "triqs_cthyb.version": {"version": __version__, "triqs_cthyb_hash": "unknown"},
        "triqs_cthyb.tail_fit": {name: getattr(local_averages, name) for name in moments},
        "triqs_cthyb.util": {"orbital_occupations": local_averages.orbital_occupations},
    }
    for name, names in contents.items():
        sys.modules[name] = importlib.util.module_from_spec(
            ModuleSpec(name, None, is_package="." not in name)
        )
        vars(sys.modules[name]).update(names)


def _intercept_solvers(adopt: Callable[[Any], Any]) -> None:
    cycle = importlib.import_module("solid_dmft.dmft_cycle")
    name = next((name for name in _FACTORIES if hasattr(cycle, name)), None)
    if name is None:
        raise InputError("this version of solid_dmft makes its solvers in an unknown way; 3.3 and 4.0 work")
    make = getattr(cycle, name)
    setattr(cycle, name, lambda *arguments, **keywords: adopt(make(*arguments, **keywords)))


if __name__ == "__main__":
    sys.exit(main())
