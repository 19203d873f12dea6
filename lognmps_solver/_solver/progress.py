"""What a run says while it works: a bar on a terminal, occasional plain lines in a log."""

import sys
from typing import Any

from tqdm import tqdm

from .clock import Clock

_LOG_INTERVAL = 30.0


class Progress:
    def __init__(self, verbosity: int, clock: Clock) -> None:
        self._verbosity, self._clock = verbosity, clock
        self._terminal = sys.stderr is not None and sys.stderr.isatty()
        self._bar: Any = None
        self._shown = 0.0

    def say(self, text: str, level: int = 1) -> None:
        if self._verbosity >= level:
            self.close()
            print(f"lognmps: {text}", flush=True)

    def complain(self, text: str) -> None:
        self.close()
        print(f"lognmps: {text}", file=sys.stderr, flush=True)

    def update(self, text: str, seconds_left: float | None) -> None:
        elapsed = self._clock.elapsed
        if not self._verbosity or elapsed - self._shown < (0.1 if self._terminal else _LOG_INTERVAL):
            return
        self._shown = elapsed
        timing, fraction = tqdm.format_interval(elapsed), 0.0
        if seconds_left is not None:
            left = max(min(seconds_left, self._clock.left), 0.0)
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
