"""Checks one block's hybridization function and removes its rounding noise.

The checks tell mistakes from statistical noise: a deviation is refused only if it is both
large and well above the scatter of the data. Smaller ones show in the error of the bath fit.
"""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._errors import ConvergenceWarning, InputError
from .._tables.columns import WAY_IN
from .._validation.arrays import adjoint, check_magnitude, hermitian_part, largest, real_if_possible, scatter
from .bath import Bath
from .continuum import Continuum
from .digits import rounding_steps
from .forms import Delta, DeltaFunction, MatsubaraData, TauData, call_function
from .frequencies import INDEX_HINT, SIX_DIGITS, log_frequencies, matsubara, matsubara_index
from .misreading import check_parts, growth_hint

ROUNDING = 1e-8
"""Relative size below which an imaginary part or an off-diagonal element is rounding noise."""

GROSS = 0.05
"""Relative size above which an unphysical part of Δ is a mistake, if noise does not explain it."""

FAINT = 3e-4
"""Size relative to G0⁻¹ below which a Δ taken from G0 may be all error, as in the atomic limit."""

SMALL_CONSTANT = 1e-3
"""A constant in Δ below this fraction of its size is what a tail fit leaves, and is not refused."""

DOUBTFUL = 3e-3
"""Uncertainty of a level taken from G0, relative to the energy scale, above which there is a warning. Its Δ
may therefore keep a constant of this size."""

_ROUND = 0.11
"""A last digit above this part of the spacing of a mesh is no rounding."""

_FREQUENCY_SIGN = "Im Δ(iω) must be negative for ω > 0"

_POSITIVE_IN_FREQUENCY = (
    "Positive data may be -Δ(iω), or Δ(-iω) as in w2dynamics, and the two give mirrored baths: read a table "
    'of the first with `negate`, and of the second with `reverse` or layout="w2dynamics". If Im comes before '
    "Re, swap them with `columns`"
)

_POSITIVE_IN_TIME = (
    "Positive data may be -Δ(τ), or the reversed -Δ(β - τ) as in w2dynamics, and the two give mirrored "
    "baths: read a table of the first with `negate`, and of the second with `negate` and `reverse` or "
    'layout="w2dynamics"'
)

_SIDE_BY_SIDE = 'if a table has flavours side by side and not one matrix, set layout="flavours"'


class FromWeissField(MatsubaraData):
    """A Δ that is the difference of larger numbers, and so carries their error however small it is."""


@dataclass
class Cleaning:
    """The scales by which one block is judged, and what was done to it."""

    beta: float
    size: int
    energy: float
    removed: float = 0.0
    constant: np.ndarray = field(default_factory=lambda: np.zeros(()))

    def note(self, change: np.ndarray) -> None:
        self.removed = max(self.removed, largest(change))


def negligible_energy(beta: float, energy: float) -> float:
    """Rounding noise on the scale `energy` that is also far below the temperature."""
    return min(ROUNDING * energy, 1e-4 / beta)


def clean_delta(delta: Any, job: Cleaning) -> Delta:
    """`delta` in canonical form: sorted, on exact positive frequencies, with exact zeros."""
    if delta is None:
        return None
    if isinstance(delta, Bath):
        _check_size(len(delta.couplings), job, tabulated=False)
        return _clean_bath(delta, job)
    if isinstance(delta, MatsubaraData):
        _check_size(delta.values.shape[1], job)
        return _clean_matsubara(delta, job)
    if isinstance(delta, TauData):
        _check_size(delta.values.shape[1], job)
        return _clean_tau(delta, job)
    if callable(delta) and not hasattr(delta, "mesh"):
        return _clean_function(delta, job)
    raise InputError(
        "expected MatsubaraData(iw, values), TauData(tau, values), Bath(energies, couplings), "
        f"a function of z or None, not {type(delta).__name__}"
    )


def _check_size(size: int, job: Cleaning, tabulated: bool = True) -> None:
    if size != job.size:
        hint = "; `flavours` picks those of one block from a table" * (tabulated and size > job.size)
        raise InputError(f"its shape is {size} x {size}, but that of h_loc0 is {job.size} x {job.size}{hint}")


def _clean_bath(bath: Bath, job: Cleaning) -> Bath:
    v = bath.couplings
    check_magnitude(max(largest(bath.energies), largest(v)), "it")
    if bath._continuum:
        _check_resolution(bath, bath._continuum, job)
    noise = negligible_energy(job.beta, max(job.energy, largest(v)))
    if largest(v.imag) > noise:  # the phase of a bath mode means nothing
        rotated = v * np.exp(-1j * np.angle(v[np.abs(v).argmax(axis=0), np.arange(v.shape[1])]))
        v = rotated if largest(rotated.imag) <= noise else v
    cleaned = v.real if largest(v.imag) <= noise else v
    cleaned = np.where(np.abs(cleaned) < np.minimum(noise, ROUNDING * np.abs(v).max(axis=0)), 0, cleaned)
    job.note(cleaned - v)
    if np.array_equal(cleaned, bath.couplings):  # blocks then share a large bath
        return bath
    result = Bath(bath.energies, cleaned)
    result._continuum = bath._continuum
    return result


def _check_resolution(bath: Bath, continuum: Continuum, job: Cleaning) -> None:
    w = np.pi / job.beta
    doubt = largest(continuum.interpolation_error(w) / (w + np.abs(np.diagonal(bath([1j * w])[0]))))
    if doubt > DOUBTFUL:
        message = (
            f"the real frequencies of Δ are too coarse for beta = {job.beta:g}: another interpolation than "
            f"the linear one would move Δ(iω₀) by about {doubt:.1%}, which no error bar includes"
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=5)


def _merge(points: np.ndarray, values: np.ndarray, complaint: str) -> tuple[np.ndarray, np.ndarray]:
    """Sorts by point and averages repeated points, whose values must agree within the noise."""
    order = np.argsort(points, kind="stable")
    unique, starts, counts = np.unique(points[order], return_index=True, return_counts=True)
    values = values[order]
    if len(unique) == len(points):
        return unique, values
    mean = np.add.reduceat(values, starts) / counts[:, None, None]
    _check_agreement(values[starts], mean, complaint)
    return unique, mean


def _check_agreement(values: np.ndarray, cleaned: np.ndarray, complaint: str) -> None:
    """`complaint` has braces where the size of the disagreement goes."""
    change = values - cleaned
    for part in (slice(0, 1), slice(0, 8), slice(None)):
        noise = scatter(change[:32] if part.stop else change)
        excess = np.abs(change[part].mean(axis=0)) - 8 * noise / np.sqrt(len(change[part]))
        if excess.max() > GROSS / 2 * largest(values) + ROUNDING:
            raise InputError(complaint.format(f"(off by up to {2 * largest(change):.3g})"))


def _structure(values: np.ndarray, noise: float) -> tuple[np.ndarray, bool]:
    """Which elements exceed rounding noise, and whether Δ is symmetric, as a real bath makes it."""
    peak = np.abs(values).max(axis=0)
    connected = np.maximum(peak, peak.T) > noise
    np.fill_diagonal(connected, np.diag(peak) > 1e-5 * noise)
    return connected, largest(values - values.swapaxes(1, 2)) <= 2 * noise


def _without_rounding(values: np.ndarray, noise: float, job: Cleaning) -> np.ndarray:
    connected, symmetric = _structure(values, noise)
    cleaned = connected * ((values + values.swapaxes(1, 2)) / 2 if symmetric else values)
    job.note(cleaned - values)
    return cleaned


def _check_sign(positive: np.ndarray, floor: np.ndarray, rule: str, readings: str = "") -> None:
    """Refuses Hermitian matrices that should be positive and are not, in averages over octaves.

    `readings` says what data of the opposite sign may be.
    """
    diagonal = np.einsum("mii->mi", positive).real
    peak = np.abs(diagonal).max(axis=0)
    negative = (diagonal < 0).mean(axis=0) > 0.95
    if np.any(negative & (np.abs(diagonal) > floor[:, None]).any(axis=0) & (peak > GROSS * peak.max())):
        raise InputError(f"it has the wrong sign: {rule}" + f". {readings}" * bool(readings))
    scale = np.sqrt(peak + 1e-3 * largest(positive) + floor.min())
    scaled = positive / np.outer(scale, scale)
    for start in 2 ** np.arange(len(positive).bit_length()) - 1:
        octave = slice(start, 2 * start + 1)
        noise = np.linalg.norm(scatter(scaled[max(0, start - 16) : 2 * start + 32]))
        allowed = GROSS + 8 * noise / np.sqrt(len(scaled[octave])) + floor[octave].max() / scale.min() ** 2
        if np.linalg.eigvalsh(scaled[octave].mean(axis=0))[0] < -allowed:
            hint = f"; {_SIDE_BY_SIDE}" * (len(peak) > 1 and bool(readings))
            if readings and diagonal.mean(axis=0).min() < -GROSS * np.abs(diagonal).mean():
                hint = f". {readings}"
            raise InputError(f"it has the wrong sign, in part or in whole, and is not causal: {rule}{hint}")


def _constant_term(w: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The limit of the Hermitian part at infinite frequency, where the data leave no doubt of it.

    A pole above the highest frequency also looks like a constant, but it adds a term in ω².
    """
    tail = np.flatnonzero(w >= min(w[-1] / 4, w[-min(len(w), 12)]))
    tail = tail[:: 1 + len(tail) // 2000]
    if len(tail) < 12:
        return np.zeros(values.shape[1:])
    x, y = (w[tail] / w[-1]) ** 2, hermitian_part(values[tail]).reshape(len(tail), -1)
    estimates = []
    for order in (3, 4):
        basis = np.column_stack([x**0, x, *((x[0] / x) ** k for k in range(1, order))])
        inverse = np.linalg.pinv(basis)
        fit = inverse @ y
        spread = np.linalg.norm(y - basis @ fit, axis=0) / np.sqrt(len(x) - order - 1)
        estimates.append((fit[:2], np.outer(np.linalg.norm(inverse[:2], axis=1), spread)))
    ((first, _), (first_error, _)), ((constant, slope), (error, slope_error)) = estimates
    certain = (np.abs(first) > 10 * first_error) & (
        np.abs(constant - first) < 0.05 * np.abs(first) + 3 * error
    )
    # Noise can hide that term. It is given the benefit of the doubt only once Im Δ is seen to decay.
    damping = -np.einsum("mii->m", values[tail]).imag
    early, late = (part.mean() for part in np.array_split(damping, 2))
    decays = early - 1.2 * abs(late) > 10 * scatter(damping) / np.sqrt(len(tail))
    hidden = 3 * np.minimum(slope_error, 0.1 * np.abs(constant)) if decays else 0.0
    certain &= np.abs(slope) < 3e-3 * np.abs(constant) + hidden
    return hermitian_part(np.where(certain, constant, 0).reshape(values.shape[1:]))


def _check_frequency_data(
    w: np.ndarray, values: np.ndarray, noise: float, job: Cleaning, faint: float = 0.0, readings: str = ""
) -> None:
    """Checks sign and decay, and records a small constant term for h_loc0 to take over."""
    constant = _constant_term(w, values)
    level_doubt = DOUBTFUL * job.energy if faint else 0.0
    if largest(constant) > max(SMALL_CONSTANT * largest(values), noise, level_doubt):
        raise InputError(
            f"it tends to a constant of size {largest(constant):.3g} at infinite frequency, but must decay "
            "to zero: move the constant to h_loc0"
        )
    if largest(constant) > noise:
        job.constant = real_if_possible(np.where(np.abs(constant) > noise, constant, 0))
    floor = noise + 1e-5 * (w - w[0]) + faint * np.hypot(w, job.energy)
    if growth := growth_hint(w, values) or "check the sign and normalisation of G0" * (faint > 0):
        _check_sign(hermitian_part(1j * values), floor, f"{_FREQUENCY_SIGN}; {growth}")
    else:
        _check_sign(hermitian_part(1j * values), floor, _FREQUENCY_SIGN, readings)


def _rounding_of(values: np.ndarray, job: Cleaning) -> float:
    return negligible_energy(job.beta, max(job.energy, largest(values)))


def _printing_error(points: np.ndarray) -> np.ndarray:
    """Half the last digit, unless the points are round numbers themselves, as an index or 0, 0.1, 0.2 are."""
    steps, gaps = rounding_steps(points, scaled=False), np.diff(np.unique(points))
    return np.where(steps <= _ROUND * np.median(gaps), steps / 2, 0.0) if len(gaps) else steps


def _clean_matsubara(data: MatsubaraData, job: Cleaning) -> MatsubaraData:
    try:
        index = matsubara_index(job.beta, data.iw, _printing_error(data.iw.imag))
    except InputError as error:
        raise InputError(f"{error}; {WAY_IN}") from None
    folded = np.where((index < 0)[:, None, None], adjoint(data.values), data.values)
    complaint = (
        "Δ(-iω) is not the Hermitian conjugate of Δ(iω) {}; if a table has Im before Re, and not Re before "
        "Im, swap them with `columns`" + f"; {_SIDE_BY_SIDE}" * (job.size > 1)
    )
    if index.min() >= 0:
        complaint = "a frequency is repeated with different values {}"
    index = np.where(index < 0, -1 - index, index)
    unique, values = _merge(index, folded, complaint)
    job.note(folded - values[np.searchsorted(unique, index)])
    w, noise = matsubara(job.beta, unique), _rounding_of(values, job)
    values = _without_rounding(values, noise, job)
    if isinstance(data, FromWeissField):
        _check_frequency_data(w, values, noise, job, FAINT)
    else:
        check_parts(w, values, noise)
        _check_frequency_data(w, values, noise, job, readings=_POSITIVE_IN_FREQUENCY)
    return MatsubaraData(1j * w, values - job.constant)


def _check_times(tau: np.ndarray, beta: float) -> None:
    """Refuses distinct, ascending times that are not a grid from 0 to β."""
    slack = SIX_DIGITS * beta + _printing_error(tau).max()
    counted = bool((np.diff(tau) == 1).all() and tau[0] in (0, 1))
    span, hint = (
        f"tau runs from {tau[0]:.6g} to {tau[-1]:.6g}",
        f"; {INDEX_HINT}" if counted else f"; {WAY_IN}",
    )
    if tau[0] < -slack or tau[-1] > beta + slack:
        raise InputError(f"{span}, outside 0 to beta = {beta:.6g}{hint}")
    if len(tau) < 4:
        raise InputError(f"{len(tau)} times are too few to determine a bath")
    gap = max(tau[0], beta - tau[-1])
    if gap > 1.5 * np.diff(tau).max() + slack:
        raise InputError(f"{span}, but must cover 0 to beta = {beta:.6g}{hint}")
    if counted and gap > slack:
        message = (
            f"{span} in steps of 1, which are taken for times just short of 0 to beta = {beta:.6g}{hint}"
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=5)


def _clean_tau(data: TauData, job: Cleaning) -> TauData:
    beta = job.beta
    _check_times(np.unique(data.tau), beta)
    tau, values = _merge(
        np.clip(data.tau, 0, beta), data.values, "a time is repeated with different values {}"
    )
    uniform = np.linspace(0, beta, len(tau))
    slack = SIX_DIGITS * uniform + min(1e-6, 0.01 * uniform[1]) + _printing_error(data.tau).max()
    if np.all(np.abs(tau - uniform) <= slack):
        tau = uniform
    hermitian = hermitian_part(values)
    for ends in (slice(None), slice(None, None, -1)):
        _check_agreement(values[ends], hermitian[ends], "Δ(τ) is not Hermitian {}; " + _SIDE_BY_SIDE)
    job.note(hermitian - values)
    noise = max(ROUNDING * largest(values), negligible_energy(beta, job.energy) / beta)
    values = real_if_possible(_without_rounding(hermitian, noise, job))
    for from_end in (values, values[::-1]):
        _check_sign(
            -from_end, np.full(len(tau), noise), "the diagonal of Δ(τ) must be negative", _POSITIVE_IN_TIME
        )
    return TauData(tau, values)


def _clean_function(function: Any, job: Cleaning) -> DeltaFunction:
    first = call_function(function, 1j * matsubara(job.beta, np.arange(job.size + 1)), job.size)
    check_magnitude(first, "it")
    top = 1e5 * max(job.energy, min(largest(first), np.sqrt(largest(first) / job.beta) * 1e3))
    w = log_frequencies(job.beta, top, 0.1)
    values = call_function(function, 1j * w, job.size)
    noise = _rounding_of(values, job)
    connected, symmetric = _structure(values, noise)
    _check_frequency_data(w, _without_rounding(values, noise, job), noise, job)
    return DeltaFunction(function, connected, symmetric, job.constant, top)
