"""Functions that QMC solvers measure and that follow from a result."""

import numpy as np

from .._bath.samples import tau_kernel
from .._hybridization.bath import pole_sum
from .._results.result import Result
from .._results.solution import Blocks
from .._tensors.tensor import Array
from .retarded import jperp_tau


def delta_iw(result: Result, iw: Array) -> Blocks:
    return result._dyson.delta.exact(iw)


def delta_tau(result: Result, tau: Array) -> Blocks:
    return {
        name: pole_sum(tau_kernel(result.problem.beta, tau, bath.energies), bath.couplings)
        for name, bath in result._record.tight.items()
    }


def g0_iw(result: Result, iw: Array) -> Blocks:
    delta = delta_iw(result, iw)
    return {
        name: np.linalg.inv(iw[:, None, None] * np.eye(len(level)) - level - delta[name])
        for name, level in result.problem.h_loc0.items()
    }


def f_tau(result: Result, tau: Array) -> Blocks:
    """The transform of F = ΣG, put together from two parts that are Hermitian in time."""
    basis = result._record.dlr
    g, sigma = result.g_iw(basis.frequencies), result.sigma_iw(basis.frequencies)
    values = {}
    for name in g:
        left, right = sigma[name] @ g[name], g[name] @ sigma[name]
        even, odd = (basis.fit_fermionic(part) for part in ((left + right) / 2, (left - right) / 2j))
        values[name] = np.tensordot(basis.at_times(tau), even + 1j * odd, 1)
    return values


def g_legendre(result: Result, count: int) -> Blocks:
    """G_l = sqrt(2l + 1) ∫ P_l(2τ/β - 1) G(τ) dτ."""
    tau, weights = _quadrature(result, 12 + count // 2)
    polynomials = np.polynomial.legendre.legvander(2 * tau / result.problem.beta - 1, count - 1)
    matrix = np.sqrt(2 * np.arange(count) + 1)[:, None] * polynomials.T * weights
    return {name: np.tensordot(matrix, values, 1) for name, values in result.g_tau(tau).items()}


def expansion_order(result: Result) -> float:
    """The mean order of the hybridization expansion, β ∫ Tr Δ(τ) G(β - τ) dτ."""
    beta, (tau, weights) = result.problem.beta, _quadrature(result, 12)
    g, delta = result.g_tau(beta - tau), delta_tau(result, tau)
    return float(beta * sum(np.einsum("t,tij,tji", weights, delta[name], g[name]) for name in g).real)


def spin_flip_order(result: Result) -> float | None:
    """The mean order of an expansion in Jperp, -β ∫ Jperp(τ) <Sx(τ) Sx(0)> dτ, if that was measured."""
    if (jperp := jperp_tau(result.problem)) is None:
        return 0.0
    if (correlator := result.correlators.get("_Sperp_tau")) is None:
        return None
    tau, weights = _quadrature(result, 12)
    return float(-result.problem.beta * weights @ (jperp(tau) * correlator.tau(tau).real))


def _quadrature(result: Result, order: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on panels that halve towards both ends of [0, β]."""
    beta = result.problem.beta
    octaves = int(np.log2(beta * np.abs(result._record.dlr.poles).max()))
    half = np.append(0, beta / 2.0 ** np.arange(octaves, 0, -1))
    edges = np.append(half, beta - half[-2::-1])
    nodes, weights = np.polynomial.legendre.leggauss(order)
    radii = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + radii * (nodes + 1)).ravel(), (radii * weights).ravel()
