"""Shrinks a bath to any number of modes by projection, which keeps it causal.

A particle-hole symmetric bath is held as one half: with `signs` S, each ±1, the mode (e, v)
stands for itself and its mirror image (-e, S v).
"""

import numpy as np

from .._hybridization.bath import Bath, empty_bath
from .._validation.arrays import adjoint

Signs = np.ndarray | None


def halved(bath: Bath, signs: np.ndarray) -> Bath:
    """The half of the symmetrised bath."""
    flip = np.where(bath.energies < 0, signs[:, None], 1)
    return Bath(np.abs(bath.energies), flip * bath.couplings / np.sqrt(2))


def whole(half: Bath, signs: Signs) -> Bath:
    """Every mode, in ascending order of energy, with its largest coupling real and positive."""
    e, v = half.energies, half.couplings
    if signs is not None:
        image = signs[:, None] * v
        # At zero energy, the even and odd combinations are modes too, and one of them vanishes.
        first, second = (np.where(e == 0, (v + s * image) / np.sqrt(2), u) for s, u in ((1, v), (-1, image)))
        e, v = np.concatenate([e, 0.0 - e]), np.concatenate([first, second], axis=1)
    order = [k for k in np.argsort(e, kind="stable") if v[:, k].any()]
    e, v = e[order], v[:, order]
    peak = np.abs(v).argmax(axis=0), np.arange(len(e))
    turned = v * (v[peak].conj() / np.abs(v[peak]))
    turned[peak] = np.abs(v[peak])
    return Bath(e, turned)


def real_bath(bath: Bath) -> Bath:
    """A bath with real couplings for (Δ + Δᵀ) / 2."""
    v = bath.couplings
    if len(v) == 1 or not np.iscomplexobj(v):
        return Bath(bath.energies, np.abs(v) if len(v) == 1 else v)
    return Bath(np.tile(bath.energies, 2), np.concatenate([v.real, v.imag], axis=1))


def likely_signs(bath: Bath, w: np.ndarray) -> np.ndarray:
    """The signs under which the bath is most nearly its own mirror image."""
    direct, mirrored = bath(1j * w), Bath(-bath.energies, bath.couplings)(1j * w)
    agreement = (direct * mirrored.conj()).real.sum(axis=0)
    signs = np.zeros(len(agreement))
    signs[0] = 1
    while not signs.all():
        votes = signs @ agreement
        orbital = np.where(signs == 0, np.abs(votes), -1).argmax()
        signs[orbital] = -1 if votes[orbital] < 0 else 1
    return signs


class Projector:
    """Projects a bath on the principal components of the vectors (iω - E)⁻¹ V†.

    The error of Δ(iω) is quadratic in what the projection drops from those vectors, so this is
    close to the best bath of each size. `weights` say how much each frequency matters.
    """

    def __init__(self, bath: Bath, signs: Signs, w: np.ndarray, weights: np.ndarray) -> None:
        self._bath = bath if signs is None else halved(bath, signs)
        self._signs = signs
        e, v = self._bath.energies[:, None, None], adjoint(self._bath.couplings)[:, :, None]
        common = v * np.sqrt(weights * w) / (w**2 + e**2)
        even, odd = common * w, common * e
        if signs is None:
            sectors = [np.concatenate([even, odd], axis=1)]
        else:
            sectors = [np.where(s * signs[:, None] > 0, even, odd) for s in (1, -1)]
        svds = [np.linalg.svd(x.reshape(len(x), x.shape[1] * len(w)), full_matrices=False) for x in sectors]
        self._bases = [u for u, _, _ in svds]
        values = np.concatenate([s for _, s, _ in svds])
        sector = np.repeat(np.arange(len(svds)), len(svds[0][1]))
        # One orbital has room for a single zero mode, so its two sectors take turns.
        position = np.tile(np.arange(len(svds[0][1])), len(svds))
        self._sector_of_rank = sector[np.argsort(position if v.shape[1] == 1 else -values, kind="stable")]
        self.max_modes = len(values)

    def __call__(self, count: int) -> Bath:
        """The bath of `count` modes; only its half if there are signs."""
        e, v = self._bath.energies, self._bath.couplings
        if count == 0:
            return empty_bath(len(v))
        bases = [u[:, : np.sum(self._sector_of_rank[:count] == k)] for k, u in enumerate(self._bases)]
        hamiltonian = (adjoint(bases[0]) * e) @ bases[-1]
        if self._signs is None:
            energies, modes = np.linalg.eigh(hamiltonian)
            return Bath(energies, v @ bases[0] @ modes)
        left, pairs, right = np.linalg.svd(hamiltonian)
        couplings = np.zeros((len(v), max(hamiltonian.shape)), dtype=v.dtype)
        for sign, modes in ((1, bases[0] @ left), (-1, bases[1] @ adjoint(right))):
            couplings[self._signs == sign, : modes.shape[1]] = v[self._signs == sign] @ modes
        return Bath(np.pad(pairs, (0, couplings.shape[1] - len(pairs))), couplings)
