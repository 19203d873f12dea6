"""Rank 0 takes every decision and hands out the work; the other ranks do as they are told."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from .._bath.fit import BathFit
from .._evolution.sweep import Control
from .._model.anderson import AndersonModel, Arrangement
from .._model.problem import ImpurityProblem
from .._options import Options
from .._thermal.diagonalisation import Diagonaliser
from .._thermal.dlr import Dlr
from .._thermal.metts import Sampler
from .._thermal.probes import Probes
from .._thermal.purification import Purifier
from .clock import Clock
from .ranks import Ranks

_Engine = TypeVar("_Engine", Diagonaliser, Purifier, Sampler)

_ENGINES = 4
"""A solve alternates between a coarse bath and two or three finer ones."""


@dataclass
class Worker:
    """What every rank has."""

    problem: ImpurityProblem
    options: Options
    ranks: Ranks
    clock: Clock
    probes: Probes = field(init=False)
    _engines: deque[tuple[Any, Any]] = field(default_factory=lambda: deque(maxlen=_ENGINES))

    def engine(
        self, kind: type[_Engine], bath: BathFit, arrangement: Arrangement, *arguments: Any
    ) -> _Engine:
        """kind(model, probes, *arguments). The last few are kept, since their MPOs take a while."""
        key = kind, bath.baths, arrangement, arguments
        for known, engine in self._engines:
            if known == key:
                return engine
        engine = kind(AndersonModel(self.problem, bath, arrangement), self.probes, *arguments)
        self._engines.append((key, engine))
        return engine

    def control(self, paired: bool = False, timed: bool = True) -> Control:
        return Control(
            self.clock.poll if timed else self.clock.poll_signals, self.ranks.partner() if paired else None
        )

    def command(self, task: Callable[..., Any], *arguments: Any, **own: Any) -> list[Any]:
        """On rank 0: runs task(worker, *arguments) on every rank and returns what each returned.

        Only rank 0's call gets the keywords. A signal that any rank has caught becomes rank 0's.
        """
        self.ranks.bcast((task, arguments))
        return self.gather(task(self, *arguments, **own))

    def gather(self, answer: Any) -> list[Any]:
        """On rank 0: its own answer to the last command, and those of the other ranks."""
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


def equip(worker: Worker, dlr: Dlr) -> None:
    options = worker.options
    worker.probes = Probes(worker.problem, dlr, options.observables, options.correlators, options.scan_betas)
