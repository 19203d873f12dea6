"""A cold plaquette is a singlet, with a triplet of some percent that short METTS walks never enter."""

import numpy as np
import pytest
from problems import assert_value, error_bars, matsubara, solve
from scipy.linalg import block_diag, hadamard
from sparse_exact import SparseExact

import lognmps_solver as ls

WAVES, LEVELS = hadamard(4) / 2, np.diag([-1.41, -0.91, -0.91, -0.14])
BATH = ls.Bath([-0.31, -0.38, 0.42, -0.38, 0.42, 0.24], block_diag(0.22, [0.24, 0.22], [0.24, 0.22], 0.27))
PLAQUETTE = ls.ImpurityProblem(
    49.0,
    {"up": LEVELS, "dn": LEVELS},
    ls.h_int_tensor(2.0 * np.einsum("ra,rb,rc,rd->abcd", *[WAVES] * 4)),
    {"up": BATH, "dn": BATH},
)
MOMENT = sum(ls.n("up", k) - ls.n("dn", k) for k in range(4)) / 2


def test_the_bars_allow_for_the_triplet(tmp_path):
    options = {"method": "metts", "tolerance": 3e-2, "observables": {"m2": MOMENT * MOMENT}, "seed": 2}
    result, iw = solve(PLAQUETTE, checkpoint=tmp_path / "run.checkpoint", **options), matsubara(49.0, 8)
    exact = SparseExact(PLAQUETTE)
    assert result.converged
    assert_value(result.observables["m2"], exact.expectation(MOMENT * MOMENT), 2, 0.05)
    assert error_bars({"up": result.g_iw(iw)["up"]}, {"up": exact.g_iw(iw, "up")}, result.g_iw_error(iw)) < 2
    resumed = solve(PLAQUETTE, checkpoint=tmp_path / "run.checkpoint", **options)
    assert resumed.observables["m2"].error == pytest.approx(result.observables["m2"].error)
