"""The processes of a run. MPI is only touched if a launcher or the caller has brought it in."""

import fcntl
import os
import stat
import sys
import termios
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from .._errors import InputError, NumericalError
from .._evolution.sweep import Partner
from .launch import launch

_POOL_TAG, _PARTNER_TAG = range(2)
_NAP_FRACTION, _LONGEST_NAP = 0.02, 0.002
"""A waiting rank sleeps for this part of its wait so far, and at most these seconds, so it is never late by
more than 2%."""
_DELIVERY_TIMEOUT = 5.0
"""Seconds after which a launcher that does not read our output no longer holds up the abort."""
_FORWARDING_TIME = 0.25
"""Seconds for output that the launcher has read to reach the terminal or the log."""


class Ranks:
    """A communicator, or a single process without one."""

    def __init__(self, comm: Any = None) -> None:
        """`comm` is an mpi4py communicator, None for the launcher's, or False for none."""
        if comm is None:
            comm = _world()
        elif comm is not False and not all(hasattr(comm, name) for name in ("Get_rank", "allgather", "Dup")):
            raise InputError(f"comm must be an mpi4py communicator, None or False, not {comm!r}")
        self._comm = comm if comm and comm.Get_size() > 1 else None
        self.rank: int = self._comm.Get_rank() if self._comm else 0
        self.size: int = self._comm.Get_size() if self._comm else 1

    @property
    def now(self) -> float:
        """The scheduler's clock, in seconds."""
        return time.monotonic()

    def bcast(self, message: Any) -> Any:
        return self._meet().bcast(message) if self._comm else message

    def allgather(self, message: Any) -> list[Any]:
        return self._meet().allgather(message) if self._comm else [message]

    def send(self, message: Any, rank: int) -> None:
        assert self._comm is not None
        self._comm.send(message, rank, _POOL_TAG)

    def has_message(self) -> bool:
        return self._comm is not None and bool(self._comm.Iprobe(tag=_POOL_TAG))

    def await_message(self, poll: Callable[[], None] = lambda: None) -> None:
        """`poll` is called meanwhile, and may end the wait by raising."""

        def arrived() -> bool:
            poll()
            return self.has_message()

        _wait_until(arrived)

    def receive(self) -> Any:
        """The next message from any rank."""
        assert self._comm is not None
        self.await_message()
        return self._comm.recv(tag=_POOL_TAG)

    def _meet(self) -> Any:
        """The communicator, once every rank has come here."""
        assert self._comm is not None
        _wait_until(self._comm.Ibarrier().Test)
        return self._comm

    def partner(self, other: int) -> Partner:
        """The lower of the two ranks takes the left arm."""
        comm = self._comm
        assert comm is not None

        def exchange(message: Any) -> Any:
            sent = comm.isend(message, other, _PARTNER_TAG)
            _wait_until(lambda: comm.Iprobe(other, _PARTNER_TAG))
            received = comm.recv(source=other, tag=_PARTNER_TAG)
            sent.wait()
            return received

        return Partner(int(self.rank > other), exchange)

    @contextmanager
    def working(self) -> Iterator[None]:
        """Keeps our messages apart from the caller's and lets them exceed 2 GiB. Ends the whole job if this
        rank fails, since the others would wait for it for ever."""
        if (outer := self._comm) is None:
            yield
            return
        from mpi4py.util import pkl5

        self._comm = pkl5.Intracomm(own := outer.Dup())
        try:
            yield
        except BaseException as error:
            expected = isinstance(error, InputError | NumericalError | MemoryError)
            cause = str(error) or "out of memory" if expected else traceback.format_exc()
            print(
                f"lognmps: rank {self.rank} failed, which ends the job: {cause}", file=sys.stderr, flush=True
            )
            _deliver_output()
            outer.Abort(1)
            os._exit(1)  # MPICH's Abort can return
        finally:
            own.Free()
            self._comm = outer


def _wait_until(condition: Callable[[], bool]) -> None:
    """MPI's own waits spin, which takes the core from a working rank if the two share one."""
    started = time.monotonic()
    while not condition():
        time.sleep(nap_after(time.monotonic() - started))


def nap_after(waited: float) -> float:
    return min(_NAP_FRACTION * waited, _LONGEST_NAP)


def _deliver_output() -> None:
    """Gives the launcher time to pass on what was printed. It drops unread output when a rank aborts."""
    deadline = time.monotonic() + _DELIVERY_TIMEOUT
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError, AttributeError):
            stream.flush()
            if stat.S_ISFIFO(os.fstat(stream.fileno()).st_mode):
                while any(fcntl.ioctl(stream, termios.FIONREAD, bytes(4))) and time.monotonic() < deadline:
                    time.sleep(_LONGEST_NAP)
    time.sleep(_FORWARDING_TIME)


def _world() -> Any:
    launched = launch()
    if launched is None and "mpi4py.MPI" not in sys.modules:
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"a parallel launcher started this process, but mpi4py cannot be loaded ({error}); "
            "install it for MPI, or pass comm=False to make every process solve alone"
        ) from None
    if not MPI.Is_initialized() or MPI.Is_finalized():
        return None
    if launched and MPI.COMM_WORLD.Get_size() < launched.size:
        raise InputError(
            f"the launcher started {launched.size} processes, but mpi4py sees {MPI.COMM_WORLD.Get_size()}: "
            + launched.remedy
        )
    if MPI.COMM_WORLD.Get_size() > 1:
        _abort_on_uncaught_errors()
    return MPI.COMM_WORLD


@cache
def _abort_on_uncaught_errors() -> None:
    """A rank that dies between two solves would otherwise wait in MPI_Finalize for the others."""
    from mpi4py.run import set_abort_status

    previous = sys.excepthook

    def hook(*exception: Any) -> None:
        previous(*exception)
        _deliver_output()
        set_abort_status(1)

    sys.excepthook = hook
