"""A discrete bath."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._storage.text import FilePath, located
from .._tables.reading import read_block, read_real_flavours
from .._validation.arrays import finite_array, largest, read_only, real_if_possible
from .._validation.limits import MAX_ORBITALS, check_limit
from .continuum import Continuum, continuum_of
from .pole_sums import LEAF, PoleTree, direct_sum
from .pole_sums import pole_sum as pole_sum


class Bath:
    """K levels coupled to the n orbitals of a block: Δ_ij(z) = Σ_k V_ik V*_jk / (z - e_k).

    `energies` has shape (K,) and `couplings` (n, K), or (K,) for one orbital. K may be 0, or millions.

    Both are in units of energy.

    >>> bath = ls.Bath(energies=[-1.0, 1.0], couplings=[0.5, 0.5])
    >>> bath([1j]).imag
    array([[[-0.25]]])
    """

    _continuum: Continuum | None = None
    """What the levels are a quadrature of, if they come from the real axis."""

    def __init__(self, energies: ArrayLike, couplings: ArrayLike) -> None:
        e = np.atleast_1d(finite_array(energies, "Bath energies"))
        v = np.atleast_2d(finite_array(couplings, "Bath couplings"))
        if e.ndim != 1 or v.ndim != 2 or v.shape[1] != len(e) or not len(v):
            raise InputError(
                f"a Bath takes energies of shape (K,) and couplings of shape (n, K), "
                f"not {e.shape} and {np.shape(couplings)}"
            )
        check_limit(len(v), MAX_ORBITALS, "orbitals in a Bath")
        if largest(e.imag) > 1e-8 * max(largest(e), largest(v)):
            raise InputError(
                f"Bath energies must be real, but have imaginary parts up to {largest(e.imag):.3g}"
            )
        self._energies = read_only(e.real.copy())
        self._couplings = read_only(real_if_possible(v))

    @classmethod
    def from_real_axis(cls, omega: ArrayLike, values: ArrayLike) -> "Bath":
        """The bath whose Im Δ is linear between the real frequencies `omega`, and zero beyond them.

        The mesh may be uniform or not, and in any order. `values`, of shape (N,) or (N, n, n), are Im Δ ≤ 0
        or the complex, retarded Δ, whose real part is only checked. The levels are a quadrature of that
        density, good at any temperature.

        >>> omega = np.linspace(-1, 1, 2001)
        >>> bath = ls.Bath.from_real_axis(omega, -0.5 * np.sqrt(1 - omega**2))  # a semicircular band
        >>> bath([0.75j]).imag.round(4)
        array([[[-0.25]]])
        """
        continuum = continuum_of(omega, values)
        bath = cls(*continuum.poles())
        bath._continuum = continuum
        return bath

    @classmethod
    def from_file(
        cls,
        path: FilePath,
        *,
        columns: Sequence[int] | None = None,
        layout: str | None = None,
        flavours: int | Sequence[int] | None = None,
        negate: bool = False,
    ) -> "Bath":
        """`from_real_axis` of a text table whose rows are ω, Im Δ or ω, Re Δ, Im Δ.

        A matrix continues row by row. The keywords are those of `MatsubaraData.from_file`, and `layout` is
        "matrix", "flavours" or "stacked". `negate` reads Γ = -Im Δ. See doc/input.md.

        >>> np.savetxt("delta.dat", [[-1.0, -0.1], [1.0, -0.1]])  # a flat band
        >>> bath = ls.Bath.from_file("delta.dat")
        """
        omega, values = read_block(path, read_real_flavours(path, columns, layout, negate), flavours)
        with located(path):
            return cls.from_real_axis(omega, values)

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
        points = np.asarray(z, dtype=complex).ravel()
        if len(self._energies) > LEAF:
            return self._tree(points)
        return direct_sum(points, self._energies, self._couplings)

    @cached_property
    def _tree(self) -> PoleTree:
        e = self._energies
        order = np.argsort(e, kind="stable") if (e[1:] < e[:-1]).any() else slice(None)
        return PoleTree.of(e[order], self._couplings[:, order])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_tree"}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Bath):
            return NotImplemented
        return np.array_equal(self.energies, other.energies) and np.array_equal(
            self.couplings, other.couplings
        )

    def __repr__(self) -> str:
        if len(e := self._energies) > LEAF or self._continuum and len(e):
            return f"<Bath with couplings of shape {self._couplings.shape}, from {e.min():g} to {e.max():g}>"
        return f"Bath(energies={self._energies.tolist()}, couplings={self._couplings.tolist()})"


def empty_bath(size: int) -> Bath:
    return Bath(np.zeros(0), np.zeros((size, 0)))
