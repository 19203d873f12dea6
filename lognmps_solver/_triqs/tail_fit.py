"""CT-HYB's fit of a series in 1/iω, for scripts that call it themselves. No solve needs it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import InputError
from .._tensors.tensor import Array
from .._validation.arrays import adjoint, checked_integer, finite_array
from .containers import kind_of, points

_DEFAULT_ORDER = 3
_DEFAULT_START = 0.8
"""CT-HYB's defaults: the highest power, and where on the mesh the window begins."""


def tail_fit(
    Sigma_iw: Any,
    fit_min_n: int | None = None,
    fit_max_n: int | None = None,
    fit_min_w: float | None = None,
    fit_max_w: float | None = None,
    fit_max_moment: int | None = None,
    fit_known_moments: Mapping[str, Any] | None = None,
) -> Any:
    """Fits Hermitian moments to a BlockGf in a window, and puts their series in place from its start on.

    The window is given by Matsubara indices, or by frequencies, which take precedence. By default it is the
    last fifth of the mesh, and the series ends with 1/(iω)³. `fit_known_moments` holds each block's first
    moments, as a solver's `Sigma_moments` does. Returns `Sigma_iw`.
    """
    if type(Sigma_iw).__name__ != "BlockGf" or kind_of(Sigma_iw.mesh) != "MeshImFreq":
        raise InputError("tail_fit needs a BlockGf on a MeshImFreq")
    iw, beta = points(Sigma_iw.mesh), Sigma_iw.mesh.beta
    if "Fermion" not in str(Sigma_iw.mesh.statistic) or iw[0].imag > 0:
        raise InputError("tail_fit needs a fermionic mesh with negative frequencies")
    count = len(iw) // 2
    start = _index(fit_min_n, fit_min_w, beta, "fit_min", int(_DEFAULT_START * count))
    stop = min(_index(count - 1 if fit_max_n == -1 else fit_max_n, fit_max_w, beta, "fit_max", count), count)
    order = _DEFAULT_ORDER if fit_max_moment is None else checked_integer(fit_max_moment, "fit_max_moment", 0)
    # As in TRIQS, the positive half of the window lies one point lower than the negative half.
    window = count + np.append(np.arange(-stop, -start), np.arange(start - 1, stop - 1))
    replaced = np.abs(np.arange(-count, count) + 0.5) > start
    tails = {}
    for name, g in Sigma_iw:
        data = g.data.reshape(len(iw), *(g.data.shape[1:] or (1, 1)))
        known = _known_moments(fit_known_moments, name, data.shape[1:])
        if len(window) < max(order + 1 - len(known), 1):
            raise InputError(
                f"the window from n = {start} to {stop}, on a mesh of {count} positive frequencies, has too "
                f"few points for fit_max_moment = {order}"
            )
        values = finite_array(data[window], f"block {name!r} within the window")
        tails[name] = _series(_fitted(iw[window], values, known, order), iw[replaced])
    for name, g in Sigma_iw:
        g.data[replaced] = tails[name].reshape(-1, *g.data.shape[1:])
    return Sigma_iw


def _index(index: Any, frequency: Any, beta: float, what: str, default: int) -> int:
    if frequency is None:
        return default if index is None else checked_integer(index, f"{what}_n", 0)
    value = finite_array(frequency, f"{what}_w")
    if value.ndim or value.imag or value.real < 0:
        raise InputError(f"{what}_w must be a real frequency of at least 0, not {frequency!r:.60}")
    return int((value.real * beta / np.pi - 1) / 2)


def _known_moments(given: Any, name: str, shape: tuple[int, ...]) -> Array:
    if given is None:
        return np.zeros((0, *shape))
    if not isinstance(given, Mapping) or name not in given:
        raise InputError(f"fit_known_moments must be a dict with the block {name!r}")
    known = finite_array(given[name], "fit_known_moments")
    if known.shape[1:] != shape:
        raise InputError(f"fit_known_moments[{name!r}] must be a stack of matrices of shape {shape}")
    return known


def _series(moments: Array, iw: Array) -> Array:
    return np.tensordot((1 / iw[:, None]) ** np.arange(len(moments)), moments, 1)


def _fitted(iw: Array, values: Array, known: Array, order: int) -> Array:
    """All moments. Fitting Σ(iω)† at -iω as well makes the new ones Hermitian."""
    powers, scale = np.arange(len(known), order + 1), np.abs(iw).max()
    if not len(powers):
        return known
    rest = values - _series(known, iw)
    design = (scale / np.append(iw, -iw)[:, None]) ** powers
    norms = np.linalg.norm(design, axis=0)
    targets = np.concatenate([rest, adjoint(rest)]).reshape(len(design), -1)
    found = np.linalg.lstsq(design / norms, targets, rcond=None)[0] * (scale**powers / norms)[:, None]
    return np.concatenate([known, found.reshape(-1, *values.shape[1:])])
