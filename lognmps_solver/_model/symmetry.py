"""The charges that a Hamiltonian conserves, and particle-hole symmetry."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from .._tensors.charges import pack
from .._tensors.tensor import Array
from .operators import Mode, Monomial, Operator, from_terms
from .problem import ImpurityProblem


def mode_charges(hamiltonian: Iterable[tuple[Monomial, complex]], modes: Sequence[Mode]) -> list[int]:
    """The packed charge of one particle in each mode.

    Every conserved sum of occupations with integer weights is found, and every conserved parity, such
    as that of an orbital under pair hopping.
    """
    position = {mode: k for k, mode in enumerate(modes)}
    changes = set()
    for monomial, _ in hamiltonian:
        change = [0] * len(modes)
        for dagger, mode in monomial:
            change[position[mode]] += 1 if dagger else -1
        changes.add(tuple(change))
    constraints = np.array(sorted(changes), dtype=np.int64).reshape(-1, len(modes))
    numbers, parities = _null_space(constraints, None), _null_space(constraints, 2)
    return [pack(numbers[:, k], parities[:, k]) for k in range(len(modes))]


def _null_space(constraints: Array, modulus: int | None) -> Array:
    """Rows of integers that span the solutions of constraints @ x = 0."""
    basis = np.eye(constraints.shape[1], dtype=np.int64)
    for constraint in constraints:
        values = basis @ constraint if modulus is None else basis @ constraint % modulus
        if values.any():
            pivot = np.flatnonzero(values)[0]
            basis = np.delete(values[pivot] * basis - np.outer(values, basis[pivot]), pivot, axis=0)
            basis = basis // np.gcd.reduce(basis, axis=1)[:, None] if modulus is None else basis % modulus
    return basis


def local_hamiltonian(problem: ImpurityProblem) -> Operator:
    """h_loc0 + h_int."""
    return problem.h_int + from_terms(
        (((True, (block, i)), (False, (block, j))), complex(value))
        for block, matrix in problem.h_loc0.items()
        for (i, j), value in np.ndenumerate(matrix)
    )


def screened_hamiltonian(problem: ImpurityProblem) -> Operator:
    """The same with the retarded interaction at zero frequency."""
    return local_hamiltonian(problem) + (problem._retardation.screening if problem._retardation else 0)


def interaction_terms(problem: ImpurityProblem) -> Operator:
    """What a symmetry must leave unchanged besides h_loc0 and Δ. Its modes may be copies."""
    return problem.h_int + problem._retardation.in_two_copies if problem._retardation else problem.h_int


def is_particle_hole_symmetric(problem: ImpurityProblem, delta: Mapping[str, Array], slack: float) -> bool:
    """Whether the problem is real and d -> d† leaves it unchanged, to within the energy `slack`.

    `delta` holds each block's Δ on the imaginary axis.
    """
    local = local_hamiltonian(problem)
    if retardation := problem._retardation:
        local += retardation.about_half_filling().in_two_copies
    image = from_terms(
        (tuple((not dagger, mode) for dagger, mode in monomial), value) for monomial, value in local
    )
    breaking = [abs(value) for monomial, value in local - image if monomial]
    breaking += [abs(value.imag) for _, value in local]
    breaking += [np.abs(values.real).max() for values in delta.values()]
    breaking += [np.abs(values - values.swapaxes(1, 2)).max() for values in delta.values()]
    return bool(max(breaking) <= slack)
