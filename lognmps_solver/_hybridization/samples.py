"""Points and the values of Δ there, as arrays of the right shape."""

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._validation.arrays import check_magnitude, finite_array
from .._validation.limits import MAX_POINTS, MAX_VALUES, check_limit


def checked_samples(points: ArrayLike, values: ArrayLike, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Checked copies, with shapes (N,) and (N, n, n)."""
    check_limit(getattr(points, "size", 0), MAX_POINTS, f"points in {name}")
    check_limit(getattr(values, "size", 0), MAX_VALUES, "values of delta")
    x, y = finite_array(points, name), finite_array(values, f"delta({name})")
    if x.ndim != 1 or not len(x):
        raise InputError(f"{name} must be a one-dimensional, non-empty array, but has shape {x.shape}")
    check_limit(len(x), MAX_POINTS, f"points in {name}")
    if y.ndim == 1:
        y = y[:, None, None]
    if y.ndim != 3 or len(y) != len(x) or y.shape[1] != y.shape[2]:
        raise InputError(
            f"the values of delta must have shape ({len(x)},) or ({len(x)}, n, n) to match {name}, "
            f"but have shape {np.shape(values)}"
        )
    check_magnitude(y, "delta")
    return x, y
