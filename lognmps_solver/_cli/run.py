"""`lognmps run`."""

import os
import warnings
from argparse import Namespace
from pathlib import Path

from .._errors import ConvergenceWarning, InputError
from .._model.problem import ImpurityProblem
from .._options import Options, checked_options
from .._results.result import Result, load
from .._runtime.agreement import on_all, on_first
from .._runtime.checkpoint import Checkpoint
from .._runtime.ranks import Ranks
from .._runtime.signature import signature
from .._solve.solve import solve
from .._storage.atomic import check_distinct, check_writable, remove_leftovers
from .overrides import read_job
from .status import Status


def run(arguments: Namespace, ranks: Ranks) -> Status:
    job, output = on_all(ranks, lambda: read_job(arguments)), arguments.output
    beside = Path(f"{output}.checkpoint")
    checkpoint = (
        job.options.get("checkpoint", beside) if arguments.checkpoint is None else arguments.checkpoint
    )
    given = job.options | {"checkpoint": checkpoint or None}
    options = on_all(ranks, lambda: checked_options(job.problem, given))

    def prepare() -> None:
        check_distinct({"input": arguments.input, "output": output, "checkpoint": options.checkpoint})
        check_writable(output, "output")
        if not arguments.force:
            _protect(output, job.problem)
        elif checkpoint == beside:
            _set_aside(beside, job.problem, options)
        remove_leftovers(output)

    on_first(ranks, prepare)
    if options.verbosity:  # the summary has them
        warnings.simplefilter("ignore", ConvergenceWarning)
    result = solve(job.problem, **given)
    on_first(ranks, lambda: _write(result, output, options))
    return Status.DONE if result.converged else Status.STOPPED_EARLY


def _protect(output: Path, problem: ImpurityProblem) -> None:
    """Only a result of the same problem may be replaced."""
    if not output.exists() or not output.stat().st_size:
        return
    advice = "choose another output, or pass --force to overwrite it"
    try:
        earlier = load(output)
    except InputError as error:
        raise InputError(f"will not overwrite {error}; {advice}") from None
    if not signature(problem).matches(signature(earlier.problem)):
        raise InputError(f"{output} holds the result of another problem; {advice}")


def _set_aside(path: Path, problem: ImpurityProblem, options: Options) -> None:
    """The checkpoint of the output that is being replaced would otherwise be refused."""
    check_writable(path, "checkpoint")
    try:
        Checkpoint(problem, options, print)
    except InputError:
        os.replace(path, f"{path}.old")
        print(f"lognmps: the checkpoint {path} does not suit this run, and is now {path}.old")


def _write(result: Result, output: Path, options: Options) -> None:
    try:
        result.save(output)
    except (OSError, InputError) as error:
        reason = f"cannot write {output}: {error.strerror}" if isinstance(error, OSError) else error
        remedy = "; repeat the command to continue from the last checkpoint" * bool(options.checkpoint)
        raise OSError(f"{reason}; any older result is intact{remedy}") from None
    if options.verbosity:
        print(f"lognmps: wrote {output}")
