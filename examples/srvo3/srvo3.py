"""SrVO3 from a tight-binding Hamiltonian to Z and a spectrum, through solid_dmft, in the current directory.

It needs TRIQS, dft_tools and solid_dmft, takes a few minutes, and writes srvo3.png. --quick is a hot, rough
version. Running it again adds five iterations.
"""

import itertools
import subprocess
import sys
from pathlib import Path

import numpy as np
from h5 import HDFArchive
from matplotlib.figure import Figure
from triqs_dft_tools.converters import HkConverter

import lognmps_solver as ls

# In eV: the three largest hoppings of the Wannier Hamiltonian in solid_dmft's tutorial on band structures.
IN_PLANE, OUT_OF_PLANE, DIAGONAL = -0.256, -0.026, -0.082
CORNERS = {"R": (1, 1, 1), "Γ": (0, 0, 0), "X": (1, 0, 0), "M": (1, 1, 0), "Γ ": (0, 0, 0)}
QUICK = "--quick" in sys.argv


def bands(k):
    """The energies of yz, xz and xy at k[point, axis], in units of π. The orbitals do not mix."""
    normal, a, b = (np.roll(2 * np.cos(np.pi * k), shift, axis=1) for shift in range(3))
    return IN_PLANE * (a + b) + OUT_OF_PLANE * normal + DIAGONAL * a * b


def octant(size):
    """The bands are even in each component of k, so this stands for a mesh of (2 size)³ points."""
    return np.array(list(itertools.product((np.arange(size) + 0.5) / size, repeat=3)))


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
subprocess.run(["lognmps_solid_dmft", "input.toml"], check=True)

result = ls.load("srvo3/lognmps_imp0.h5")
z, z_error = result.quasiparticle_weight["up_0"][0], result.quasiparticle_weight_error["up_0"][0]
rate, rate_error = result.scattering_rate["up_0"][0], result.scattering_rate_error["up_0"][0]
print(f"Z = {z:.3f} ± {z_error:.3f}, scattering rate = {rate:.3f} ± {rate_error:.3f} eV")

with HDFArchive("srvo3/svo.h5", "r") as archive:
    last = archive["DMFT_results/last_iter"]
    sigma = last["Sigma_Refreq_0"]["up_0"]
    shift = last["chemical_potential_post"] + last["DC_pot"][0]["up"][0, 0].real
omega = np.array([point.value for point in sigma.mesh])
ends = list(CORNERS.values())
path = np.concatenate([np.linspace(a, b, 80, endpoint=False) for a, b in itertools.pairwise(ends)])
steps = np.linspace(0, len(ends) - 1, len(path), endpoint=False)
inverse_g = (omega + 0.01j + shift - sigma.data[:, 0, 0])[:, None, None] - bands(path)
along_path = -(1 / inverse_g).imag.sum(axis=2) / np.pi
free = np.sort(bands(octant(30))[:, 0])
free -= free[len(free) // 6]  # the Fermi level of one electron in six bands

figure = Figure(figsize=(9, 4.2), layout="constrained")
left, right = figure.subplots(1, 2, sharey=True, width_ratios=(2, 1))
left.pcolormesh(steps, omega, np.log10(along_path), cmap="magma", vmin=-1.7, vmax=0.8)
left.set(xticks=range(len(ends)), xticklabels=list(CORNERS), ylim=(-3.5, 5), ylabel="ω (eV)")
left.set_title(f"SrVO₃: log A(k, ω), Z = {z:.2f} ± {z_error:.2f}")
local, error = (f(omega, 0.02)["up_0"][:, 0, 0].real for f in (result.spectrum, result.spectrum_error))
right.hist(free, 40, density=True, orientation="horizontal", color="0.85", label="U = 0")
right.fill_betweenx(omega, np.maximum(local - error, 0), local + error, alpha=0.3, linewidth=0)
right.plot(local, omega, label="DMFT")
right.set(xlabel="A(ω) per orbital and spin (1/eV)", xlim=(0, None))
right.legend()
figure.savefig("srvo3.png", dpi=120)
