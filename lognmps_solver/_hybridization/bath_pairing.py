"""Pair terms between the levels of two baths."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from .._errors import InputError
from .._validation.arrays import adjoint, check_magnitude, finite_array, largest, read_only, real_if_possible
from .._validation.limits import MAX_VALUES, check_limit
from .bath import Bath
from .forms import Delta, DeltaFunction
from .frequencies import log_frequencies

_MOST_LEVELS = 2000
"""Of a bath with a full matrix of gaps, which is diagonalised in seconds."""
_EQUAL = 1e-10
"""Relative difference of two functions that rounding explains."""


class BathPairing:
    """The terms Σ gaps[k, l] b†_k b'†_l + h.c. between the levels of the `Bath` of two blocks.

    It stands for their anomalous Δ, and changes the normal ones too. `gaps` are energies, and may be complex:
    a matrix (K, K'), its diagonal (K,), or one number for all of that diagonal. One number also turns
    a band into a BCS superconductor, if both blocks have it as the same function.

    >>> bath, docc = ls.Bath([-0.5, 0.5], [0.3, 0.3]), ls.n("up", 0) * ls.n("dn", 0)
    >>> levels, baths = {"up": -1, "dn": -1}, {"up": bath, "dn": bath}
    >>> dot = ls.ImpurityProblem(10.0, levels, 2 * docc, baths, anomalous={("up", "dn"): ls.BathPairing(0.2)})
    """

    def __init__(self, gaps: ArrayLike) -> None:
        check_limit(getattr(gaps, "size", 0), MAX_VALUES, "gaps")
        self._gaps = read_only(real_if_possible(finite_array(gaps, "the gaps of a BathPairing")))
        check_magnitude(self._gaps, "the gaps of a BathPairing")

    @property
    def gaps(self) -> np.ndarray:
        """As they were given."""
        return self._gaps

    def __repr__(self) -> str:
        return f"<BathPairing of shape {self._gaps.shape}>"


@dataclass(frozen=True, eq=False)
class _GappedBand:
    """∫ ρ(e) [[z + e, -gap], [-gap*, z - e]] / (s² - e²) de, from Δ at ±s, where s² = z² - |gap|²."""

    band: DeltaFunction
    gap: complex

    def __call__(self, z: ArrayLike) -> np.ndarray:
        x = np.asarray(z, dtype=complex).reshape(-1, 1, 1)
        s = 1j * np.sqrt(abs(self.gap) ** 2 - x**2)
        above, below = self.band(s), self.band(-s)
        odd, even = (above - below) / (2 * s), (above + below) / 2
        return np.block([[x * odd + even, -self.gap * odd], [-np.conj(self.gap) * odd, x * odd - even]])


def gapped_band(first: Delta, second: Delta, pairing: BathPairing, beta: float) -> _GappedBand:
    if not isinstance(first, DeltaFunction) or not isinstance(second, DeltaFunction) or pairing.gaps.ndim:
        raise InputError("a BathPairing needs a Bath for both blocks in delta, or functions and a single gap")
    iw = 1j * log_frequencies(beta, first.top, 0.5)
    if not first.symmetric or largest(first(iw) - second(iw)) > _EQUAL * largest(first(iw)):
        raise InputError("two bands can be paired only if their functions are equal and their hoppings real")
    return _GappedBand(first, pairing.gaps.item())


def nambu_bath(first: Bath, second: Bath, pairing: BathPairing | None) -> Bath:
    """Bogoliubov's levels, coupled to the particles of the first block and the holes of the second."""
    e, holes, v, u = first.energies, -second.energies, first.couplings, -second.couplings.conj()
    if pairing is None:
        return Bath(np.append(e, holes), block_diag(v, u))
    if (first._continuum or second._continuum) and (first != second or np.iscomplexobj(v)):
        raise InputError("baths from the real axis can be paired only if they are equal and real")
    gaps, shape = pairing.gaps, (len(e), len(holes))
    if gaps.shape == shape[:1] * 2 == shape and np.count_nonzero(gaps) == np.count_nonzero(gaps.diagonal()):
        gaps = gaps.diagonal()
    if gaps.shape == shape:
        check_limit(max(shape), _MOST_LEVELS, "levels for a matrix of gaps")
        energies, vectors = np.linalg.eigh(np.block([[np.diag(e), gaps], [adjoint(gaps), np.diag(holes)]]))
        return Bath(energies, block_diag(v, u) @ vectors)
    if gaps.shape not in ((), e.shape) or len(e) != len(holes) or not len(e):
        raise InputError(f"the gaps have shape {gaps.shape}, but the baths {len(e)} and {len(holes)} levels")
    gaps = np.broadcast_to(gaps, e.shape)
    energies, vectors = np.linalg.eigh(np.array([[e, gaps], [gaps.conj(), holes]]).transpose(2, 0, 1))
    couplings = np.concatenate([v[:, :, None] * vectors[:, 0], u[:, :, None] * vectors[:, 1]])
    return Bath(energies.ravel(), couplings.reshape(len(couplings), -1))
