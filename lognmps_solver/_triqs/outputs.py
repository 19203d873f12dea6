"""What a solver shows: CT-HYB's attributes and CT-SEG's `results`, zero until there is a result."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._model.operators import Operator
from .._model.symmetry import local_hamiltonian
from .._results.result import Result
from .._results.solution import Blocks
from .._tensors.tensor import Array
from .._validation.arrays import hermitian_part
from . import measurements, transforms
from .boxes import asked_boxes
from .containers import (
    Structure,
    backend,
    empty_histogram,
    native_operator,
    new_block2_gf,
    new_block_gf,
    new_dlr_mesh,
    new_gf,
    new_mesh,
    points,
)
from .keywords import OF_CTSEG
from .local_averages import sigma_high_frequency_moments
from .two_particle import on_box


@dataclass(frozen=True)
class Grids:
    beta: float
    structure: Structure
    frequencies: Any
    """A mesh."""
    n_tau: int
    n_tau_bosonic: int
    n_l: int

    def times(self) -> Any:
        return new_mesh("MeshImTime", self.beta, self.n_tau)

    def bosonic_times(self) -> Any:
        return new_mesh("MeshImTime", self.beta, self.n_tau_bosonic, "Boson")


@dataclass(eq=False)
class Results:
    """The type of `solver.results`, as CT-SEG's: what was not asked for is None."""

    G_tau: Any
    F_tau: Any
    densities: dict[str, Array]
    nn_tau: Any = None
    nn_static: dict[tuple[str, str], Array] | None = None
    Sperp_tau: Any = None
    Sminus_Splus_tau: Any = None
    Splus_Sminus_tau: Any = None
    state_hist: Array | None = None
    average_sign: float = 1.0
    average_order_Delta: float = 0.0
    average_order_Jperp: float | None = 0.0
    pert_order_Delta: list[float] = field(default_factory=list)
    pert_order_Jperp: list[float] = field(default_factory=list)
    nn_nu_dlr: Any = None
    g2w: Any = None
    g3w: Any = None

    _hdf5_format_ = "lognmps_solver.Results"

    def __reduce_to_dict__(self) -> dict[str, Any]:
        stored = {name: value for name, value in vars(self).items() if value is not None}
        if self.nn_static is not None:  # an archive's keys are strings
            stored["nn_static"] = [[*pair, matrix] for pair, matrix in self.nn_static.items()]
        return stored

    @classmethod
    def __factory_from_dict__(cls, name: str, stored: dict[str, Any]) -> "Results":
        results = cls(**stored)
        results.average_order_Jperp = stored.get("average_order_Jperp")
        if "nn_static" in stored:
            results.nn_static = {(a, b): matrix for a, b, matrix in stored["nn_static"]}
        return results


def outputs(grids: Grids, result: Result | None, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Fresh containers by attribute name, so that those of earlier solves keep their values."""
    shown = _functions(grids, result) | _matrices(grids, result)
    order = 0.0 if result is None else transforms.expansion_order(result)
    histograms = settings.get("measure_pert_order") and backend().is_triqs
    local = Operator() if result is None else local_hamiltonian(result.problem)
    shown |= dict.fromkeys(["G_tau_accum", "density_matrix"]) | {
        "h_loc": native_operator(local),
        "h_loc0": native_operator(local if result is None else local - result.problem.h_int),
        "solve_status": int(result is not None and not result.converged),
        "average_sign": 1.0,
        "average_order": order,
        "auto_corr_time": result.autocorrelation_time if result is not None and result.n_samples else 0.0,
        "perturbation_order": {name: empty_histogram() for name, _ in grids.structure if histograms},
        "perturbation_order_total": empty_histogram() if histograms else [],
        "performance_analysis": {},
    }
    densities = {name: np.diag(x).real.copy() for name, x in shown["orbital_occupations"].items()}
    shown["results"] = Results(shown["G_tau"], shown.pop("F_tau"), densities, average_order_Delta=order)
    if result is not None:
        _add_measurements(shown, grids, result, settings)
    return shown


def _functions(grids: Grids, result: Result | None) -> dict[str, Any]:
    def on(mesh: Any, **functions: Callable[[Result, Any], Blocks]) -> dict[str, Any]:
        x = None if result is None else grids.n_l if "G_l" in functions else points(mesh)
        return {
            name: new_block_gf(mesh, grids.beta, grids.structure, None if result is None else f(result, x))
            for name, f in functions.items()
        }

    shown = on(grids.frequencies, G_iw_raw=Result.g_iw, Sigma_iw=Result.sigma_iw)
    shown |= on(grids.times(), G_tau=Result.g_tau, F_tau=transforms.f_tau)
    shown |= on(new_mesh("MeshLegendre", grids.beta, grids.n_l), G_l=transforms.g_legendre)
    shown |= {name: new_gf(grids.bosonic_times(), grids.beta, ()) for name in ("O_tau", "O_tau_error")}
    shown["asymmetry_G_tau"] = new_block_gf(grids.times(), grids.beta, grids.structure)
    return shown | {"Sigma_iw_raw": shown["Sigma_iw"].copy()}


def _matrices(grids: Grids, result: Result | None) -> dict[str, Any]:
    levels = density = error = {name: np.zeros((size, size)) for name, size in grids.structure}
    if result is not None:
        levels, density, error = result.problem.h_loc0, result.density, result.density_error
    return {
        "Delta_infty": [levels[name] + 0j for name, _ in grids.structure],
        "orbital_occupations": {name: density[name].T.copy() for name, _ in grids.structure},
        "orbital_occupations_error": {name: error[name].T.copy() for name, _ in grids.structure},
    }


def moments(structure: Structure, result: Result | None, rho: list[Array] | None) -> dict[str, Any]:
    """What CT-HYB's Solver shows beyond its SolverCore. As there, it follows a `rho` that is complete,
    unless the moments also need averages of bosons."""
    zeros = {name: np.zeros((size, size)) for name, size in structure}
    levels, sigma = zeros, {name: np.array([x, x]) for name, x in zeros.items()}
    if result is not None:
        levels = result.problem.h_loc0
        sigma = {name: hermitian_part(x) for name, x in result.sigma_moments.items()}
        if rho and not result.problem.retarded and not measurements.has_lost_coherence(result):
            atom = measurements.atom(result.problem)
            sigma = sigma_high_frequency_moments(rho, atom, structure, result.problem.h_int)
    return {
        "Sigma_moments": {name: sigma[name] + 0j for name in zeros},
        "Sigma_Hartree": {name: sigma[name][0] + 0j for name in zeros},
        "G_moments": {
            name: np.array([zero, np.eye(len(zero)), levels[name] + sigma[name][0]], complex)
            for name, zero in zeros.items()
        },
    }


def _add_measurements(
    shown: dict[str, Any], grids: Grids, result: Result, settings: Mapping[str, Any]
) -> None:
    results, sizes, correlators = shown["results"], dict(grids.structure), result.correlators
    mesh = grids.bosonic_times()
    tau = np.linspace(0, grids.beta, grids.n_tau_bosonic)

    def by_orbitals(a: str, b: str, value: Callable[[str], Any]) -> Array:
        labels = [[measurements.pair_label((a, i), (b, j)) for j in range(sizes[b])] for i in range(sizes[a])]
        return np.moveaxis(np.array([[value(label) for label in row] for row in labels]), (0, 1), (-2, -1))

    if settings["measure_O_tau"] is not None:
        shown["O_tau"].data[:] = correlators[measurements.O_TAU].tau(tau)
        shown["O_tau_error"].data[:] = correlators[measurements.O_TAU].tau_error(tau)
    else:
        shown["O_tau"] = shown["O_tau_error"] = None
    for name in measurements.TRANSVERSE:
        if f"_{name}" in correlators:
            values = correlators[f"_{name}"].tau(tau)[:, None, None]
            setattr(results, name, new_gf(mesh, grids.beta, (1, 1), values))
    if settings["measure_nn_tau"]:
        results.nn_tau = new_block2_gf(
            mesh,
            grids.beta,
            grids.structure,
            lambda a, b: by_orbitals(a, b, lambda x: correlators[x].tau(tau)),
        )
    if settings["measure_nn_nu_dlr"] and backend().is_triqs:
        sparse = new_dlr_mesh(grids.beta, settings["dlr_omega_max"], settings["dlr_epsilon"], "Boson")
        iw = points(sparse)
        results.nn_nu_dlr = new_block2_gf(
            sparse,
            grids.beta,
            grids.structure,
            lambda a, b: by_orbitals(a, b, lambda x: correlators[x].iw(iw)),
        )
    for name, box in asked_boxes(result.problem, settings).items():
        if name in OF_CTSEG:
            setattr(results, name, on_box(result, name, box))
    results.average_order_Jperp = transforms.spin_flip_order(result)
    if settings["measure_nn_static"]:
        results.nn_static = {
            (a, b): by_orbitals(a, b, lambda x: result.observables[x].value) for a in sizes for b in sizes
        }
    if settings["measure_state_hist"] and (rho := measurements.fock_density_matrix(result)) is not None:
        results.state_hist = np.diag(rho).real.copy()
    if settings["measure_density_matrix"]:
        shown["density_matrix"] = measurements.density_matrix(result)
