"""What a run says while it works: a bar on a terminal, occasional plain lines in a log."""

import os
import sys
from contextlib import suppress
from typing import Any, TextIO

from tqdm import tqdm

from .clock import Clock

_LOG_INTERVALS = 5.0, 300.0
"""Least and most seconds between two lines in a log. They thin out as the run goes on."""
_BAR_FORMAT, _BAR_COLUMNS = "{percentage:3.0f}%|{bar:10}| {desc}", 18
"""With the columns that it takes besides the text, and one to spare."""
_OVERRUN = 0.1
"""Once an estimate has been overrun, this part of the time so far is taken to be left."""
_UNITS = ("years", 365.25 * 86400), ("days", 86400), ("h", 3600), ("min", 60)


class Progress:
    def __init__(self, verbosity: int, clock: Clock) -> None:
        self._verbosity, self._clock = verbosity, clock
        self._terminal = sys.stderr is not None and sys.stderr.isatty()
        self._bar: Any = None
        self._shown = self._fraction = 0.0
        self._text = "starting"
        self._end: float | None = None
        """When the run is expected to finish, in elapsed seconds."""
        clock.tick = self._show

    def say(self, text: str, level: int = 1) -> None:
        if self._verbosity >= level:
            self._print(text, sys.stdout)

    def complain(self, text: str) -> None:
        self._print(text, sys.stderr)

    def _print(self, text: str, stream: TextIO) -> None:
        self.close()
        with suppress(OSError):  # a log on a full disk must not end the run
            print(f"lognmps: {text}", file=stream, flush=True)

    def update(self, text: str) -> None:
        self._text = text
        self._show()

    def expect(self, seconds_left: float) -> None:
        """For all the work that remains."""
        self._end = self._clock.elapsed + seconds_left

    def _show(self) -> None:
        elapsed = self._clock.elapsed
        pause = 0.1 if self._terminal else min(max(elapsed / 4, _LOG_INTERVALS[0]), _LOG_INTERVALS[1])
        if not self._verbosity or elapsed - self._shown < pause:
            return
        timing = tqdm.format_interval(elapsed)
        if self._end is not None:
            left = max(min(max(self._end - elapsed, _OVERRUN * elapsed), self._clock.left), 0.0)
            timing += f", about {tqdm.format_interval(left) if left < 86400 else rough_duration(left)} left"
            # A later end slows the bar down, and never takes it back.
            self._fraction += (1 - self._fraction) * (elapsed - self._shown) / (elapsed - self._shown + left)
        self._shown = elapsed
        if not self._terminal:
            self.say(f"{self._text} [{timing}]")
            return
        if self._bar is None:
            self._bar = tqdm(
                total=1, initial=self._fraction, leave=False, bar_format=_BAR_FORMAT, ncols=_columns()
            )
        self._bar.n = self._fraction
        self._bar.set_description_str(_fitted(f"{timing} | {self._text}", _columns() - _BAR_COLUMNS))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None


def rough_duration(seconds: float) -> str:
    """To two digits, in the unit that suits it."""
    name, unit = next(((name, unit) for name, unit in _UNITS if seconds >= 2 * unit), ("s", 1))
    count = float(f"{seconds / unit:.2g}")
    return f"{count:g} {name}" if count < 1e6 else f"{count:.0e} {name}"


def _columns() -> int:
    with suppress(OSError, ValueError, AttributeError):
        return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    return 80


def _fitted(text: str, width: int) -> str:
    """Without the last clauses if need be, since a number that is cut short is another number."""
    while len(text) > width:
        text = text[: max(text.rfind(", "), text.rfind(" | "), 0)]
    return text
