"""Sums over all Matsubara frequencies, from the lowest ones and the tail that those show."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ConvergenceWarning, InputError
from .._hybridization.frequencies import matsubara, matsubara_index
from .._tensors.tensor import Array
from .._validation.arrays import adjoint, finite_array, largest, positive_number

_FEWEST = 16
"""Positive frequencies, so that the fit has some to spare."""
_WINDOW = 0.3
"""The tail is fitted from this part of the highest frequency on. A narrower window amplifies noise."""
_MOST_TERMS = 10
"""Of the even and of the odd part of the tail. With more, rounding outweighs the gain."""
_DECAY = 0.6
"""Across the window a tail falls to `_WINDOW` of its size or less. One that keeps twice that is none."""
_SIGNIFICANT = 3.0
"""A fitted coefficient counts as wrong if it is off by this many times its own error."""
_ROUNDING = 1e-12


def matsubara_sum(
    beta: float, iw: ArrayLike, values: ArrayLike, *, moments: Any = (), tolerance: float = 1e-5
) -> Any:
    """T Σ_n exp(iω_n 0⁺) f(iω_n) over all fermionic frequencies, for an f that decays as 1/iω or faster.

    For G that is the density matrix, [i, j] = <c†_j c_i>. Tr ΣG gives twice the energy of a two-body
    interaction. The frequencies beyond `iw` are summed in closed form, from a fit of the tail.

    Args:
        beta: The inverse temperature.
        iw: The imaginary numbers iπ(2n + 1)/β, from n = 0 on without gaps, or those and their negatives.
            The highest should be about ten times the largest energy in f.
        values: f, as (len(iw), ...). The result has the shape of the other axes. Without negative
            frequencies, f(-iω) = f(iω)† is assumed, and two last axes of equal length are a matrix. So take
            the trace of a product first, and give the k points of a scalar one axis.
        moments: Any known coefficients of 1/iω, 1/(iω)², ..., in this order. Each is broadcast against the
            result, and a number stands for that multiple of the identity if f is a matrix.
        tolerance: A `ConvergenceWarning` is given if the tail leaves a larger error than this, relative to
            the largest element of the 1/iω term or of T Σ |f(iω) + f(-iω)| / 2. A faint line far above the
            frequencies shows only if the first moment is given.

    >>> iw = 1j * np.pi / 10.0 * (2 * np.arange(500) + 1)
    >>> g_k = 1 / (iw[:, None] - np.array([-0.1, 0.0, 0.2]))
    >>> ls.matsubara_sum(10.0, iw, g_k).round(8)
    array([0.73105858, 0.5       , 0.11920292])
    """
    beta, tolerance = positive_number(beta, "beta"), positive_number(tolerance, "tolerance")
    even, odd = _parts(matsubara_index(beta, iw), finite_array(values, "values"))
    known, shape = _checked_moments(moments, even.shape[1:]), even.shape[1:]
    w, even, odd = matsubara(beta, np.arange(len(even))), *(x.reshape(len(x), -1) for x in (even, odd))
    first = int(_WINDOW * len(w))
    if largest(even[-1] + odd[-1]) > _DECAY * largest(even[first:] + odd[first:]):
        raise InputError(
            f"values do not decay by the highest frequency, {w[-1]:.3g}: subtract their constant, such as "
            "the Hartree term of Σ, or give frequencies well beyond all energies"
        )
    beyond, error = _settled(_even_tails(w, even, known[1::2]) * 2 / beta)
    jump, jump_error = _limit(w, 1j * w[:, None] * odd)
    constant, constant_error = _limit(w, even)
    # A constant c is what a line of weight c E looks like from far below its energy E.
    error += 2 * w[-1] * max(largest(constant) - _SIGNIFICANT * constant_error, 0.0)
    scale = max(largest(jump), largest(np.abs(even).sum(axis=0)) * 2 / beta)
    if known:
        jump, jump_error = known[0], max(largest(jump - known[0]) - _SIGNIFICANT * jump_error, 0.0)
    if (error := error + jump_error / 2) > tolerance * scale:
        causes = "give more frequencies, unless the values are noisy or tend to a constant"
        causes += ", or check the moments" * bool(known)
        causes += "; the last two axes were read as a matrix with f(-iω) = f(iω)†" * _is_matrix(shape)
        message = f"the tail leaves the Matsubara sum uncertain by about {error:.1e}: {causes}"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    total = (even.sum(axis=0) * 2 / beta + beyond + jump / 2).reshape(shape)
    return (total.real if largest(total.imag) <= _ROUNDING * scale else total)[()]


def _is_matrix(shape: tuple[int, ...]) -> bool:
    return len(shape) > 1 and shape[-1] == shape[-2] > 1


def _parts(index: Array, values: Array) -> tuple[Array, Array]:
    """The even and the odd part of f, at the positive frequencies in ascending order."""
    if values.shape[:1] != index.shape:
        raise InputError(f"values must have the {len(index)} frequencies first, not the shape {values.shape}")
    order, count = np.argsort(index), int(np.sum(index >= 0))
    if len(index) not in (count, 2 * count) or np.any(index[order] != np.arange(count - len(index), count)):
        raise InputError(
            "iw must hold each Matsubara frequency once, from the first to the highest, and either all of "
            "their negatives or none; if there are gaps, check beta"
        )
    if count < _FEWEST:
        raise InputError(f"a tail needs at least {_FEWEST} positive frequencies, not {count}")
    upper = values[order[-count:]]
    if len(index) > count:
        lower = values[order[count - 1 :: -1]]
    else:
        lower = adjoint(upper) if _is_matrix(values.shape[1:]) else upper.conj()
    return (upper + lower) / 2, (upper - lower) / 2


def _checked_moments(moments: Any, shape: tuple[int, ...]) -> list[Array]:
    if not isinstance(moments, list | tuple) and not np.ndim(moments):
        raise InputError(f"moments must be a list that starts with that of 1/iω, not {moments!r:.60}")
    known = []
    for moment in (finite_array(each, "each of moments") for each in moments):
        full = moment * np.eye(shape[-1]) if _is_matrix(shape) and not moment.ndim else moment
        try:
            known.append(np.broadcast_to(full, shape).ravel())
        except ValueError:
            raise InputError(
                f"a moment of shape {moment.shape} does not suit sums of shape {shape}"
            ) from None
    return known


def _fits(w: Array, values: Array, powers: Array, reading: Array) -> Array:
    """Fits Σ c_k (w[-1] / w)^powers[k] with ever more terms, and gives `reading` · c of each."""
    window = slice(int(_WINDOW * len(w)), None)
    q, r = np.linalg.qr((w[-1] / w[window, None]) ** powers)
    return np.cumsum(np.linalg.solve(r.T, reading)[:, None] * (q.T @ values[window]), axis=0)


def _even_tails(w: Array, even: Array, known: list[Array]) -> Array:
    """Estimates of the sum of the even part over the positive frequencies beyond w."""
    from scipy.special import zeta

    powers, count = 2.0 * np.arange(1, len(known) + _MOST_TERMS + 1), len(known)
    sums = zeta(powers, len(w) + 0.5) * (len(w) - 0.5) ** powers
    terms = np.reshape(known, (count, even.shape[1])) / (1j * w[-1]) ** powers[:count, None]
    rest = even - (w[-1] / w[:, None]) ** powers[:count] @ terms
    return sums[:count] @ terms + _fits(w, rest, powers[count:], sums[count:])


def _limit(w: Array, values: Array) -> tuple[Array, float]:
    """What a series in 1/ω² tends to, and the error of that."""
    return _settled(_fits(w, values, 2.0 * np.arange(_MOST_TERMS), np.eye(_MOST_TERMS)[0]))


def _settled(estimates: Array) -> tuple[Array, float]:
    """The estimate that the next two terms change least, and that change."""
    changes = np.abs(np.diff(estimates, axis=0)).max(axis=1, initial=0.0)
    errors = changes[:-1] + changes[1:]
    return estimates[np.argmin(errors) + 1], float(errors.min())
