"""The orbitals of an atomic shell in each named basis, and their spin-orbit coupling."""

from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .._validation.arrays import hermitian_part, real_if_possible
from .._validation.choices import checked_choice
from .interactions import real_number

ROUNDING = 1e-14
"""A change of basis leaves about 1e-16 of the largest element where there should be zero."""

_MOMENTA = {"p": 1, "d": 2, "f": 3, "t2g": 2}

_REAL_ORBITALS = {
    "triqs": {"p": (1, -1, 0), "d": (-2, -1, 0, 1, 2), "f": (3, 2, 1, 0, -1, -2, -3), "t2g": (-2, -1, 1)},
    "wannier90": {"p": (0, 1, -1), "d": (0, 1, -1, 2, -2), "f": (0, 1, -1, 2, -2, 3, -3), "t2g": (1, -1, -2)},
}
"""The order of the real harmonics: m > 0 stands for the one with cos mφ, and m < 0 for that with sin |m|φ."""


@dataclass(frozen=True)
class Shell:
    """A checked pair of names. doc/conventions.md lists the orbitals of each."""

    name: str
    basis: str

    def __post_init__(self) -> None:
        checked_choice(self.name, "shell", _MOMENTA)
        checked_choice(self.basis, "basis", [*_REAL_ORBITALS, "spherical"])
        if (self.name, self.basis) == ("t2g", "spherical"):
            raise InputError(f"a t2g shell has no spherical basis; use {' or '.join(_REAL_ORBITALS)}")

    @property
    def momentum(self) -> int:
        """The angular momentum l."""
        return _MOMENTA[self.name]

    @property
    def size(self) -> int:
        """The number of orbitals of one spin."""
        return self.orbitals.shape[1]

    @property
    def orbitals(self) -> np.ndarray:
        """[l + m, i] is the amplitude of Y_lm, with the phase of Condon and Shortley, in orbital i."""
        harmonics = np.eye(2 * self.momentum + 1)
        if self.basis == "spherical":
            return harmonics
        columns = []
        for m in _REAL_ORBITALS[self.basis][self.name]:
            # These two go as exp(i|m|φ) and exp(-i|m|φ), with the same sign.
            forward, backward = (
                (-1) ** abs(m) * harmonics[self.momentum + abs(m)],
                harmonics[self.momentum - abs(m)],
            )
            column = forward + backward if m >= 0 else (forward - backward) / 1j
            columns.append(column / np.linalg.norm(column))
        return np.transpose(columns)


def spin_orbit_matrix(shell: str, strength: float, *, basis: str = "triqs") -> np.ndarray:
    """The matrix of λ L·S, to add to the `h_loc0` of a block that holds both spins.

    Args:
        shell: "p", "d", "f", or "t2g" for those three orbitals of a d shell.
        strength: The energy λ. If it is positive, j = l - ½ lies lowest, and in a t2g shell the quartet.
        basis: The orbitals, as in `h_int_slater`. A t2g shell is xy, yz, xz for "triqs", and xz, yz, xy for
            "wannier90".

    The shape is (2n, 2n): the n orbitals of spin up, and then those of spin down.

    >>> np.linalg.eigvalsh(ls.spin_orbit_matrix("t2g", 0.4)).round(6)
    array([-0.2, -0.2, -0.2, -0.2,  0.4,  0.4])
    """
    checked = Shell(shell, basis)
    m = np.arange(-checked.momentum, checked.momentum + 1)
    raising = np.diag(np.sqrt(checked.momentum * (checked.momentum + 1) - m[:-1] * m[1:]), -1)
    spherical = np.block([[np.diag(m), raising.T], [raising, -np.diag(m)]]) / 2
    orbitals = np.kron(np.eye(2), checked.orbitals)
    matrix = hermitian_part(orbitals.conj().T @ spherical @ orbitals)
    return real_if_possible(real_number(strength, "strength") * np.where(abs(matrix) > ROUNDING, matrix, 0))
