"""The impurity's share of the thermodynamic potentials."""

import numpy as np
from scipy.special import expit

from .._model.anderson import AndersonModel
from .._tensors.tensor import Array


def potentials(model: AndersonModel, betas: Array, log_z: Array, energy: Array) -> Array:
    """[temperature, 2]: the free energy and entropy of the whole, less those of the bath alone."""
    levels = np.array([level.energy for level in model.levels])
    log_z = log_z - np.logaddexp(0, -np.outer(betas, levels)).sum(axis=1)
    energy = energy - expit(-np.outer(betas, levels)) @ levels
    return np.column_stack([-log_z / betas, log_z + betas * energy])
