"""A discrete bath."""

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._validation.arrays import finite_array, largest, read_only, real_if_possible
from .._validation.limits import MAX_ORBITALS, MAX_POLES, check_limit


class Bath:
    """K levels coupled to the n orbitals of a block: Δ_ij(z) = Σ_k V_ik V*_jk / (z - e_k).

    `energies` has shape (K,) and `couplings` (n, K), or (K,) for one orbital. K may be 0.

    Both are in units of energy.

    >>> bath = ls.Bath(energies=[-1.0, 1.0], couplings=[0.5, 0.5])
    >>> bath([1j]).imag
    array([[[-0.25]]])
    """

    def __init__(self, energies: ArrayLike, couplings: ArrayLike) -> None:
        e = np.atleast_1d(finite_array(energies, "Bath energies"))
        v = np.atleast_2d(finite_array(couplings, "Bath couplings"))
        if e.ndim != 1 or v.ndim != 2 or v.shape[1] != len(e) or not len(v):
            raise InputError(
                f"a Bath takes energies of shape (K,) and couplings of shape (n, K), "
                f"not {e.shape} and {np.shape(couplings)}"
            )
        check_limit(len(e), MAX_POLES, "poles in a Bath")
        check_limit(len(v), MAX_ORBITALS, "orbitals in a Bath")
        if largest(e.imag) > 1e-8 * max(largest(e), largest(v)):
            raise InputError(
                f"Bath energies must be real, but have imaginary parts up to {largest(e.imag):.3g}"
            )
        self._energies = read_only(e.real.copy())
        self._couplings = read_only(real_if_possible(v))

    @property
    def energies(self) -> np.ndarray:
        """The levels e_k, measured from the chemical potential, of shape (K,)."""
        return self._energies

    @property
    def couplings(self) -> np.ndarray:
        """The hoppings V_ik, of shape (n, K)."""
        return self._couplings

    def __call__(self, z: ArrayLike) -> np.ndarray:
        """Δ(z), of shape (len(z), n, n)."""
        points = np.asarray(z, dtype=complex).reshape(-1, 1)
        chunks = np.array_split(points, 1 + len(points) * len(self._energies) // 2**20)
        return np.concatenate([pole_sum(1 / (part - self._energies), self._couplings) for part in chunks])

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Bath):
            return NotImplemented
        return np.array_equal(self.energies, other.energies) and np.array_equal(
            self.couplings, other.couplings
        )

    def __repr__(self) -> str:
        return f"Bath(energies={self._energies.tolist()}, couplings={self._couplings.tolist()})"


def pole_sum(kernel: np.ndarray, couplings: np.ndarray) -> np.ndarray:
    """Σ_k kernel[m, k] V_ik V*_jk, of shape (m, n, n)."""
    size, count = couplings.shape
    residues = (couplings[:, None] * couplings.conj()).reshape(size * size, count)
    return (kernel @ residues.T).reshape(len(kernel), size, size)


def empty_bath(size: int) -> Bath:
    return Bath(np.zeros(0), np.zeros((size, 0)))
