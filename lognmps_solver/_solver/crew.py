"""Rank 0 takes every decision and hands out the work; the other ranks do as they are told."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .._evolution.sweep import Control
from .._model.problem import ImpurityProblem
from .._thermal.dlr import Dlr
from .._thermal.probes import Probes
from .._thermal.ranks import Ranks
from .clock import Clock
from .options import Options


@dataclass
class Workbench:
    """What every rank has."""

    problem: ImpurityProblem
    options: Options
    ranks: Ranks
    clock: Clock
    probes: Probes = field(init=False)
    kept: dict[str, Any] = field(default_factory=dict)
    """Whatever a task wants to find again the next time that it runs."""

    def control(self, paired: bool = False, timed: bool = True) -> Control:
        return Control(
            self.clock.poll if timed else self.clock.poll_signals, self.ranks.partner() if paired else None
        )

    def command(self, task: Callable[..., Any], *arguments: Any, **own: Any) -> list[Any]:
        """On rank 0: runs task(workbench, *arguments) on every rank and returns what each returned.

        Only rank 0's call gets the keywords. A signal that any rank has caught becomes rank 0's.
        """
        self.ranks.bcast((task, arguments))
        answer = task(self, *arguments, **own)
        answers, signals = zip(*self.ranks.gather((answer, self.clock.signal)), strict=True)
        self.clock.signal = self.clock.signal or max(signals)
        return list(answers)

    def serve(self) -> Any:
        """On the other ranks: runs tasks until dismissed, and returns the parting message."""
        while True:
            task, arguments = self.ranks.bcast(None)
            if task is None:
                return arguments
            self.ranks.gather((task(self, *arguments), self.clock.signal))

    def dismiss(self, message: Any) -> None:
        self.ranks.bcast((None, message))


def equip(bench: Workbench, dlr: Dlr) -> None:
    options = bench.options
    bench.probes = Probes(bench.problem, dlr, options.observables, options.correlators, options.scan_betas)
