"""Orders and bases change how a model is written, and not its spectrum."""

import numpy as np
import pytest
from exact import annihilators, operator_matrix

import lognmps_solver as ls
from lognmps_solver._model.anderson import AndersonModel, Arrangement
from lognmps_solver._model.mode_order import candidate_orders
from lognmps_solver._model.orbital_basis import BASES


def dimer(phase):
    """Two orbitals whose Δ is diagonal in their even and odd combinations, at one energy."""
    u = np.array([[1, 1], [phase, -phase]]) / np.sqrt(2)
    bath, levels = ls.Bath([0.2, 0.2], u * [0.5, 0.3]), u @ np.diag([-1.0, -0.4]) @ u.conj().T
    h_int = ls.h_int_kanamori(2, 2.0, 0.3) if phase == 1 else ls.h_int_kanamori(2, 2.0, 0.0)
    return ls.ImpurityProblem(5.0, {"up": levels, "dn": levels}, h_int, {"up": bath, "dn": bath})


def spectrum(model):
    modes = dict(zip(model.modes, annihilators(len(model.modes)), strict=True))
    return np.linalg.eigvalsh(operator_matrix(model.hamiltonian, modes).toarray())


@pytest.mark.parametrize("phase", [1, 1j])
@pytest.mark.parametrize("basis", [basis for basis in BASES if not basis.endswith("given")])
def test_a_rotation_keeps_the_spectrum_and_reveals_the_hidden_charges(phase, basis):
    problem = dimer(phase)
    given, turned = (AndersonModel(problem, problem.delta, Arrangement(basis=b)) for b in ("given", basis))
    np.testing.assert_allclose(spectrum(turned), spectrum(given), atol=1e-10)
    assert len(set(given.charges)) == 2 and len(set(turned.charges)) == 4
    assert turned.dtype is float


@pytest.mark.parametrize("orbitals", [2, 3, 5])
def test_every_order_holds_each_mode_once(orbitals):
    bath, levels = ls.Bath(np.arange(orbitals) / 3, np.eye(orbitals)), np.diag(np.arange(orbitals))
    h_int = ls.h_int_kanamori(orbitals, 3.0, 0.5)
    problem = ls.ImpurityProblem(5.0, {"up": levels, "dn": levels}, h_int, {"up": bath, "dn": bath})
    plain = AndersonModel(problem, problem.delta)
    for order in sum(candidate_orders(plain.orbitals, h_int, list(range(orbitals)) * 2), ["halves"]):
        model = AndersonModel(problem, problem.delta, Arrangement(order))
        assert sorted(model.modes) == sorted(plain.modes) and model.modes[model.center] in model.orbitals
