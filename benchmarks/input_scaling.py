"""Time and peak memory to read and fit Δ, as the number of frequencies grows tenfold.

Run with OMP_NUM_THREADS=1. The exit status is 1 if a tenfold step costs more than ten times as much.
"""

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np

import lognmps_solver as ls
from lognmps_solver._bath.weiss import split_weiss_field

BETA = 100.0
COUNTS = (1025, 10_250, 102_500)


def job(source: str, count: int, folder: Path) -> Callable[[], None]:
    """Prepares one input, and returns the work to be measured."""
    z = 1j * (2 * np.arange(count) + 1) * np.pi / BETA
    delta = 0.5 / (z - 0.2 + np.sqrt(z - 1.2) * np.sqrt(z + 0.8))
    if source == "noisy table":
        delta += 1e-4 * np.random.default_rng(0).normal(size=(count, 2)) @ [1, 1j]
    path, g0 = folder / "delta.dat", 1 / (z + 1 - delta)
    np.savetxt(path, np.column_stack([z.imag, delta.real, delta.imag]))

    def run() -> None:
        levels, data = split_weiss_field(z, g0) if source == "G0" else (-1, ls.MatsubaraData.from_file(path))
        ls.fit_bath(ls.ImpurityProblem(BETA, {"up": levels}, delta={"up": data}), 1e-4)

    return run


def measure(run: Callable[[], None]) -> np.ndarray:
    """The least CPU seconds of three runs, and the peak of allocated MB in a fourth."""
    seconds = []
    for _ in range(3):
        start = time.process_time()
        run()
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([min(seconds), peak / 1e6])


def main() -> int:
    worst = 0.0
    print(f"{'input':12} {'frequencies':>11} {'seconds':>8} {'MB':>7}  growth in time, memory")
    with tempfile.TemporaryDirectory() as folder:
        for source in ("clean table", "noisy table", "G0"):
            previous = None
            for count in COUNTS:
                cost, growth = measure(job(source, count, Path(folder))), ""
                if previous is not None:
                    worst = max(worst, *(cost / previous))
                    growth = "{:.1f}, {:.1f}".format(*(cost / previous))
                print(f"{source:12} {count:11} {cost[0]:8.3f} {cost[1]:7.1f}  {growth}", flush=True)
                previous = cost
    return int(worst > 10)


if __name__ == "__main__":
    sys.exit(main())
