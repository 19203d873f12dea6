"""The threads of one process."""

from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from .._tensors import _kernel


@contextmanager
def kernel_threads(count: int) -> Iterator[None]:
    """The kernel runs blocks in parallel itself; BLAS threads only slow blocks this small."""
    previous = _kernel.set_threads(count)
    try:
        with threadpool_limits(1, user_api="blas"):
            yield
    finally:
        _kernel.set_threads(previous)
