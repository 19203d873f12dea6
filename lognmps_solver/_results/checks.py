"""Physical conditions that a right result meets, whatever its error estimate says."""

import numpy as np

from .._measure.dyson import Dyson
from .._tensors.tensor import Array
from .._validation.arrays import adjoint, hermitian_part, largest
from .solution import Solution

_SIGMAS = 5


def acausality(dyson: Dyson, vector: Array) -> float:
    """The least error of G, relative to its block's largest value, that an acausal part of Σ proves."""
    iw, errors = dyson.dlr.frequencies, []
    for block in dyson.h_loc0:
        g, sigma = dyson.g_on_grid(vector, block), dyson.sigma(vector, block, iw)
        growths, vectors = np.linalg.eigh(hermitian_part(-1j * sigma))
        excess = 1j * (vectors * np.maximum(growths, 0)[:, None]) @ adjoint(vectors)
        causal = np.linalg.inv(np.linalg.inv(g) + excess)
        errors.append(largest(g - causal) / largest(causal))
    return max(errors)


def violations(result: Solution, iw: Array) -> list[str]:
    """Sum rules, and the causality of Σ at these positive frequencies, beyond five error bars. Also
    noise in Δ that the tolerance does not allow for."""
    found = []
    if (noise := result.errors["noise"]) > result.options["tolerance"]:
        found.append(
            f"the noise in delta alone causes an error of {noise:.1e} in G, which is above the tolerance "
            f"{result.options['tolerance']:g}; the error bars include it"
        )
    if (rho := result.density_matrix) is not None and not abs((trace := np.trace(rho).real) - 1) <= 1e-6:
        found.append(f"the impurity's density matrix has the trace {trace:.6g}")
    ends = [0.0, result.problem.beta]
    g, g_error = result.g_tau(ends), result.g_tau_error(ends)
    sigma, sigma_error = result.sigma_iw(iw), result.sigma_iw_error(iw)
    for block, density in result.density.items():
        norm = np.abs(g[block].sum(axis=0) + np.eye(len(density))).max()
        if not norm <= _SIGMAS * g_error[block].sum(axis=0).max() + 1e-6:
            found.append(f"block {block!r} breaks the sum rule G(0) + G(beta) = -1 by {norm:.1e}")
        mismatch = np.abs(g[block][1] + density).max()
        if not mismatch <= _SIGMAS * (g_error[block][1] + result.density_error[block]).max() + 1e-6:
            found.append(f"in block {block!r} the measured density differs from -G(beta) by {mismatch:.1e}")
        growth = np.linalg.eigvalsh((sigma[block] - adjoint(sigma[block])) / 2j)[:, -1]
        excess = growth - _SIGMAS * np.linalg.norm(sigma_error[block], axis=(1, 2))
        if (excess > 1e-8 * iw.imag).any():
            k = np.argmax(excess / iw.imag)
            found.append(
                f"Sigma of block {block!r} is not causal: Im Sigma = {growth[k]:.1e} at w = {iw[k].imag:.3g}"
            )
    return found
