"""The usual local interactions. Their formulas are in doc/conventions.md."""

import itertools
import numbers
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._validation.arrays import apparent_shape, check_magnitude, finite_array
from .._validation.limits import MAX_ORBITALS, MAX_TERMS, check_limit
from .operators import Mode, Operator, from_terms


def spin_names(spins: Sequence[str]) -> list[str]:
    """The checked block of each spin."""
    names = list(spins) if isinstance(spins, Iterable) and not isinstance(spins, str) else []
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"spins must be block names such as ('up', 'dn'), not {spins!r:.60}")
    return names


def _modes(n_orbitals: int, spins: Sequence[str], off_diag: bool) -> list[list[Mode]]:
    """The (block, index) of every [spin][orbital]. Spins of the same name follow each other in that block."""
    names = spin_names(spins)
    check_limit(n_orbitals * len(names), MAX_ORBITALS, "orbitals, counting every spin")
    starts = [n_orbitals * names[:k].count(name) for k, name in enumerate(names)]
    return [
        [(s, a) if off_diag else (f"{s}_{a}", 0) for a in range(start, start + n_orbitals)]
        for s, start in zip(names, starts, strict=True)
    ]


def real_number(obj: object, what: str) -> float:
    if not isinstance(obj, numbers.Real):
        raise InputError(f"{what} must be a real number, not {obj!r:.60}")
    check_magnitude(value := finite_array(obj, what), what)
    return float(value.real)


def _square(obj: ArrayLike, what: str, rank: int) -> np.ndarray:
    check_limit(max(apparent_shape(obj), default=0), MAX_ORBITALS, f"orbitals in {what}")
    check_magnitude(array := finite_array(obj, what), what)
    if array.ndim != rank or len(set(array.shape)) != 1:
        raise InputError(f"{what} must have {rank} axes of equal length, but has shape {array.shape}")
    return array


def h_int_tensor(u: ArrayLike, *, spins: Sequence[str] = ("up", "dn"), off_diag: bool = True) -> Operator:
    """½ Σ u[i,j,k,l] c†(s,i) c†(t,j) c(t,l) c(s,k), summed over the spins s and t.

    `u` holds energies, in the shape (n, n, n, n). Orbital i of spin s is `(s, i)`, or `(f"{s}_{i}", 0)` with
    `off_diag=False`. With `spins=("ud", "ud")` both spins share that block, and spin down starts at index n.
    For a tensor over spin-orbitals, name the one block that holds them all once: `spins=["ud"]`.

    >>> ls.h_int_tensor(np.full((1, 1, 1, 1), 2.0)) == 2.0 * ls.n("up", 0) * ls.n("dn", 0)
    True
    """
    tensor = _square(u, "u", 4)
    modes = _modes(len(tensor), spins, off_diag)
    # Exchanging the creators or the annihilators of a product gives the same term.
    check_limit(
        int(np.count_nonzero(tensor)) * len(modes) ** 2 // 4, MAX_TERMS, "terms from the elements of u"
    )
    entries = [(index, complex(tensor[tuple(index)]) / 2) for index in np.argwhere(tensor).tolist()]
    return from_terms(
        (((True, s[i]), (True, t[j]), (False, t[m]), (False, s[k])), value)
        for s, t in itertools.product(modes, repeat=2)
        for (i, j, k, m), value in entries
    )


def h_int_density(
    u_same: ArrayLike, u_opposite: ArrayLike, *, spins: Sequence[str] = ("up", "dn"), off_diag: bool = True
) -> Operator:
    """½ Σ u[i,j] n(s,i) n(t,j) over distinct modes: `u_same` for s = t, else `u_opposite`.

    Both are matrices (n, n) of energies. `spins` and `off_diag` are as in `h_int_tensor`.

    >>> ls.h_int_density([[0.0]], [[2.0]]) == 2.0 * ls.n("up", 0) * ls.n("dn", 0)
    True
    """
    same, opposite = _square(u_same, "u_same", 2), _square(u_opposite, "u_opposite", 2)
    if same.shape != opposite.shape:
        raise InputError(f"u_same has shape {same.shape}, but u_opposite has shape {opposite.shape}")
    return from_terms(
        (((True, s[i]), (True, t[j]), (False, t[j]), (False, s[i])), complex(value) / 2)
        for s, t in itertools.product(_modes(len(same), spins, off_diag), repeat=2)
        for (i, j), value in np.ndenumerate(same if s is t else opposite)
    )


def h_int_kanamori(
    n_orbitals: int,
    u: float,
    j: float,
    u_prime: float | None = None,
    *,
    spins: Sequence[str] = ("up", "dn"),
    off_diag: bool = True,
) -> Operator:
    """The Kanamori interaction with spin flip and pair hopping; `u_prime` defaults to u - 2j.

    Two electrons cost the energy `u` in one orbital. In different ones they cost `u_prime` with opposite
    spins, and `u_prime` - `j` with parallel ones. `spins` and `off_diag` are as in `h_int_tensor`.

    >>> h_int = ls.h_int_kanamori(3, u=4.0, j=0.65)  # for the blocks "up" and "dn" of three orbitals
    >>> h_int = ls.h_int_kanamori(3, u=4.0, j=0.65, spins=("ud", "ud"))  # for one block "ud" of six
    """
    if not isinstance(n_orbitals, numbers.Integral) or n_orbitals < 1:
        raise InputError(f"n_orbitals must be a positive integer, not {n_orbitals!r}")
    spins = spin_names(spins)
    _modes(int(n_orbitals), spins, off_diag)  # refuses too many, before the tensor is made
    u, j = real_number(u, "u"), real_number(j, "j")
    tensor = np.zeros((n_orbitals,) * 4)
    a, b = np.indices((n_orbitals, n_orbitals))
    tensor[a, b, a, b] = u - 2 * j if u_prime is None else real_number(u_prime, "u_prime")
    tensor[a, b, b, a] = tensor[a, a, b, b] = j
    tensor[a, a, a, a] = u
    return h_int_tensor(tensor, spins=spins, off_diag=off_diag)
