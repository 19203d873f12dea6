"""The commands on a problem that asks for three- and four-point functions."""

from pathlib import Path

import numpy as np
import pytest
from dense import Dense

import lognmps_solver as ls
from lognmps_solver._plots.figures import result_figure

TOML = """
beta = 3
h_loc0 = {up = -0.7, dn = -1.1}
interaction = {type = "hubbard", U = 2}
delta = {energies = [0.2], couplings = [0.6]}
options = {tolerance = 1e-4, two_particle = [["up", "dn"]], vertex = true}
multipoint = {x = ["c_dag(up,0)", "c(up,0)", "n(dn,0)"]}
"""


def test_they_are_run_drawn_and_exported(lognmps):
    Path("v.toml").write_text(TOML)
    lognmps("run v.toml -o out.h5 --set", 'multipoint.y=["n(up,0)", "n(dn,0)", "n(up,0)", "n(dn,0)"]')
    assert "vertex=True" in lognmps("show out.h5")
    lognmps("plot out.h5 --n-w 0")
    lognmps("export out.h5 --n-iw 3 --n-tau 5 --n-w 0")
    result = ls.load("out.h5")
    assert sum("Vertex" in axes.get_title() for axes in result_figure(result, 0).axes) == 1

    dense, up, dn = Dense(result.problem), ls.c("up", 0), ls.c("dn", 0)
    for order, (b, d) in {"AABB": (up, dn), "ABBA": (dn, up)}.items():
        omega, nu, nu2, real, imaginary, error = np.loadtxt(f"out/G2_{order}_up+dn.dat")[256 + 7 * 16 + 9]
        exact = dense.iw((up.dagger(), b, dn.dagger(), d), 1j * np.array([-nu, nu + omega, -nu2 - omega]))
        assert abs(real + 1j * imaginary - exact) < 3 * error < 1e-3
    assert np.loadtxt("out/vertex_AABB_up+dn.dat")[-16 - 9, 3] == pytest.approx(2, abs=0.5), "it tends to U"
    n_up, n_dn = ls.n("up", 0), ls.n("dn", 0)
    for name, operators, row in (("x", (up.dagger(), up, n_dn), 29), ("y", (n_up, n_dn) * 2, 365)):
        *w, real, imaginary, error = np.loadtxt(f"out/multipoint_{name}.dat")[row]
        assert abs(real + 1j * imaginary - dense.iw(operators, 1j * np.array(w))) < 3 * error < 3e-3


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (', "n(dn,0)"]', "]", "three or four operators"),
        ('"n(dn,0)"]', '"n(down,0)"]', "unknown block"),
        ('["up", "dn"]]', '["up"]]', "no pair of the blocks"),
    ],
)
def test_bad_requests_are_refused(lognmps, old, new, cause):
    Path("v.toml").write_text(TOML.replace(old, new))
    assert cause in lognmps("run v.toml -o out.h5", status=2)
