"""The normal Δ of two blocks and their anomalous Δ as one Nambu matrix, and back.

For ψ = (c_a, c†_b) it is [[Δ_a(z), A(z)], [A(z*)†, -Δ_b(-z)ᵀ]], or [[Δ_a(τ), A(τ)], [A(τ)†, Δ_b(β - τ)ᵀ]].
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError
from .._validation.arrays import adjoint, largest, scatter
from .bath import Bath, empty_bath
from .bath_pairing import BathPairing, gapped_band, nambu_bath
from .cleaning import Cleaning, _printing_error, clean_delta
from .forms import Delta, DeltaFunction, MatsubaraData, TauData, call_function
from .frequencies import SIX_DIGITS, log_frequencies, matsubara, matsubara_index
from .misreading import NOISIEST, STEP, SUSPECT

_POLARISED = 0.01
"""Relative difference of the two normal Δ from which their pairs are no singlets. A smaller one, such as a
loop's error, shows in the error of the fit."""
_SPAN = 1e4
"""Of the frequencies at which a function's causality is tried, in energy scales. It has decayed by then."""


def nambu_delta(first: Delta, second: Delta, anomalous: Any, job: Cleaning) -> Delta:
    """From the two clean normal Δ and the anomalous one as it was given. `job` is that of the whole."""
    joined = _joined(first, second, anomalous, job.beta, job.size // 2)
    try:
        delta = clean_delta(joined, job)
    except InputError as error:
        if "constant" in str(error):
            raise InputError(str(error).replace("h_loc0", "pair_field")) from None
        if "sign" in str(error):
            raise InputError(_acausal(anomalous)) from None
        raise
    if isinstance(delta, MatsubaraData):
        _check_causality(delta.iw.imag, delta.values, anomalous)
    elif isinstance(delta, DeltaFunction):
        w = log_frequencies(job.beta, _SPAN * job.energy, 0.1)
        _check_causality(w, delta(1j * w), anomalous)
    return delta


def parts_of(delta: Delta, size: int, beta: float) -> tuple[Delta, Delta, Any]:
    """The inverse of `nambu_delta`, for blocks of this size."""
    a, b = slice(size), slice(size, None)
    if isinstance(delta, Bath):
        e, v = delta.energies, delta.couplings
        return Bath(e, v[a]), Bath(-e, v[b].conj()), _Corner(delta, a, b)
    if isinstance(delta, MatsubaraData):
        iw, x = delta.iw, delta.values
        both = MatsubaraData(np.append(-iw[::-1], iw), np.concatenate([adjoint(x[::-1]), x])[:, a, b])
        return MatsubaraData(iw, x[:, a, a]), MatsubaraData(iw, -x[:, b, b].conj()), both
    if isinstance(delta, TauData):
        tau, x = delta.tau, delta.values
        second = TauData(beta - tau[::-1], x[::-1, b, b].conj())
        return TauData(tau, x[:, a, a]), second, TauData(tau, x[:, a, b])
    if delta is None:
        return None, None, None
    plain = np.ones((size, size), bool), False, np.zeros(()), delta.top
    first, holes = (DeltaFunction(_Corner(delta, rows, rows), *plain) for rows in (a, b))
    return first, DeltaFunction(_Holes(holes), *plain), _Corner(delta, a, b)


@dataclass(frozen=True, eq=False)
class _Corner:
    delta: Bath | DeltaFunction
    rows: slice
    columns: slice

    def __call__(self, z: Any) -> np.ndarray:
        return self.delta(z)[:, self.rows, self.columns]


@dataclass(frozen=True, eq=False)
class _Holes:
    """-Δ(-z)ᵀ, for which Δ is called on the same side of the real axis."""

    delta: Bath | DeltaFunction

    def __call__(self, z: Any) -> np.ndarray:
        return -self.delta(-np.conj(z)).conj()


@dataclass(frozen=True, eq=False)
class _NambuFunction:
    first: Bath | DeltaFunction
    holes: _Holes
    anomalous: Callable[[Any], Any] | None

    def __call__(self, z: Any) -> np.ndarray:
        points = np.asarray(z, dtype=complex).ravel()
        first = self.first(points)
        above, below = (_called(self.anomalous, x, first.shape[1]) for x in (points, points.conj()))
        return np.block([[first, above], [adjoint(below), self.holes(points)]])


def _called(function: Callable[[Any], Any] | None, z: np.ndarray, size: int) -> np.ndarray:
    return np.zeros((len(z), size, size)) if function is None else call_function(function, z, size)


def _joined(first: Delta, second: Delta, anomalous: Any, beta: float, size: int) -> Any:
    if isinstance(anomalous, MatsubaraData | TauData):
        if (given := anomalous.values.shape[1]) != size:
            raise InputError(f"its shape is {given} x {given}, but that of each block is {size} x {size}")
    elif (
        isinstance(anomalous, Bath)
        or hasattr(anomalous, "mesh")
        or not (anomalous is None or isinstance(anomalous, BathPairing) or callable(anomalous))
    ):
        raise InputError(
            "expected MatsubaraData(iw, values), TauData(tau, values), BathPairing(gaps), a function of z or "
            f"None, not {type(anomalous).__name__}"
        )
    if first is second is anomalous is None:
        return None
    a, b = first or empty_bath(size), second or empty_bath(size)
    if isinstance(a, Bath) and isinstance(b, Bath) and isinstance(anomalous, BathPairing | None):
        return nambu_bath(a, b, anomalous)
    if isinstance(anomalous, BathPairing):
        return gapped_band(a, b, anomalous, beta)
    if any(isinstance(each, TauData) for each in (a, b, anomalous)):
        return _in_time(first, second, anomalous, beta, size)
    if any(isinstance(each, MatsubaraData) for each in (a, b, anomalous)):
        return _in_frequency(a, b, anomalous, beta, size)
    assert isinstance(a, Bath | DeltaFunction) and isinstance(b, Bath | DeltaFunction)
    _called(anomalous, 1j * matsubara(beta, np.arange(-size, size)), size)  # for a short message
    return _NambuFunction(a, _Holes(b), anomalous)


def _in_time(first: Delta, second: Delta, anomalous: Any, beta: float, size: int) -> TauData:
    if not all(isinstance(each, TauData | None) for each in (first, second, anomalous)):
        raise InputError("if one of the two normal Δ and the anomalous Δ is a table in τ, all three must be")
    tables: list[Any] = [first, second, anomalous]
    if isinstance(second, TauData):
        tables[1] = TauData(beta - second.tau, second.values.conj())
    tau, parts = np.sort(next(each for each in tables if each).tau), []
    for table in tables:
        if table is None:
            parts.append(np.zeros((len(tau), size, size)))
            continue
        order, slack = np.argsort(table.tau), SIX_DIGITS * beta + _printing_error(table.tau).max()
        if len(order) != len(tau) or largest(table.tau[order] - tau) > slack:
            raise InputError("it needs the times of both normal Δ, and they must be symmetric about β/2")
        parts.append(table.values[order])
    return TauData(tau, np.block([[parts[0], parts[2]], [adjoint(parts[2]), parts[1]]]))


def _in_frequency(first: Any, second: Any, anomalous: Any, beta: float, size: int) -> MatsubaraData:
    tables = [each for each in (anomalous, first, second) if isinstance(each, MatsubaraData)]
    indices = [matsubara_index(beta, each.iw, _printing_error(each.iw.imag)) for each in tables]
    index, *others = (np.unique(np.maximum(each, -1 - each)) for each in indices)
    if not all(np.array_equal(index, other) for other in others):
        raise InputError("the tables of the two normal Δ and the anomalous Δ must have the same frequencies")
    iw = 1j * matsubara(beta, index)
    a, b = (each.values if isinstance(each, MatsubaraData) else each(iw) for each in (first, second))
    if not isinstance(anomalous, MatsubaraData):
        above, below = _called(anomalous, iw, size), _called(anomalous, -iw, size)
    else:
        above, below = _both_signs(indices[0], anomalous.values, len(index), a, b)
    return MatsubaraData(iw, np.block([[a, above], [adjoint(below), -b.conj()]]))


def _both_signs(
    index: np.ndarray, values: np.ndarray, count: int, first: np.ndarray, second: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A(iω) and A(-iω) at the `count` ascending ω > 0. Of singlets, each is the other's transpose."""
    if len(np.unique(index)) < len(index):
        raise InputError("a frequency is repeated")
    order = np.argsort(index)
    above, below = values[order[index[order] >= 0]], values[order[index[order] < 0]][::-1]
    if len(above) == len(below) == count:
        return above, below
    if len(above) and len(below):
        raise InputError("it must have each frequency with both signs, or all of them with one sign")
    noise = min(largest(scatter(first - second)), NOISIEST * largest(first))
    if largest(first - second) > _POLARISED * largest(first) + 6 * noise:
        raise InputError(
            "it needs frequencies of both signs: the normal Δ of the two blocks differ, so its values at -iω "
            "do not follow from those at iω"
        )
    return (above, above.swapaxes(1, 2)) if len(above) else (below.swapaxes(1, 2), below)


def _check_causality(w: np.ndarray, values: np.ndarray, anomalous: Any) -> None:
    """A real A does not show in Im Δ at any one frequency, but does in Pick's matrix: see `misreading`."""
    targets = np.geomspace(w[0], w[-1], 2 + int(np.log(w[-1] / w[0]) / np.log(STEP)))
    rows = np.unique(np.minimum(np.searchsorted(w, targets), len(w) - 1))
    x, size = w[rows], values.shape[1]
    kernel = (np.sqrt(x[:, None] * x) / (x[:, None] + x))[:, :, None, None]

    def fault(y: np.ndarray) -> float:
        pick = (1j * (y[:, None] - adjoint(y)) * kernel).swapaxes(1, 2).reshape(len(x) * size, -1)
        return -float(np.linalg.eigvalsh(pick)[0])

    normal = values[rows] * np.kron(np.eye(2), np.ones((size // 2, size // 2)))
    noise = 0.0 if callable(anomalous) else min(largest(scatter(values)), NOISIEST * largest(values))
    if fault(values[rows]) - fault(normal) > SUSPECT * largest(values) + 6 * np.sqrt(size) * noise:
        raise InputError(_acausal(anomalous))


def _acausal(anomalous: Any) -> str:
    hint = ""
    if callable(anomalous):
        hint = ", or its function takes the wrong branch below the real axis"
    elif isinstance(anomalous, MatsubaraData) and len(np.unique(np.sign(anomalous.iw.imag))) == 1:
        hint = ", or the pairs are no singlets, which needs frequencies of both signs"
    return f"the Nambu matrix is not causal: the anomalous Δ is more than the normal ones allow{hint}"
