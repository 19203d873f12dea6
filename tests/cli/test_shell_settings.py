"""--set changes the Slater integrals and the spin-orbit coupling."""

from pathlib import Path

import numpy as np
import pytest

import lognmps_solver as ls


def test_a_p_shell_with_one_electron_fills_its_j_levels(lognmps):
    Path("p.toml").write_text(
        "beta = 4\nmu = 10\nh_loc0.ud = [0, 0, 0, 0, 0, 0]\nshell.type = 'p'\n"
        "interaction = {type = 'slater', U = 1, J = 0.1}"
    )
    lognmps("run p.toml -o out.h5 --set spin_orbit=0.3 U=none J=none F0=20 interaction.F2=2")
    result = ls.load("out.h5")
    assert result.problem.h_int == ls.h_int_slater("p", radial_integrals=[20, 2], spins=("ud", "ud"))
    weights = np.exp(-4 * 0.3 * np.array([0.5] * 4 + [-1] * 2))
    np.testing.assert_allclose(np.linalg.eigvalsh(result.density["ud"]), weights / weights.sum(), atol=1e-6)


@pytest.mark.parametrize(
    "setting, cause",
    [("spin_orbit=0.1", "[shell]"), ("F2=7", "of type slater"), ("shell.type=d", "F6, spin_orbit")],
)
def test_settings_that_the_file_cannot_take(lognmps, setting, cause):
    assert cause in lognmps(f"run p.toml -o out.h5 --set {setting}", status=2)
