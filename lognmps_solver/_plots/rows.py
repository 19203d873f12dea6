"""The lower rows of a result's figure, three panels each: real frequencies, statics and susceptibilities."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._results.result import Result
from .._results.summary import with_error
from .._results.tables import by_temperature
from .curves import Curve, legend, printable

POINTS: dict[str, Any] = {"marker": "o", "markersize": 3, "linewidth": 1, "capsize": 2}
_BOSONIC_FREQUENCIES = 30
_MOST_TICKS = 6


def real_axis_row(
    row: Sequence[Axes], result: Result, curves: list[Curve], omega: np.ndarray, broadening: float
) -> None:
    spectrum, sigma, weights = row
    diagonal = [curve for curve in curves if curve.i == curve.j]
    a, a_error = result.spectrum(omega, broadening), result.spectrum_error(omega, broadening)
    s, s_error = result.sigma_w(omega, broadening), result.sigma_w_error(omega, broadening)
    for curve in diagonal:
        band(spectrum, omega, curve.of(a).real, curve.of(a_error), curve.color, curve.label)
        band(sigma, omega, -curve.of(s).imag, curve.of(s_error), curve.color, "")
        sigma.plot(omega, curve.of(s).real, "--", color=curve.color, linewidth=1)
    title = "Spectrum" + f", broadened by {broadening:g}" * (broadening > 0)
    spectrum.set(xlabel=r"$\omega$", ylabel=r"$A(\omega)$", title=title)
    spectrum.set_ylim(0, _limits([curve.of(a).real for curve in diagonal])[1])
    legend(spectrum)
    sigma.set(xlabel=r"$\omega$", title=r"$-$Im $\Sigma(\omega)$ (solid) and Re $\Sigma(\omega)$ (dashed)")
    sigma.set_ylim(_limits([part for curve in diagonal for part in (curve.of(s).real, -curve.of(s).imag)]))
    _quasiparticles(weights, result, diagonal)


def statics_row(row: Sequence[Axes], result: Result, curves: list[Curve]) -> None:
    """Against the temperature, of which there is only one without a scan."""
    potentials, observables, densities = row
    by_beta = by_temperature(result)
    temperatures, statics = 1 / np.array(list(by_beta)), by_beta.values()

    def draw(axes: Axes, values: Sequence[Any], label: str, **style: Any) -> None:
        numbers, errors = np.transpose(values).real
        label += f": {with_error(result, numbers[-1], errors[-1])}"
        axes.errorbar(temperatures, numbers, errors, label=label, **POINTS, **style)

    if result.free_energy is not None:
        draw(potentials, [each.free_energy for each in statics], "free energy")
        draw(potentials, [each.entropy for each in statics], "entropy")
    for name in result.observables:
        draw(observables, [each.observables[name] for each in statics], printable(name))
    for block, i, j, label, color, _ in curves:
        values = [(each.density[block][i, j], each.density_error[block][i, j]) for each in statics]
        draw(densities, values, label, color=color)
    for axes, title in zip(row, ("Free energy and entropy", "Observables", "Density"), strict=True):
        axes.set(xlabel="temperature", title=title, xscale="log" if len(temperatures) > 1 else "linear")
        axes.tick_params(axis="x", which="minor", labelbottom=False)
        if len(temperatures) <= _MOST_TICKS:
            axes.set_xticks(temperatures, [f"{t:.2g}" for t in temperatures])
        axes.set_visible(bool(axes.containers))
        legend(axes)


def correlator_row(row: Sequence[Axes], result: Result) -> None:
    in_time, real, imaginary = row
    beta = result.problem.beta
    tau, nu = np.linspace(0, beta, 201), 2 * np.pi / beta * np.arange(_BOSONIC_FREQUENCIES)
    imaginary.set_visible(False)
    for k, (name, correlator) in enumerate(result.correlators.items()):
        color, values, errors = f"C{k}", correlator.iw(1j * nu), correlator.iw_error(1j * nu)
        band(in_time, tau, correlator.tau(tau).real, correlator.tau_error(tau), color, printable(name))
        real.errorbar(nu, values.real, errors, color=color, **POINTS)
        if np.any(np.abs(values.imag) > errors):
            imaginary.errorbar(nu, values.imag, errors, color=color, **POINTS)
            imaginary.set_visible(True)
    in_time.set(xlabel=r"$\tau$", ylabel=r"Re $C(\tau)$", title="Correlators")
    legend(in_time)
    for axes, part in ((real, "Re"), (imaginary, "Im")):
        axes.set(xlabel=r"$\nu_n$", ylabel=rf"{part} $C(i\nu_n)$", title="Correlators on bosonic frequencies")


def susceptibility_row(row: Sequence[Axes], result: Result, omega: np.ndarray, broadening: float) -> None:
    imaginary, real, unused = row
    unused.set_visible(False)
    for k, (name, correlator) in enumerate(result.correlators.items()):
        if correlator._is_continued:
            chi, error = correlator.w(omega, broadening), correlator.w_error(omega, broadening)
            band(imaginary, omega, chi.imag, error, f"C{k}", printable(name))
            band(real, omega, chi.real, error, f"C{k}", "")
    for axes, part, name in ((imaginary, "Im", "imaginary"), (real, "Re", "real")):
        axes.set(xlabel=r"$\omega$", ylabel=rf"{part} $\chi(\omega)$", title=f"Susceptibilities, {name} part")
        axes.set_ylim(_limits([np.asarray(line.get_ydata()) for line in axes.lines]))
    legend(imaginary)


def band(
    axes: Axes, x: np.ndarray, y: np.ndarray, error: np.ndarray, color: str, label: str, line: str = "-"
) -> None:
    axes.plot(x, y, line, color=color, label=label)
    axes.fill_between(x, y - error, y + error, color=color, alpha=0.25, linewidth=0)


def _limits(curves: list[np.ndarray]) -> tuple[float, float]:
    """A range that a pole does not stretch."""
    low = max(min(y.min() for y in curves), 3 * min(np.quantile(np.minimum(y, 0), 0.005) for y in curves))
    high = min(max(y.max() for y in curves), 3 * max(np.quantile(np.maximum(y, 0), 0.995) for y in curves))
    margin = 0.2 * (high - low) or 1.0
    return low - margin, high + margin


def _quasiparticles(axes: Axes, result: Result, curves: list[Curve]) -> None:
    z, z_error = result.quasiparticle_weight, result.quasiparticle_weight_error
    rate, rate_error = result.scattering_rate, result.scattering_rate_error
    for k, (block, i, _, _, color, _) in enumerate(curves):
        label = f"Z = {with_error(result, z[block][i], z_error[block][i])}, "
        label += f"scattering rate {with_error(result, rate[block][i], rate_error[block][i])}"
        axes.bar(k, z[block][i], 0.6, yerr=z_error[block][i], color=color, capsize=4, label=label)
    axes.set_xticks(range(len(curves)), [curve.label for curve in curves])
    axes.set(xlim=(-1, len(curves)), ylim=(0, 1.3), ylabel="$Z$", title="Quasiparticle weight")
    legend(axes)
