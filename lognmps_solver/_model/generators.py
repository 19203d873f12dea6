"""The continuous symmetries that rotate orbitals within their blocks, such as J_z."""

from collections import defaultdict

import numpy as np
import scipy.linalg

from .._tensors.tensor import Array
from .._validation.arrays import largest
from .elements import Quadratic, quadratic_parts, slack
from .operators import Mode, Monomial, Operator, from_terms, largest_term
from .problem import ImpurityProblem
from .retardation import in_same_copy, original
from .symmetry import interaction_terms

_BINS = 24
"""Of the samples of Δ, widening geometrically. What commutes with their means commutes with Δ."""
_MOST_ORBITALS = 16
"""In a block. The search grows as the sixth power of that, and an f shell has 14."""
_NEGLIGIBLE = 1e-14
_DISTINCT = 1e-6
"""Generators are of order one, so a smaller commutator of two is rounding."""


def generators(problem: ImpurityProblem) -> Array:
    """An orthonormal basis of the Hermitian X[a, b], over all modes, for which Σ X c†c commutes with h_loc0,
    Δ and the interaction. It is empty if no block has two orbitals: all are then sums of occupations."""
    modes = [(block, i) for block, size in problem.gf_struct for i in range(size)]
    if not 1 < max(size for _, size in problem.gf_struct) <= _MOST_ORBITALS:
        return np.zeros((0, len(modes), len(modes)), complex)
    allowed = []
    for block, part in quadratic_parts(problem).items():
        span = slice(first := modes.index((block, 0)), first + len(part.level))
        for matrix in _commuting(part):
            allowed.append(np.zeros((len(modes), len(modes)), complex))
            allowed[-1][span, span] = matrix
    changes = _commutators(interaction := interaction_terms(problem), modes, basis := np.array(allowed))
    return _kernel(basis, changes, slack(largest_term(interaction), problem.beta))


def generic_charge(algebra: Array) -> Array:
    """A generic sum of as many commuting generators as there are, and diagonal as far as it can be."""
    size, rng = algebra.shape[1], np.random.default_rng(0)

    def nearest(basis: Array, matrix: Array) -> Array:
        return np.tensordot(np.einsum("kab,ba->k", basis, matrix).real, basis, 1)

    diagonal = _kernel(algebra, algebra * (1 - np.eye(size)), _DISTINCT)
    first = nearest(diagonal, np.diag(rng.normal(size=size)))
    others = _kernel(algebra, algebra @ first - first @ algebra, _DISTINCT)
    return first + nearest(others, rng.normal(size=(size, size, 2)) @ [1, 1j])


def _commuting(part: Quadratic) -> Array:
    size = len(part.level)
    units = np.eye(size * size).reshape(-1, size, size)
    basis = ((1 + 1j) * units + (1 - 1j) * units.swapaxes(1, 2)) / 2
    matrices = [part.level / part.level_slack]
    for half in np.split(part.delta, 2) if part.delta_slack else ():
        starts = np.unique(np.geomspace(1, len(half), _BINS).astype(int)) - 1
        counts = np.diff(starts, append=len(half))[:, None, None]
        matrices += list(np.add.reduceat(half, starts) / counts / part.delta_slack)
    stack = np.array(matrices)
    return _kernel(basis, basis[:, None] @ stack - stack @ basis[:, None], 1.0)


def hop_commutator(new: Mode, old: Mode, operator: Operator) -> Operator:
    """[c†_new c_old, operator], on every copy of the modes. It turns c†_old into c†_new, and c_new into
    -c_old."""
    copies = {mode for word, _ in operator for _, mode in word}
    swaps = {
        (dagger, mode): ((dagger, in_same_copy(after, mode)), sign)
        for dagger, before, after, sign in ((True, old, new, 1), (False, new, old, -1))
        for mode in copies
        if original(mode) == before
    }
    return from_terms(
        ((*word[:k], swaps[factor][0], *word[k + 1 :]), swaps[factor][1] * x)
        for word, x in operator
        for k, factor in enumerate(word)
        if factor in swaps
    )


def _commutators(interaction: Operator, modes: list[Mode], basis: Array) -> Array:
    """[generator, term]: the coefficients of its commutator with the interaction."""
    changes: dict[Monomial, Array] = defaultdict(lambda: np.zeros(len(basis), complex))
    for a, b in np.argwhere(np.abs(basis).max(axis=0) > _NEGLIGIBLE):
        for monomial, value in hop_commutator(modes[a], modes[b], interaction):
            changes[monomial] += value * basis[:, a, b]
    return np.array(list(changes.values())).reshape(-1, len(basis)).T


def _kernel(basis: Array, images: Array, allowed: float) -> Array:
    """The real combinations of `basis` for which the same combination of `images` has no larger element."""
    if not len(basis):
        return basis
    rows = np.ascontiguousarray(images.reshape(len(basis), -1), complex).view(float)
    padded = np.hstack([rows, np.zeros((len(basis), len(basis)))])
    combinations = scipy.linalg.svd(padded, full_matrices=False, lapack_driver="gesvd")[0].T
    return np.tensordot(combinations[[largest(each @ rows) <= allowed for each in combinations]], basis, 1)
