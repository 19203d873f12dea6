"""`lognmps_solid_dmft` in the real solid_dmft. A few k points make a bath that can be diagonalised."""

import importlib.util
import json
import subprocess
import sys

import numpy as np
import pytest
from exact import Exact
from processes import python
from scipy.linalg import block_diag, helmert
from triqs_support import EXAMPLES, MPIEXEC, HDFArchive, frequencies

import lognmps_solver as ls

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("solid_dmft"), reason="needs solid_dmft")

BETA, MU, U, J = 5.0, 0.3, 2.0, 0.3
IW = frequencies(BETA, 200)
GENERAL = {
    **{"seedname": "model", "jobname": "out", "n_iter_dmft": 1, "beta": BETA, "n_iw": 200, "n_tau": 1001},
    **{"h_int_type": "kanamori", "U": U, "J": J, "dc": False, "dc_type": 1, "dc_dmft": False},
    **{"fixed_mu_value": MU, "w_range": [-4, 4], "n_w": 41},
}
CHAIN = np.array([-1.0, 0.2, 0.7])[:, None, None]
TWO_BANDS = np.array([[[-0.9, 0.3 + 0.1j], [0.3 - 0.1j, 0.4]], [[0.5, -0.1], [-0.1, -0.6]]])
TWO_SITES = np.array([[[0, t], [t, 0]] for t in (0.15, 0.45)]) + MU * np.eye(2)


def write_model(folder, hamiltonians, sites=1):
    from triqs_dft_tools.converters import HkConverter

    size = hamiltonians.shape[1] // sites
    shells = [f"{site} {site} 2 {size}" for site in range(1, sites + 1)]
    lines = [len(hamiltonians), sites * size, sites, *shells, sites, *(f"{shell} 0 0" for shell in shells)]
    header = "\n".join(map(str, [*lines, *[f"1 {size}"] * sites]))
    rows = np.concatenate([hamiltonians.real, hamiltonians.imag], axis=1).reshape(-1, sites * size)
    np.savetxt(folder / "model.hk", rows, header=header, comments="")
    HkConverter(str(folder / "model.hk"), str(folder / "model.h5")).convert_dft_input()


def launch(folder, general=None, ranks=None, **solver):
    sections = {"general": GENERAL | (general or {}), "solver": {"type": "lognmps"} | solver}
    with open(folder / "dmft_config.toml", "w") as file:
        for name, section in sections.items():
            print(f"[{name}]", *(f"{k} = {json.dumps(x)}" for k, x in section.items()), sep="\n", file=file)
    command = [sys.executable, "-m", "lognmps_solver._frameworks.solid_dmft_launcher"]
    command = [MPIEXEC, "-n", str(ranks), *command] if ranks else command
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)


def run(folder, general=None, ranks=None, **solver):
    """The log, the last iteration and the observables."""
    job = launch(folder, general, ranks, **solver)
    assert job.returncode == 0, job.stdout[-2000:] + job.stderr
    with HDFArchive(str(folder / (GENERAL | (general or {}))["jobname"] / "model.h5"), "r") as archive:
        results = archive["DMFT_results"]
        return job.stdout, dict(results["last_iter"].items()), results["observables"]


def first_iteration(hamiltonians):
    """The lattice with the interaction on one site. The other combinations of k points are its bath."""
    size = hamiltonians.shape[1]
    basis = np.kron(helmert(len(hamiltonians), full=True), np.eye(size))
    h = basis @ block_diag(*hamiltonians) @ basis.T - MU * np.eye(len(basis))
    energies, vectors = np.linalg.eigh(h[size:, size:])
    spins = ["up_0", "down_0"]
    levels, bath = h[:size, :size], ls.Bath(energies, h[:size, size:] @ vectors)
    h_int = ls.h_int_kanamori(size, U, J, spins=spins)
    return ls.ImpurityProblem(BETA, dict.fromkeys(spins, levels), h_int, dict.fromkeys(spins, bath))


@pytest.mark.parametrize(("hamiltonians", "ranks"), [(CHAIN, None), (TWO_BANDS, 2)], ids=["one", "two"])
def test_the_first_iteration_against_exact_diagonalisation(tmp_path, hamiltonians, ranks):
    write_model(tmp_path, hamiltonians)
    solver = {"measure_density_matrix": True, "measure_chi": "NN", "legendre_fit": True, "tolerance": 1e-4}
    log, last, observables = run(tmp_path, {"calc_energies": True, "store_solver": True}, ranks, **solver)
    assert "NOT converged" not in log and ("2 ranks" in log) == bool(ranks)
    problem = first_iteration(hamiltonians)
    exact = Exact(problem)
    for name, sigma in exact.sigma_iw(IW).items():
        assert np.abs(last["Sigma_freq_0"][name].data - sigma).max() < 1e-3
        assert np.abs(last["Gimp_freq_0"][name].data - exact.g_iw(IW)[name]).max() < 3e-4
    assert observables["E_int"][0][-1] == pytest.approx(exact.expectation(problem.h_int).real, abs=1e-3)
    total = sum(ls.n(name, i) for name, size in problem.gf_struct for i in range(size))
    assert (
        np.abs(last["O_NN_time_0"].data - exact.correlator(total, total, np.linspace(0, BETA, 1001))).max()
        < 2e-3
    )


def test_a_restart_goes_on_and_dft_tools_takes_the_real_frequencies(tmp_path):
    from triqs_dft_tools import SumkDFT

    write_model(tmp_path, CHAIN)
    whole = run(tmp_path, {"n_iter_dmft": 2, "jobname": "whole"})[1]
    run(tmp_path)
    log, last, _ = run(tmp_path)
    assert "Running iteration: 2" in log
    assert np.abs(last["Sigma_freq_0"]["up_0"].data - whole["Sigma_freq_0"]["up_0"].data).max() < 1e-4

    sigma, z = last["Sigma_Refreq_0"], np.linspace(-4, 4, 41) + 0.1j
    lattice = SumkDFT(str(tmp_path / "out/model.h5"), mesh=sigma.mesh)
    with HDFArchive(str(tmp_path / "out/model.h5"), "r") as archive:
        lattice.block_structure = archive["DMFT_input/block_structure"]
    lattice.set_Sigma([sigma])
    local = lattice.extract_G_loc(mu=MU, broadening=0.1, with_dc=False)[0]["up_0"].data[:, 0, 0]
    stored = ls.load(tmp_path / "out/lognmps_imp0.h5").sigma_w(z.real)["up_0"][:, 0, 0]
    assert local == pytest.approx(np.mean(1 / (z + MU - CHAIN[:, 0] - stored), axis=0))


def test_two_sites_order_whether_the_second_is_solved_or_copied(tmp_path):
    write_model(tmp_path, TWO_SITES, sites=2)
    general = {"magnetic": True, "magmom": [0.5, -0.5], "n_iter_dmft": 3, "beta": 20.0}
    general |= {"dc": True, "dc_type": 0}  # it keeps the sites half filled
    found = [run(tmp_path, general | {"afm_order": copy, "jobname": str(copy)})[1] for copy in (False, True)]
    for last in found:
        first, second = ({b: x[0, 0].real for b, x in site.items()} for site in last["dens_mat_post"])
        assert abs(first["up_0"] - first["down_0"]) > 0.5
        assert first["up_0"] == pytest.approx(second["down_0"], abs=1e-3)
    for name in ("Sigma_freq_0", "Sigma_freq_1"):
        assert np.abs(found[0][name]["up_0"].data - found[1][name]["up_0"].data).max() < 1e-2
    assert np.array_equal(found[1]["Sigma_Refreq_1"]["up_0"].data, found[1]["Sigma_Refreq_0"]["down_0"].data)


def test_a_refusal_comes_before_the_first_iteration(tmp_path):
    write_model(tmp_path, CHAIN)
    job = launch(tmp_path, loc_n_max=1)
    assert job.returncode == 2 and "loc_n_max=1" in job.stderr and "Running iteration" not in job.stdout


def test_the_example(tmp_path):
    job = python(EXAMPLES / "srvo3" / "srvo3.py", "--quick", cwd=tmp_path, timeout=300)
    assert job.returncode == 0, job.stdout[-2000:] + job.stderr
    assert "NOT converged" not in job.stdout and "Z = " in job.stdout and (tmp_path / "srvo3.png").exists()


@pytest.mark.skipif(not importlib.util.find_spec("triqs_cthyb"), reason="needs CT-HYB")
def test_the_benchmark(tmp_path):
    job = python(EXAMPLES.parent / "benchmarks" / "solid_dmft_loop.py", "--quick", cwd=tmp_path, timeout=300)
    assert job.returncode == 0 and "Weiss field" in job.stdout, job.stdout + job.stderr
