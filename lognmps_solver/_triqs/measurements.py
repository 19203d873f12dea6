"""The optional measurements, as options of `solve`. Observables and correlators get private names."""

import importlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._compat.results import density_elements
from .._compat.state_observables import state_observables
from .._errors import InputError
from .._model.operators import Mode, Operator, c, c_dag, n
from .._model.problem import ImpurityProblem
from .._model.symmetry import local_hamiltonian
from .._options import MOST_DENSITY_MODES
from .._results.result import Result
from .._tensors.tensor import Array
from .._validation.arrays import hermitian_part
from .containers import backend, modes_in, native_operator

MOST_MODES = MOST_DENSITY_MODES
"""For the state histogram and the density matrix."""

O_TAU = "_O_tau"
TRANSVERSE = ("Sperp_tau", "Sminus_Splus_tau", "Splus_Sminus_tau")
"""CT-SEG's spin correlators. With a leading underscore they are the labels."""


def modes_of(problem: ImpurityProblem) -> list[Mode]:
    return modes_in(problem.gf_struct)


def pair_label(a: Mode, b: Mode) -> str:
    return f"_nn{a}{b}"


def with_measurements(
    problem: ImpurityProblem, settings: Mapping[str, Any], options: Mapping[str, Any]
) -> dict[str, Any]:
    """The options for `solve`, with what the measure_* keywords ask for added."""
    modes = modes_of(problem)
    pairs = {pair_label(a, b): (n(*a), n(*b)) for a, b in itertools.product(modes, modes)}
    observables: dict[str, Any] = {}
    correlators: dict[str, Any] = (
        dict(pairs) if settings["measure_nn_tau"] or settings["measure_nn_nu_dlr"] else {}
    )
    if settings["measure_nn_static"]:
        observables |= {label: a * b for label, (a, b) in pairs.items()}
    if settings["measure_O_tau"] is not None:
        correlators[O_TAU] = settings["measure_O_tau"]
    if settings["measure_Sperp_tau"]:
        plus = spin_raising(modes, "measure_Sperp_tau")
        correlators["_Sperp_tau"] = ((plus + plus.dagger()) / 2,) * 2
    if settings["measure_Sperp_asym_tau"]:
        plus = spin_raising(modes, "measure_Sperp_asym_tau")
        correlators["_Sminus_Splus_tau"] = plus.dagger(), plus
        correlators["_Splus_Sminus_tau"] = plus, plus.dagger()
    if settings["measure_state_hist"] and len(modes) > MOST_MODES:
        raise InputError(f"measure_state_hist supports up to {MOST_MODES} modes, not {len(modes)}")

    merged = dict(options)
    if settings["measure_state_hist"] or settings["measure_density_matrix"] and has_density_matrix(problem):
        merged["density_matrix"] = True
    for key, added in (("observables", observables), ("correlators", correlators)):
        own = merged.get(key)
        if own is None or isinstance(own, Mapping):  # `solve` refuses anything else
            merged[key] = {**(own or {}), **added}
    return merged


def as_first_measured(
    problem: ImpurityProblem, settings: Mapping[str, Any], observables: Mapping[str, Operator]
) -> dict[str, Any]:
    """The options that stood for `density_matrix` up to format version 2. Empty if there were none."""
    wanted = settings["measure_density_matrix"] and has_density_matrix(problem)
    subspaces = (lambda: _subspaces(atom(problem))) if wanted else None
    added = state_observables(modes_of(problem), settings["measure_state_hist"], subspaces)
    return {} if added is None else {"density_matrix": False, "observables": {**observables, **added}}


def measures_state(options: Mapping[str, Any]) -> bool:
    """In either way."""
    return bool(options["density_matrix"] or density_elements(options["observables"]))


def has_density_matrix(problem: ImpurityProblem) -> bool:
    return backend().is_triqs and len(modes_of(problem)) <= MOST_MODES


def atom(problem: ImpurityProblem) -> Any:
    """TRIQS's diagonalisation of the local Hamiltonian, whose eigenbasis the density matrix is in."""
    atom_diag = importlib.import_module("triqs.atom_diag")
    return atom_diag.AtomDiag(native_operator(local_hamiltonian(problem)), modes_of(problem))


def fock_density_matrix(result: Result) -> Array | None:
    """A stored solver of an earlier release may have only some elements. The others are NaN."""
    if (rho := result.density_matrix) is not None:
        return rho
    if not (places := density_elements(result.observables)):
        return None
    rho = np.full((2 ** len(modes_of(result.problem)),) * 2, np.nan, complex)
    for name, (row, column) in places.items():
        rho[row, column] = result.observables[name].value
        rho[column, row] = rho[row, column].conjugate()
    return rho


def density_matrix(result: Result) -> list[Array]:
    """Empty where it cannot be had, as in CT-HYB. Unlike None, that can be archived."""
    if not has_density_matrix(result.problem) or (rho := fock_density_matrix(result)) is None:
        return []
    blocks, diagonalisation = [], atom(result.problem)
    for states, u in zip(_subspaces(diagonalisation), diagonalisation.unitary_matrices, strict=True):
        block = hermitian_part(u.conj().T @ rho[np.ix_(states, states)] @ u)
        blocks.append(block if np.iscomplexobj(u) else block.real.copy())
    return blocks if all(np.isfinite(block).all() for block in blocks) else []


def has_lost_coherence(result: Result) -> bool:
    """Whether the bath gives the state elements between the subspaces, which `density_matrix` cannot hold."""
    rho, error = result.density_matrix, result.density_matrix_error
    if rho is None or error is None:
        return False
    significant = np.abs(rho) > error
    for states in _subspaces(atom(result.problem)):
        significant[np.ix_(states, states)] = False
    return bool(significant.any())


def spin_raising(modes: Sequence[Mode], keyword: str) -> Operator:
    """Up is the mode whose block is called so, or else the first."""
    if len(modes) != 2:
        raise InputError(f"{keyword} needs one orbital with two spins, not {len(modes)} modes")
    up, down = sorted(modes, key=lambda mode: not mode[0].lower().startswith("up"))
    return c_dag(*up) * c(*down)


def _subspaces(diagonalisation: Any) -> Iterator[list[int]]:
    return ([int(state) for state in states] for states in diagonalisation.fock_states)
