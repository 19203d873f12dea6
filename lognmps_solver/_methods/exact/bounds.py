"""Bounds on the thermal weight of each particle number, for which nothing large is diagonalised.

They rest on two facts: Tr exp(-βH) grows if H is lowered, and it is at least Σ exp(-β <s|H|s>).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..._bath.fit import BathFit
from ..._measure.fock import FockOperator, states_with
from ..._model.operators import Mode, Operator, from_terms, is_density
from ..._model.per_problem import per_problem
from ..._model.problem import ImpurityProblem
from ..._model.symmetry import local_hamiltonian
from ..._tensors.tensor import Array
from ..._validation.arrays import adjoint

_DIAGONALISED = 400
"""The most local states whose spectrum is found, in some 30 ms. An f shell has 364 with three electrons."""
_LISTED = 13000
"""The most local states whose mean energies are listed. 16 modes have 12870 at half filling."""
_SPLITS = np.geomspace(1 / 32, 32, 15)
"""The trials for |t| in `log_weights`, in units of the largest coupling. Every one gives a bound."""


class _Atom(NamedTuple):
    """The isolated impurity."""

    low: list[Array]
    """For each number of particles: its energies, or one that is below them all."""
    high: Array
    """Mean energies of some orthogonal states."""


def log_weights(problem: ImpurityProblem, bath: BathFit, betas: Array) -> Array:
    """[temperature, N]: at least the logarithm of the probability that impurity and bath hold N particles.

    For t > 0, completing a square shows that d†Vb + b†V†d ≥ -t d†d - b†V†Vb / t. For t < 0 the same holds
    for holes, which adds a constant. That decouples the bath, and so bounds each N from above. Z is at least
    that of impurity and bath without their coupling, whose mean vanishes in such states.
    """
    atom, column = _atom(problem), betas[:, None]
    orbitals = len(atom.low) - 1
    local = np.column_stack(
        [
            logsumexp(-column * low, axis=1) + math.log(math.comb(orbitals, n) / len(low))
            for n, low in enumerate(atom.low)
        ]
    )
    blocks = []
    for each in bath.values():
        if (kept := each.couplings.any(axis=0)).any():  # as in `AndersonModel`
            blocks.append((each.energies[kept], adjoint(each.couplings[:, kept]) @ each.couplings[:, kept]))
    levels = np.concatenate([np.zeros(0), *(energies for energies, _ in blocks)])
    log_z = logsumexp(-column * atom.high, axis=1) + np.logaddexp(0, -column * levels).sum(axis=1)
    if not blocks:
        return local - log_z[:, None]
    squares = np.concatenate([np.diag(square).real for _, square in blocks])
    t = (
        math.sqrt(max(squares.max(), np.finfo(float).tiny))
        * np.concatenate([_SPLITS, -_SPLITS])[:, None, None]
    )
    lowered = np.hstack([np.linalg.eigvalsh(np.diag(energies) - square / t) for energies, square in blocks])
    constant = (t < 0) * (t * orbitals + squares.sum() / t)
    local = local + column * (t * np.arange(orbitals + 1) - constant)
    return _with_levels(local, -column * lowered[:, None]).min(axis=0) - log_z[:, None]


def _with_levels(log_z: Array, exponents: Array) -> Array:
    """log Z[..., N] after free levels have joined, whose -βε are exponents[..., level]."""
    nothing = np.full((*log_z.shape[:-1], 1), -np.inf)
    for exponent in np.moveaxis(exponents, -1, 0):
        empty, filled = (log_z, nothing), (nothing, log_z + exponent[..., None])
        log_z = np.logaddexp(np.concatenate(empty, axis=-1), np.concatenate(filled, axis=-1))
    return log_z


@per_problem
def _atom(problem: ImpurityProblem) -> _Atom:
    modes = [(block, i) for block, size in problem.gf_struct for i in range(size)]
    hamiltonian, size = local_hamiltonian(problem), len(modes)
    whole = FockOperator(hamiltonian, modes)
    counts = [math.comb(size, n) for n in range(size + 1)]
    spectra = {n: _spectrum(whole, size, n) for n, count in enumerate(counts) if count <= _DIAGONALISED}
    if len(spectra) > size:
        return _Atom(list(spectra.values()), np.concatenate(list(spectra.values())))
    densities = (term for term in hamiltonian if is_density(term[0]))
    diagonal, lowest = FockOperator(from_terms(densities), modes), _lowest_energies(hamiltonian, modes)
    listed = [states_with(size, n) for n, count in enumerate(counts) if _DIAGONALISED < count <= _LISTED]
    means = [diagonal.matrix(states, states).diagonal().real for states in listed]
    low = [spectra.get(n, lowest[n : n + 1]) for n in range(size + 1)]
    return _Atom(low, np.concatenate([*spectra.values(), *means]))


def _lowest_energies(hamiltonian: Operator, modes: list[Mode]) -> Array:
    """A lower bound for each number of particles: they fill the lowest levels, and each pair repels no less
    than the best one. So do holes, with the levels of the full shell. Longer terms count with their sizes."""
    size = len(modes)
    short = FockOperator(from_terms(term for term in hamiltonian if len(term[0]) <= 4), modes)
    pairs = FockOperator(from_terms(term for term in hamiltonian if len(term[0]) == 4), modes)
    if math.comb(size, 2) <= _DIAGONALISED:
        repulsion = _spectrum(pairs, size, 2)[0]
    else:  # Gershgorin's circles
        matrix = pairs.matrix(states := states_with(size, 2), states)
        centres = matrix.diagonal().real
        repulsion = np.min(centres + np.abs(centres) - abs(matrix) @ np.ones(len(states)))
    n, bounds = np.arange(size + 1), []
    for none, one in ((0, 1), (size, size - 1)):
        (start,) = _spectrum(short, size, none)
        filling = np.cumsum([start, *(_spectrum(short, size, one) - start)])
        bounds.append(filling + repulsion * n * (n - 1) / 2)
    longer = sum(abs(value) for monomial, value in hamiltonian if len(monomial) > 4)
    return np.maximum(bounds[0], bounds[1][::-1]) - longer


def _spectrum(operator: FockOperator, modes: int, particles: int) -> Array:
    states = states_with(modes, particles)
    return np.linalg.eigvalsh(operator.matrix(states, states).toarray())
