"""CT-SEG's retarded interactions, between its containers and those of an ImpurityProblem."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._errors import InputError
from .._hybridization.boson_poles import BosonPoles, in_time
from .._model.bosons import RetardedInteraction
from .._model.ctseg_action import ABSENT, block_rows, tabulated, transverse
from .._model.operators import Mode, Operator, n
from .._model.problem import ImpurityProblem
from .._tensors.tensor import Array
from .._validation.arrays import finite_array, largest
from .containers import Structure, by_pair, kind_of, modes_in, points
from .measurements import modes_of, spin_raising
from .reading import FREQUENCIES, check_pairs


def density_interaction(
    container: Any, what: str, beta: float, structure: Structure
) -> RetardedInteraction | None:
    """From a Block2Gf, or a dict by block pair. Pairs that it lacks are zero."""
    given, modes, places = by_pair(container, what), modes_in(structure), block_rows(dict(structure))
    if not any(_is_present(g, f"{what}[{a!r}, {b!r}]") for (a, b), g in given.items()):
        return None
    x = _points(next(iter(given.values())), what, beta)
    check_pairs(len(x), what, structure)
    sizes, values = dict(structure), np.zeros((len(x), len(modes), len(modes)))
    for (a, b), g in given.items():
        label = f"{what}[{a!r}, {b!r}]"
        if a not in sizes or b not in sizes:
            raise InputError(f"there is a {label}, but the blocks are {list(sizes)}")
        if not np.array_equal(_points(g, label, beta), x):
            raise InputError(f"{label} is on another mesh than the first pair of blocks")
        values[:, places[a], places[b]] = _real_matrices(g, label, (sizes[a], sizes[b]))
    values = (values + values.swapaxes(1, 2)) / 2
    if largest(values) <= ABSENT:
        return None
    try:
        return tabulated(_densities(modes), x, values, beta)
    except InputError as error:
        raise InputError(f"{what}: {error}{_missing_diagonal(values, modes)}") from None


def spin_interaction(g: Any, beta: float, structure: Structure) -> RetardedInteraction | None:
    """From `Jperp_tau`."""
    if not hasattr(g, "mesh") or not hasattr(g, "data"):
        raise InputError(f"Jperp_tau must be a Gf, not a {type(g).__name__}; fill it with <<")
    if not _is_present(g, "Jperp_tau"):
        return None
    plus = spin_raising(modes_in(structure), "Jperp_tau")
    tau, values = _points(g, "Jperp_tau", beta), _real_matrices(g, "Jperp_tau", (1, 1))
    try:
        return transverse(plus, tau, values, beta)
    except InputError as error:
        raise InputError(f"Jperp_tau: {error}") from None


def d0_iw(problem: ImpurityProblem, iw: Array) -> Array:
    """[frequency, mode, mode]."""
    poles = _poles_in(problem, of_densities=True)
    return np.zeros((len(iw), *(len(modes_of(problem)),) * 2)) if poles is None else poles(iw).real


def fill_d0_tau(container: Any, problem: ImpurityProblem) -> None:
    given, places = by_pair(container, "D0_tau"), block_rows(dict(problem.gf_struct))
    if (poles := _poles_in(problem, of_densities=True)) is not None:
        values = _in_time(poles, problem.beta, points(next(iter(given.values())).mesh))
        for (a, b), g in given.items():
            g.data[...] = values[:, places[a], places[b]]


def jperp_tau(problem: ImpurityProblem) -> Callable[[Array], Array] | None:
    poles = _poles_in(problem, of_densities=False)
    return None if poles is None else lambda tau: _in_time(poles, problem.beta, tau)[:, 0, 0]


def _poles_in(problem: ImpurityProblem, of_densities: bool) -> BosonPoles | None:
    densities = _densities(modes_of(problem))
    return next((x.values for x in problem.retarded if (x.operators == densities) == of_densities), None)


def _in_time(poles: BosonPoles, beta: float, tau: Array) -> Array:
    return np.tensordot(in_time(beta, tau, poles.frequencies), poles.strengths, 1)


def _densities(modes: Sequence[Mode]) -> tuple[Operator, ...]:
    return tuple(n(*mode) for mode in modes)


def _is_present(g: Any, what: str) -> bool:
    return largest(finite_array(g.data, what).real) > ABSENT


def _points(g: Any, what: str, beta: float) -> Array:
    kinds = ("MeshImTime",) if "_tau" in what.partition("[")[0] else (*FREQUENCIES, "MeshImTime")
    if kind_of(g.mesh) not in kinds or "Boson" not in str(g.mesh.statistic):
        raise InputError(f"{what} needs a bosonic {' or '.join(kinds)}")
    if abs(g.mesh.beta - beta) > 1e-12 * beta:
        raise InputError(f"{what} has beta = {g.mesh.beta}, but the solver has beta = {beta}")
    return points(g.mesh)


def _real_matrices(g: Any, what: str, shape: tuple[int, int]) -> Array:
    if (found := g.data.shape[1:] or (1, 1)) != shape:
        raise InputError(f"{what} must hold matrices of shape {shape}, not {found}")
    return finite_array(g.data, what).real.reshape(-1, *shape)


def _missing_diagonal(values: Array, modes: Sequence[Mode]) -> str:
    """The usual cause of a wrong sign: a static U has no element a = b, so scripts leave it out here too."""
    for k, (block, index) in enumerate(modes):
        if largest(values[:, k, k]) <= ABSENT < largest(values[:, k]):
            return (
                f". Here n({block!r}, {index}) is coupled to other densities but not to itself, which no "
                "Hamiltonian gives; at different times that element does not reduce to a level"
            )
    return ""
