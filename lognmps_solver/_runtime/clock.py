"""The two things that end a run early: `max_time` and signals."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .._evolution.sweep import Stopped


class OutOfTime(Stopped):
    """`max_time` is up."""


class Interrupted(Stopped):
    """A signal has come, on any rank."""


class Clock:
    def __init__(self, start: float, max_time: float | None) -> None:
        self._start = start
        # What is left over pays for turning the best finished answer into a result.
        self.allowed = math.inf if max_time is None else 0.97 * max_time
        """The elapsed seconds at which work stops."""
        self.signal = 0
        """The number of the signal that asked the run to stop, if one did."""
        self.tick: Callable[[], None] = lambda: None
        """Called at every poll, so that a display keeps moving through a long step."""

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def left(self) -> float:
        return self.allowed - self.elapsed

    def poll(self) -> None:
        self.poll_signals()
        if self.left < 0:
            raise OutOfTime

    def poll_signals(self) -> None:
        self.tick()
        if self.signal:
            raise Interrupted

    @contextmanager
    def limited(self, share: float) -> Iterator[None]:
        """Allows only this part of the time."""
        whole, self.allowed = self.allowed, share * self.allowed
        try:
            yield
        finally:
            self.allowed = whole

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Turns SIGINT and SIGTERM into a request to stop at the next site."""

        def note(number: int, frame: Any) -> None:
            self.signal = number

        numbers = (
            (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
        )
        previous = {
            number: signal.signal(number, note) for number in numbers if signal.getsignal(number) is not None
        }
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)


def exit_for(number: int) -> BaseException:
    """What ends the program as this signal would have."""
    return KeyboardInterrupt() if number == signal.SIGINT else SystemExit(128 + number)
