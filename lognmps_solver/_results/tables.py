"""All that a result holds, as the tables of `export`."""

from collections.abc import Iterator
from urllib.parse import quote

import numpy as np

from .._files.export import TextTable, complex_columns, function_tables, labels_of, real_columns
from .._model.operators import spell
from .._model.retardation import coefficients_of
from .._multipoint.functions import is_odd
from .._tensors.tensor import Array
from .anomalous import Anomalous, by_name
from .paired import PairedStatics
from .solution import Solution
from .spectra import Spectra
from .statics import Statics

_BOSONIC, _FERMIONIC = np.arange(0, 6, 2), np.arange(-15, 16, 2)
"""The box of G2, in units of πT. It shows the structure, and keeps a d shell's table to tens of MB."""
_EITHER_SIDE = 4
"""Frequencies of each sign, for each argument of a function in `multipoint`."""


def by_temperature(result: Solution) -> dict[float, Statics]:
    """`scan` and the problem's own temperature."""
    return result.scan | {result.problem.beta: result._statics[0]}


def correlator_tables(result: Solution, n_iw: int, n_tau: int) -> Iterator[TextTable]:
    beta, named = result.problem.beta, result.correlators.items()
    tau, nu = np.linspace(0, beta, n_tau), 2 * np.pi / beta * np.arange(n_iw)
    values, errors = {k: c.tau(tau) for k, c in named}, {k: c.tau_error(tau) for k, c in named}
    yield from function_tables("C_tau", "correlator", ("tau", tau), values, errors)
    values, errors = {k: c.iw(1j * nu) for k, c in named}, {k: c.iw_error(1j * nu) for k, c in named}
    yield from function_tables("C_iw", "correlator", ("nu", nu), values, errors)


def two_particle_tables(result: Solution) -> Iterator[TextTable]:
    labels = labels_of(result.density)
    mesh = _box(result, {"omega": _BOSONIC, "nu": _FERMIONIC, "nu2": _FERMIONIC})
    iw = [1j * column for _, column in mesh]
    for (a, b), g2 in result.two_particle.items():
        twins = {"G2": (g2.iw, g2.iw_error), "vertex": (g2.vertex, g2.vertex_error)}
        for order in ("AABB", "ABBA")[: len({a, b})]:
            for name, both in twins.items():
                values, errors = (function(*iw, order=order) for function in both)
                yield TextTable(
                    f"{name}_{order}_{labels[a]}+{labels[b]}",
                    f"particle-hole {name} of the blocks {a!a} and {b!a} in the order {order}",
                    [*mesh, *complex_columns("", values), *real_columns("error", errors)],
                )


def multipoint_tables(result: Solution) -> Iterator[TextTable]:
    functions = result.multipoint
    for name, label in labels_of(functions).items():
        tops = [2 * _EITHER_SIDE - is_odd(each) for each in result.options["multipoint"][name][:-1]]
        mesh = _box(result, {f"w{k}": np.arange(-top, top + 1, 2) for k, top in enumerate(tops, 1)})
        iw, function = [1j * column for _, column in mesh], functions[name]
        columns = [*mesh, *complex_columns("", function.iw(*iw)), ("error", function.iw_error(*iw))]
        yield TextTable(f"multipoint_{label}", f"multipoint function {name!a}", columns)


def _box(result: Solution, axes: dict[str, Array]) -> list[tuple[str, Array]]:
    """A column for each axis, which comes in units of πT. The last runs fastest."""
    grids = np.meshgrid(*axes.values(), indexing="ij")
    return [(name, np.pi / result.problem.beta * x.ravel()) for name, x in zip(axes, grids, strict=True)]


def statics_table(result: Solution) -> TextTable:
    """A row for each temperature. What was not measured is NaN."""
    by_beta = by_temperature(result)
    rows, columns = list(by_beta.values()), [("beta", np.array(list(by_beta)))]
    for name in ("free_energy", "entropy"):
        values, errors = np.transpose([getattr(row, name) or (np.nan, np.nan) for row in rows])
        columns += [(name, values), (f"error_{name}", errors)]
    for name, label in labels_of(result.observables).items():
        values, errors = np.transpose([row.observables[name] for row in rows])
        columns += [*complex_columns(f"_{label}", values), (f"error_{label}", errors.real)]
    for block, label in labels_of(result.density).items():
        columns += complex_columns(f"_density_{label}", np.array([row.density[block] for row in rows]))
        columns += real_columns(f"error_density_{label}", np.array([r.density_error[block] for r in rows]))
    paired, pairs = [row for row in rows if isinstance(row, PairedStatics)], result.problem._pairs
    for pair, label in zip(pairs, labels_of([pair.name for pair in pairs]).values(), strict=True):
        values = np.array([row.pair_amplitude[pair.blocks] for row in paired])
        errors = np.array([row.pair_amplitude_error[pair.blocks] for row in paired])
        columns += [*complex_columns(f"_pair_{label}", values), *real_columns(f"error_pair_{label}", errors)]
    return TextTable("statics", "static quantities of the solve", columns)


def local_state_tables(result: Solution) -> Iterator[TextTable]:
    matrix, errors, multiplets = result.density_matrix, result.density_matrix_error, result.multiplets
    if matrix is None or errors is None or multiplets is None:
        return
    names = "energy", "particles", "degeneracy", "weight", "error_weight"
    table = np.transpose([(*each[:-1], *each.weight) for each in multiplets])
    yield TextTable("multiplets", "multiplets of the impurity", list(zip(names, table, strict=True)))
    s, t = allowed = np.nonzero(errors)
    columns = [("s", s), ("t", t), *complex_columns("_rho", matrix[allowed]), ("error_rho", errors[allowed])]
    yield TextTable("density_matrix", "elements <s|rho|t> of the impurity's density matrix", columns)


def bath_tables(result: Solution) -> Iterator[TextTable]:
    for block, label in labels_of(result.bath).items():
        if len((bath := result.bath[block]).energies):
            columns = [("energy", bath.energies), *complex_columns("V", bath.couplings.T)]
            yield TextTable(f"bath_{label}", f"bath levels of block {block!a}", columns)
    if oscillators := result.oscillators:
        columns = [
            (name, np.array([getattr(x, name) for x in oscillators])) for name in ("frequency", "states")
        ]
        monomials, couplings = coefficients_of([each.coupling for each in oscillators])
        for monomial, values in zip(monomials, couplings.T, strict=True):
            heading = quote(
                spell(monomial).replace("'", "").replace(", ", ","), "(),*", errors="surrogatepass"
            )
            columns += complex_columns(f"_{heading or 1}", values)
        yield TextTable("bosons", "bosons that were solved, with the terms of their couplings", columns)


def real_axis_tables(result: Spectra, omega: Array, broadening: float) -> Iterator[TextTable]:
    functions = {
        "A_w": (result.spectrum, result.spectrum_error),
        "G_w": (result.g_w, result.g_w_error),
        "Sigma_w": (result.sigma_w, result.sigma_w_error),
    }
    note = f" with a broadening of {broadening:g}"
    for name, both in functions.items():
        values, errors = (function(omega, broadening) for function in both)
        yield from function_tables(name, "block", ("omega", omega), values, errors, note)
    if pairs := result.problem._pairs:
        parts = Anomalous(result)
        twins = {"G_an_w": (parts.g_w, parts.g_w_error), "Sigma_an_w": (parts.sigma_w, parts.sigma_w_error)}
        for name, twin in twins.items():
            values, errors = (by_name(function(omega, broadening), pairs) for function in twin)
            yield from function_tables(name, "block", ("omega", omega), values, errors, note)
    continued = {name: c for name, c in result.correlators.items() if c._is_continued}
    values = {name: c.w(omega, broadening) for name, c in continued.items()}
    errors = {name: c.w_error(omega, broadening) for name, c in continued.items()}
    yield from function_tables("C_w", "correlator", ("omega", omega), values, errors, note)
    quantities = {
        "Z": result.quasiparticle_weight,
        "error_Z": result.quasiparticle_weight_error,
        "scattering_rate": result.scattering_rate,
        "error_scattering_rate": result.scattering_rate_error,
    }
    for block, label in labels_of(result.density).items():
        columns = [(name, blocks[block]) for name, blocks in quantities.items()]
        orbitals = "orbital", np.arange(len(columns[0][1]))
        yield TextTable(f"quasiparticles_{label}", f"quasiparticles of block {block!a}", [orbitals, *columns])
