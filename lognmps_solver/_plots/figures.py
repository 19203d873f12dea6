"""Figures of a result and of a bath fit. They need no display, and leave pyplot's state alone."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._bath.fit import BathFit
from .._errors import InputError
from .._hybridization.continuation import Hybridization
from .._hybridization.frequencies import log_frequencies
from .._model.operators import largest_term
from .._results.result import Result
from .._results.summary import total_error
from .._storage.atomic import check_writable, replacing
from .._validation.arrays import largest
from .curves import MARKERS, Curve, curves_of, legend
from .extensions import anomalous_row, boson_row
from .rows import correlator_row, real_axis_row, statics_row, susceptibility_row
from .two_particle import drawn_pairs, two_particle_row

_FORMATS = ("png", "pdf", "svg")


def check_figure_path(path: Path) -> None:
    if path.suffix[1:].lower() not in _FORMATS:
        raise InputError(f"the name of the figure {path} must end in .png, .pdf or .svg")
    check_writable(path, "figure")


def write_figure(figure: Figure, path: Path) -> None:
    with replacing(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=120)


def result_figure(
    result: Result, n_w: int | None = None, w_max: float | None = None, broadening: float | None = None
) -> Figure:
    """The arguments are those of `Result.export`."""
    omega, broadening = result._real_mesh(n_w, w_max, broadening)
    continued = len(omega) > 0 and any(each._is_continued for each in result.correlators.values())
    rows = 3 + bool(len(omega)) + bool(result.correlators) + continued
    rows += bool(result.pair_amplitude) + bool(result.oscillators) + len(drawn_pairs(result))
    figure = Figure(figsize=(13, 3.4 * rows), layout="constrained")
    top, bottom, *further = figure.subplots(rows, 3)
    beta = result.problem.beta
    tau = beta * (1 - np.cos(np.linspace(0, np.pi, 201))) / 2
    g, errors = result.g_tau(tau), result.g_tau_error(tau)
    curves = curves_of(g, max(map(largest, errors.values())))
    for curve in curves:
        values, error = curve.of(g).real, curve.of(errors)
        top[0].plot(tau, values, color=curve.color, label=curve.label)
        top[0].errorbar(tau[::10], values[::10], error[::10], fmt="none", color=curve.color, capsize=2)
    top[0].axhline(0, color="gray", linewidth=0.5)
    top[0].set(xlabel=r"$\tau$", ylabel=r"Re $G(\tau)$", title="Green's function")
    legend(top[0])
    _self_energy(top[1], top[2], result, curves)
    _bath(bottom[0], bottom[1], result._solved._dyson.delta, result.bath)
    _convergence(bottom[2], result)
    if len(omega):
        real_axis_row(further.pop(0), result, curves, omega, broadening)
    if result.pair_amplitude:
        anomalous_row(further.pop(0), result, omega, broadening)
    if result.oscillators:
        boson_row(further.pop(0), result)
    statics_row(further.pop(0), result, curves)
    if result.correlators:
        correlator_row(further.pop(0), result)
    if continued:
        susceptibility_row(further.pop(0), result, omega, broadening)
    for pair in drawn_pairs(result):
        two_particle_row(further.pop(0), result, pair)
    state = "converged" if result.converged else "NOT converged"
    figure.suptitle(rf"{result.method} at $\beta$ = {beta:g}: {state}, error of $G$ {total_error(result)}")
    return figure


def fit_figure(delta: Hybridization, bath: BathFit) -> Figure:
    figure = Figure(figsize=(13, 4.2), layout="constrained")
    first, second, third = figure.subplots(1, 3)
    for curve in _bath(first, second, delta, bath):
        if curve.i == curve.j:
            levels = bath[curve.block]
            weights = np.abs(levels.couplings[curve.i]) ** 2
            third.vlines(levels.energies, 0, weights, color=curve.color)
            third.plot(levels.energies[weights > 0], weights[weights > 0], curve.marker, color=curve.color)
    third.set(xlabel="energy", ylabel="$|V|^2$", title="Bath levels", ylim=(0, None))
    figure.suptitle(
        rf"{bath.n_modes} bath modes at $\beta$ = {delta.beta:g}, weighted error {bath.error:.1e}"
    )
    return figure


def _self_energy(imaginary: Axes, real: Axes, result: Result, curves: list[Curve]) -> None:
    interaction = largest_term(result.problem.h_int)
    beta = result.problem.beta
    w = log_frequencies(beta, max(10 * interaction, 400 / beta), 0.15)
    sigma, errors = result.sigma_iw(1j * w), result.sigma_iw_error(1j * w)
    for axes, part, name in ((imaginary, np.imag, "Im"), (real, np.real, "Re")):
        for curve in curves:
            style: dict[str, Any] = {"color": curve.color, "marker": curve.marker, "markersize": 3}
            axes.errorbar(w, part(curve.of(sigma)), curve.of(errors), linewidth=1, capsize=2, **style)
        axes.set(xscale="log", xlabel=r"$\omega_n$", ylabel=rf"{name} $\Sigma(i\omega_n)$")
        axes.ticklabel_format(axis="y", useOffset=False)
    imaginary.set_title("Self-energy, imaginary part")
    real.set_title("Self-energy, real part")


def _bath(values: Axes, deviations: Axes, delta: Hybridization, bath: BathFit) -> list[Curve]:
    reach = max(largest(levels.energies) for levels in bath.values())
    w = log_frequencies(delta.beta, max(20 * reach, 400 / delta.beta), 0.2)
    given, fitted = delta.exact(1j * w), {name: levels(1j * w) for name, levels in bath.items()}
    curves = curves_of(given, 1e-6 * max(map(largest, given.values())))
    for curve in curves:
        for part, fill, line, label in (
            (np.imag, curve.color, "-", curve.label),
            (np.real, "none", "--", ""),
        ):
            style: dict[str, Any] = {"color": curve.color, "markerfacecolor": fill, "markersize": 4}
            values.plot(w, part(curve.of(given)), curve.marker, label=label, **style)
            values.plot(w, part(curve.of(fitted)), line, color=curve.color, linewidth=1)
        if (deviation := np.abs(curve.of(given) - curve.of(fitted))).any():
            deviations.loglog(w, deviation, marker=curve.marker, markersize=3, linewidth=1, color=curve.color)
    values.set(xscale="log", xlabel=r"$\omega_n$", ylabel=r"$\Delta(i\omega_n)$")
    values.set_title(f"Input (symbols) and {bath.n_modes} bath modes (lines)")
    deviations.set(
        xlabel=r"$\omega_n$", ylabel=r"$|\Delta - \Delta_\mathrm{fit}|$", title="Error of the bath"
    )
    keys = Line2D([], [], color="gray", label="Im"), Line2D([], [], color="gray", ls="--", label="Re")
    legend(values, *keys)
    if not deviations.lines:
        deviations.set(xticks=[], yticks=[])
        deviations.text(0.5, 0.5, "the bath is exact", ha="center", transform=deviations.transAxes)
    return curves


def _convergence(axes: Axes, result: Result) -> None:
    seconds, errors = result._record.history.T
    axes.semilogy(seconds, errors, "o-", color="black", markersize=4, linewidth=1, label="estimated error")
    axes.axhline(result.options["tolerance"], color="gray", linestyle="--", label="tolerance")
    for k, (source, error) in enumerate(result.errors.items()):
        if error > 1e-3 * result.error:
            axes.plot(seconds[-1], error, MARKERS[k + 1], color=f"C{k + 4}", label=f"from {source}")
    axes.set(xlabel="wall seconds", ylabel="relative error of $G$", title="Convergence")
    axes.set_xlim(0, 1.05 * seconds[-1])
    legend(axes)
