"""Rotations among the orbitals of each block, d_i = Σ_a U[i, a] d'_a, which can lower the entanglement."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from .._hybridization.bath import Bath
from .._tensors.tensor import Array
from .._validation.arrays import adjoint, hermitian_part, largest, real_if_possible
from .elements import quadratic_parts
from .equivalence import symmetries
from .generators import generic_charge
from .operators import Monomial, Operator, from_terms, largest_term
from .phases import phases_for
from .problem import ImpurityProblem

_AXES = ("given", "hybridization", "levels", "symmetric")
"""The caller's basis, the one that diagonalises Δ, and the one that diagonalises h_loc0 + Δ, at the first
Matsubara frequency. The last diagonalises as many conserved charges as there are too."""
_REAL = "real "
BASES = (*_AXES, *(_REAL + axes for axes in _AXES))
"""Each also with the phases that make H real, if there are any."""

ROUNDING = 1e-11
"""Relative size of what a rotation leaves in place of a zero. It is dropped, since it would hide charges."""
_HIGHEST = 1e6
"""In units of T. Beside a larger term, one that matters could be dropped as rounding, so nothing is rotated.
That term would also spread over all orbitals, and have to cancel."""
GENERIC_PHASE = 0.37 + 1j
"""Times Δ, its Hermitian part mixes both parts of Δ. If they commute, it has their common eigenvectors."""
_FREQUENCIES = np.array([1, 7, 63])
"""In units of πT. Phases that make Δ real at these are taken to do so at all."""

Rotations = dict[str, Array]
"""U of each block that is rotated."""


def rotations_for(basis: str, problem: ImpurityProblem, baths: Mapping[str, Bath]) -> Rotations:
    iw = 1j * np.pi / problem.beta * _FREQUENCIES
    return _rotations(basis, problem, {name: bath(iw) for name, bath in baths.items()})


def symmetric_basis(problem: ImpurityProblem) -> Rotations:
    """The real basis with the most charges, from Δ as it was given."""
    deltas = {}
    for name, part in quadratic_parts(problem).items():
        real, imaginary = np.split(part.delta, 2)
        values = real + 1j * imaginary if len(real) else 0 * part.level[None]
        deltas[name] = values[np.minimum(_FREQUENCIES // 2, len(values) - 1)]
    return _rotations(_REAL + "symmetric", problem, deltas)


def _rotations(basis: str, problem: ImpurityProblem, deltas: Mapping[str, Array]) -> Rotations:
    highest = max(largest_term(problem.h_int), *map(largest, problem.h_loc0.values()))
    if basis == "given" or problem.beta * highest > _HIGHEST:
        return {}
    axes, rotations, start = basis.removeprefix(_REAL), {}, 0
    charge = generic_charge(symmetries(problem).generators) if axes == "symmetric" else None
    for name, level in problem.h_loc0.items():
        delta, span = deltas[name][0], slice(start, start := start + len(level))
        mixed = (
            GENERIC_PHASE * delta
            if axes == "hybridization"
            else level + 1j * GENERIC_PHASE.conjugate() * delta
        )
        if charge is not None:
            mixed = mixed / (largest(mixed) or 1.0) + charge[span, span]
        rotations[name] = np.eye(len(level)) if axes == "given" else eigenbasis(hermitian_part(mixed))
    if axes != basis:
        rotations = _with_real_phases(rotations, problem, deltas)
    return {name: u for name, u in rotations.items() if not np.array_equal(u, np.eye(len(u)))}


def _with_real_phases(
    rotations: Rotations, problem: ImpurityProblem, deltas: Mapping[str, Array]
) -> Rotations:
    """Or the rotations as they are, if no phases make every term real."""
    terms = list(rotated(problem.h_int, rotations))
    for name, u in rotations.items():
        for matrix in (problem.h_loc0[name], *deltas[name], *(1j * deltas[name])):
            for (i, j), value in np.ndenumerate(_cleaned(adjoint(u) @ hermitian_part(matrix) @ u)):
                terms += [(((True, (name, i)), (False, (name, j))), value)] * bool(value)
    terms.sort(key=lambda term: -abs(term[1]))  # the phases of small terms are less accurate
    modes = [(name, i) for name, size in problem.gf_struct for i in range(size)]
    angles = ((monomial, -float(np.angle(value))) for monomial, value in terms)
    phases = dict(zip(modes, phases_for(modes, angles, np.pi), strict=True))
    for monomial, value in terms:
        turned = value * math.prod(phases[mode] ** (1 if dagger else -1) for dagger, mode in monomial)
        if abs(turned.imag) > ROUNDING * abs(terms[0][1]):
            return rotations
    return {
        name: _cleaned(u * np.conj([phases[name, i] for i in range(len(u))])) for name, u in rotations.items()
    }


def eigenbasis(matrix: Array) -> Array:
    """The eigenvectors of a Hermitian matrix, in the order and with the phases nearest to the identity."""
    matrix = _cleaned(matrix)
    if not np.triu(matrix, 1).any():
        return np.eye(len(matrix))
    from scipy.optimize import linear_sum_assignment  # these two double the time of an import
    from scipy.sparse.csgraph import connected_components

    u = np.eye(len(matrix), dtype=complex)
    count, labels = connected_components(matrix != 0, directed=False)
    for rows in (np.flatnonzero(labels == k) for k in range(count)):
        vectors = np.linalg.eigh(matrix[np.ix_(rows, rows)])[1]
        vectors = vectors[:, linear_sum_assignment(-np.round(np.abs(vectors) ** 2, 6))[1]]
        u[np.ix_(rows, rows)] = vectors * np.exp(-1j * np.angle(np.diag(vectors)))
    return _cleaned(u)


def rotated_problem(
    problem: ImpurityProblem, baths: Mapping[str, Bath], rotations: Rotations
) -> ImpurityProblem:
    """The problem with these baths as its Δ, in terms of the d'."""
    h_loc0, delta = problem.h_loc0, dict(baths)
    for name, u in rotations.items():
        h_loc0[name] = _cleaned(hermitian_part(adjoint(u) @ h_loc0[name] @ u))
        delta[name] = _aligned(baths[name].energies, adjoint(u) @ baths[name].couplings)
    turn, parts = partial(rotated, rotations=rotations), dict[str, object]()
    if rotations and problem._retardation:
        parts = {
            "retardation": problem._retardation.mapped(turn),
            "oscillators": problem._oscillators.mapped(turn),
        }
    return problem._replaced(h_loc0=h_loc0, h_int=turn(problem.h_int), delta=delta, **parts)


def rotated(operator: Operator, rotations: Rotations) -> Operator:
    """The operator in terms of the d'."""
    if not rotations:
        return operator
    terms = dict(operator)
    for place in range(max(map(len, terms), default=0)):  # one factor at a time keeps the terms few
        expanded: dict[Monomial, complex] = {}
        for monomial, value in terms.items():
            if place >= len(monomial) or monomial[place][1][0] not in rotations:
                expanded[monomial] = value
                continue
            dagger, (block, i) = monomial[place]
            row = rotations[block][i].conj() if dagger else rotations[block][i]
            for a in np.flatnonzero(row).tolist():
                word = (*monomial[:place], (dagger, (block, a)), *monomial[place + 1 :])
                expanded[word] = expanded.get(word, 0.0) + value * complex(row[a])
        terms = expanded
    noise = ROUNDING * largest_term(operator)
    return from_terms(
        (monomial, complex(x.real * (abs(x.real) > noise), x.imag * (abs(x.imag) > noise)))
        for monomial, x in from_terms(terms.items())
    )


def _aligned(energies: Array, couplings: Array) -> Bath:
    """Mixes degenerate levels so that each couples to as few orbitals as it can, and with a real phase."""
    couplings = couplings + 0j
    for energy in np.unique(energies):
        columns = np.flatnonzero(energies == energy)
        residue = couplings[:, columns] @ adjoint(couplings[:, columns])
        noise = ROUNDING * largest(residue)
        for column in columns:  # a Cholesky factorisation with pivoting
            weight, pivot = max((residue[i, i].real, i) for i in range(len(residue)))
            couplings[:, column] = residue[:, pivot] / np.sqrt(weight) if weight > noise else 0
            residue = residue - np.outer(couplings[:, column], couplings[:, column].conj())
    return Bath(energies, _cleaned(couplings))


def _cleaned(array: Array) -> Array:
    noise = ROUNDING * largest(array)
    real, imaginary = (np.where(np.abs(part) > noise, part, 0.0) for part in (array.real, array.imag))
    return real_if_possible(real + 1j * imaginary)
