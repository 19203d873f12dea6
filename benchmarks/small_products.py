"""The kernel's own small products and eigensolver in each instruction set, beside BLAS and LAPACK.

The products are those of one application of a local operator with 16 channels, between bonds of seven
sectors whose sizes fall off as they do in a purified state. The eigenproblems have spectra that fall
exponentially, and a third of their vectors is kept. The column "blas" runs the same plan on the same blocks.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from lognmps_solver._tensors import _kernel
from lognmps_solver._tensors._kernel import Layout, Leg
from lognmps_solver._tensors.charges import pack
from lognmps_solver._tensors.tensor import kernel

CHANNELS = 16
SITE = [pack([number]) for number in (0, -1, 1, 0)]
SHARES = (0.05, 0.25, 0.7, 1.0, 0.7, 0.25, 0.05)

Task = Callable[[], Any]


def random(rng: np.random.Generator, shape: Any, dtype: type) -> np.ndarray:
    values = rng.normal(size=shape)
    return values + 1j * rng.normal(size=shape) if dtype is complex else values


def application(largest: int, dtype: type) -> tuple[Task, float]:
    """One application of a random local operator whose largest sector has this size, and its flops."""
    rng, routines = np.random.default_rng(0), kernel(dtype)
    leg = Leg([pack([n]) for n in range(-3, 4)], [max(round(largest * share), 1) for share in SHARES])
    layout = Layout(leg, SITE, leg)
    opening = routines.SiteOperator(random(rng, (1, CHANNELS, 4, 1), dtype) * np.eye(4))
    tensor = layout, random(rng, layout.size, dtype)
    env = routines.Environment(leg).grow(opening, *tensor, *tensor)
    passing = routines.SiteOperator(np.multiply.outer(np.eye(CHANNELS), np.eye(4)).astype(dtype))
    operator = routines.LocalOperator(env, passing, env, layout, layout)
    return lambda: operator.apply(tensor[1]), operator.flops


def truncation(rows: int, dtype: type) -> Task:
    """Builds a density matrix of one sector, and finds the leading third of its eigenvectors."""
    layout = Layout(Leg([0], [rows]), [0], Leg([0], [rows]))
    state = random(np.random.default_rng(0), (rows, rows), dtype) * np.geomspace(1, 1e-7, rows)

    def task() -> Any:
        density = kernel(dtype).DensityMatrix(layout.left, layout.site)
        density.add_states(layout, state.reshape(1, -1))
        return density.truncate(0.0, max(rows // 3, 1))

    return task


def best_seconds(task: Task, budget: float) -> dict[str, float]:
    """The least time of a call in each instruction set. They take turns, so that all meet the same noise."""
    best, stop = dict.fromkeys(_kernel.instruction_sets(), np.inf), time.process_time() + budget
    while np.inf in best.values() or time.process_time() < stop:
        for name in best:
            previous = _kernel.set_instructions(name)
            for _ in range(3):
                start = time.perf_counter()
                task()
                best[name] = min(best[name], time.perf_counter() - start)
            _kernel.set_instructions(previous)
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two small sizes, each timed once")
    quick = parser.parse_args().quick
    budget, names = 0.0 if quick else 0.3, "".join(f"{name:>10}" for name in _kernel.instruction_sets())
    for dtype, kind in ((float, "real"), (complex, "complex")):
        print(f"\nGflop/s of {kind} products\nlargest block{names}")
        for size in (4, 16) if quick else (2, 4, 8, 16, 32, 64, 128):
            task, flops = application(size, dtype)
            rates = [flops / seconds / 1e9 for seconds in best_seconds(task, budget).values()]
            print(f"{size:13}" + "".join(f"{rate:10.2f}" for rate in rates))
        print(f"\nMicroseconds for a {kind} density matrix\n         rows{names}")
        for size in (4, 16) if quick else (8, 16, 32, 64, 128, 256):
            times = best_seconds(truncation(size, dtype), budget).values()
            print(f"{size:13}" + "".join(f"{1e6 * seconds:10.1f}" for seconds in times))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
