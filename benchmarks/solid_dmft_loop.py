"""SrVO3 in solid_dmft: the loop of examples/srvo3, and the same loop on CT-HYB.

    python benchmarks/solid_dmft_loop.py [--quick]

It needs CT-HYB, works in the current directory, and keeps the loops that it finds there. Run with
OMP_NUM_THREADS=1. The exit status is 1 if a target is missed.

CT-HYB's error is the standard error of the six equivalent blocks of its last iteration. It leaves out the
noise of earlier iterations.
"""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from h5 import HDFArchive
from triqs.gf import Gf

import lognmps_solver as ls

QUICK = "--quick" in sys.argv
EXAMPLE = Path(__file__).parents[1] / "examples" / "srvo3" / "srvo3.py"
MOST_SECONDS, MOST_BARS = 900, 3
FREQUENCIES = 3 if QUICK else 20
"""Above these, CT-HYB's Σ shows mainly where its Legendre series was cut."""
CTHYB = f"""[solver]
type = "cthyb"
length_cycle = 100
n_warmup_cycles = 2000
n_cycles_tot = {2e4 if QUICK else 1e8}
max_time = 80
measure_G_l = true
n_l = {10 if QUICK else 35}
imag_threshold = 1e-5
random_seed = "1000 * it"
"""


def cpu_seconds(name: str, *command: object) -> float | None:
    """None if the loop has been run already."""
    if Path(name).exists():
        return None
    before = sum(os.times()[2:4])
    with open(f"{name}.log", "w") as log:
        subprocess.run(list(map(str, command)), check=True, stdout=log, stderr=subprocess.STDOUT)
    seconds = sum(os.times()[2:4]) - before
    print(f"{name}: {seconds:.0f} CPU seconds", flush=True)
    return seconds


def sigma_by_block(last: dict) -> np.ndarray:
    """From the Legendre coefficients, which solid_dmft stores before it averages the blocks."""
    rows = []
    for name, g0 in last["G0_freq_0"]:
        g = Gf(mesh=g0.mesh, target_shape=g0.target_shape)
        g.set_from_legendre(last["Gimp_l_0"][name])
        rows.append(1 / g0.data[:, 0, 0] - 1 / g.data[:, 0, 0])
    return np.array(rows)


def main() -> int:
    seconds = cpu_seconds("srvo3", sys.executable, EXAMPLE, *sys.argv[1:])
    general = Path("input.toml").read_text().partition("[solver]")[0]
    Path("cthyb.toml").write_text(general.replace('"srvo3"', '"cthyb"') + CTHYB)
    cpu_seconds("cthyb", "lognmps_solid_dmft", "cthyb.toml")

    with HDFArchive("srvo3/svo.h5", "r") as first, HDFArchive("cthyb/svo.h5", "r") as second:
        ours, theirs = (dict(archive["DMFT_results/last_iter"].items()) for archive in (first, second))
    mesh = ours["Sigma_freq_0"].mesh
    lowest = slice(len(mesh) // 2, len(mesh) // 2 + FREQUENCIES)
    iw = np.array([point.value for point in mesh])[lowest]
    sigma, other = (last["Sigma_freq_0"]["up_0"].data[lowest, 0, 0] for last in (ours, theirs))
    error = ls.load("srvo3/lognmps_imp0.h5").sigma_iw_error(iw)["up_0"][:, 0, 0]
    blocks = sigma_by_block(theirs)[:, lowest]
    noise = blocks.std(axis=0, ddof=1) / np.sqrt(len(blocks))
    bars = np.abs(sigma - other) / np.hypot(error, noise)
    print("  n  Sigma(iw_n), this solver    CT-HYB                     distance in bars")
    for k in range(FREQUENCIES):
        print(f"{k:3}  {sigma[k]:.4f} ± {error[k]:.4f}   {other[k]:.4f} ± {noise[k]:.4f}   {bars[k]:.2f}")
    print("Z = {:.3f} and {:.3f}".format(*(1 / (1 - x[0].imag / iw[0].imag) for x in (sigma, other))))
    print(f"largest distance {np.abs(sigma - other).max():.3f} eV; in bars {bars.max():.2f}")
    return int(bars.max() > MOST_BARS or (seconds or 0) > MOST_SECONDS)


if __name__ == "__main__":
    sys.exit(main())
