"""Conversion of user input to checked arrays, and small helpers for stacks of matrices."""

import math
import numbers
import sys
from typing import Any

import numpy as np

from .._errors import InputError
from .limits import MAX_MAGNITUDE, MAX_VALUES, check_limit

_MOST_AXES = 32
"""As in NumPy. It ends the descent into a list that holds itself."""


def apparent_shape(obj: Any) -> tuple[int, ...]:
    """That of an array, or of nested lists by their first items. Nothing is copied."""
    shape: tuple[int, ...] = ()
    while isinstance(obj, list | tuple | range) and len(shape) < _MOST_AXES:
        length = len(obj[: sys.maxsize] if isinstance(obj, range) else obj)
        shape, obj = (*shape, length), obj[0] if length else None
    return (*shape, *obj.shape) if isinstance(obj, np.ndarray) else shape


def finite_array(obj: Any, what: str) -> np.ndarray:
    """A float or complex copy of `obj`; anything but finite numbers is an InputError."""
    check_limit(math.prod(apparent_shape(obj)), MAX_VALUES, f"numbers in {what}")
    try:
        array = np.asarray(obj)
        if array.dtype.kind not in "biufcO" or obj is None:
            raise TypeError
        array = array.astype(float if array.dtype.kind in "biuf" else complex)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be a rectangular array of numbers, not {obj!r:.60}") from None
    if not np.isfinite(array).all():
        where = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0])
        raise InputError(f"{what} contains NaN or infinity" + (f" at index {where}" if where else ""))
    return array


def check_magnitude(values: np.ndarray | float, what: str) -> None:
    if (size := largest(np.asarray(values))) > MAX_MAGNITUDE:
        raise InputError(
            f"{what} reaches {size:.3g}, and the limit for double precision is {MAX_MAGNITUDE:g}; "
            "an energy that stands for infinity need be no more than 1000 bandwidths"
        )


def positive_number(obj: Any, what: str) -> float:
    value = finite_array(obj, what)
    if value.ndim or isinstance(obj, bool) or value.imag != 0 or value.real <= 0:
        raise InputError(f"{what} must be a positive real number, not {obj!r:.60}")
    return float(value.real)


def checked_integer(value: Any, what: str, least: int) -> int:
    whole = isinstance(value, numbers.Integral) or isinstance(value, float) and value.is_integer()
    if isinstance(value, bool) or not whole or int(value) < least:
        raise InputError(f"{what} must be an integer of at least {least}, not {value!r}")
    return int(value)


def real_if_possible(array: np.ndarray) -> np.ndarray:
    return array.real.copy() if np.iscomplexobj(array) and not array.imag.any() else array


def read_only(array: np.ndarray) -> np.ndarray:
    array.setflags(write=False)
    return array


def largest(array: np.ndarray) -> float:
    """The largest magnitude, 0 for an empty array."""
    return float(np.abs(array).max(initial=0.0))


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def hermitian_part(matrices: np.ndarray) -> np.ndarray:
    return (matrices + adjoint(matrices)) / 2


def spectral_norms(matrices: np.ndarray) -> np.ndarray:
    if matrices.shape[-1] == 1:
        return np.abs(matrices[:, 0, 0])
    return np.linalg.norm(matrices, ord=2, axis=(1, 2))


def scatter(values: np.ndarray) -> np.ndarray:
    """Standard deviation of the white noise on a smooth sequence, from its second differences.

    The median makes it blind to a few outliers or sharp features. One figure is returned per
    matrix element; for complex values it refers to the modulus.
    """
    if len(values) < 6:
        return np.zeros(values.shape[1:])
    steps = np.diff(values, 2, axis=0)
    typical = np.hypot(np.median(np.abs(steps.real), axis=0), np.median(np.abs(steps.imag), axis=0))
    return typical / (0.6745 * np.sqrt(6))
