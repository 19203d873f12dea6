"""The forms in which a hybridization function is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._storage.text import FilePath
from .._tables.reading import Description, read_block, read_flavours
from .._validation.arrays import adjoint, finite_array, read_only
from .bath import Bath
from .frequencies import imaginary_parts
from .samples import checked_samples


class MatsubaraData:
    """Δ at fermionic Matsubara frequencies `iw`, with `values` of shape (N,) or (N, n, n).

    `iw` holds the imaginary numbers iπ(2n + 1)/β. They may have either sign or both, come in any order, and
    be sparse. Δ is an energy, decays at infinity, and Im Δ < 0 on the diagonal for ω > 0.

    >>> iw = 1j * np.pi / 10.0 * (2 * np.arange(500) + 1)
    >>> ls.MatsubaraData(iw, 0.25 / (iw - 0.3))
    <MatsubaraData of shape (500, 1, 1)>
    """

    def __init__(self, iw: ArrayLike, values: ArrayLike) -> None:
        z, y = checked_samples(iw, values, "iw")
        self._iw = read_only(1j * imaginary_parts(z))
        self._values = read_only(y.astype(complex, copy=False))

    @classmethod
    def from_file(
        cls,
        path: FilePath,
        *,
        columns: Sequence[int] | None = None,
        layout: str | None = None,
        flavours: int | Sequence[int] | None = None,
        beta: float | None = None,
        index: str | None = None,
        negate: bool = False,
        reverse: bool | None = None,
    ) -> "MatsubaraData":
        """Reads a text table whose rows are ω, Re Δ, Im Δ; a matrix continues row by row.

        `columns` picks and orders the columns, counting from 0. `layout` names another arrangement,
        "flavours" or "stacked", or the code that wrote the table, and `flavours` picks those of one block.
        With `beta`, whole numbers in the first column are the n of ω_n, or what `index` says: "n+1" or
        "2n+1". `negate` reads -Δ, and `reverse` Δ(-iω). See doc/input.md and doc/other_codes.md.

        >>> w = np.pi / 10.0 * (2 * np.arange(500) + 1)
        >>> np.savetxt("delta.dat", np.column_stack([w, 0 * w, -0.25 / w]))
        >>> delta = ls.MatsubaraData.from_file("delta.dat")
        """
        table = read_flavours(path, Description(False, columns, layout, beta, index, negate, reverse))
        w, values = read_block(path, table, flavours)
        return cls(1j * w, values)

    @property
    def iw(self) -> np.ndarray:
        """The frequencies as imaginary numbers, of shape (N,)."""
        return self._iw

    @property
    def values(self) -> np.ndarray:
        """Δ, of shape (N, n, n)."""
        return self._values

    def __repr__(self) -> str:
        return f"<MatsubaraData of shape {self._values.shape}>"


class TauData:
    """Δ at imaginary times 0 ≤ `tau` ≤ β, with `values` of shape (N,) or (N, n, n), in energy squared.

    The times may come in any order and need not be uniform. Diagonal elements are negative.

    >>> tau = np.linspace(0, 10.0, 1001)
    >>> ls.TauData(tau, -0.25 * np.exp(-0.3 * tau) / (1 + np.exp(-0.3 * 10.0)))  # one level at 0.3
    <TauData of shape (1001, 1, 1)>
    """

    def __init__(self, tau: ArrayLike, values: ArrayLike) -> None:
        x, y = checked_samples(tau, values, "tau")
        if x.imag.any():
            raise InputError("tau must hold real numbers between 0 and beta")
        self._tau = read_only(x.real)
        self._values = read_only(y)

    @classmethod
    def from_file(
        cls,
        path: FilePath,
        *,
        columns: Sequence[int] | None = None,
        layout: str | None = None,
        flavours: int | Sequence[int] | None = None,
        beta: float | None = None,
        index: str | None = None,
        negate: bool = False,
        reverse: bool | None = None,
    ) -> "TauData":
        """Reads a text table whose rows are τ, Δ or τ, Re Δ, Im Δ; a matrix continues row by row.

        The keywords are those of `MatsubaraData.from_file`. With `beta`, whole numbers 0 to N in the
        first column stand for τ = 0 to β. `reverse` reads Δ(β - τ), and needs `beta`.

        >>> np.savetxt("delta.dat", np.column_stack([np.linspace(0, 10.0, 101), np.full(101, -0.125)]))
        >>> delta = ls.TauData.from_file("delta.dat")
        """
        table = read_flavours(path, Description(True, columns, layout, beta, index, negate, reverse))
        return cls(*read_block(path, table, flavours))

    @property
    def tau(self) -> np.ndarray:
        """The times, of shape (N,)."""
        return self._tau

    @property
    def values(self) -> np.ndarray:
        """Δ, of shape (N, n, n)."""
        return self._values

    def __repr__(self) -> str:
        return f"<TauData of shape {self._values.shape}>"


def call_function(function: Callable[[Any], Any], z: np.ndarray, size: int) -> np.ndarray:
    """A user's Δ(z) as (len(z), n, n), whether it takes arrays or only scalars."""

    def at(point: complex) -> np.ndarray:
        try:
            raw = function(point)
        except Exception as error:
            raise InputError(f"the function failed at z = {point:.6g}: {error!r}") from error
        value = finite_array(raw, f"the function's value at z = {point:.6g}")
        if value.shape[-2:] != (size, size) and size > 1 or value.size != size * size:
            raise InputError(f"the function returns shape {value.shape}, but the block is {size} x {size}")
        return value.reshape(size, size)

    shape = (len(z), size, size)
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(function(z), dtype=complex)
            # A scalar function may broadcast an array to the right shape by accident.
            if values.shape in (shape, shape[:1]) and len(z) > size and np.isfinite(values).all():
                return values.reshape(shape)
        except Exception:  # not vectorised; a real fault shows again below
            pass
        try:
            return np.array([at(complex(point)) for point in z], dtype=complex).reshape(shape)
        except InputError as error:
            try:  # few points, and a function that takes nothing but arrays
                padded = np.asarray(function(np.resize(z, len(z) + size)), dtype=complex)
                if padded.shape[1:] in ((), shape[1:]) and np.isfinite(padded).all():
                    return padded[: len(z)].reshape(shape)
            except Exception:
                pass
            raise error


@dataclass(frozen=True, eq=False)
class DeltaFunction:
    """A user's function with its rounding noise removed. It is only called above the real axis."""

    function: Callable[[Any], Any]
    connected: np.ndarray
    symmetric: bool
    constant: np.ndarray
    top: float
    """A frequency far above every scale of the problem."""

    def __call__(self, z: ArrayLike) -> np.ndarray:
        points = np.asarray(z, dtype=complex).ravel()
        below = points.imag < 0
        values = call_function(self.function, np.where(below, points.conj(), points), len(self.connected))
        if self.symmetric:
            values = (values + values.swapaxes(1, 2)) / 2
        values = values * self.connected - self.constant
        return np.where(below[:, None, None], adjoint(values), values)


Delta = MatsubaraData | TauData | Bath | DeltaFunction | None
