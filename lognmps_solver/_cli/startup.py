"""The start of the command. It imports nothing heavy before it can answer Ctrl-C."""

import os
import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

INTERRUPTED = 128 + signal.SIGINT


def main(words: Sequence[str] | None = None) -> int:
    """Runs the command in `words`, by default that of the command line, and returns its exit status."""
    try:
        with _leaving_at_once():
            from .entry import execute
        return execute(words)
    except BaseException as error:
        if not _is_interrupt(error):
            raise
        return INTERRUPTED


@contextmanager
def _leaving_at_once() -> Iterator[None]:
    """Extension modules print or swallow a KeyboardInterrupt that comes while they load."""
    previous = None
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        with suppress(ValueError):  # not the main thread, which alone gets signals
            previous = signal.signal(signal.SIGINT, lambda *_: os._exit(INTERRUPTED))
    try:
        yield
    finally:
        if previous is not None:
            signal.signal(signal.SIGINT, previous)


def _is_interrupt(error: BaseException | None) -> bool:
    """A library that is imported late may wrap it in an error of its own."""
    return error is not None and (isinstance(error, KeyboardInterrupt) or _is_interrupt(error.__context__))
