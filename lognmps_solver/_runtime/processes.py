"""Ranks without MPI: helper processes on this machine, joined by sockets.

They are fresh interpreters. A fork is unsafe beside the threads of a notebook, and `multiprocessing` would
run the user's script again in each.
"""

import os
import pickle
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple

from .._evolution.sweep import Partner
from .clock import Clock
from .ranks import Ranks
from .serving import serve
from .threads import kernel_threads

_PATIENCE = 0.01
"""Seconds between two calls of `poll` while a process waits. A message ends the wait at once."""
_PROGRAM = f"""
import sys
sys.path[:], arguments = sys.argv[2:], sys.argv[1]
from {__name__} import help_out
help_out(*map(int, arguments.split()))
"""


class _Failure(NamedTuple):
    error: BaseException


class Processes(Ranks):
    """Rank 0 has a link to each helper, and each pair has one of its own."""

    def __init__(self, rank: int, size: int, links: dict[int, Connection], mate: Connection | None) -> None:
        super().__init__(False)
        self.rank, self.size, self._links, self._mate = rank, size, links, mate
        self._ready: list[Any] = []

    def bcast(self, message: Any) -> Any:
        if self.rank:
            return self.receive()
        for rank in self._links:
            self.send(message, rank)
        return message

    def send(self, message: Any, rank: int) -> None:
        with _linked():
            self._links[rank].send(message)

    def has_message(self, timeout: float = 0.0) -> bool:
        self._ready = self._ready or wait(list(self._links.values()), timeout)
        return bool(self._ready)

    def await_message(self, poll: Callable[[], None] = lambda: None) -> None:
        poll()
        while not self.has_message(_PATIENCE):
            poll()

    def receive(self) -> Any:
        self.await_message()
        with _linked():
            message = self._ready.pop().recv()
        if isinstance(message, _Failure):
            raise message.error
        return message

    def partner(self, other: int) -> Partner:
        mate, side = self._mate, int(self.rank > other)
        assert mate is not None

        def exchange(message: Any) -> Any:
            """One after the other, since a socket holds only so much."""
            packed = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
            with _linked():
                received = mate.recv_bytes() if side else b""
                mate.send_bytes(packed)
                return pickle.loads(received or mate.recv_bytes())

        return Partner(side, exchange)


@contextmanager
def _linked() -> Iterator[None]:
    try:
        yield
    except (EOFError, ConnectionError):
        raise ChildProcessError(
            "a helper process has died, perhaps for lack of memory; lower cores"
        ) from None


@contextmanager
def with_helpers(count: int, threads: int) -> Iterator[Ranks]:
    """This process as the first of so many ranks. No helper outlives the block, or this process."""

    def pair() -> list[Connection]:
        return [Connection(end.detach()) for end in socket.socketpair()]

    links, (own_mate, mate) = {}, pair()
    with ExitStack() as stack:
        stack.enter_context(own_mate)
        for rank in range(1, count):
            links[rank], far = pair()
            stack.enter_context(links[rank])
            near, mate = (mate, mate) if rank % 2 else pair()
            with far, near:
                words = f"{rank} {count} {threads} {far.fileno()} {near.fileno()}"
                helper = subprocess.Popen(
                    [sys.executable, "-c", _PROGRAM, words, *map(str, sys.path)],
                    stdin=subprocess.DEVNULL,
                    pass_fds=(far.fileno(), near.fileno()),
                    start_new_session=True,  # Ctrl-C is for rank 0, which stops the others in good order
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                )
            stack.callback(helper.wait)
            stack.callback(helper.kill)
        mate.close()
        yield Processes(0, count, links, own_mate)


def help_out(rank: int, size: int, threads: int, link: int, mate: int) -> None:
    """The program of a helper. Its failure is raised on rank 0."""
    ranks, clock = Processes(rank, size, {0: Connection(link)}, Connection(mate)), Clock(0.0, None)
    with suppress(ChildProcessError), kernel_threads(threads), clock.catching_signals():
        try:
            serve(ranks, clock)
        except Exception as error:
            ranks.send(_Failure(error), 0)
