"""The rows of a result's figure for superconductivity and for retarded interactions."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from .._hybridization.frequencies import log_frequencies
from .._model.operators import largest_term
from .._results.anomalous import by_name
from .._results.result import Result
from .._validation.arrays import largest
from .curves import curves_of, legend
from .rows import POINTS, band


def anomalous_row(row: Sequence[Axes], result: Result, omega: np.ndarray, broadening: float) -> None:
    """Real parts are solid. Imaginary ones are dashed, and drawn only where they exceed the bars."""
    beta, parts, pairs = result.problem.beta, result.anomalous, result.problem._pairs
    tau = beta * (1 - np.cos(np.linspace(0, np.pi, 201))) / 2
    w = log_frequencies(beta, max(10 * largest_term(result.problem.h_int), 400 / beta), 0.15)
    panels = [
        (tau, parts.g_tau(tau), parts.g_tau_error(tau)),
        (w, parts.sigma_iw(1j * w), parts.sigma_iw_error(1j * w)),
    ]
    if len(omega):
        panels.append((omega, parts.g_w(omega, broadening), parts.g_w_error(omega, broadening)))
    named = [(x, by_name(values, pairs), by_name(errors, pairs)) for x, values, errors in panels]
    curves = curves_of(named[0][1], max(map(largest, named[0][2].values())))
    for axes, (x, values, errors) in zip(row, named, strict=False):
        for curve in curves:
            y, error = curve.of(values), curve.of(errors)
            band(axes, x, y.real, error, curve.color, curve.label)
            if np.any(np.abs(y.imag) > error):
                band(axes, x, y.imag, error, curve.color, "", "--")
    row[0].set(xlabel=r"$\tau$", ylabel=r"$F(\tau)$", title="Anomalous $G$: Re (solid) and Im (dashed)")
    row[1].set(
        xscale="log", xlabel=r"$\omega_n$", ylabel=r"$\Sigma(i\omega_n)$", title="Anomalous self-energy"
    )
    row[2].set(
        xlabel=r"$\omega$", ylabel=r"$F(\omega)$", title="Retarded anomalous $G$", visible=len(omega) > 0
    )
    legend(row[0])


def boson_row(row: Sequence[Axes], result: Result) -> None:
    couplings, states, given = row
    frequencies = np.array([each.frequency for each in result.oscillators])
    for axes, heights, label in (
        (couplings, [largest_term(each.coupling) for each in result.oscillators], "largest coupling"),
        (states, [each.states for each in result.oscillators], "states kept"),
    ):
        axes.stem(frequencies, heights, basefmt=" ")
        axes.set(xlabel="frequency", ylabel=label, title=f"Bosons: {label}", ylim=(0, None))
        axes.set_xlim(0, 1.1 * frequencies.max())
    beta = result.problem.beta
    nu = 2 * np.pi / beta * np.unique(np.rint(np.linspace(0, max(beta * frequencies.max(), 10), 40)))
    values = {f"D{k}": each.values(1j * nu).real for k, each in enumerate(result.problem.retarded)}
    for curve in curves_of(values, 1e-3 * max(map(largest, values.values()), default=0.0)):
        given.errorbar(nu, curve.of(values), color=curve.color, label=curve.label, **POINTS)
    given.set(xlabel=r"$\nu_n$", ylabel=r"$D(i\nu_n)$", title="Retarded interaction", visible=bool(values))
    legend(given)
