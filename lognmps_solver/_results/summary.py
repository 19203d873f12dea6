"""A result in a few lines of text."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._multipoint.measured import Measured
from .anomalous import Anomalous
from .correlator import Correlator
from .paired import PairedStatics
from .record import Record
from .solution import Solution
from .spectra import Spectra
from .statics import Value

METHOD_NAMES = {"exact": "exact diagonalisation"}


def summary(result: Spectra, record: Record) -> str:
    state = "converged" if result.converged else "NOT converged"
    ranks = f"{record.n_ranks} ranks" if record.n_ranks > 1 else "1 process"
    if record.n_ranks > 1 and record.busy is not None:
        ranks += f", which were {record.busy:.0%} busy"
    # Rounding is always there, and is worth a word only where it counts.
    errors = {k: x for k, x in result.errors.items() if x and (k != "rounding" or x > 0.1 * result.error)}
    sources = ", ".join(f"{source} {_size(error)}" for source, error in errors.items())
    rows = [
        (
            "error of G",
            f"{total_error(result)} for a tolerance of {result.options['tolerance']:g} ({sources})",
        ),
        ("bath", str(result.bath)),
    ]
    if result.oscillators:
        listed = (f"{each.frequency:.3g} ({each.states} states)" for each in result.oscillators)
        rows.append(("boson frequencies", ", ".join(listed)))
    if result.method != "exact":
        rows.append(("bond dimension", str(result.bond_dimension)))
    if record.multipoint:
        rows.append(("two-particle error", _multipoint(record.multipoint)))
    if result.n_samples:
        timing = f"autocorrelation time {result.autocorrelation_time:.2g}, seed {result.seed}"
        rows.append(("samples", f"{result.n_samples} ({result.effective_samples:.0f} effective, {timing})"))
    first = [1j * np.pi / result.problem.beta]
    sigma, sigma_error = result.sigma_iw(first), result.sigma_iw_error(first)
    for block, density in result.density.items():
        rows.append((f"density {block}", _diagonal(result, density.real, result.density_error[block])))
        rows.append((f"Sigma(iw0) {block}", _diagonal(result, sigma[block][0], sigma_error[block][0])))
    if result.pair_amplitude:
        anomalous = Anomalous(result)
        parts, part_errors = anomalous.sigma_iw(first), anomalous.sigma_iw_error(first)
        for pair, amplitude in result.pair_amplitude.items():
            label, error = " ".join(pair), result.pair_amplitude_error[pair]
            rows.append((f"pair amplitude {label}", _diagonal(result, amplitude, error)))
            rows.append((f"Sigma(iw0) {label}", _diagonal(result, parts[pair][0], part_errors[pair][0])))
    values = [*result.observables.items(), ("free energy", result.free_energy), ("entropy", result.entropy)]
    known = [(name, value) for name, value in values if value is not None and not np.isnan(value.value)]
    rows += [(name, with_error(result, *value)) for name, value in known if name[:1] != "_"]
    rows += [("warning", text) for text in result.warnings]
    width = max(len(label) for label, _ in rows)
    method = METHOD_NAMES.get(result.method, result.method)
    title = f"{method} at beta = {result.problem.beta:g}: {state} in {result.wall_time:.1f} s on {ranks}"
    return "\n".join([title, *(f"  {label:<{width}}  {text}" for label, text in rows)])


def details(result: Spectra) -> Iterator[str]:
    """What the summary leaves out. The last lines need the continuation, which takes seconds."""
    for beta, statics in result.scan.items():
        values = {**statics.observables, "free energy": statics.free_energy, "entropy": statics.entropy}
        parts = [
            f"{name} {with_error(result, *value)}" for name, value in values.items() if value is not None
        ]
        for block, density in statics.density.items():
            parts.append(f"density {block} {_diagonal(result, density.real, statics.density_error[block])}")
        if isinstance(statics, PairedStatics):
            for pair, amplitude in statics.pair_amplitude.items():
                text = _diagonal(result, amplitude, statics.pair_amplitude_error[pair])
                parts.append(f"pair amplitude {' '.join(pair)} {text}")
        yield f"at beta = {beta:g}: {', '.join(parts)}"
    for name, correlator in result.correlators.items():
        yield f"correlator {name}: {_correlator(result, correlator)}"
    for label, numbers, errors in (
        ("quasiparticle weight Z", result.quasiparticle_weight, result.quasiparticle_weight_error),
        ("scattering rate", result.scattering_rate, result.scattering_rate_error),
    ):
        for block in numbers:
            yield f"{label} {block}: {_listed(result, numbers[block], errors[block])}"
    yield f"spectrum at w = 0: {_fermi_level(result)}"


def errors_are_known(result: Solution) -> bool:
    """If a source was not measured, the error bars are stand-ins, which no text should quote."""
    return not np.isnan(list(result.errors.values())).any()


def total_error(result: Solution) -> str:
    return _size(result.error if errors_are_known(result) else np.nan)


def with_error(result: Solution, value: Any, error: float) -> str:
    return str(Value(value, error)) if errors_are_known(result) else f"{value:.4g} +- unknown"


def _multipoint(measured: Measured) -> str:
    sources = ", ".join(f"{source} {error:.1e}" for source, error in measured.errors.items() if error)
    how = f"bond dimension {measured.bond}" if measured.bond else "diagonalisation"
    how = f"{measured.samples} samples at {how}" if measured.samples else how
    return f"{measured.error:.1e} ({sources}), with {measured.bath_modes} bath modes and {how}"


def _size(error: float) -> str:
    return "unknown" if np.isnan(error) else f"{error:.1e}"


def _diagonal(result: Solution, matrix: np.ndarray, errors: np.ndarray) -> str:
    return _listed(result, np.diagonal(matrix), np.diagonal(errors))


def _listed(result: Solution, values: np.ndarray, errors: np.ndarray) -> str:
    return ", ".join(with_error(result, *pair) for pair in zip(values, errors, strict=True))


def _correlator(result: Solution, correlator: Correlator) -> str:
    times = [0, result.problem.beta / 2]
    values, errors = correlator.tau(times), correlator.tau_error(times)
    first, middle = (with_error(result, *pair) for pair in zip(values, errors, strict=True))
    static = correlator.iw([0]) if np.iscomplexobj(values) else correlator.iw([0]).real
    static_text = _listed(result, static, correlator.iw_error([0]))
    return f"static C(inu = 0) {static_text}, C(tau = 0) {first}, C(beta/2) {middle}"


def _fermi_level(result: Spectra) -> str:
    if result._solved._real_axis.is_discrete:
        return "sharp lines, since every bath is discrete"
    spectrum, errors = result.spectrum([0.0]), result.spectrum_error([0.0])
    return "; ".join(
        f"{block} {_diagonal(result, a[0].real, errors[block][0])}" for block, a in spectrum.items()
    )
