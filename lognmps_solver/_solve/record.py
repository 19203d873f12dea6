"""The best of a solve's answers, and the record that it becomes."""

from dataclasses import replace

import numpy as np

from .._accuracy.answer import Answer
from .._measure.prepared import LOWER_EITHER, Prepared
from .._options import Options
from .._results.checks import violations
from .._results.record import Record
from .._results.result import Result
from .._runtime.clock import Clock
from .._runtime.versions import versions


class Answers:
    def __init__(self) -> None:
        self.best: Answer | None = None
        self._history: list[tuple[float, float]] = []

    def add(self, answer: Answer, elapsed: float) -> None:
        self._history.append((elapsed, answer.estimate.total))
        if self.best is None or answer.supersedes(self.best):
            self.best = answer

    def record(self, prepared: Prepared, options: Options, obstacle: str, clock: Clock, ranks: int) -> Record:
        """`obstacle` says why the tolerance was not reached, if it was not."""
        answer, dyson = self.best, prepared.dyson
        assert answer is not None
        estimate, tolerance = answer.estimate, options.tolerance
        record = Record(
            method=answer.method,
            converged=estimate.total <= tolerance and answer.reliable,
            warnings=(),
            bath=answer.setting.bath,
            tight=dict(dyson.delta.tight),
            dlr=replace(dyson.dlr),
            particle_hole=dyson.particle_hole,
            mean=estimate.mean,
            shifts=dict(estimate.shifts),
            floors=dict(estimate.floors),
            stepping=answer.setting.stepping,
            bond=answer.bond,
            n_samples=answer.n_samples,
            inefficiency=answer.inefficiency,
            seed=answer.seed,
            history=np.array(self._history),
            wall_time=0.0,
            n_ranks=ranks,
            versions=versions(),
            sigma_margin=estimate.sigma_margin,
            gap_power=estimate.gap_power,
            tau_reach=estimate.tau_reach,
            orbital_gaps=estimate.orbital_gaps,
            arrangement=answer.setting.arrangement if answer.arranged else None,
            power=answer.power,
            settled=answer.settled,
            fillings=answer.fillings,
            own_errors=dict(estimate.own_errors),
            oscillators=prepared.problem._oscillators,
        )
        messages = violations(Result(prepared.problem, options, record), record.dlr.frequencies)
        if not record.converged:
            state = "is too uncertain to vouch for" if estimate.total <= tolerance else "exceeds"
            text = f"the estimated error {estimate.total:.1e} {state} the tolerance {tolerance:g}"
            if np.isnan(list(estimate.measured.values())).any():
                rough = ", since only a first rough answer was finished" * (clock.left < 0)
                text = f"the error is unknown{rough}"
            messages.insert(0, f"{text}: {obstacle}")
        return replace(record, converged=not messages, warnings=tuple(messages), wall_time=clock.elapsed)


def stall_advice(prepared: Prepared) -> str:
    """What to do about a local solve that stalled."""
    highest = max(prepared.local_energy, prepared.fitter.bandwidth())
    return (
        f"beta times the largest energy, {prepared.problem.beta:g} x {highest:.3g}, is too much for the time "
        f"evolution; {LOWER_EITHER}"
    )
