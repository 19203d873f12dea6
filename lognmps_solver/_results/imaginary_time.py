"""The error bars of G(τ)."""

import numpy as np

from .._tensors.tensor import Array
from .estimate import Estimate, Function
from .statics import OCCUPATION


def g_tau_error(estimate: Estimate, block: str, tau: Array) -> Array:
    """The floors of the systematic errors are those of an occupation at the ends, and fall between them."""
    dyson = estimate.dyson
    unit = _relative_unit(estimate, block, tau)

    def scaled(times: Array) -> Function:
        matrix = dyson.dlr.at_times(times) / _relative_unit(estimate, block, times)[:, None]
        return lambda vector: np.tensordot(matrix, dyson.g_coefficients(vector, block), 1)

    error = unit[:, None, None] * estimate.error(scaled(tau), OCCUPATION, scaled(dyson.dlr.times))
    rounding = OCCUPATION * estimate.floors.get("rounding", 0.0)
    return np.hypot(np.maximum(error, rounding), estimate.noise_in_g_tau(block))


def _relative_unit(estimate: Estimate, block: str, tau: Array) -> Array:
    width = estimate.tau_reach * estimate.g_scale[block] / OCCUPATION
    return 1 / np.maximum(np.minimum(tau, estimate.dyson.dlr.beta - tau) / width, 1.0)
