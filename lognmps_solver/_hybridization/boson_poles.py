"""A retarded interaction as a sum of poles, and how a function or a table becomes one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._validation.arrays import check_magnitude, largest
from .forms import MatsubaraData, TauData, call_function
from .frequencies import SIX_DIGITS

SLOWEST = 0.2
"""The least frequency of a fitted pole, in units of T. It is static to one part in a thousand."""
_LOG_STEP = 0.18
"""Between the frequencies of the poles. A pole between two of them is then reproduced to rounding."""
_FAULTY = 0.02
"""The part of an interaction by which noise or a rough continuation may break its properties. What they do
to G then counts as an error of the fit."""
_FLAT, _GONE = 0.7, 1e-3
"""Over the last octave of a table, 1/ν² leaves a quarter. More than the first number is no decay, unless
only the second is left of the largest value."""
_UNRESOLVED = 0.3
"""A table in τ is too coarse if its first step leaves less than this."""
_MOST_POINTS = 4000
"""Of a table in each of its halves. Further ones add nothing to a fit of a hundred poles."""
_FEW_POINTS, _AS_GOOD = 150, 2.0
"""A singular vector must explain more than the noise of so many points, since rounding errors are correlated.
Further poles must lower the squared misfit by more than the other number."""
_OCTAVE, _MARGIN = 4, 8
"""Poles. Without a margin, those at the edge would mimic others by large, opposite strengths."""
_HIGHEST, _VANISHED = 1e12, 1e-6
"""A function is sampled up to the first multiple of T, or until it has fallen to the second number."""


@dataclass(frozen=True, eq=False)
class BosonPoles:
    """D(z) = Σ_k strengths[k] ω_k² / (z² - ω_k²), with real symmetric strengths.

    A boson with the coupling g has the strength 2g²/ω. The poles that stand for a table have either sign.
    """

    frequencies: np.ndarray
    strengths: np.ndarray
    uncertainty: float = 0.0
    """Of any element at low frequency, as far as noise or a coarse mesh leave it open."""

    def __call__(self, z: ArrayLike) -> np.ndarray:
        return np.tensordot(in_frequency(np.ravel(z), self.frequencies), self.strengths, 1)

    @property
    def static(self) -> np.ndarray:
        """D at zero frequency."""
        return -self.strengths.sum(axis=0)

    def __repr__(self) -> str:
        return f"<a function of z with values of shape {self.strengths.shape[1:]}>"


def in_frequency(z: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """[z, pole], for a strength of one."""
    return frequencies**2 / (z[:, None] ** 2 - frequencies**2)


def in_time(beta: float, tau: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """[τ, pole]."""
    decays = np.exp(-np.outer(tau, frequencies)) + np.exp(-np.outer(beta - tau, frequencies))
    return frequencies / 2 * decays / np.expm1(-beta * frequencies)


def twice_integrated(beta: float, tau: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """[τ, pole] of K, where K'' = D and K(0) = K(β) = 0. An atom's G(τ) has the factor exp(-K)."""
    rises = np.expm1(-np.outer(tau, frequencies)) * np.expm1(-np.outer(beta - tau, frequencies))
    return -rises / (2 * frequencies * np.expm1(-beta * frequencies))


def poles_of(given: Any, beta: float, size: int) -> BosonPoles:
    """Of a function or a table for so many operators. What no bosons can give is refused."""
    if isinstance(given, BosonPoles) and given.strengths.shape[1] == size:
        return given
    if isinstance(given, MatsubaraData | TauData):
        if given.values.shape[1] != size:
            n = given.values.shape[1]
            raise InputError(f"the values are {n} x {n}, but there are {size} operators")
        check_magnitude(given.values, "the interaction")
        poles = _of_times(given, beta) if isinstance(given, TauData) else _of_frequencies(given, beta)
    elif callable(given):
        poles = _of_frequencies(_sampled(given, beta, size), beta)
    else:
        raise InputError(f"the values must be a function, MatsubaraData or TauData, not {given!r:.60}")
    used = poles.strengths.any(axis=(1, 2)) if poles.strengths.any() else slice(1)
    _check_signs(poles := BosonPoles(poles.frequencies[used], poles.strengths[used], poles.uncertainty), beta)
    return poles


def _sampled(function: Any, beta: float, size: int) -> MatsubaraData:
    iw = 2j * np.pi / beta * np.unique(np.rint(np.geomspace(1, _HIGHEST, 1000)))
    try:
        values = [call_function(function, np.zeros(1, complex), size)]
    except InputError:  # a formula such as ν log ν may have only a limit there
        values = [call_function(function, _VANISHED * iw[:1], size)]
    for some in np.array_split(iw, 40):
        values.append(call_function(function, some, size))
        if largest(values[-1]) < _VANISHED * max(map(largest, values)):
            break
    check_magnitude(joined := np.concatenate(values), "the interaction")
    return MatsubaraData(np.append(0, iw[: len(joined) - 1]), joined)


def _of_frequencies(data: MatsubaraData, beta: float) -> BosonPoles:
    multiples = np.abs(data.iw.imag) * beta / (2 * np.pi)
    index = np.rint(multiples)
    if (wrong := np.abs(multiples - index) > SIX_DIGITS * (1 + index)).any():
        raise InputError(
            f"{wrong.sum()} of {len(index)} frequencies, such as {data.iw[wrong][0].imag:.6g}, are not "
            f"bosonic Matsubara frequencies 2πn/β of beta = {beta:.6g}"
        )
    order = _thinned(np.argsort(index, kind="stable"))
    nu, values = 2 * np.pi / beta * index[order], _real_symmetric(data.values[order])
    if nu[0] or len(np.unique(nu)) < 4:
        raise InputError("it needs the frequency zero, which gives the screened interaction, and three more")
    last, before = largest(values[-1]), largest(values[np.searchsorted(nu, nu[-1] / 2, "right") - 1])
    if last > max(_FLAT * before, _GONE * largest(values)):
        raise InputError(
            f"it does not decay: it still has the size {last:.3g} at the frequency {nu[-1]:.3g}. Its limit "
            "belongs in h_int, which is the bare interaction; if that is zero, give higher frequencies"
        )
    frequencies = _grid(beta, 3 * nu[-1])
    kernel = in_frequency(1j * nu, frequencies).real
    strengths = _least_squares(kernel, values)
    misfits = np.abs(np.tensordot(kernel, strengths, 1) - values).max(axis=(1, 2))
    if (misfit := misfits.max()) > _FAULTY * largest(values):
        raise InputError(
            f"no bosons can give it: the nearest sum of poles on the real axis is off by {misfit:.3g}"
        )
    return BosonPoles(frequencies, strengths, max(misfits[0], np.sqrt(np.mean(misfits**2))))


def _of_times(data: TauData, beta: float) -> BosonPoles:
    if data.tau.min() < -SIX_DIGITS * beta or data.tau.max() > beta * (1 + SIX_DIGITS):
        raise InputError(f"tau runs from {data.tau.min():g} to {data.tau.max():g}, but beta is {beta:g}")
    depth = np.maximum(np.minimum(data.tau, beta - data.tau), 0.0)
    order = _thinned(np.argsort(depth, kind="stable"))
    depth, values = depth[order], _real_symmetric(data.values[order])
    distinct = depth[np.diff(depth, prepend=-beta) > 1e-12 * beta]
    if len(distinct) < 6 or depth[0] > distinct[1] / 2 or depth[-1] < 0.4 * beta:
        raise InputError(f"it needs six or more times, which must reach from 0 to beta / 2 = {beta / 2:g}")
    if largest(values[depth >= distinct[1]][:2]) < _UNRESOLVED * largest(values[:2]):
        raise InputError(
            f"most of it decays within the first step of {distinct[1]:.3g}, so its integral is unknown; use "
            "more times. A part that does not decay in frequency belongs in h_int"
        )
    frequencies = _grid(beta, 3 / distinct[1])
    kernel = in_time(beta, depth, frequencies)
    strengths = _least_squares(kernel, values)
    misfit = np.tensordot(kernel, strengths, 1) - values
    if np.abs(misfit).mean() > 5 * _FAULTY * np.abs(values).mean():
        raise InputError(
            f"no bosons can give it: it is not smooth, or differs from its mirror image about beta / 2 = "
            f"{beta / 2:g}. The nearest sum of poles on the real axis is off by {largest(misfit):.3g}"
        )
    # Without every other time, noise and a coarse mesh both give another integral.
    fewer = np.searchsorted(distinct, depth, "right") % 2 == 1
    doubt = (_least_squares(kernel[fewer], values[fewer]) - strengths).sum(axis=0)
    return BosonPoles(frequencies, strengths, largest(doubt))


def _thinned(order: np.ndarray) -> np.ndarray:
    """It keeps the first points, where a function changes fastest."""
    if len(order) <= 2 * _MOST_POINTS:
        return order
    spread = np.geomspace(1, len(order), _MOST_POINTS), np.linspace(1, len(order), _MOST_POINTS)
    return order[np.unique(np.rint(spread).astype(int)) - 1]


def _real_symmetric(values: np.ndarray) -> np.ndarray:
    part = (values + values.swapaxes(1, 2)).real / 2
    if (rest := largest(values - part)) > _FAULTY * largest(values):
        raise InputError(
            f"it has an imaginary or antisymmetric part of size {rest:.3g}. Bosons that couple to Hermitian "
            "operators give a real, symmetric matrix"
        )
    return part


def _grid(beta: float, top: float) -> np.ndarray:
    return np.exp(np.arange(np.log(SLOWEST / beta / 8), np.log(top) + _LOG_STEP, _LOG_STEP))


def _least_squares(kernel: np.ndarray, values: np.ndarray) -> np.ndarray:
    """With no wider a range of poles than the values need, and no more of its singular vectors. The rest
    would turn noise into fast or slow bosons. Equal elements stay exactly equal."""
    distinct, which = np.unique(values.reshape(len(values), -1), axis=1, return_inverse=True)
    (q, r), count = np.linalg.qr(kernel), kernel.shape[1]
    parts, rounding = q.T @ distinct, 1e-26 * np.sum(distinct**2)
    outside = np.sum((distinct - q @ parts) ** 2) + rounding

    def fitted(start: int, stop: int) -> tuple[np.ndarray, float]:
        u, sizes, vh = np.linalg.svd(r[:, start:stop])
        along, usable = u.T @ parts, np.count_nonzero(sizes > 1e-13 * sizes[0])
        misfits = outside + np.append(np.cumsum(np.sum(along**2, axis=1)[::-1])[::-1], 0)
        rank = np.argmax(misfits <= (1 + _FEW_POINTS / (len(q) + _FEW_POINTS)) * misfits[usable] + rounding)
        solution = (vh[:rank].T / sizes[:rank]) @ along[:rank]
        return np.pad(solution, ((start, count - stop), (0, 0))), misfits[rank]

    enough = _AS_GOOD * fitted(0, count)[1]
    stop = next(k for k in range(count, 0, -_OCTAVE)[::-1] if fitted(0, k)[1] <= enough)
    stop = min(stop + _MARGIN, count)
    start = next((k for k in range(0, stop, _OCTAVE)[::-1] if fitted(k, stop)[1] <= enough), 0)
    return fitted(max(start - _MARGIN, 0), stop)[0][:, which.ravel()].reshape(-1, *values.shape[1:])


def _check_signs(poles: BosonPoles, beta: float) -> None:
    """Bosons make -D a positive matrix that falls with the frequency, and each of its diagonal elements a sum
    of poles of one sign."""
    from scipy.optimize import nnls

    nu = 2 * np.pi / beta * np.unique(np.rint(np.geomspace(1, beta * poles.frequencies[-1] + 2, 100) - 1))
    values = poles(1j * nu).real
    highest, allowed = np.linalg.eigvalsh(values)[:, -1], _FAULTY * np.linalg.norm(values, 2, (1, 2)).max()
    if highest.max() > allowed:
        raise InputError(
            f"it has the wrong sign: it has the eigenvalue {highest.max():+.3g} at the frequency "
            f"{nu[highest.argmax()]:.3g}. Bosons only lower an interaction, so give U(iν) - U(∞), with the "
            "bare U(∞) in h_int"
        )
    kernel, axes = in_frequency(1j * nu, _grid(beta, 10 * nu[-1])).real, np.linalg.eigh(values[0])[1]
    for column in np.einsum("ak,wab,bk->kw", axes, values, axes):
        if (misfit := largest(kernel @ nnls(kernel, column, maxiter=10**4)[0] - column)) > allowed:
            raise InputError(
                f"no bosons can give it: part of its spectrum has the wrong sign, and the nearest bosons are "
                f"off by {misfit:.3g}"
            )
