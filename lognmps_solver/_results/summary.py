"""A result in a few lines of text."""

import numpy as np

from .record import Record
from .solution import Solution
from .statics import Value

METHOD_NAMES = {"exact": "exact diagonalisation"}


def summary(result: Solution, record: Record) -> str:
    state = "converged" if result.converged else "NOT converged"
    ranks = f"{record.n_ranks} ranks" if record.n_ranks > 1 else "1 process"
    # Rounding is always there, and is worth a word only where it counts.
    errors = {k: x for k, x in result.errors.items() if x and (k != "rounding" or x > 0.1 * result.error)}
    sources = ", ".join(f"{source} {_size(error)}" for source, error in errors.items())
    total = "unknown" if np.isnan(list(errors.values())).any() else _size(result.error)
    rows = [
        ("error of G", f"{total} for a tolerance of {result.options['tolerance']:g} ({sources})"),
        ("bath", str(result.bath)),
    ]
    if result.method != "exact":
        rows.append(("bond dimension", str(result.bond_dimension)))
    if result.n_samples:
        timing = f"autocorrelation time {result.autocorrelation_time:.2g}, seed {result.seed}"
        rows.append(("samples", f"{result.n_samples} ({result.effective_samples:.0f} effective, {timing})"))
    first = [1j * np.pi / result.problem.beta]
    sigma, sigma_error = result.sigma_iw(first), result.sigma_iw_error(first)
    for block, density in result.density.items():
        rows.append((f"density {block}", _diagonal(density.real, result.density_error[block])))
        rows.append((f"Sigma(iw0) {block}", _diagonal(sigma[block][0], sigma_error[block][0])))
    values = [*result.observables.items(), ("free energy", result.free_energy), ("entropy", result.entropy)]
    rows += [(name, str(value)) for name, value in values if value is not None and name[:1] != "_"]
    rows += [("warning", text) for text in result.warnings]
    width = max(len(label) for label, _ in rows)
    method = METHOD_NAMES.get(result.method, result.method)
    title = f"{method} at beta = {result.problem.beta:g}: {state} in {result.wall_time:.1f} s on {ranks}"
    return "\n".join([title, *(f"  {label:<{width}}  {text}" for label, text in rows)])


def _size(error: float) -> str:
    return "unknown" if np.isnan(error) else f"{error:.1e}"


def _diagonal(matrix: np.ndarray, errors: np.ndarray) -> str:
    return ", ".join(
        str(Value(x, error)) for x, error in zip(np.diagonal(matrix), np.diagonal(errors), strict=True)
    )
