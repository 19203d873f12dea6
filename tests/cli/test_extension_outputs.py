"""The commands on a problem with a boson and a superconducting bath."""

from pathlib import Path

import h5py
import numpy as np
from paired_exact import Model

import lognmps_solver as ls

TOML = """
beta = 4
h_loc0 = {up = 0.1, dn = -0.2}
interaction = {type = "hubbard", U = 0.3}
delta = {energies = [0.2], couplings = [0.6]}
bosons = [{frequency = 1.5, coupling = "0.4 n(up,0) + 0.4 n(dn,0)"}]
anomalous = {gaps = "0.3+0.2j", pair_field = 0.1}
options = {tolerance = 1e-5, scan_betas = [2]}
"""


def test_every_command_shows_the_boson_and_the_anomalous_parts(lognmps):
    up, dn, bath = ls.n("up", 0), ls.n("dn", 0), ls.Bath([0.2], [0.6])
    boson, baths = ls.Boson(1.5, 0.4 * (up + dn)), {"up": bath, "dn": bath}
    model = Model(4.0, {"up": 0.1, "dn": -0.2}, 0.3 * up * dn, baths, 0.3 + 0.2j, 0.1, boson, 16)
    Path("s.toml").write_text(TOML)
    assert "block 'up_dn'" in lognmps("fit s.toml -o fit.png")
    lognmps("run s.toml -o out.h5")
    assert "resuming" in lognmps("run s.toml -o out.h5 --force")
    assert "another problem" in lognmps("run s.toml -o out.h5 --set U=1", status=2)
    shown = lognmps("show out.h5")
    assert "boson of frequency 1.5" in shown and "pair field [[0.1]]" in shown
    assert shown.count("pair amplitude up dn") == 2, "at both temperatures"
    lognmps("plot out.h5 --n-w 21")
    lognmps("export out.h5 --n-iw 3 --n-tau 5 --n-w 21")
    w, real, imaginary, error = np.loadtxt("out/G_an_iw_up_dn.dat").T
    exact = model.exact.green(model.c("up"), model.c("dn"), 1j * w).ravel()
    assert np.all(np.abs(real + 1j * imaginary - exact) < 3 * error) and error.max() < 1e-4
    with h5py.File("out.h5") as file:
        assert abs(file["G_an_iw/up_dn/data"][1025, 0, 0] @ [1, 1j] - exact[0]) < 1e-4
    *_, real, imaginary, error = np.loadtxt("out/statics.dat")[-1]
    assert abs(real + 1j * imaginary - model.exact.mean(ls.c("dn", 0) * ls.c("up", 0))) < 3 * error < 1e-3
    assert (
        np.loadtxt("out/bosons.dat")[0] == 1.5
        and "Re_c_dag(dn,0)*c(dn,0)" in Path("out/bosons.dat").read_text()
    )
    assert np.loadtxt("out/Sigma_an_w_up_dn.dat").shape == (21, 4)
