"""Runs DCore on square.ini in the current directory, and plots the iterations to dcore_square.png.

DCore's commands and mpirun must be on the PATH. --quick takes a few seconds.
"""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import lognmps_solver as ls

text = Path(__file__).with_name("square.ini").read_text()
if "--quick" in sys.argv:
    text = text.replace("beta = 10.0", "beta = 2.0").replace("max_step = 20", "max_step = 2")
Path("input.ini").write_text(text)
subprocess.run(["dcore_pre", "input.ini"], check=True)
launcher = shutil.which("lognmps_dcore", path=Path(sys.executable).parent) or "lognmps_dcore"
subprocess.run([launcher, "input.ini", "--np", "1"], check=True)

files = sorted(Path("work").glob("imp_shell0_ite*/result.h5"), key=lambda file: file.stat().st_mtime)
results = [ls.load(file) for file in files]
iw = 1j * np.pi / results[0].problem.beta * (2 * np.arange(30) + 1)
sigmas = np.array([result.sigma_iw(iw)["up"][:, 0, 0] for result in results])
changes = np.abs(np.diff(sigmas, axis=0)).max(axis=1)
print(f"{len(results)} iterations, last change of Sigma {changes[-1]:.1e}, Sigma(iw0) = {sigmas[-1, 0]:.5f}")

figure = Figure(figsize=(9, 3.8), layout="constrained")
left, right = figure.subplots(1, 2)
left.plot(iw.imag, sigmas[0].imag, "--", label="first iteration")
left.errorbar(
    iw.imag, sigmas[-1].imag, results[-1].sigma_iw_error(iw)["up"][:, 0, 0], marker=".", label="last"
)
left.set(xlabel="ω", ylabel="Im Σ(iω)", title="Square lattice, U = 4t")
left.legend()
right.semilogy(np.arange(2, len(results) + 1), changes, "o-")
right.set(xlabel="iteration", ylabel="largest change of Σ")
figure.savefig("dcore_square.png", dpi=120)
