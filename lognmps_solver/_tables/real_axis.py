"""Tables of Δ on real frequencies: how to read one, and how to tell one from a table of iω or τ."""

from collections.abc import Sequence

import numpy as np

from .._errors import InputError
from .._validation.arrays import largest
from . import ambiguity
from .columns import PICK, WAY_IN, check_names, flavour_columns, matrices
from .flavours import Flavours
from .layouts import ARRANGEMENTS
from .rows import Rows

_FEWEST = 8
"""Rows from which their signs mean something. Fewer are judged when the problem is built."""

_LOWEST_INDEX = 100
"""A sparse Matsubara mesh of both signs is taken to have a frequency below this n."""


def read_real_axis(rows: Rows, layout: str | None, columns: Sequence[int] | None) -> Flavours:
    """Im Δ or the complex Δ of each element, as the columns hold it."""
    omega, table = rows.values[:, 0], rows.values[:, 1:]
    if omega.imag.any():
        raise InputError(f"the first column must hold real frequencies; use MatsubaraData for iω, or {PICK}")
    alone = not rows.is_complex.any() and _like_imaginary_parts(table.real)
    # Im Δ alone is arranged as Δ(τ) is: one real column for each element.
    single = layout != "flavours" or alone or table.shape[1] % 2 == 1
    try:
        roles = (flavour_columns if layout == "flavours" else matrices)(rows, single)[1]
    except InputError:
        raise InputError(
            f"line {rows.first_line}: {rows.values.shape[1]} columns cannot be ω and then Im Δ, or Re Δ and "
            "Im Δ, for each element of a square matrix. If they are flavours side by side, set "
            f'layout="flavours"; otherwise {PICK}'
        ) from None
    if columns is None:
        paired = "imaginary part" in roles or rows.is_complex.any()
        check_names(rows.names, ["frequency", *(roles if paired else ["imaginary part"] * len(roles))])
    if layout is None:
        ambiguity.check_not_stacked(omega.real, table)
        if alone and table.shape[1] > 1:
            raise InputError(
                'every column has the sign of Im Δ: set layout="flavours" for flavours side by side, or '
                'layout="matrix" for Re Δ and Im Δ or the elements of one matrix'
            )
    return ARRANGEMENTS[layout or "matrix"].read(rows, single)


def _like_imaginary_parts(table: np.ndarray) -> bool:
    """Whether all columns keep one sign. Re Δ changes its own across a band."""
    signed = table * np.sign(table.sum())
    return bool((signed.min(axis=0) > -ambiguity.GROSS * signed.max(axis=0)).all())


def check_not_real_axis(rows: Rows, in_time: bool) -> None:
    """Refuses a first column of both signs that holds neither Matsubara frequencies nor their index."""
    x, table = rows.values[:, 0].real, rows.values[:, 1:]
    if len(x) < _FEWEST or x.min() >= -ambiguity.PRINTED * x.max() or x.max() <= 0:
        return
    if in_time or not _may_be_matsubara(x) or _is_retarded(x, table, bool(rows.is_complex.any())):
        wanted = "times from 0 to beta" if in_time else "Matsubara frequencies"
        raise InputError(
            f"the first column runs from {x.min():.6g} to {x.max():.6g}, and looks like real frequencies, "
            f"not {wanted}; {WAY_IN}"
        )


def _may_be_matsubara(x: np.ndarray) -> bool:
    """Whether they are whole, or the lowest few are odd multiples of one number."""
    lowest = np.unique(np.abs(x))[:4]
    if not (x % 1).any() or lowest[0] == 0:
        return not (x % 1).any()
    multiples = np.outer(2 * np.arange(_LOWEST_INDEX) + 1, lowest / lowest[0])
    return bool((np.abs(multiples % 2 - 1) < 0.25).all(axis=1).any())


def _is_retarded(x: np.ndarray, table: np.ndarray, literal: bool) -> bool:
    """Whether the first Im Δ is negative on both sides, while Re Δ has the sign of ω at both ends."""
    first = table[:, 0] if literal else 1j * table[:, 0] if table.shape[1] == 1 else table[:, :2] @ [1, 1j]
    ends = first.real[[x.argmin(), x.argmax()]]
    negative = first.imag.min() < 0 and first.imag.max() <= ambiguity.PRINTED * largest(first.imag)
    return bool(negative and (ends[0] < 0 < ends[1] or not first.real.any()))
