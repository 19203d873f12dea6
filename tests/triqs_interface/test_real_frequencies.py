"""Σ and G of a `Solver` as functions on a MeshReFreq."""

import numpy as np
import pytest
from triqs_support import DOCC, SPINS, gf, mesh_points, solved

import lognmps_solver as ls

U, BROADENING = 2.0, 0.2


@pytest.fixture(scope="module")
def atom():
    return solved(ls.ImpurityProblem(6.0, {"up": -U / 2, "down": -U / 2}, U * DOCC))


def test_the_hubbard_atom(atom):
    mesh = gf.MeshReFreq(-3.0, 2.0, 51)
    z = np.linspace(-3, 2, 51) + 1j * BROADENING
    exact = {"Sigma_w": U / 2 + U**2 / (4 * z), "G_w": z / (z**2 - U**2 / 4)}
    for name, expected in exact.items():
        found, error = (getattr(atom, method)(mesh, BROADENING) for method in (name, f"{name}_error"))
        assert isinstance(found, gf.BlockGf) and [block for block, _ in found] == ["up", "down"]
        assert mesh_points(found["up"]) == pytest.approx(z.real)
        assert found["down"].data[:, 0, 0] == pytest.approx(expected, rel=1e-2)
        assert (error["up"].data.real >= 0).all() and not error["up"].data.imag.any()


def test_refusals(atom):
    with pytest.raises(ls.InputError, match="must be a MeshReFreq"):
        atom.Sigma_w(np.linspace(-1, 1, 5))
    with pytest.raises(ls.InputError, match="before the first solve"):
        ls.Solver(1.0, SPINS, 10, 11).G_w(gf.MeshReFreq(-1.0, 1.0, 5))
