"""The precision with which a table was printed or stored, as its numbers show it."""

from collections.abc import Callable, Iterator

import numpy as np

Grid = Callable[[np.ndarray], np.ndarray]
"""The spacing of the possible numbers around each of these magnitudes."""

MOST_DIGITS = 13
"""With more, the rounding of a double hides the grid, and no fit would feel it."""

_SLACK = 0.09
"""Steps by which a number may miss its grid: a float32 printed with nine digits does by 0.084.
One digit more makes 0.1."""

_FEWEST = 12
"""Distinct numbers that must lie on a grid. By chance they do with the probability (2 _SLACK)¹², 1e-9."""

_ON_GRID = 0.95
"""Their least share. The mean of two elements that were rounded apart lies between the steps."""

_SAMPLE = 2000
"""Distinct numbers that are looked at."""


def rounding_steps(numbers: np.ndarray, *, scaled: bool = True) -> np.ndarray:
    """The step to which each real number was rounded, or zeros if they show no rounding.

    It may be a number of decimals, times any factor if `scaled`; of significant digits; or single precision.
    """
    sizes, steps = np.abs(numbers), np.zeros(numbers.shape)
    distinct = np.unique(sizes[sizes > 1e-200])
    if len(distinct) < _FEWEST:
        return steps
    sample = distinct[:: 1 + len(distinct) // _SAMPLE]
    grids = [*_decimals(distinct), *(_scaled(distinct) if scaled else ()), *_significant(), _single]
    grids.sort(key=lambda grid: -np.log(grid(sample)).mean())  # the coarsest is the least likely by chance
    return next((grid(sizes) for grid in grids if _lies_on(sample / grid(sample))), steps)


def _lies_on(multiples: np.ndarray) -> bool:
    nearest = np.rint(multiples)
    hits = np.abs(multiples - nearest)[nearest > 0] <= _SLACK
    # Numbers that crowd within one step, as a flat curve's do, say nothing.
    return len(np.unique(nearest[nearest > 0][hits])) >= _FEWEST and hits.mean() >= _ON_GRID


def _even(step: float) -> Grid:
    return lambda sizes: np.full(sizes.shape, step)


def _decimals(distinct: np.ndarray) -> Iterator[Grid]:
    first = np.floor(np.log10(distinct[-1]))
    return (_even(10.0 ** (first - k)) for k in range(1, MOST_DIGITS))


def _scaled(distinct: np.ndarray) -> Iterator[Grid]:
    """Δ = t² G of a printed G. Where the curve is flat, neighbours differ by one step."""
    step = np.diff(distinct).min()
    if step > 10.0**-MOST_DIGITS * distinct[-1]:
        for size in distinct[0], distinct[-1]:
            step = size / max(np.rint(size / step), 1)
        yield _even(step)


def _significant() -> Iterator[Grid]:
    def grid(digits: int) -> Grid:
        return lambda sizes: 10.0 ** (np.floor(np.log10(np.maximum(sizes, 1e-200))) + 1 - digits)

    return map(grid, range(2, MOST_DIGITS))


def _single(sizes: np.ndarray) -> np.ndarray:
    single = np.finfo(np.float32)
    return np.ldexp(float(single.epsneg), np.frexp(np.maximum(sizes, float(single.tiny)))[1])
