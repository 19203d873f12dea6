"""The threads of one process."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from threadpoolctl import threadpool_limits

from .._tensors import _kernel
from .nodes import Loan, own_cores


@contextmanager
def kernel_threads(count: int) -> Iterator[None]:
    """The kernel runs blocks in parallel itself; BLAS threads only slow blocks this small."""
    previous = _kernel.set_threads(count)
    try:
        with threadpool_limits(1, user_api="blas"):
            yield
    finally:
        _kernel.set_threads(previous)


@contextmanager
def borrowing() -> Iterator[Callable[[Loan], None]]:
    """Gives a function that adds a loan to this process's own threads, in place of the last. Each block is
    worked on by one thread, so their number changes no digit."""
    own: list[tuple[int, frozenset[int]]] = []

    def borrow(loan: Loan) -> None:
        if not own:
            own.append((_kernel.set_threads(1), own_cores()))
        threads, cores = own[0]
        _kernel.set_threads(threads + loan.threads)
        with suppress(AttributeError, OSError):  # the system may not bind, or not let go
            os.sched_setaffinity(0, cores | loan.cores)

    try:
        yield borrow
    finally:
        if own:
            borrow(Loan())
