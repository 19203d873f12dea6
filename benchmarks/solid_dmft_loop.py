"""SrVO3 in solid_dmft: the loop of examples/srvo3, and the same loop on CT-HYB.

    python benchmarks/solid_dmft_loop.py [--quick]

It needs CT-HYB, works in the current directory, and keeps the loops that it finds there. Run with
OMP_NUM_THREADS=1. The exit status is 1 if a target is missed.

CT-HYB's errors are standard errors over the six equivalent blocks of its last iteration. Its noise also moves
μ, and Re Σ follows in the next iteration. So Σ is compared with and without that error, and less μ.
"""

import contextlib
import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from h5 import HDFArchive
from triqs.gf import Gf
from triqs_dft_tools import SumkDFT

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


def mu_by_block(last: dict, blocks: np.ndarray) -> np.ndarray:
    """The chemical potentials that the lattice would take if each block stood for all."""
    sigma, found = last["Sigma_freq_0"].copy(), []
    lattice = SumkDFT("cthyb/svo.h5", mesh=sigma.mesh)
    with HDFArchive("cthyb/svo.h5", "r") as archive:
        lattice.block_structure = archive["DMFT_input/block_structure"]
    lattice.dc_imp = last["DC_pot"]
    for values in blocks:
        for _, g in sigma:
            g.data[:, 0, 0] = values
        lattice.put_Sigma([sigma])
        with contextlib.redirect_stdout(io.StringIO()):
            found.append(lattice.calc_mu(precision=1e-4, method="brent"))
    return np.array(found)


def standard_error(rows: np.ndarray) -> np.ndarray:
    return rows.std(axis=0, ddof=1) / np.sqrt(len(rows))


def compare(what: str, difference: np.ndarray, *errors: np.ndarray) -> float:
    bars = (np.abs(difference) / np.sqrt(sum(error**2 for error in errors))).max()
    print(f"{what}: {abs(difference[0]):.3f} eV apart at the first frequency, at most {bars:.1f} bars")
    return bars


def main() -> int:
    seconds = cpu_seconds("srvo3", sys.executable, EXAMPLE, *sys.argv[1:])
    general = Path("input.toml").read_text().partition("[solver]")[0]
    Path("cthyb.toml").write_text(general.replace('"srvo3"', '"cthyb"') + CTHYB)
    cpu_seconds("cthyb", "lognmps_solid_dmft", "cthyb.toml")

    with HDFArchive("srvo3/svo.h5", "r") as first, HDFArchive("cthyb/svo.h5", "r") as second:
        ours, theirs = (dict(archive["DMFT_results/last_iter"].items()) for archive in (first, second))
    result, g0 = ls.load("srvo3/lognmps_imp0.h5"), theirs["G0_freq_0"]
    lowest = slice(len(g0.mesh) // 2, len(g0.mesh) // 2 + FREQUENCIES)
    iw = np.array([complex(point.value) for point in g0.mesh])[lowest]
    sigma, other = (last["Sigma_freq_0"]["up_0"].data[lowest, 0, 0] for last in (ours, theirs))
    error, blocks = result.sigma_iw_error(iw)["up_0"][:, 0, 0], sigma_by_block(theirs)
    noise, mu_noise = standard_error(blocks[:, lowest]), standard_error(mu_by_block(theirs, blocks))
    for name, x, bar, last in (("this solver", sigma, error, ours), ("CT-HYB", other, noise, theirs)):
        z, mu = 1 / (1 - x[0].imag / iw[0].imag), last["chemical_potential_pre"]
        print(f"{name}: Sigma(iw0) = {x[0]:.4f} ± {bar[0]:.4f}, Z = {z:.3f}, mu = {mu:.3f}")
    print(f"each iteration of CT-HYB leaves an error of {mu_noise:.3f} in mu")

    solver = ls.Solver(result.problem.beta, result.problem.gf_struct, mesh=g0.mesh)
    solver.G0_iw << g0
    solver.solve(h_int=result.problem.h_int, tolerance=result.options["tolerance"], verbosity=0)
    again, again_error = (x["up_0"].data[lowest, 0, 0] for x in (solver.Sigma_iw, solver.Sigma_iw_error))
    shift = ours["chemical_potential_pre"] - theirs["chemical_potential_pre"]
    compare("Sigma, without the error of mu", sigma - other, error, noise)
    worst = max(
        compare("Sigma", sigma - other, error, noise, mu_noise),
        compare("Sigma - mu", sigma - other - shift, error, noise),
        compare("Sigma for CT-HYB's last Weiss field", again - other, again_error.real, noise),
    )
    return int(worst > MOST_BARS or (seconds or 0) > MOST_SECONDS)


if __name__ == "__main__":
    sys.exit(main())
