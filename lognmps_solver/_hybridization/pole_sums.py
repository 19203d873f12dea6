"""Sums over the poles of a bath, in bounded memory and, for many poles, in logarithmic time for each z."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

_CHUNK = 2**20
"""Numbers in the largest temporary array."""

LEAF = 2048
"""So many poles are summed one by one."""

_FAR, _PROXIES = 3.0, 22
"""From this many half-widths of an interval, the kernel in it is a polynomial through so many Chebyshev
points, up to (3 + √8)⁻²² = 1e-17."""

_POINTS = chebyshev.chebpts1(_PROXIES)
_FROM_MOMENTS = np.linalg.inv(chebyshev.chebvander(_POINTS, _PROXIES - 1)).T


def pole_sum(kernel: np.ndarray, couplings: np.ndarray) -> np.ndarray:
    """Σ_k kernel[m, k] V_ik V*_jk, of shape (m, n, n)."""
    size, count = couplings.shape
    residues = (couplings[:, None] * couplings.conj()).reshape(size * size, count)
    return (kernel @ residues.T).reshape(len(kernel), size, size)


def direct_sum(z: np.ndarray, energies: np.ndarray, couplings: np.ndarray) -> np.ndarray:
    """Δ(z), of shape (len(z), n, n)."""
    chunks = np.array_split(z[:, None], 1 + len(z) * len(energies) // _CHUNK)
    return np.concatenate([pole_sum(1 / (part - energies), couplings) for part in chunks])


@dataclass(frozen=True, eq=False)
class PoleTree:
    """Ascending poles, halved again and again. From afar, each part acts as a few proxies do."""

    energies: np.ndarray
    couplings: np.ndarray
    halves: tuple["PoleTree", ...]
    proxies: np.ndarray
    residues: np.ndarray
    """Of the proxies, as (proxy, n, n). They have either sign."""

    @classmethod
    def of(cls, energies: np.ndarray, couplings: np.ndarray) -> "PoleTree":
        centre, radius = (energies[-1] + energies[0]) / 2, (energies[-1] - energies[0]) / 2

        def shares(x: np.ndarray) -> np.ndarray:
            unit = np.clip((x - centre) / (radius or 1.0), -1, 1)
            return _FROM_MOMENTS @ chebyshev.chebvander(unit, _PROXIES - 1).T

        if len(energies) <= LEAF:
            halves, residues = [], pole_sum(shares(energies), couplings)
        else:
            middle = len(energies) // 2
            halves = [cls.of(energies[k], couplings[:, k]) for k in (slice(middle), slice(middle, None))]
            residues = np.add(*(np.tensordot(shares(half.proxies), half.residues, 1) for half in halves))
        return cls(energies, couplings, tuple(halves), centre + radius * _POINTS, residues)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        low, high = self.energies[0], self.energies[-1]
        far = np.abs(2 * z - low - high) >= _FAR * (high - low)
        values = np.empty((len(z), *self.residues.shape[1:]), complex)
        values[far] = np.tensordot(1 / (z[far, None] - self.proxies), self.residues, 1)
        if len(near := z[~far]):
            parts = [half(near) for half in self.halves] or [direct_sum(near, self.energies, self.couplings)]
            values[~far] = sum(parts)
        return values
