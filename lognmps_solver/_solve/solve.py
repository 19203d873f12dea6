"""The entry point."""

import platform
import signal
import time
import warnings
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from .._bath.snapshot import Snapshot
from .._errors import ConvergenceWarning, InputError
from .._evolution.sweep import Stopped
from .._model.problem import ImpurityProblem
from .._options import Options, checked_options
from .._results.checks import violations
from .._results.real_axis import real_axis_densities
from .._results.record import Record
from .._results.result import Result
from .._runtime.agreement import on_all
from .._runtime.checkpoint import Checkpoint
from .._runtime.clock import Clock, exit_for
from .._runtime.memory import available_bytes
from .._runtime.progress import Progress
from .._runtime.ranks import Ranks
from .._runtime.signature import signature
from .._runtime.threads import kernel_threads
from .._runtime.versions import versions
from .._runtime.workers import Worker
from .calculation import Calculation
from .method_choice import choose_and_solve
from .outlook import Outlook


def solve(problem: ImpurityProblem, **options: Any) -> Result:
    """Solves an impurity problem. Under MPI every rank must call this, and every rank gets the result.

    Keyword Args:
        tolerance: Bound on the estimated error of G(iω), relative to the block's largest value; 1e-3.
        method: "purification" or "metts". By default the faster, or exact diagonalisation up to 12 modes.
        observables: {name: operator}, for static averages.
        correlators: {name: (A, B)}, for <A(τ) B(0)>.
        scan_betas: Smaller β, in 1/energy, at which to give the static quantities too.
        max_time: Wall seconds.
        max_bond: The largest bond dimension.
        max_memory: GB per process; by default what is free.
        n_samples: The most METTS samples, over all ranks.
        purify: METTS ancillas: "auto", "none", "impurity", "all", or a number of bath levels per orbital.
        stepper: "exponential", the default, "spectral" or "trapezoid".
        seed: Of the METTS chains; by default a fresh one.
        checkpoint: A file to save the work to and resume from.
        start_from: The `Result` of a similar problem, whose settings are tried first.
        comm: An mpi4py communicator, or False for none; by default that of mpirun.
        threads: Threads per process; 1.
        verbosity: 0 is silent, 1, the default, shows progress and a summary, and 2 details.

    Returns:
        A `Result`. If the solve stopped short, `converged` is false and a `ConvergenceWarning` says why.

    >>> def delta(z):  # a semicircular band
    ...     return 0.5 / (z + np.sqrt(z - 1) * np.sqrt(z + 1))
    >>> docc = ls.n("up", 0) * ls.n("dn", 0)
    >>> problem = ls.ImpurityProblem(10.0, {"up": -1, "dn": -1}, 2 * docc, {"up": delta, "dn": delta})
    >>> result = ls.solve(problem, tolerance=1e-3, observables={"docc": docc}, verbosity=0)
    >>> value, error = result.observables["docc"]
    >>> result.density["up"].round(3)
    array([[0.5]])
    """
    started = time.monotonic()
    ranks = Ranks(options.get("comm"))
    chosen, memory = _agree(ranks, problem, options)
    worker = Worker(problem, chosen, ranks, Clock(started, chosen.max_time))
    signals = worker.clock.catching_signals() if chosen.checkpoint or ranks.size > 1 else nullcontext()
    snapshot = Snapshot(problem)
    with ranks.working(), kernel_threads(chosen.threads), signals:
        if ranks.rank == 0:
            worker.dismiss(outcome := _lead(worker, memory))
        else:
            outcome = worker.serve()
    if isinstance(outcome, BaseException):
        raise outcome
    if worker.clock.signal:  # it came too late to stop the solve, but is still meant for the program
        signal.raise_signal(worker.clock.signal)
    result = Result(snapshot.problem(outcome.tight), chosen, outcome, real_axis_densities(problem))
    if ranks.rank == 0:
        if chosen.verbosity:
            print(f"lognmps: {result}", flush=True)
        for text in result.warnings:
            warnings.warn(text, ConvergenceWarning, stacklevel=2)
    return result


def _agree(ranks: Ranks, problem: ImpurityProblem, given: dict[str, Any]) -> tuple[Options, float]:
    """Rank 0's options and the memory per rank. Bad input on any rank raises on all of them."""

    def checked() -> Options:
        options = checked_options(problem, given)
        if options.start_from is not None and not isinstance(options.start_from, Result):
            raise InputError(f"start_from must be a Result, not a {type(options.start_from).__name__}")
        return options

    options = on_all(ranks, checked)
    mine: Any = platform.node(), on_all(ranks, lambda: ranks.size > 1 and signature(problem, options))
    everyone = ranks.allgather(mine)
    if ranks.size > 1 and not all(theirs[1].matches(everyone[0][1]) for theirs in everyone):
        raise InputError("the ranks were given different problems; to solve one on each, pass comm=False")
    options = replace(options, **ranks.bcast({**options.storable(), "checkpoint": options.checkpoint}))
    sharers = sum(theirs[0] == mine[0] for theirs in everyone)
    # In a purification one pair of ranks holds the largest run, and all the others together less than one.
    free = available_bytes(sharers if options.method == "metts" else min(sharers, 3))
    return options, min(ranks.allgather(free if options.max_memory is None else 1e9 * options.max_memory))


def _lead(worker: Worker, memory: float) -> Record | BaseException:
    """Rank 0's part. It returns, rather than raises, what every rank is to raise."""
    problem, options = worker.problem, worker.options
    progress = Progress(options.verbosity, worker.clock)
    try:
        checkpoint = Checkpoint(problem, options, progress.complain)
        calculation = Calculation(worker, checkpoint, progress, memory)
    except InputError as error:
        return error
    for note in problem.notes:
        progress.say(note)
    if checkpoint.resumed:
        progress.say(f"resuming from the checkpoint {checkpoint.path}")
    outlook = Outlook(calculation)
    try:
        choose_and_solve(calculation, outlook)
    except Stopped:
        calculation.limit = calculation.why_stopped()
        if worker.clock.left < 0:
            calculation.limit += outlook.after_stopping()
    finally:
        progress.close()
        saved = checkpoint.save(now=True)
    if worker.clock.signal:
        if saved:
            progress.complain(f"interrupted; the work so far is in {checkpoint.path}")
        return exit_for(worker.clock.signal)
    return _record(calculation) if calculation.best else InputError(calculation.limit)


def _record(calculation: Calculation) -> Record:
    worker, answer = calculation.worker, calculation.best
    assert answer is not None
    estimate, tolerance = answer.estimate, worker.options.tolerance
    converged = estimate.total <= tolerance and answer.reliable
    record = Record(
        method=answer.method,
        converged=converged,
        warnings=(),
        bath=answer.bath,
        tight=dict(calculation.dyson.delta.tight),
        dlr=replace(calculation.dyson.dlr),
        particle_hole=calculation.dyson.particle_hole,
        mean=estimate.mean,
        shifts=dict(estimate.shifts),
        floors=dict(estimate.floors),
        stepping=answer.stepping,
        bond=answer.bond,
        n_samples=answer.n_samples,
        inefficiency=answer.inefficiency,
        seed=answer.seed,
        history=np.array(calculation.history),
        wall_time=0.0,
        n_ranks=worker.ranks.size,
        versions=versions(),
        sigma_margin=estimate.sigma_margin,
        arrangement=answer.arrangement,
        settled=answer.settled,
    )
    messages = violations(Result(worker.problem, worker.options, record), record.dlr.frequencies)
    if not converged:
        state = "is too uncertain to vouch for" if estimate.total <= tolerance else "exceeds"
        text = f"the estimated error {estimate.total:.1e} {state} the tolerance {tolerance:g}"
        if np.isnan(list(estimate.measured.values())).any():
            rough = ", since only a first rough answer was finished" * (worker.clock.left < 0)
            text = f"the error is unknown{rough}"
        messages.insert(0, f"{text}: {calculation.limit}")
    return replace(record, converged=not messages, warnings=tuple(messages), wall_time=worker.clock.elapsed)
