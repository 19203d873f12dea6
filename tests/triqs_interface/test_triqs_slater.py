"""The Slater interaction is that of TRIQS."""

import pytest

import lognmps_solver as ls
from lognmps_solver._model.operators import as_operator, largest_term

util = pytest.importorskip("triqs.operators.util")

CASES = [(shell, basis) for shell in "pdf" for basis in ("triqs", "wannier90", "spherical")]
CASES.remove(("f", "wannier90"))  # which TRIQS lacks


@pytest.mark.parametrize("shell, basis", CASES)
def test_slater_interaction(shell, basis):
    ell = "spdf".index(shell)
    rotation = None if basis == "spherical" else util.spherical_to_cubic(ell, basis)
    tensor = util.U_matrix_slater(ell, U_int=5.0, J_hund=0.8, T=rotation)
    theirs = util.h_int_slater(["up", "dn"], 2 * ell + 1, tensor, off_diag=True, complex=True)
    assert largest_term(ls.h_int_slater(shell, 5.0, 0.8, basis=basis) - as_operator(theirs)) < 1e-12
