"""The grammar of the command line."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from .._errors import InputError
from .._version import __version__

_STATUSES = """exit status:
  0         done; for run, converged
  1         failed, as by a full disk or a NaN
  2         bad input
  3         stopped short of the tolerance; the result is written
  130, 143  interrupted by Ctrl-C or SIGTERM; the checkpoint is written"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def parse(words: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="lognmps",
        description="Solves quantum impurity problems at finite temperature.",
        epilog=_STATUSES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"lognmps {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str, takes_problem: bool = False) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if takes_problem:
            sub.add_argument("input", type=_path, help="a TOML problem file or a TRIQS archive")
            sub.add_argument(
                "--set",
                action="append",
                default=[],
                metavar="NAME=VALUE",
                help="options of solve, and beta, mu, U, J, U_prime, F0, F2, F4, F6 and spin_orbit "
                "of a TOML file, as in --set tolerance=1e-4 method=metts U=2.5",
            )
        else:
            sub.add_argument("input", type=_path, metavar="result", help="a file written by run")
        return sub

    run = command("run", "solve a problem, or continue from its checkpoint", takes_problem=True)
    run.add_argument("-o", "--output", type=_path, required=True, help="the HDF5 file for the result")
    run.add_argument(
        "--force",
        action="store_true",
        help="replace an output that is not this problem's, and rename its checkpoint to *.old",
    )
    where = run.add_mutually_exclusive_group()
    where.add_argument("--checkpoint", type=_path, metavar="FILE", help="default: OUTPUT.checkpoint")
    where.add_argument("--no-checkpoint", dest="checkpoint", action="store_const", const=False)

    fit = command("fit", "show the bath for a problem without solving it", takes_problem=True)
    fit.add_argument("-o", "--output", type=_path, help="also draw the fit to this .png, .pdf or .svg file")

    estimate = command(
        "estimate", "forecast the time and memory of a solve, in about a minute", takes_problem=True
    )
    estimate.add_argument("--ranks", type=int, default=1, help="the MPI ranks to forecast for; default: 1")
    estimate.add_argument(
        "--tolerance",
        type=float,
        nargs="+",
        action="extend",
        help="default: 3e-2, 1e-2, 3e-3, 1e-3 and that of the problem",
    )

    command("show", "summarise a result")

    plot = command("plot", "draw all that a result holds")
    plot.add_argument("-o", "--output", type=_path, help="a .png, .pdf or .svg file; default: RESULT as .png")

    export = command("export", "write all that a result holds as text tables")
    export.add_argument("-o", "--output", type=_path, help="a folder; default: RESULT without its suffix")
    export.add_argument("--n-iw", type=int, help="number of positive frequencies")
    export.add_argument("--n-tau", type=int, help="number of times")
    for sub in (plot, export):
        sub.add_argument("--n-w", type=int, help="number of real frequencies; 0 leaves the spectra out")
        sub.add_argument("--w-max", type=float, help="they span -W_MAX to W_MAX; default: the whole spectrum")
        sub.add_argument("--broadening", type=float, help="default: 0, or 1%% of the span for discrete baths")
    return parser.parse_args(_one_setting_each(words))


def _one_setting_each(words: Sequence[str]) -> list[str]:
    """Lets one --set take several settings without swallowing an input file that follows them."""
    spread: list[str] = []
    for word in words:
        if spread[-2:-1] == ["--set"] and re.match(
            r"(\w+|(observables|correlators|multipoint|interaction)\..*)=", word
        ):
            spread.append("--set")
        spread.append(word)
    return spread


def _path(word: str) -> Path:
    if not word:
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(word)
