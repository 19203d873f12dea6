"""Drawing a product state from an MPS with the Born probability."""

from collections.abc import Sequence

import numpy as np

from .mps import LEFT, Mps
from .tensor import Array


def sample(state: Mps, rng: np.random.Generator, bases: Sequence[Array] | None = None) -> list[int]:
    """The outcome of measuring every site. The rows of bases[site] are its real, orthonormal outcomes."""
    tensors = state.dense_tensors()
    if bases is not None:
        tensors = [basis @ tensor for basis, tensor in zip(bases, tensors, strict=True)]
    # weights[site][r, r'] is everything to the right of the site, traced out.
    center = len(state.arms[LEFT])
    weights = [np.eye(tensor.shape[2]) for tensor in tensors]
    for site in range(center, 0, -1):
        flat = tensors[site].reshape(len(tensors[site]), -1)
        weights[site - 1] = (tensors[site] @ weights[site]).reshape(flat.shape) @ flat.conj().T
    outcomes, vector = [], np.ones(1)
    for tensor, weight in zip(tensors, weights, strict=True):
        branches = np.tensordot(vector, tensor, 1)
        odds = np.maximum(np.sum((branches @ weight) * branches.conj(), axis=1).real, 0.0)
        outcomes.append(int(rng.choice(len(odds), p=odds / odds.sum())))
        vector = branches[outcomes[-1]] / np.sqrt(odds[outcomes[-1]])
    return outcomes
