"""Exact diagonalisation of small impurity problems: the oracle for the other tests.

It shares no numerics with the package. It reads only the problem's matrices, terms and baths.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.special import logsumexp


def annihilators(count):
    """Sparse Jordan-Wigner matrices; bit k of a basis state is the occupation of mode k."""
    states = np.arange(2**count)
    signs = np.ones(2**count)
    matrices = []
    for k in range(count):
        filled = (states >> k) & 1 == 1
        entries = (signs[filled], (states[filled] - (1 << k), states[filled]))
        matrices.append(sp.csr_matrix(entries, shape=(2**count, 2**count)))
        signs = np.where(filled, -signs, signs)
    return matrices


def operator_matrix(operator, modes):
    """The sparse matrix of an operator, given the annihilator of each (block, index)."""
    identity = sp.identity(next(iter(modes.values())).shape[0], format="csr")
    total = 0 * identity
    for monomial, coefficient in operator:
        term = coefficient * identity
        for dagger, mode in monomial:
            term = term @ (modes[mode].T if dagger else modes[mode])
        total = total + term
    return total


class Exact:
    """The thermal state of a problem whose deltas are all Bath or None, up to about 12 modes."""

    def __init__(self, problem):
        self.problem, self.beta = problem, problem.beta
        self.sizes = dict(problem.gf_struct)
        baths = {name: bath for name, bath in problem.delta.items() if bath is not None}
        levels = np.concatenate([np.zeros(0), *(bath.energies for bath in baths.values())])
        count = sum(self.sizes.values()) + len(levels)
        unused = iter(annihilators(count))
        self.modes = {(name, i): next(unused) for name, size in self.sizes.items() for i in range(size)}

        h = operator_matrix(problem.h_int, self.modes)
        for name, matrix in problem.h_loc0.items():
            for (i, j), value in np.ndenumerate(matrix):
                h = h + value * (self.modes[name, i].T @ self.modes[name, j])
        for name, bath in baths.items():
            for energy, column in zip(bath.energies, bath.couplings.T, strict=True):
                b = next(unused)
                hopping = sum(v * (self.modes[name, i].T @ b) for i, v in enumerate(column))
                h = h + energy * (b.T @ b) + hopping + hopping.conj().T

        particles = np.array([state.bit_count() for state in range(2**count)])
        self.sectors = [np.flatnonzero(particles == k) for k in range(count + 1)]
        spectra, self.vectors = zip(
            *(np.linalg.eigh(h[s][:, s].toarray()) for s in self.sectors), strict=True
        )
        self.ground_energy = min(e[0] for e in spectra)
        self.energies = [e - self.ground_energy for e in spectra]
        everything = np.concatenate(self.energies)
        log_z = logsumexp(-self.beta * everything)
        self.z = np.exp(log_z)
        self.weights = [np.exp(-self.beta * e) / self.z for e in self.energies]

        bath_log_z = np.logaddexp(0, -self.beta * levels).sum()
        bath_energy = levels @ np.exp(-np.logaddexp(0, self.beta * levels))
        self.free_energy = self.ground_energy - (log_z - bath_log_z) / self.beta
        mean_excitation = np.concatenate(self.weights) @ everything
        self.entropy = log_z - bath_log_z + self.beta * (mean_excitation - bath_energy)

    def _rotated(self, matrix):
        """The non-zero blocks {(row sector, column sector): dense} in the eigenbasis."""
        blocks = {}
        for p, rows in enumerate(self.sectors):
            band = matrix[rows]
            for q, columns in enumerate(self.sectors):
                if (block := band[:, columns]).count_nonzero():
                    blocks[p, q] = self.vectors[p].conj().T @ (block @ self.vectors[q])
        return blocks

    @cached_property
    def _c(self):
        return {mode: self._rotated(matrix) for mode, matrix in self.modes.items()}

    def _in_time(self, products, tau):
        """Σ e^{-(β-τ)E_m} X_mn e^{-τE_n} / Z."""
        tau = np.atleast_1d(np.asarray(tau, dtype=float))[:, None]
        total = np.zeros(len(tau))
        for (p, q), x in products.items():
            left, right = np.exp(-(self.beta - tau) * self.energies[p]), np.exp(-tau * self.energies[q])
            total = total + ((left @ x) * right).sum(axis=1)
        return total / self.z

    def _in_frequency(self, products, iw):
        total = np.zeros(len(iw), dtype=complex)
        for (p, q), x in products.items():
            residues = x * (self.weights[p][:, None] + self.weights[q])
            kept = np.abs(residues) > 1e-19
            poles, residues = (self.energies[q] - self.energies[p][:, None])[kept], residues[kept]
            total += np.array([(residues / (z - poles)).sum() for z in iw])
        return total

    def _by_block(self, transform):
        def element(name, i, j):
            return transform({key: x * self._c[name, j][key].conj() for key, x in self._c[name, i].items()})

        return {
            name: np.moveaxis([[element(name, i, j) for j in range(size)] for i in range(size)], -1, 0)
            for name, size in self.sizes.items()
        }

    def g_tau(self, tau):
        return self._by_block(lambda products: -self._in_time(products, tau))

    def g_iw(self, iw):
        return self._by_block(lambda products: self._in_frequency(products, np.atleast_1d(iw)))

    def sigma_iw(self, iw):
        z = np.atleast_1d(iw)
        sigma = {}
        for name, g in self.g_iw(z).items():
            sigma[name] = (
                z[:, None, None] * np.eye(self.sizes[name]) - self.problem.h_loc0[name] - np.linalg.inv(g)
            )
            if (bath := self.problem.delta[name]) is not None:
                v = bath.couplings
                sigma[name] -= np.einsum("ik,jk,wk->wij", v, v.conj(), 1 / (z[:, None] - bath.energies))
        return sigma

    @cached_property
    def density(self):
        """[i, j] = <c†_j c_i>."""
        return {name: -g[0] for name, g in self.g_tau([self.beta]).items()}

    def expectation(self, operator):
        blocks = self._rotated(operator_matrix(operator, self.modes))
        return sum(self.weights[p] @ np.diag(x) for (p, q), x in blocks.items() if p == q)

    def correlator(self, a, b, tau):
        """<A(τ) B(0)> for 0 ≤ τ ≤ β."""
        left, right = (self._rotated(operator_matrix(operator, self.modes)) for operator in (a, b))
        return self._in_time(
            {(p, q): x * right[q, p].T for (p, q), x in left.items() if (q, p) in right}, tau
        )
