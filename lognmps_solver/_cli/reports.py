"""The commands that write no result: fit, estimate, show, plot and export."""

import textwrap
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from .._bath.fit import BathFitter
from .._hybridization.bath import Bath
from .._model.problem import ImpurityProblem
from .._options import Options, checked_options
from .._results.result import load
from .._results.summary import details
from .._solve.forecast import forecast
from .._storage.atomic import check_distinct
from .overrides import read_job


def fit(arguments: Namespace) -> None:
    job = read_job(arguments)
    options = checked_options(job.problem, job.options | {"checkpoint": None})
    if arguments.output:
        _check_figure(arguments.input, arguments.output)
    fitter = BathFitter(job.problem._solved, min(options.scan_betas, default=None))
    bath = fitter.fit(options.tolerance)
    print(_describe(job.problem))
    print(f"bath for a tolerance of {options.tolerance:g}: {bath}")
    for block, levels in bath.items():
        print(_levels(block, levels))
    print("solve measures the bath's effect on G, and so may take a neighbouring size:")
    print(f"  {'tolerance':>10}  {'modes':>6}  {'error':>8}")
    for factor in (10, 1, 0.1):
        other = fitter.fit(factor * options.tolerance)
        print(f"  {factor * options.tolerance:10.1e}  {other.n_modes:6d}  {other.error:8.1e}")
    if arguments.output:
        from .._plots.figures import fit_figure, write_figure

        write_figure(fit_figure(fitter.hybridization(), bath), arguments.output)
        print(f"lognmps: wrote {arguments.output}")


def estimate(arguments: Namespace) -> None:
    job = read_job(arguments)
    options = job.options | {"checkpoint": None}
    checked_options(job.problem, options)  # or an option named like an argument of `forecast` would clash
    print(forecast(job.problem, arguments.tolerance, arguments.ranks, **options))


def show(arguments: Namespace) -> None:
    result = load(arguments.input)
    defaults = Options().storable()
    chosen = [
        f"{name}={value}"
        for name, value in result.options.items()
        if value != defaults[name] and not isinstance(value, dict)
    ]
    print(_describe(result.problem))
    print(result)
    for line in details(result):
        print(line)
    print("options:", ", ".join(chosen) or "the defaults")
    print("versions:", ", ".join(f"{name} {version}" for name, version in result._record.versions.items()))


def plot(arguments: Namespace) -> None:
    from .._plots.figures import result_figure, write_figure

    result = load(arguments.input)
    output = arguments.output or arguments.input.with_suffix(".png")
    _check_figure(arguments.input, output)
    write_figure(result_figure(result, **_real_axis(arguments)), output)
    print(f"lognmps: wrote {output}")


def export(arguments: Namespace) -> None:
    result, source = load(arguments.input), arguments.input
    folder = arguments.output or (source.with_suffix("") if source.suffix else Path(f"{source}_tables"))
    for path in result.export(folder, n_iw=arguments.n_iw, n_tau=arguments.n_tau, **_real_axis(arguments)):
        print(f"lognmps: wrote {path}")


def _real_axis(arguments: Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in ("n_w", "w_max", "broadening")}


def _check_figure(source: Path, output: Path) -> None:
    from .._plots.figures import check_figure_path

    check_distinct({"input": source, "output": output})
    check_figure_path(output)


def _describe(problem: ImpurityProblem) -> str:
    lines = [f"problem at beta = {problem.beta:g}"]
    for block, matrix in problem.h_loc0.items():
        levels = ", ".join(f"{level:.6g}" for level in np.diagonal(matrix).real)
        lines.append(f"  block {block!r}: levels {levels}")
    lines.append(f"  h_int: {_short(problem.h_int)}")
    lines += [
        f"  boson of frequency {x.frequency:.6g}: coupling {_short(x.coupling)}" for x in problem.bosons
    ]
    for each in problem.retarded:
        static = ", ".join(f"{value:.6g}" for value in np.diagonal(each.values.static))
        lines.append(f"  retarded interaction of {_short(list(each.operators))}: diagonal at nu = 0 {static}")
    for (a, b, name, _), field in zip(problem._pairs, problem.pair_field.values(), strict=True):
        lines.append(f"  blocks {a!r} and {b!r} are paired as {name!r}: pair field {_short(field.tolist())}")
    return "\n".join([*lines, *(f"  {note}" for note in problem.notes)])


def _short(thing: object) -> str:
    return textwrap.shorten(repr(thing), 200, placeholder=" ...")


def _levels(block: str, bath: Bath) -> str:
    if not len(bath.energies):
        return f"  block {block!r} has no bath"
    lines = [f"  block {block!r}", f"  {'energy':>12}  {'couplings':>12}"]
    for k in np.argsort(bath.energies, kind="stable"):
        lines.append("".join(f"  {x:z12.6f}" for x in (bath.energies[k], *bath.couplings[:, k])))
    return "\n".join(lines)
