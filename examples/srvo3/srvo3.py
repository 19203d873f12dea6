"""SrVO3 from a tight-binding Hamiltonian to Z and a spectrum, through solid_dmft, in the current directory.

It needs TRIQS, dft_tools and solid_dmft, takes two minutes, and writes srvo3.png. --quick is a hot, rough
version. Running it again adds five iterations.
"""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from h5 import HDFArchive
from tight_binding import bands, draw, octant
from triqs_dft_tools.converters import HkConverter

import lognmps_solver as ls

QUICK = "--quick" in sys.argv


def write_hamiltonian(k):
    """svo.h5, from dft_tools' text format for H(k): one electron in a correlated shell of three orbitals."""
    header = f"{len(k)}\n1.0\n1\n1 1 2 3\n1\n1 1 2 3 0 0\n1 3"
    matrices = [np.vstack([np.diag(energies), np.zeros((3, 3))]) for energies in bands(k)]  # Re, then Im
    np.savetxt("svo.hk", np.vstack(matrices), header=header, comments="")
    Path("svo.h5").unlink(missing_ok=True)
    HkConverter("svo.hk", "svo.h5").convert_dft_input()


text = Path(__file__).with_name("dmft_config.toml").read_text()
if QUICK:
    for slow, fast in [("beta = 40", "beta = 2"), ("n_iter_dmft = 5", "n_iter_dmft = 2"), ("1e-2", "5e-2")]:
        text = text.replace(slow, fast)
Path("input.toml").write_text(text)
write_hamiltonian(octant(3 if QUICK else 8))
launcher = shutil.which("lognmps_solid_dmft", path=Path(sys.executable).parent) or "lognmps_solid_dmft"
subprocess.run([launcher, "input.toml"], check=True)

result = ls.load("srvo3/lognmps_imp0.h5")
z, z_error = result.quasiparticle_weight["up_0"][0], result.quasiparticle_weight_error["up_0"][0]
rate, rate_error = result.scattering_rate["up_0"][0], result.scattering_rate_error["up_0"][0]
print(f"Z = {z:.3f} ± {z_error:.3f}, scattering rate = {rate:.3f} ± {rate_error:.3f} eV")

with HDFArchive("srvo3/svo.h5", "r") as archive:
    last = archive["DMFT_results/last_iter"]
    sigma = last["Sigma_Refreq_0"]["up_0"]
    shift = last["chemical_potential_post"] + last["DC_pot"][0]["up"][0, 0].real
omega = np.array([point.value for point in sigma.mesh])
draw(result, omega, sigma.data[:, 0, 0], shift).savefig("srvo3.png", dpi=120)
