"""The Coulomb interaction within a p, d or f shell."""

import itertools
from collections.abc import Sequence
from math import factorial, prod, sqrt

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._validation.arrays import finite_array, largest, real_if_possible
from .interactions import h_int_tensor, real_number, spin_names
from .operators import Operator, from_terms
from .shells import ROUNDING, Shell

_RATIOS = {"p": (1.0,), "d": (1.0, 0.63), "f": (1.0, 451 / 675, 1001 / 2025)}
"""F², F⁴ and F⁶ over F², as in TRIQS: the customary value for 3d, and those of hydrogen's 4f orbitals."""


def h_int_slater(
    shell: str,
    u: float | None = None,
    j: float | None = None,
    *,
    radial_integrals: ArrayLike | None = None,
    basis: str = "triqs",
    spins: Sequence[str] = ("up", "dn"),
    off_diag: bool = True,
) -> Operator:
    """The full, rotationally invariant Coulomb interaction of a shell.

    Args:
        shell: "p", "d" or "f".
        u: The average repulsion F⁰. It is less than the `u` of `h_int_kanamori`.
        j: The average exchange, which is (F² + F⁴)/14 in a d shell. F⁴/F² and F⁶/F² are those of TRIQS.
        radial_integrals: Slater's F⁰, F², ..., l + 1 energies, in place of `u` and `j`.
        basis: "triqs" or "wannier90" for real orbitals, which in a d shell are xy, yz, z², xz, x²-y² and
            z², xz, yz, x²-y², xy; or "spherical" for m = -l, ..., l.
        spins: The blocks of spin up and down, as in `h_int_tensor`; `("ud", "ud")` puts both in one.
        off_diag: As in `h_int_tensor`.

    >>> h_int = ls.h_int_slater("d", u=8.0, j=1.0, basis="wannier90")  # "up" and "dn", of five orbitals each
    >>> h_int = ls.h_int_slater("p", radial_integrals=[4.0, 2.5], spins=("ud", "ud"))  # "ud", of six
    """
    checked = Shell(shell, basis)
    if shell not in _RATIOS:
        raise InputError(f"the Slater interaction needs a whole p, d or f shell; for {shell}, use Kanamori's")
    if len(spin_names(spins)) != 2:
        raise InputError(f"spins must be two names, or one twice as in ('ud', 'ud'), not {spins!r:.60}")
    integrals = _integrals(checked, u, j, radial_integrals)
    tensor = sum(f * _angular_part(checked, 2 * k) for k, f in enumerate(integrals))
    operator = h_int_tensor(tensor, spins=spins, off_diag=off_diag)
    noise = ROUNDING * largest(integrals)
    return from_terms(term for term in (operator + operator.dagger()) / 2 if abs(term[1]) > noise)


def _integrals(shell: Shell, u: float | None, j: float | None, given: ArrayLike | None) -> np.ndarray:
    """F⁰, F², ..., from either form of the input."""
    if (u is None) != (j is None) or (u is None) == (given is None):
        raise InputError("give either both u and j, or radial_integrals")
    ranks = range(0, 2 * shell.momentum + 1, 2)
    if given is None:
        # J = (2l + 1) / 2l Σ (l k l; 0 0 0)² F^k over k > 0
        weights = [_three_j(shell.momentum, k, 0, 0) ** 2 * shell.size / (shell.size - 1) for k in ranks[1:]]
        ratios = np.array(_RATIOS[shell.name])
        return np.append(real_number(u, "u"), real_number(j, "j") * ratios / (ratios @ weights))
    integrals = real_if_possible(finite_array(given, "radial_integrals"))
    if integrals.shape != (len(ranks),) or np.iscomplexobj(integrals):
        names = ", ".join(f"F{k}" for k in ranks)
        raise InputError(f"radial_integrals of the {shell.name} shell are real {names}, not {given!r:.60}")
    return integrals


def _angular_part(shell: Shell, rank: int) -> np.ndarray:
    """<a b| P_rank(cos γ) |c d>, where γ is the angle between the electrons. It is real in every basis."""
    ell = shell.momentum
    multipoles = np.zeros((4 * ell + 1, shell.size, shell.size))  # [2l + q, l + m, l + m'] = <m| C_q |m'>
    for m, n in itertools.product(range(-ell, ell + 1), repeat=2):
        multipoles[2 * ell + m - n, ell + m, ell + n] = (-1) ** m * _three_j(ell, rank, m, n)
    multipoles *= shell.size * _three_j(ell, rank, 0, 0)
    rotated = shell.orbitals.conj().T @ multipoles @ shell.orbitals
    return np.einsum("qac,qdb->abcd", rotated, rotated.conj()).real


def _three_j(ell: int, k: int, m: int, n: int) -> float:
    """Wigner's symbol (l k l; -m, m - n, n) for an even k ≤ 2l, by Racah's sum."""
    q = m - n
    if abs(q) > k:
        return 0.0
    total = 0.0
    for t in range(k + 1):
        counts = t, ell - k - m + t, t - q, k - t, ell + m - t, k + q - t
        if min(counts) >= 0:
            total += (-1) ** t / prod(map(factorial, counts))
    above = k, k, 2 * ell - k, ell + m, ell - m, k + q, k - q, ell + n, ell - n
    return (-1) ** (ell + n) * total * sqrt(prod(map(factorial, above)) / factorial(2 * ell + k + 1))
