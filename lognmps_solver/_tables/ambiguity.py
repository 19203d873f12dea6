"""Notices a table that may mean something else than one matrix on each row.

A table that cannot be that matrix is refused. One that can, and fits another meaning too, is read as the
matrix with a warning. Either message names both meanings.
"""

import re

import numpy as np

from .._errors import InputError
from .._validation.arrays import adjoint, hermitian_part, largest, scatter
from .._validation.limits import MAX_ORBITALS
from .columns import PICK, WAY_IN
from .layouts import occurrences
from .rows import Rows

PRINTED = 1e-5
"""Relative difference that printing with six digits explains."""

GROSS = 0.05
"""Relative fault of a matrix that smooth errors, as of a Legendre series, do not explain."""

STRETCH = 32
"""Rows over which the noise is taken to be uniform."""

_LABEL = r"(\d|up|dn|down|dw|↑|↓)"
_ELEMENT = re.compile(rf".*{_LABEL}[\W_]*{_LABEL}")
_SPINS = (re.compile(r"(?<![a-z])up(?![a-z])|↑"), re.compile(r"(?<![a-z])(dn|down|dw)(?![a-z])|↓"))
_BACKWARDS = re.compile(r"(beta|β)-(tau|τ|t\b)|(^|\()-(tau|τ|i_?(w|ω|omega))")


def _systematic(values: np.ndarray) -> np.ndarray:
    """The means over stretches of rows and over all rows, shrunk by what white noise explains."""
    shrunk = []
    for part in (values, *np.array_split(values, min(STRETCH, 1 + len(values) // STRETCH))):
        mean, noise = part.mean(axis=0), 8 * scatter(part) / np.sqrt(len(part))
        shrunk.append(np.sign(mean) * np.maximum(np.abs(mean) - noise, 0))
    return np.array(shrunk)


def check_not_stacked(points: np.ndarray, table: np.ndarray) -> None:
    """Refuses a mesh that is repeated with other values, which would be averaged."""
    repeats = occurrences(points)
    distinct, first = np.unique(points, return_index=True)
    for k in range(1, min(repeats.max() + 1, MAX_ORBITALS)):
        rows = np.flatnonzero(repeats == k)
        if 2 * len(rows) <= len(distinct):
            return
        change = table[rows] - table[first[np.searchsorted(distinct, points[rows])]]
        if largest(_systematic(np.hstack([change.real, change.imag]))) > PRINTED * largest(table):
            raise InputError(
                "the first column repeats with different values beside it. If these are flavours one after "
                'another, set layout="stacked", leaving out any column that numbers them, or name the code '
                'that wrote them as the `layout`; if they are measurements to average, set layout="matrix"'
            )


def check_not_backwards(names: list[str]) -> None:
    """Refuses a header with β - τ or -iω. The values cannot show it: a mirrored bath is a bath too."""
    for name in names:
        if _BACKWARDS.search(name.lower()):
            raise InputError(
                f"a column is headed {name!r}: set reverse=true if the table holds Δ(β - τ) or Δ(-iω), "
                "and reverse=false if it holds Δ(τ) or Δ(iω)"
            )


def check_real_diagonal(values: np.ndarray) -> None:
    """Catches an index, a second spin or the like that was taken for Im Δ(τ)."""
    imaginary = np.einsum("mii->mi", values).imag
    if largest(imaginary) > 1e-3 * largest(values) + 8 * largest(scatter(imaginary)):
        raise InputError(
            f"the diagonal of Δ(τ) must be real, but the column read as its imaginary part reaches "
            f"{largest(imaginary):.3g}. If the columns are not Re Δ and Im Δ but flavours side by side, set "
            f'layout="flavours"; if Im comes before Re, or they mean something else, {PICK}; {WAY_IN}; '
            'for an anomalous Δ, set layout="anomalous"'
        )


def _element_labels(names: list[str], size: int) -> list[tuple[str, ...]] | None:
    """The row and column in the name of each element, if the header names those of a matrix."""
    matches = [_ELEMENT.match(name.lower()[-80:]) for name in names[:: max(1, len(names) // size**2)]]
    labels = [match.groups() for match in matches if match]
    if len(labels) != size**2 or len(set(labels)) < len(labels):
        return None
    mirrored = all(labels[i * size + j] == labels[j * size + i][::-1] for i, j in np.ndindex(size, size))
    return labels if mirrored else None


def _names_both_spins(names: list[str]) -> bool:
    """Whether every name holds one spin, and not the same in all."""
    spins = {tuple(len(spin.findall(name.lower())) for spin in _SPINS) for name in names}
    return spins == {(1, 0), (0, 1)}


def _like_diagonals(damping: np.ndarray) -> bool:
    """Whether every column keeps the sign of the first, as the diagonal of -Δ(τ) or -Im Δ(iω) does."""
    if len(damping) < STRETCH // 2:  # too few rows to tell noise
        return bool((damping * damping[0, 0] > 0).all())
    means = _systematic(damping)
    means = means * np.sign(means[0, 0])
    peaks = means.max(axis=0)
    return bool((peaks > PRINTED * peaks.max()).all() and (means.min(axis=0) >= -GROSS * peaks).all())


def _keeps_its_weight(w: np.ndarray, damping: np.ndarray) -> bool:
    """Whether ω Im Δ falls in no column. On the diagonal it rises towards the weight of the bath."""
    weights = w[:, None] * damping * np.sign(damping[0, 0])
    return bool((_systematic(weights[0] / 2 - weights[len(w) // 2 :])[0] <= 0).all())


def _fault_as_matrix(positive: np.ndarray, in_time: bool) -> float:
    """How far -Δ(τ) or iΔ(iω) is from a positive matrix, beyond its noise."""
    positive = positive * np.sign(positive[:, 0, 0].real.sum())
    lowest = np.linalg.eigvalsh(hermitian_part(positive))[:, 0]
    negative = -_systematic(lowest).min()
    if not in_time and negative <= PRINTED * largest(positive):  # a complex bath has no symmetric Δ(iω)
        return 0.0
    return max(negative, largest(_systematic((positive - adjoint(positive)).real)))


def doubt_about_matrix(rows: Rows, points: np.ndarray, values: np.ndarray, in_time: bool) -> str | None:
    """Refuses flavours side by side that were taken for a matrix, or says that they may be either."""
    size, names = values.shape[1], rows.names[1:]
    if size == 1:
        return None
    if labels := _element_labels(names, size):
        if labels[1][0] != labels[0][0] and largest(values - values.swapaxes(1, 2)) > PRINTED * largest(
            values
        ):
            raise InputError(
                f"the header lists the matrix column by column, but it would be read row by row; {PICK}"
            )
        return None
    if len(points) < 4:  # too few for a Δ
        return None
    rising = np.argsort(points if in_time else np.abs(points), kind="stable")
    positive = -values[rising] if in_time else 1j * (np.sign(points)[:, None, None] * values)[rising]
    columns = positive.real.reshape(len(points), -1)
    if not _like_diagonals(columns) or not in_time and not _keeps_its_weight(np.abs(points[rising]), columns):
        return None
    choice = (
        f'Set layout="flavours" for {size**2} flavours side by side, or name the code that wrote them; '
        f'set layout="matrix" for the elements of a {size} x {size} matrix, or "retarded" or '
        '"anomalous" for those of such a function'
    )
    if _names_both_spins(names):
        raise InputError(f"the header names spins, but the columns would be read as a matrix. {choice}")
    # Flavours that are nearly alike make a matrix that is nearly allowed, so their spread is the scale.
    spread = largest(columns - columns.mean(axis=1, keepdims=True))
    fault = _fault_as_matrix(positive, in_time)
    if fault > GROSS * spread + PRINTED * largest(columns) + 2 * largest(scatter(positive)):
        raise InputError(f"as a matrix the columns are no Δ, but each alone has the sign of one. {choice}")
    return f"the columns are read as a matrix, but each alone has the sign of a Δ too. {choice}"
