"""The oracle for cold problems of up to about 20 modes: sparse algebra on the thermally occupied states.

Like exact.py, it shares no numerics with the package.
"""

import itertools
from functools import reduce

import numpy as np
import scipy.sparse as sp
from exact import annihilators
from scipy.linalg import eigh, eigvalsh_tridiagonal
from scipy.sparse.csgraph import connected_components

CUTOFF = 18.0
"""β times the highest excitation that is kept. Then G and Σ are good to 1e-5, and the entropy to 1e-4."""
NOISE = 1e-12
"""Smaller matrix elements are the rounding of a change of basis, and would join the sectors."""
SURVEY_STEPS, SURVEY_MARGIN = 40, 0.01
"""So many Lanczos steps find both ends of a sector's spectrum, to well within this fraction of its width."""
DENSE = 400
"""Smaller sectors are diagonalised in full, which is faster than iterating."""
DEGREE = 24
"""Of the Chebyshev filter: high enough to outweigh the orthogonalisation, low enough to keep the rank."""
SPARE = 3
"""Vectors beyond the wanted ones, which keep a degenerate level at the block's edge from stalling it."""


def lanczos(h, vectors):
    """Yields the coefficients a_k and b_k+1 of each normalised column. Send a mask to drop columns."""
    previous, b = np.zeros_like(vectors), np.zeros(vectors.shape[1])
    while True:
        following = h @ vectors
        a = np.einsum("ij,ij->j", vectors, following)
        following -= a * vectors
        following -= b * previous
        b = np.sqrt(np.einsum("ij,ij->j", following, following))
        following /= np.where(b > NOISE, b, np.inf)
        previous, vectors = vectors, following
        if (kept := (yield a, b)) is not None and not kept.all():
            previous, vectors, b = previous.compress(kept, 1), vectors.compress(kept, 1), b[kept]


def spectral_range(h, rng):
    """Bounds on the spectrum, and an energy just above the lowest."""
    if h.shape[0] < SURVEY_STEPS:
        lowest, highest = np.linalg.eigvalsh(h.toarray())[[0, -1]]
    else:
        start = rng.normal(size=(h.shape[0], 1))
        steps = itertools.islice(lanczos(h, start / np.linalg.norm(start)), SURVEY_STEPS)
        a, b = np.hstack([np.array(step) for step in steps])
        count = np.append(np.flatnonzero(b <= NOISE) + 1, len(a))[0]
        lowest, highest = eigvalsh_tridiagonal(a[:count], b[: count - 1])[[0, -1]]
    margin = SURVEY_MARGIN * (highest - lowest)
    return lowest - margin, lowest, highest + margin


def filtered(h, block, low, high):
    """The Chebyshev polynomial of h that is small from `low` to `high`, times the block."""
    doubled = (h - (high + low) / 2 * sp.identity(h.shape[0], format="csr")) * (4 / (high - low))
    previous, block = block, doubled @ block / 2
    for _ in range(DEGREE - 1):
        following = doubled @ block
        following -= previous
        previous, block = block, following
    return block


def states_below(h, ceiling, highest, beta, rng):
    """Energies and vectors by subspace iteration, which misses no member of a degenerate level.

    A state at the ceiling is known to the temperature, and a lower one better by its Boltzmann factor.
    """
    size = h.shape[0]
    block, low = np.zeros((size, 0)), (ceiling + min(highest, 2 * ceiling)) / 2
    missing = 1 + SPARE
    while size > DENSE and block.shape[1] + missing < size / 4:
        fresh = rng.normal(size=(size, missing))
        block = np.hstack([block, filtered(h, fresh, low, highest)]) if missing else block
        block = np.ascontiguousarray(np.linalg.qr(filtered(h, block, low, highest))[0])
        image = h @ block
        energies, rotation = np.linalg.eigh(block.T @ image)
        block, count = block @ rotation, np.searchsorted(energies, ceiling)
        residuals = np.linalg.norm(image @ rotation - block * energies, axis=0)
        allowed = np.exp(beta * np.minimum(energies - ceiling, 0)) / beta
        wanted = 2 * count if count == len(energies) else count + count // 4 + SPARE
        low, missing = max(energies[-1], ceiling + 1 / beta), max(wanted - len(energies), 0)
        if count + 1 < len(energies) and (residuals < allowed)[: count + 1].all():
            return energies[:count], block[:, :count]
    return eigh(h.toarray(), subset_by_value=(-np.inf, ceiling))


def resolvent(h, vectors, z, allowed):
    """<v| 1/(z - h) |v> for each column v and its row of z, as a continued fraction summed from the top.

    It ends when the residual bounds the error by `allowed`.
    """
    norms = np.linalg.norm(vectors, axis=0)
    total, active = np.zeros(z.shape, complex), np.flatnonzero(norms > NOISE)
    steps, kept = lanczos(h, vectors.take(active, 1) / norms[active]), None
    squared_residual, tail = norms[active, None] ** 2 + 0j, 0.0
    while len(active):
        a, b = steps.send(kept)
        pivot = z[active] - a[:, None] - tail
        total[active] += squared_residual / pivot
        tail = b[:, None] ** 2 / pivot
        squared_residual = squared_residual * tail / pivot
        kept = np.abs(squared_residual / z[active].imag).max(axis=1) > allowed[active]
        active, squared_residual, tail = active[kept], squared_residual[kept], tail[kept]
    return total


def real_part(matrix):
    dense = matrix.toarray()
    if np.abs(dense.imag).max() > NOISE:
        raise ValueError("the Hamiltonian must be real in the given basis")
    return sp.csr_matrix(np.where(np.abs(dense) > NOISE, dense.real, 0))


class SparseExact:
    """The thermal state of a problem with a Bath on every block.

    The columns of `bases[block]` are orbitals in which H is real and has as many sectors as possible. They
    only change the cost: operators and answers refer to the orbitals of the problem.
    """

    def __init__(self, problem, bases=None, cutoff=CUTOFF):
        self.problem, self.beta, self._least = problem, problem.beta, np.exp(-cutoff)
        self._bases = {name: np.eye(size) for name, size in problem.gf_struct} | (bases or {})
        count = sum(size for _, size in problem.gf_struct)
        unused = iter(annihilators(count))
        self._own = {name: list(itertools.islice(unused, size)) for name, size in problem.gf_struct}
        self._modes = {
            (name, i): sum(x * c for x, c in zip(row, self._own[name], strict=True) if x)
            for name, basis in self._bases.items()
            for i, row in enumerate(basis)
        }
        self._identity = sp.identity(2**count, format="csr")
        self._split(self._hamiltonian())
        self._occupy(cutoff / self.beta)

    def _matrix(self, operator):
        """On the states of the impurity alone."""
        total = 0 * self._identity
        for word, value in operator:
            factors = (self._modes[mode].conj().T if dagger else self._modes[mode] for dagger, mode in word)
            total = total + reduce(lambda left, right: left @ right, factors, value * self._identity)
        return total

    def _hamiltonian(self):
        """The impurity has the low bits of a state, so a bath operator carries the impurity's parity."""
        problem = self.problem
        local = self._matrix(problem.h_int)
        for name, levels in problem.h_loc0.items():
            pairs = np.ndenumerate(levels)
            local = local + self._matrix((((True, (name, i)), (False, (name, j))), x) for (i, j), x in pairs)
        self._levels = np.concatenate([bath.energies for bath in problem.delta.values()])
        parity = sp.diags([(-1.0) ** state.bit_count() for state in range(local.shape[0])])
        creators = [
            real_part(self._matrix((((True, (name, i)),), v) for i, v in enumerate(column)) @ parity)
            for name, bath in problem.delta.items()
            for column in bath.couplings.T
        ]
        bath = annihilators(len(self._levels))
        hopping = sum(sp.kron(b, creator, "csr") for b, creator in zip(bath, creators, strict=True))
        free = sum(e * (b.T @ b) for e, b in zip(self._levels, bath, strict=True))
        return hopping + hopping.T + sp.kronsum(real_part(local), free, "csr")

    def _split(self, h):
        """Sectors are sets of basis states that H does not leave."""
        self._sector = connected_components(h, connection="strong")[1]
        order = np.argsort(self._sector, kind="stable")
        self._states = np.split(order, np.cumsum(np.bincount(self._sector))[:-1])
        self._place, self._h = np.empty(len(order), np.int32), []
        for states in self._states:
            self._place[states], rows = np.arange(len(states)), h[states]
            entries = rows.data, self._place[rows.indices], rows.indptr
            self._h.append(sp.csr_matrix(entries, shape=(len(states),) * 2))

    def _occupy(self, window):
        rng = np.random.default_rng(0)
        ranges = [spectral_range(h, rng) for h in self._h]
        ground = min(lowest for _, lowest, _ in ranges)
        self._occupied = {}
        for s, (bound, _, highest) in enumerate(ranges):
            if bound < ground + window:
                h = self._h[s] - ground * sp.identity(len(self._states[s]), format="csr")
                energies, vectors = states_below(h, window, highest - ground, self.beta, rng)
                if len(energies):
                    self._occupied[s] = energies + ground, np.exp(-self.beta * energies), vectors
        energies, weights = (np.concatenate([part[k] for part in self._occupied.values()]) for k in (0, 1))
        self.count, self._z = len(weights), weights.sum()
        bath_log_z = np.logaddexp(0, -self.beta * self._levels).sum()
        bath_energy = self._levels @ (1 - np.tanh(self.beta * self._levels / 2)) / 2
        self.free_energy = ground - (np.log(self._z) - bath_log_z) / self.beta
        self.entropy = self.beta * (weights @ energies / self._z - bath_energy - self.free_energy)
        self._rho = sum(self._reduced(s) for s in self._occupied) / self._z

    def _reduced(self, s):
        """The sector's share of the impurity's density matrix."""
        (_, weights, vectors), size = self._occupied[s], self._identity.shape[0]
        bath, impurity = np.divmod(self._states[s], size)
        amplitudes = (sp.csr_matrix((v, (bath, impurity)), shape=(bath[-1] + 1, size)) for v in vectors.T)
        return sum(w * (psi.T @ psi) for w, psi in zip(weights, amplitudes, strict=True))

    def expectation(self, operator):
        return self._rho.multiply(self._matrix(operator)).sum()

    @property
    def density(self):
        """[i, j] = <c†_j c_i>."""
        return {
            name: np.array(
                [
                    [self.expectation([(((True, (name, j)), (False, (name, i))), 1)]) for j in range(size)]
                    for i in range(size)
                ]
            )
            for name, size in self.problem.gf_struct
        }

    def _applied(self, ladders, s):
        """{sector: {i: ladders[i] times the occupied states of s}}."""
        vectors, images = self._occupied[s][2], {}
        bath, impurity = np.divmod(self._states[s], self._identity.shape[0])
        for i, ladder in enumerate(ladders):
            moves = ladder.T.tocsr()[impurity].tocoo()
            targets = bath[moves.row] * self._identity.shape[0] + moves.col
            for t in np.unique(self._sector[targets]):
                there = self._sector[targets] == t
                image = np.zeros((len(self._states[t]), vectors.shape[1]))
                image[self._place[targets[there]]] = moves.data[there, None] * vectors[moves.row[there]]
                images.setdefault(t, {})[i] = image
        return images

    def g_iw(self, iw, name):
        """Of one block. In the real basis G is symmetric, so c_i + c_j gives the element between i and j."""
        own = self._own[name]
        g = np.zeros((len(iw), len(own), len(own)), complex)
        for (s, (energies, weights, _)), sign in itertools.product(self._occupied.items(), (1, -1)):
            z, allowed = energies[:, None] + sign * iw, self._least / weights
            for t, images in self._applied([c.T for c in own] if sign > 0 else own, s).items():
                own_part = {i: weights @ resolvent(self._h[t], v, z, allowed) for i, v in images.items()}
                for i, j in itertools.product(images, repeat=2):
                    if i == j:
                        g[:, i, i] += sign * own_part[i]
                    elif i < j:
                        both = weights @ resolvent(self._h[t], images[i] + images[j], z, allowed)
                        g[:, [i, j], [j, i]] += sign * (both - own_part[i] - own_part[j])[:, None] / 2
        return self._bases[name] @ g @ self._bases[name].conj().T / self._z
