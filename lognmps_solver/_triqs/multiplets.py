"""CT-HYB's table of the eigenstates of the local Hamiltonian."""

import importlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import InputError
from .._measure.fock import FockOperator
from .._model.operators import Mode, Operator, c, c_dag, n
from .._validation.arrays import checked_integer
from .local_averages import check_density_matrix


def multiplet_analysis(
    rho: Any, h_loc_diag: Any, n_orb: int, spin_names: Sequence[str] = ("up", "down"), off_diag: bool = True
) -> Any:
    """A pandas DataFrame with a row for each eigenstate, from `density_matrix` and `h_loc_diagonalization`.

    The columns are "Sub#" and "EV#" (the subspace and the place in it, by which the rows are ordered), "N",
    "energy", "prob", "S2" and "m_s" (the state's averages of S² and Sz, to two decimals and one), "|m_s|",
    and "state", its amplitudes in words. The orbitals are (spin, i), or without `off_diag` (spin_i, 0).
    It needs pandas. `Result.multiplets` does not, and has error bars.
    """
    check_density_matrix(rho, h_loc_diag)
    modes = [(block, index) for block, index in h_loc_diag.fops]
    spin_z, spin_squared = _spin_operators(modes, checked_integer(n_orb, "n_orb", 1), spin_names, off_diag)
    operators = [
        FockOperator(x, modes) for x in (sum((n(*mode) for mode in modes), Operator()), spin_z, spin_squared)
    ]
    subspaces = zip(
        h_loc_diag.fock_states, h_loc_diag.unitary_matrices, h_loc_diag.energies, rho, strict=True
    )
    rows = []
    for subspace, (fock_states, u, energies, block) in enumerate(subspaces):
        states = np.array(fock_states, np.int64)
        kets = [f"|{state:0{len(modes)}b}>" for state in states]
        particles, z, squared = (
            (u.conj() * (x.matrix(states, states) @ u)).sum(axis=0).real.tolist() for x in operators
        )
        rows += [
            {
                "Sub#": subspace,
                "EV#": k,
                "N": round(particles[k]),
                "energy": energies[k],
                "prob": block[k, k].real,
                "S2": abs(round(squared[k], 2)),
                "m_s": round(z[k], 1),
                "|m_s|": abs(round(z[k], 1)),
                "state": "".join(f" {x:+.4f}{ket}" for x, ket in zip(u[:, k], kets, strict=True)),
            }
            for k in range(len(states))
        ]
    return importlib.import_module("pandas").DataFrame(rows)


def _spin_operators(
    modes: Sequence[Mode], n_orb: int, spin_names: Sequence[str], off_diag: bool
) -> tuple[Operator, Operator]:
    """Sz and S²."""
    spins = [[(spin, i) if off_diag else (f"{spin}_{i}", 0) for i in range(n_orb)] for spin in spin_names]
    if len(spins) != 2 or not {*spins[0], *spins[1]} <= set(modes):
        raise InputError(
            f"n_orb={n_orb}, spin_names={spin_names!r:.60} and off_diag={off_diag} must name two spins of "
            f"orbitals among {modes}"
        )
    pairs = list(zip(*spins, strict=True))
    z = sum(((n(*up) - n(*down)) / 2 for up, down in pairs), Operator())
    raising = sum((c_dag(*up) * c(*down) for up, down in pairs), Operator())
    return z, raising.dagger() * raising + z * z + z
