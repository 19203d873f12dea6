"""What users of other impurity solvers have tripped over, tried through `Solver`."""

import numpy as np
import pytest
import threadpoolctl
from exact import Exact
from processes import python
from triqs_support import (
    DOCC,
    SPINS,
    anderson,
    arrays,
    bethe_solver,
    bethe_step,
    distance,
    fill,
    frequencies,
    n,
    needs_triqs,
    solved,
)

import lognmps_solver as ls
from lognmps_solver._measure.dyson import Dyson
from lognmps_solver._solve import solve as solve_module

pytestmark = pytest.mark.filterwarnings("error::lognmps_solver.ConvergenceWarning")

PAIR = 1.5 * n("ud", 0) * n("ud", 1)


@pytest.fixture(scope="module")
def cold():
    """The Bethe loop at β = 200, with each iteration's Σ and bath."""
    solver, history = bethe_solver(200.0), []
    for _ in range(2):
        bethe_step(solver, 2.0, tolerance=1e-2)
        history.append((arrays(solver.Sigma_iw)["up"][1025:, 0, 0], solver.result))
    return solver, history


def test_sigma_of_the_cold_bethe_loop_is_smooth_and_has_error_bars(cold):
    solver, history = cold
    for sigma, _ in history:
        assert sigma.imag.max() < 0
        assert np.count_nonzero(np.diff(np.sign(np.diff(sigma.imag)))) == 1
    assert -solver.G_iw["up"].data[1025, 0, 0].imag > 1.8
    assert 0 < solver.Sigma_iw_error["up"].data.real.min() < solver.Sigma_iw_error["up"].data.real.max() < 0.1


def test_the_tail_of_sigma_needs_no_fit(cold):
    solver, history = cold
    assert np.allclose(solver.Sigma_moments["up"].ravel(), [1, 1], atol=1e-2)
    assert (history[-1][0][-1] - 1) * frequencies(200.0)[-1] == pytest.approx(1, abs=2e-2)


def test_the_bath_of_an_iterated_delta_reproduces_it(cold):
    for _, result in cold[1]:
        delta = result.problem.delta["up"]
        misfit = np.abs(result.bath["up"](delta.iw) - delta.values).ravel()
        assert np.isrealobj(result.bath["up"].energies)
        assert (misfit / np.abs((delta.iw - delta.values.ravel()).imag)).max() < 1e-2


def test_the_error_of_sigma_does_not_grow_with_frequency():
    solver = solved(anderson(), constructor={"n_iw": 2000}, tolerance=1e-2)
    assert distance(solver.Sigma_iw, Exact(anderson()).sigma_iw(frequencies(6.0, 2000))) < 1e-2


def test_a_non_causal_sigma_is_reported(monkeypatch):
    sigma = Dyson.sigma
    monkeypatch.setattr(
        Dyson, "sigma", lambda self, v, b, iw: sigma(self, v, b, iw) + 0.2j * (iw.imag > 5)[:, None, None]
    )
    with pytest.warns(ls.ConvergenceWarning) as caught:
        solved(anderson())
    assert any("not causal" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("hopping", "couplings"),
    [
        pytest.param(0.0, [[0.4, 0.3], [0, 0]], id="an orbital without bath"),
        pytest.param(0.3, [[0.4, 0], [0, 0.3]], id="hopping with a diagonal delta"),
        pytest.param(0.3j, [[0.4, 0], [0, 0.3]], id="imaginary hopping"),
        pytest.param(0.2, [[0.4, 0.2j], [0.1j, 0.3]], id="complex delta"),
    ],
)
def test_components_that_delta_lacks_and_complex_terms(hopping, couplings):
    levels = {"ud": [[-0.7, hopping], [np.conj(hopping), -0.4]]}
    problem = ls.ImpurityProblem(5.0, levels, PAIR, {"ud": ls.Bath([-0.3, 0.5], couplings)})
    assert distance(solved(problem, tolerance=1e-5).G_iw, Exact(problem).g_iw(frequencies(5.0, 100))) < 3e-5


def test_rounding_noise_is_removed_reported_and_not_fed_back(capsys):
    bath = ls.Bath([-0.3, 0.5], [[0.4, 0.1], [0.2, 0.3]])
    problem = ls.ImpurityProblem(5.0, {"ud": [[-0.7, 0.2], [0.2, -0.4]]}, PAIR, {"ud": bath})
    solver = ls.Solver(5.0, [("ud", 2)], n_iw=100, n_tau=401)
    fill(solver, problem, "Delta_tau")
    twist = 1e-10 * np.array([[0, 1j], [-1j, 0]])
    solver.Delta_tau["ud"].data[...] += twist
    solver.solve(h_int=PAIR, h_loc0=[problem.h_loc0["ud"] + twist])
    out = capsys.readouterr().out
    assert "h_loc0['ud']: removed noise of up to 1.0e-10" in out and "delta['ud']: removed noise" in out
    assert not solver.G_tau["ud"].data.imag.any()
    sigma = solver.Sigma_iw["ud"].data
    assert np.abs(sigma - sigma.swapaxes(1, 2)).max() < 1e-12


def test_delta_on_a_few_sparse_frequencies_with_separate_levels():
    """As on a DLR mesh, which only TRIQS has; test_triqs_solver.py uses the real one."""
    iw, problem = frequencies(6.0, 300)[300 + np.unique(np.geomspace(1, 300, 16).astype(int)) - 1], anderson()
    delta = {name: ls.MatsubaraData(iw, bath(iw)) for name, bath in problem.delta.items()}
    result = ls.solve(ls.ImpurityProblem(6.0, problem.h_loc0, problem.h_int, delta), verbosity=0)
    everywhere = frequencies(6.0, 300)
    assert np.abs(result.g_iw(everywhere)["up"] - Exact(problem).g_iw(everywhere)["up"]).max() < 1e-3


def test_metts_from_product_states_reports_its_autocorrelation_time():
    """No bath level has an ancilla, so each sample starts unentangled from couplings that span the chain."""
    with pytest.warns(ls.ConvergenceWarning, match="n_samples"):
        solver = solved(
            anderson(), method="metts", purify="impurity", n_samples=100, tolerance=1e-3, random_seed=1
        )
    assert solver.auto_corr_time >= 0.25
    assert solver.result.effective_samples == pytest.approx(
        solver.result.n_samples / 2 / solver.auto_corr_time
    )
    exact = Exact(anderson()).g_iw(frequencies(6.0, 100))
    for name, g in solver.G_iw:
        assert np.all(np.abs(g.data - exact[name]) < 5 * solver.G_iw_error[name].data.real)


def test_every_output_exists_before_the_first_solve():
    new, used = ls.Solver(6.0, SPINS, n_iw=100, n_tau=401), solved(anderson())
    assert dir(new) == dir(used)
    assert new.Sigma_moments["up"].shape == used.Sigma_moments["up"].shape == (2, 1, 1)
    assert not new.Sigma_iw["up"].data.any() and not new.results.G_tau["up"].data.any()


def test_two_sites_order_antiferromagnetically():
    sites = [bethe_solver(12.0, n_iw=200) for _ in range(2)]
    for field in (0.3, 0.0, 0.0):
        partners = [site.G_iw.copy() for site in reversed(sites)]
        for site, partner, sign in zip(sites, partners, (1, -1), strict=True):
            bethe_step(site, 2.0, field=sign * field, partner=partner, tolerance=3e-3)
    a, b = ((site.orbital_occupations["up"] - site.orbital_occupations["down"]).item() for site in sites)
    assert a > 0.5 and b == pytest.approx(-a, abs=3e-3)
    assert sites[0].Sigma_Hartree["down"].item() == pytest.approx(1 + a, abs=3e-3)


def test_a_serial_run_is_quiet_and_says_how_many_processes_it_uses():
    job = python(
        "-c",
        "from lognmps_solver import Solver\n"
        "Solver(1.0, [('up', 1)], delta_interface=True).solve(h_int=0, h_loc0=[0.5])",
    )
    assert (job.returncode, job.stderr) == (0, "")
    assert "on 1 process" in job.stdout


def test_blas_runs_on_one_thread(monkeypatch):
    seen, lead = [], solve_module._lead

    def spy(*arguments):
        seen.extend(x["num_threads"] for x in threadpoolctl.threadpool_info() if x["user_api"] == "blas")
        return lead(*arguments)

    monkeypatch.setattr(solve_module, "_lead", spy)
    with threadpoolctl.threadpool_limits(2, user_api="blas"):
        solved(anderson(), h_int=DOCC)
    assert set(seen) == {1}


def five_orbitals():
    """Each spin-orbital is a block, and one of them has a bath."""
    levels = {f"{spin}_{k}": 0.15 * k - 9.0 for spin in ("up", "dn") for k in range(5)}
    h_int = ls.h_int_kanamori(5, 3.5, 0.6, off_diag=False)
    return ls.ImpurityProblem(8.0, levels, h_int, {"up_2": ls.Bath([0.2], [0.6])})


@needs_triqs
def test_the_density_matrix_of_a_d_shell_gives_its_energy():
    from triqs.atom_diag import trace_rho_op

    problem = five_orbitals()
    solver = solved(problem, measure_density_matrix=True, method="auto")
    energy = trace_rho_op(solver.density_matrix, solver.h_loc - solver.h_loc0, solver.h_loc_diagonalization)
    assert sum(map(np.trace, solver.density_matrix)) == pytest.approx(1, abs=1e-12)
    assert energy == pytest.approx(Exact(problem).expectation(problem.h_int), abs=1e-6)


def test_the_state_histogram_of_a_d_shell():
    problem = five_orbitals()
    histogram = solved(problem, measure_state_hist=True, method="auto").results.state_hist
    both = np.arange(1024) & 0b100_00100 == 0b100_00100
    wanted = Exact(problem).expectation(ls.n("up_2", 0) * ls.n("dn_2", 0))
    assert histogram[both].sum() == pytest.approx(wanted, abs=1e-7)
