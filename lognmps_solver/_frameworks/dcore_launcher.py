"""The command `lognmps_dcore`: DCore's own `dcore`, with one more solver to choose from."""

import configparser
import importlib.util
import os
import sys

from .._errors import InputError

NAME = "lognmps"


def main() -> None:
    if not importlib.util.find_spec("dcore"):
        sys.exit("lognmps_dcore needs DCore, which needs NumPy 1: pip install 'lognmps_solver[dcore]'")
    from dcore.dcore import run
    from dcore.impurity_solvers import solver_classes

    from .dcore_solver import DCoreSolver

    solver_classes[NAME] = DCoreSolver
    try:
        _check_types([word for word in sys.argv[1:] if os.path.isfile(word)])
        run()
    except InputError as error:
        sys.exit(f"lognmps_dcore: {error}")


def _check_types(paths: list[str]) -> None:
    """DCore silently drops a solver's option that names no type."""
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
