"""Runs a command and turns whatever happens into a message and an exit status."""

import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress
from typing import TextIO

from .._errors import InputError
from .._runtime.agreement import EXPECTED, on_first
from .._runtime.launch import launched_rank
from .._runtime.ranks import Ranks
from .arguments import parse
from .reports import estimate, export, fit, plot, show
from .run import run
from .status import Status

_REPORTS = {"fit": fit, "estimate": estimate, "show": show, "plot": plot, "export": export}


def execute(words: Sequence[str] | None) -> int:
    """Under MPI, rank 0 alone prints and writes, and all ranks return the same status."""
    rank = launched_rank()

    def complain(kind: str, message: object) -> None:
        if rank == 0:
            with suppress(OSError):
                print(f"lognmps: {kind}:", *str(message).splitlines(), file=sys.stderr, flush=True)

    try:
        ranks = Ranks()
        rank = ranks.rank
        if ranks.size > 1:  # a KeyboardInterrupt on one rank would leave the others waiting
            signal.signal(signal.SIGINT, signal.SIG_DFL)
        with warnings.catch_warnings(), redirect_stdout(_Log(sys.stdout if rank == 0 else None)):
            warnings.showwarning = lambda message, *_, **__: complain("warning", message)
            arguments = parse(sys.argv[1:] if words is None else words)
            if arguments.command == "run":
                return run(arguments, ranks)
            on_first(ranks, lambda: _REPORTS[arguments.command](arguments))
            return Status.DONE
    except EXPECTED as error:
        complain("error", f"out of memory {error}" if isinstance(error, MemoryError) else error)
        return Status.BAD_INPUT if isinstance(error, InputError) else Status.FAILED


class _Log(io.TextIOBase):
    """Standard output that takes any label, and whose failure does not cost a finished result."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        if self._stream is not None:
            encoding = self._stream.encoding or "utf-8"
            try:
                self._stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
                self._stream.flush()
            except OSError:  # Python would fail on it again at exit
                with open(os.devnull, "w") as nowhere:
                    os.dup2(nowhere.fileno(), self._stream.fileno())
        return len(text)
