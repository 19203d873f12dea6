"""`lognmps_dcore` and `lognmps_dcore_bse`: DCore's own commands, with one more solver to choose from."""

import configparser
import importlib.util
import os
import sys

from .._errors import InputError

NAME = "lognmps"


def main() -> None:
    _launch("dcore")


def main_bse() -> None:
    _launch("dcore_bse")


def _launch(tool: str) -> None:
    if not importlib.util.find_spec("dcore"):
        sys.exit(f"lognmps_{tool} needs DCore, which needs NumPy 1: pip install 'lognmps_solver[dcore]'")
    from dcore.impurity_solvers import solver_classes

    from .dcore_solver import DCoreSolver

    solver_classes[NAME] = DCoreSolver
    try:
        _check_input([word for word in sys.argv[1:] if os.path.isfile(word)])
        try:
            module = importlib.import_module(f"dcore.{tool}")
        except ModuleNotFoundError as error:  # dcore_bse needs a package that DCore does not install
            sys.exit(f"lognmps_{tool}: DCore's {tool} needs the package {error.name}, which is not installed")
        module.run()
    except InputError as error:
        sys.exit(f"lognmps_{tool}: {error}")


def _check_input(paths: list[str]) -> None:
    """DCore drops a solver's option that names no type."""
    parser = configparser.ConfigParser()
    parser.optionxform = str  # type: ignore[assignment, method-assign]
    parser.read(paths)
    if parser.get("impurity_solver", "name", fallback="").strip("'\"") != NAME:
        return
    for key in parser["impurity_solver"]:
        if key not in ("name", "basis_rotation") and not key.endswith("}"):
            raise InputError(f"{key} in [impurity_solver] needs its type, as in tolerance{{float}} = 1e-3")


if __name__ == "__main__":
    main()
