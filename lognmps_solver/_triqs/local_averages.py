"""Occupations and moments in a density matrix that is given in the eigenbasis of TRIQS's AtomDiag."""

import importlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._errors import InputError
from .._model.operators import Operator, anticommutator, as_operator, c, c_dag, commutator
from .._tensors.tensor import Array
from .._validation.arrays import hermitian_part
from .containers import native_operator
from .reading import block_structure


def orbital_occupations(density_matrix: Any, gf_struct: Any, h_loc_diag: Any) -> dict[str, Array]:
    """<c†_i c_j> by block, from a solver's `density_matrix` and `h_loc_diagonalization`."""
    average = _averager(density_matrix, h_loc_diag)
    return {
        name: np.array([[average(c_dag(name, i) * c(name, j)) for j in range(size)] for i in range(size)])
        for name, size in block_structure(gf_struct)
    }


def sigma_high_frequency_moments(
    density_matrix: Any, ad_imp: Any, gf_struct: Any, h_int: Any
) -> dict[str, Array]:
    """Σ0 and Σ1 of Σ = Σ0 + Σ1/iω + … by block, of shape (2, size, size). `ad_imp` is the AtomDiag.

    With q = [c, h_int], Σ0 = <{q, c†}> and Σ1 = <{q, q†}> - Σ0². That is the square of the matrix, where
    CT-HYB 3.3 squares each element.
    """
    average, moments = _averager(density_matrix, ad_imp), {}
    for name, (modes, q) in _commutators(gf_struct, h_int).items():
        hartree = _overlaps(average, q, modes)
        moments[name] = np.array([hartree, _overlaps(average, q, q) - hartree @ hartree], complex)
    return moments


def green_high_frequency_moments(
    density_matrix: Any, ad_imp: Any, gf_struct: Any, h_imp: Any
) -> dict[str, Array]:
    """The coefficients of 1, 1/iω and 1/(iω)² in G by block, of shape (3, size, size).

    They are 0, 1 and <{[c, h_imp], c†}>. `h_imp` is the whole local Hamiltonian, a solver's `h_loc`.
    """
    average = _averager(density_matrix, ad_imp)
    return {
        name: np.array([np.zeros((len(q),) * 2), np.eye(len(q)), _overlaps(average, q, modes)], complex)
        for name, (modes, q) in _commutators(gf_struct, h_imp).items()
    }


def check_density_matrix(rho: Any, diagonalisation: Any) -> None:
    if rho is None or diagonalisation is None or not len(rho):
        raise InputError(
            "there is no density matrix: it needs TRIQS and solve(measure_density_matrix=True), and stays "
            "empty for large impurities. The solver's orbital_occupations and moments are always filled."
        )
    if [np.shape(block) for block in rho] != [(len(states),) * 2 for states in diagonalisation.fock_states]:
        raise InputError("the blocks of the density matrix are not those of this h_loc_diagonalization")


def _averager(rho: Any, diagonalisation: Any) -> Callable[[Operator], complex]:
    check_density_matrix(rho, diagonalisation)
    trace_rho_op = importlib.import_module("triqs.atom_diag").trace_rho_op
    return lambda operator: trace_rho_op(rho, native_operator(operator), diagonalisation)


def _commutators(gf_struct: Any, hamiltonian: Any) -> dict[str, tuple[list[Operator], list[Operator]]]:
    """Each block's c and [c, hamiltonian]."""
    h = as_operator(hamiltonian)
    modes = {name: [c(name, i) for i in range(size)] for name, size in block_structure(gf_struct)}
    return {name: (block, [commutator(x, h) for x in block]) for name, block in modes.items()}


def _overlaps(
    average: Callable[[Operator], complex], left: Sequence[Operator], right: Sequence[Operator]
) -> Array:
    """<{a, b†}>."""
    return hermitian_part(np.array([[average(anticommutator(a, b.dagger())) for b in right] for a in left]))
