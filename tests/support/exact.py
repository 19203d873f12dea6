"""Exact diagonalisation of small impurity problems: the oracle for the other tests.

It shares no numerics with the package. It reads only the problem's matrices, terms and baths.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.special import logsumexp

UNOCCUPIED = 50.0
"""β times the excitation energy above which a Boltzmann weight is lost in rounding."""
CHUNK = 2048
"""Poles that are summed at once, to stay in the cache."""
SMALLEST_SECTOR = 200
"""Smaller sectors are joined, since Python's loops would cost more than their algebra."""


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


def connected_states(h):
    """Sets of basis states between which `h` has no element."""
    labels = connected_components(abs(h) > 0, directed=False)[1]
    sectors = [np.zeros(0, int)]
    for states in np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1]):
        if len(sectors[-1]) and len(sectors[-1]) + len(states) > SMALLEST_SECTOR:
            sectors.append(states)
        else:
            sectors[-1] = np.append(sectors[-1], states)
    return sectors


class Exact:
    """The thermal state of a problem whose deltas are all Bath or None, up to about 16 modes."""

    def __init__(self, problem, states=()):
        """`states` has the number that each of the problem's bosons keeps, counted from its bare vacuum."""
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

        self._h_int = operator_matrix(problem.h_int, self.modes)
        ladders = [boson.frequency * np.arange(n) for boson, n in zip(problem.bosons, states, strict=True)]
        for boson, ladder in zip(problem.bosons, ladders, strict=True):
            one, b = sp.identity(len(ladder)), sp.diags(np.sqrt(np.arange(1.0, len(ladder))), 1)
            coupled = sp.kron(b + b.T, operator_matrix(boson.coupling, self.modes))
            h = (sp.kron(one, h) + sp.kron(sp.diags(ladder), sp.identity(h.shape[0])) + coupled).tocsr()
            self._h_int = sp.kron(one, self._h_int) + coupled
            self.modes = {mode: sp.kron(one, x, "csr") for mode, x in self.modes.items()}

        self._h, self.sectors = h, connected_states(h)
        spectra = [np.linalg.eigh(h[s][:, s].toarray()) for s in self.sectors]
        self.ground_energy = min(e[0] for e, _ in spectra)
        # Each sector has two groups of eigenstates: 2k holds the thermally occupied ones, 2k + 1 the rest.
        self.energies, self.vectors = [], []
        for energies, vectors in spectra:
            occupied = np.searchsorted(energies, self.ground_energy + UNOCCUPIED / self.beta)
            self.energies += np.split(energies - self.ground_energy, [occupied])
            self.vectors += np.split(vectors, [occupied], axis=1)
        self._sector_of = np.empty(h.shape[0], int)
        for k, states in enumerate(self.sectors):
            self._sector_of[states] = k
        everything = np.concatenate(self.energies)
        log_z = logsumexp(-self.beta * everything)
        self.z = np.exp(log_z)
        self.weights = [np.exp(-self.beta * e) / self.z for e in self.energies]

        bath_log_z = np.logaddexp(0, -self.beta * levels).sum()
        bath_energy = levels @ np.exp(-np.logaddexp(0, self.beta * levels))
        for ladder in ladders:
            bath_log_z += (own := logsumexp(-self.beta * ladder))
            bath_energy += ladder @ np.exp(-self.beta * ladder - own)
        self.free_energy = self.ground_energy - (log_z - bath_log_z) / self.beta
        mean_excitation = np.concatenate(self.weights) @ everything
        self.entropy = log_z - bath_log_z + self.beta * (mean_excitation - bath_energy)

    def levels(self, particles):
        """The eigenvalues of H with this number of particles."""
        states = [state for state in range(self._h.shape[0]) if state.bit_count() == particles]
        return np.linalg.eigvalsh(self._h[states][:, states].toarray())

    def _rotated(self, matrix, occupied_only=False):
        """The blocks {(row group, column group): dense} in the eigenbasis that touch an occupied state."""
        blocks = {}
        rows, columns = (self._sector_of[index] for index in matrix.nonzero())
        for s, t in np.unique(np.column_stack([rows, columns]), axis=0).tolist():
            block = matrix[self.sectors[s]][:, self.sectors[t]]
            for p, q in ((2 * s, 2 * t), (2 * s, 2 * t + 1), (2 * s + 1, 2 * t))[: 1 if occupied_only else 3]:
                if self.vectors[p].size and self.vectors[q].size:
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
            for start in range(0, len(poles), CHUNK):  # 1 / (iω - e) = -(iω + e) / (ω² + e²)
                e, r = poles[start : start + CHUNK], residues[start : start + CHUNK] + 0j
                sums = 1 / np.add.outer(iw.imag**2, e**2) @ np.column_stack([r, r * e]).view(float)
                total -= iw * sums.view(complex)[:, 0] + sums.view(complex)[:, 1]
        return total

    def _by_block(self, transform):
        def element(name, i, j):
            first, second = self._c[name, i], self._c[name, j]
            return transform({key: x * second[key].conj() for key, x in first.items() if key in second})

        return {
            name: np.moveaxis([[element(name, i, j) for j in range(size)] for i in range(size)], -1, 0)
            for name, size in self.sizes.items()
        }

    def g_tau(self, tau):
        return self._by_block(lambda products: -self._in_time(products, tau))

    def g_iw(self, iw):
        z = np.array([complex(point) for point in np.atleast_1d(iw)])
        return self._by_block(lambda products: self._in_frequency(products, z))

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

    @cached_property
    def sigma_moments(self):
        """<{q, c†}>, and <{q, q†}> less its square, for q = [c, h_int]."""
        h_int, moments = self._h_int, {}
        for name, size in self.sizes.items():
            c = [self.modes[name, i] for i in range(size)]
            q = [x @ h_int - h_int @ x for x in c]
            first, second = (
                np.array([[self._average(a @ b.conj().T + b.conj().T @ a) for b in right] for a in q])
                for right in (c, q)
            )
            moments[name] = np.array([first, second - first @ first])
        return moments

    def expectation(self, operator):
        return self._average(operator_matrix(operator, self.modes))

    def _average(self, matrix):
        blocks = self._rotated(matrix, occupied_only=True)
        return sum(self.weights[p] @ np.diag(x) for (p, q), x in blocks.items() if p == q)

    def correlator(self, a, b, tau):
        """<A(τ) B(0)> for 0 ≤ τ ≤ β."""
        left, right = (self._rotated(operator_matrix(operator, self.modes)) for operator in (a, b))
        return self._in_time(
            {(p, q): x * right[q, p].T for (p, q), x in left.items() if (q, p) in right}, tau
        )
