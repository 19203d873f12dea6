"""What a run says while it works: a bar on a terminal, occasional plain lines in a log."""

import sys
from contextlib import suppress
from typing import Any, TextIO

from tqdm import tqdm

from .clock import Clock

_LOG_INTERVALS = 5.0, 300.0
"""Least and most seconds between two lines in a log. They thin out as the run goes on."""


class Progress:
    def __init__(self, verbosity: int, clock: Clock) -> None:
        self._verbosity, self._clock = verbosity, clock
        self._terminal = sys.stderr is not None and sys.stderr.isatty()
        self._bar: Any = None
        self._shown = 0.0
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

    def update(self, text: str, seconds_left: float | None) -> None:
        """Without a new estimate of the time left, the last one stands."""
        self._text = text
        if seconds_left is not None:
            self._end = self._clock.elapsed + seconds_left
        self._show()

    def _show(self) -> None:
        elapsed, text = self._clock.elapsed, self._text
        pause = 0.1 if self._terminal else min(max(elapsed / 4, _LOG_INTERVALS[0]), _LOG_INTERVALS[1])
        if not self._verbosity or elapsed - self._shown < pause:
            return
        self._shown = elapsed
        timing, fraction = tqdm.format_interval(elapsed), 0.0
        if self._end is not None:
            # An estimate that has been overrun shows that the end is not at hand.
            left = max(min(max(self._end - elapsed, 0.05 * elapsed), self._clock.left), 0.0)
            timing, fraction = (
                f"{timing}, about {tqdm.format_interval(left)} left",
                elapsed / (elapsed + left),
            )
        if not self._terminal:
            self.say(f"{text} [{timing}]")
            return
        if self._bar is None:
            self._bar = tqdm(
                total=1, leave=False, dynamic_ncols=True, bar_format="{percentage:3.0f}%|{bar:16}| {desc}"
            )
        self._bar.n = fraction
        self._bar.set_description_str(f"{timing} | {text}")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
