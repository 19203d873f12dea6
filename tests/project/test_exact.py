"""The oracle itself, against closed forms."""

import numpy as np
from exact import Exact
from numpy.testing import assert_allclose

import lognmps_solver as ls

BETA = 3.0
IW = 1j * np.pi * (2 * np.arange(-2, 4) + 1) / BETA
TAU = np.linspace(0, BETA, 5)


def test_hubbard_atom():
    u, up, dn = 2.0, ls.n("up", 0), ls.n("dn", 0)
    exact = Exact(ls.ImpurityProblem(BETA, {"up": -u / 2, "dn": -u / 2}, u * up * dn))
    z = 2 + 2 * np.exp(BETA * u / 2)
    assert_allclose(exact.sigma_iw(IW)["up"].ravel(), u / 2 + u**2 / (4 * IW))
    assert_allclose(exact.expectation(up * dn), 1 / z)
    assert_allclose(exact.correlator(up - dn, up - dn, TAU), 1 - 2 / z)
    assert_allclose(exact.correlator(ls.c("up", 0), ls.c_dag("up", 0), TAU), -exact.g_tau(TAU)["up"].ravel())
    assert_allclose([exact.free_energy, exact.ground_energy], [-np.log(z) / BETA, -u / 2])


def test_free_fermions_with_complex_hopping():
    local, bath = np.array([[0.2, 0.3j], [-0.3j, -0.5]]), ls.Bath([-1, 0.4], [[0.5, 0.2j], [0.1 + 0.3j, 0.6]])
    exact = Exact(ls.ImpurityProblem(BETA, {"a": local}, delta={"a": bath}))
    e, modes = np.linalg.eigh(
        np.block([[local, bath.couplings], [bath.couplings.conj().T, np.diag(bath.energies)]])
    )
    filling = 1 / (1 + np.exp(BETA * e))

    def on_impurity(diagonal):
        return (modes[:2] * diagonal) @ modes[:2].conj().T

    def log_z(levels):
        return np.log1p(np.exp(-BETA * levels)).sum()

    assert_allclose(exact.g_iw(IW)["a"], [on_impurity(1 / (z - e)) for z in IW])
    assert_allclose(exact.g_tau(TAU)["a"], [on_impurity((filling - 1) * np.exp(-t * e)) for t in TAU])
    assert_allclose(exact.sigma_iw(IW)["a"], 0, atol=1e-12)
    assert_allclose(exact.density["a"], on_impurity(filling))
    assert_allclose(exact.expectation(ls.c_dag("a", 1) * ls.c("a", 0)), on_impurity(filling)[0, 1])
    free_energy = (log_z(bath.energies) - log_z(e)) / BETA
    energy = e @ filling - bath.energies @ (1 / (1 + np.exp(BETA * bath.energies)))
    assert_allclose([exact.free_energy, exact.entropy], [free_energy, BETA * (energy - free_energy)])
