"""The processes of a run. MPI is only touched if a launcher or the caller has brought it in."""

import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from .._errors import InputError, NumericalError
from .._evolution.sweep import Partner

_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_RANK_VARIABLES = ("PMIX_RANK", "PMI_RANK")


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

    def bcast(self, message: Any) -> Any:
        return self._comm.bcast(message) if self._comm else message

    def gather(self, message: Any) -> list[Any]:
        return self._comm.gather(message) if self._comm else [message]

    def allgather(self, message: Any) -> list[Any]:
        return self._comm.allgather(message) if self._comm else [message]

    @property
    def teams(self) -> int:
        """Ranks 2k and 2k + 1 form team k. An odd last rank belongs to none."""
        return max(self.size // 2, 1)

    def partner(self) -> Partner | None:
        other, comm = self.rank ^ 1, self._comm
        if comm is None or other >= self.size:
            return None
        return Partner(self.rank % 2, lambda message: comm.sendrecv(message, other, source=other))

    @contextmanager
    def working(self) -> Iterator[None]:
        """Keeps our messages apart from the caller's, and ends the whole job if this rank fails, since
        the others would wait for it for ever."""
        if (outer := self._comm) is None:
            yield
            return
        self._comm = outer.Dup()
        try:
            yield
        except BaseException as error:
            expected = isinstance(error, InputError | NumericalError | MemoryError)
            cause = str(error) or "out of memory" if expected else traceback.format_exc()
            print(
                f"lognmps: rank {self.rank} failed, which ends the job: {cause}", file=sys.stderr, flush=True
            )
            outer.Abort(1)
            os._exit(1)  # MPICH's Abort can return
        finally:
            self._comm.Free()
            self._comm = outer


def _world() -> Any:
    launched = max(int(os.environ.get(name, "1")) for name in _SIZE_VARIABLES)
    if launched == 1 and "mpi4py.MPI" not in sys.modules:
        unknown_size = not any(name in os.environ for name in _SIZE_VARIABLES)
        if not (unknown_size and any(name in os.environ for name in _RANK_VARIABLES)):
            return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"an MPI launcher started this process, but mpi4py cannot be loaded ({error}); "
            "install it, or pass comm=False to make every process solve alone"
        ) from None
    if not MPI.Is_initialized() or MPI.Is_finalized():
        return None
    if MPI.COMM_WORLD.Get_size() < launched:
        raise InputError(
            f"the launcher started {launched} processes, but mpi4py sees {MPI.COMM_WORLD.Get_size()}: "
            "it uses another MPI library than the launcher does"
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
        set_abort_status(1)

    sys.excepthook = hook
