"""The entry point."""

import signal
import time
import warnings
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Any

from .._accuracy.costs import BASE_BYTES
from .._accuracy.limits import Limits
from .._bath.snapshot import Snapshot
from .._errors import ConvergenceWarning, InputError
from .._evolution.krylov import Stalled
from .._measure.prepared import Prepared, prepare
from .._methods.workshop import Workshop
from .._model.problem import ImpurityProblem
from .._options import Options, as_solved, checked_options
from .._results.real_axis import real_axis_densities
from .._results.record import Record
from .._results.result import PairedResult, Result
from .._runtime.agreement import on_all
from .._runtime.checkpoint import Checkpoint
from .._runtime.clock import Clock, Interrupted, OutOfTime, exit_for
from .._runtime.nodes import Nodes, Seat, own_cores
from .._runtime.pool import Pool
from .._runtime.processes import with_helpers
from .._runtime.progress import Progress
from .._runtime.ranks import Ranks
from .._runtime.serving import serve
from .._runtime.signature import signature
from .._runtime.threads import kernel_threads
from .method_choice import stages
from .multipoint import multipoint_answers, options_for_g, table_of, with_multipoint
from .multipoint_errors import Judge
from .outlook import Outlook
from .record import Answers, stall_advice

_G_TIME = 0.4
"""The most of `max_time` that G may take, if three- or four-point functions are to follow."""
_MOST_PER_CORE = 4
"""Processes. A script that was written for a larger machine still runs, and a slip of the pen starts none."""


def solve(problem: ImpurityProblem, **options: Any) -> Result:
    """Solves an impurity problem. Under MPI every rank must call this, and every rank gets the result.

    Keyword Args:
        tolerance: Bound on the estimated error of G(iω), relative to the block's largest value; 1e-3.
        method: "purification" or "metts". By default the faster, or exact diagonalisation up to 12 modes,
            or more if few states matter.
        observables: {name: operator}, for static averages.
        correlators: {name: (A, B)}, for <A(τ) B(0)>.
        scan_betas: Smaller β, in 1/energy, at which to give the static quantities too.
        density_matrix: Whether to measure the impurity's many-body density matrix, up to 10 spin-orbitals.
        two_particle: True, or a list of pairs of blocks, for G2 = <T c† c c† c>.
        vertex: Whether to measure the vertex of G2 so that its error does not grow with the frequency.
        multipoint: {name: (A, B, C) or (A, B, C, D)}, for <T A(τ1) B(τ2) C(τ3) D(0)>.
        max_time: Wall seconds.
        max_bond: The largest bond dimension.
        max_memory: GB per process; by default what is free.
        n_samples: The most METTS samples, over all ranks; and as many for three- and four-point functions.
        purify: METTS ancillas: "auto", "none", "impurity", "all", or a number of bath levels per orbital.
        stepper: "exponential", the default, "spectral" or "trapezoid".
        seed: Of the METTS chains; by default a fresh one.
        checkpoint: A file to save the work to and resume from.
        start_from: The `Result` of a similar problem, whose settings are tried first.
        comm: An mpi4py communicator, or False for none; by default that of mpirun.
        cores: Without mpirun, the number of processes to work with; 1.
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
    asked, nodes = _agree(ranks, problem, options)
    solved, chosen = as_solved(problem, asked)
    clock = Clock(started, chosen.max_time)
    signals = clock.catching_signals() if chosen.checkpoint or nodes.ranks > 1 else nullcontext()
    workers = with_helpers(chosen.cores, chosen.threads) if chosen.cores > 1 else nullcontext(ranks)
    snapshot = Snapshot(solved)
    with ranks.working(), kernel_threads(chosen.threads), signals, workers as team:
        if ranks.rank:
            serve(team, clock)
        outcome = ranks.bcast(None if ranks.rank else _lead(solved, chosen, nodes, team, clock))
    if isinstance(outcome, BaseException):
        raise outcome
    if clock.signal:  # it came too late to stop the solve, but is still meant for the program
        signal.raise_signal(clock.signal)
    result = Result(snapshot.problem(outcome.tight), chosen, outcome, real_axis_densities(solved))
    if problem._pairs:
        result = PairedResult(problem, asked, result)
    if ranks.rank == 0:
        if chosen.verbosity:
            print(f"lognmps: {result}", flush=True)
        for text in result.warnings:
            warnings.warn(text, ConvergenceWarning, stacklevel=2)
    return result


def _agree(ranks: Ranks, problem: ImpurityProblem, given: dict[str, Any]) -> tuple[Options, Nodes]:
    """Rank 0's options, and where the ranks are. Bad input on any rank raises on all of them."""

    def checked() -> Options:
        options = checked_options(problem, given)
        if options.start_from is not None and not isinstance(options.start_from, Result):
            raise InputError(f"start_from must be a Result, not a {type(options.start_from).__name__}")
        if options.cores > 1 and ranks.size > 1:
            raise InputError(
                f"cores={options.cores} is for a single process, but there are {ranks.size} MPI ranks; "
                "leave it out to use those, or pass comm=False"
            )
        if options.cores > _MOST_PER_CORE * len(own_cores()):
            raise InputError(f"cores is {options.cores}, but this process may use only {len(own_cores())}")
        return options

    options, seat = on_all(ranks, checked), Seat.here()
    if ranks.size == 1:
        seat = seat._replace(memory=max(seat.memory - (options.cores - 1) * BASE_BYTES, 0.0))
        return options, Nodes([seat] * options.cores, options.threads)
    mine = on_all(ranks, lambda: signature(problem, options))
    seats, matches = zip(*ranks.allgather((seat, mine.matches(ranks.bcast(mine)))), strict=True)
    if not all(matches):
        raise InputError("the ranks were given different problems; to solve one on each, pass comm=False")
    options = replace(options, **ranks.bcast({**options.storable(), "checkpoint": options.checkpoint}))
    return options, Nodes(seats, options.threads)


def _lead(
    problem: ImpurityProblem, options: Options, nodes: Nodes, ranks: Ranks, clock: Clock
) -> Record | BaseException:
    """Rank 0's part. It returns, rather than raises, what every rank is to raise."""
    progress, limits = Progress(options.verbosity, clock), Limits.of(options, nodes)
    started, for_g = ranks.now, options_for_g(options)
    try:
        checkpoint = Checkpoint(problem, options, progress.complain)
        prepared = prepare(problem, for_g, checkpoint.dlr, limits.memory_of_few, checkpoint.oscillators)
        table = table_of(prepared, options)
    except InputError as error:
        ranks.bcast(None)
        return error
    checkpoint.begin(prepared.dyson.dlr, prepared.problem._oscillators)
    for note in problem.notes:
        progress.say(note)
    if checkpoint.resumed:
        progress.say(f"resuming from the checkpoint {checkpoint.path}")
    pool = Pool(ranks, clock, checkpoint, ranks.bcast(Workshop.of(prepared)), nodes)
    record, obstacle = None, ""
    try:
        with suppress(Interrupted):
            with clock.limited(_G_TIME if table else 1.0):
                answers, obstacle = _answers(prepared, for_g, limits, pool, progress, clock)
            if answers.best:
                record = answers.record(prepared, options, obstacle, clock, ranks.size)
                if table:
                    judge = Judge(prepared, options, Result(prepared.problem, options, record))
                    found = multipoint_answers(judge, table, limits, pool, progress, answers.best)
                    record = with_multipoint(record, judge, found)
    finally:
        progress.close()
        saved = checkpoint.save(now=True)
    pool.close()
    if clock.signal:
        if saved:
            progress.complain(f"interrupted; the work so far is in {checkpoint.path}")
        return exit_for(clock.signal)
    if record is None:
        return InputError(obstacle)
    busy = min(pool.busy_seconds / ranks.size / max(ranks.now - started, 1e-9), 1.0)
    return replace(record, busy=busy, wall_time=clock.elapsed)


def _answers(
    prepared: Prepared, options: Options, limits: Limits, pool: Pool, progress: Progress, clock: Clock
) -> tuple[Answers, str]:
    """Those for G, and why they fall short of the tolerance if they do."""
    answers, outlook, obstacle = Answers(), Outlook(clock, progress, options.verbosity), ""
    try:
        for stage in stages(prepared, options, limits, pool, progress):
            answers.add(stage.answer, clock.elapsed)
            errors = stage.answer.estimate.measured.items()
            progress.say(", ".join(f"{source} {error:.1e}" for source, error in errors if error > 0), 2)
            outlook.review(stage)
            obstacle = stage.obstacle
            pool.checkpoint.save(meanwhile=pool.attend)
    except OutOfTime:
        obstacle = f"raise max_time, which is {options.max_time} s; {outlook.after_stopping()}"
    except Stalled:
        obstacle = stall_advice(prepared)
    pool.cancel()
    return answers, obstacle
