"""DMFT loops through `Solver`: the bath fit and the error control on a Δ that they produced themselves."""

import numpy as np
import pytest
from processes import python
from triqs_support import DOCC, EXAMPLES, arrays, bethe_solver, bethe_step, frequencies, semicircle

import lognmps_solver as ls

pytestmark = pytest.mark.filterwarnings("error::lognmps_solver.ConvergenceWarning")


def test_a_loop_converges_far_below_the_tolerance_and_stays_at_half_filling():
    solver = bethe_solver(5.0, n_iw=200)
    changes = [bethe_step(solver, 2.0) for _ in range(9)]
    assert changes[-1] < 1e-5
    assert np.abs(solver.G_iw["up"].data.real).max() < 1e-12
    assert solver.orbital_occupations["up"][0, 0] == pytest.approx(0.5, abs=1e-12)


def test_later_solves_start_from_the_last(monkeypatch):
    from lognmps_solver._triqs import solver_core as module

    starts = []

    def spy(problem, **options):
        starts.append(options["start_from"])
        return ls.solve(problem, **options)

    monkeypatch.setattr(module, "solve", spy)
    solver = bethe_solver(2.0, n_iw=50)
    bethe_step(solver, 2.0)
    first = solver.result
    bethe_step(solver, 2.0)
    bethe_step(solver, 2.0, start_from=None)
    assert starts == [None, first, None]


def test_a_mott_insulator_through_delta_tau():
    beta, u = 100.0, 4.0
    solver = ls.Solver(beta, [("up", 1), ("down", 1)], n_iw=200, n_tau=4001)
    g = -0.5 * np.cosh(u / 2 * np.linspace(-beta / 2, beta / 2, 4001)) / np.cosh(u * beta / 4)
    for _ in range(6):
        for _, delta in solver.Delta_tau:
            delta.data[:, 0, 0] = g / 4
        solver.solve(h_int=u * DOCC, h_loc0=[-u / 2] * 2, observables={"docc": DOCC}, verbosity=0)
        g = solver.results.G_tau["up"].data[:, 0, 0]
    assert abs(g[2000]) < 1e-4
    # The strong-coupling series t²/2U² + 3t⁴/2U⁴ + ... for hopping t = 1/2.
    assert solver.result.observables["docc"].value == pytest.approx(1 / 128 + 3 / 8192, abs=2e-4)


def test_noise_in_the_weiss_field_changes_little():
    rng = np.random.default_rng(0)
    clean, noisy = bethe_solver(8.0, n_iw=300), bethe_solver(8.0, n_iw=300)
    for _ in range(3):
        bethe_step(clean, 2.0, mu=1.2)
        noise = 1e-3 * rng.normal(size=(300, 2)) @ [1, 1j]
        for _, g in noisy.G_iw:
            g.data[:, 0, 0] += np.append(noise[::-1].conj(), noise)
        bethe_step(noisy, 2.0, mu=1.2, tolerance=2e-3)  # the noise alone is an error of 1e-3
    assert np.abs(clean.Sigma_iw["up"].data - noisy.Sigma_iw["up"].data).max() < 3e-3


def test_a_free_loop_keeps_the_semicircle():
    solver = bethe_solver(20.0, start=lambda z: semicircle(z + 0.3), n_iw=300)
    for _ in range(2):
        bethe_step(solver, 0.0, mu=0.3)
    assert np.abs(arrays(solver.G_iw)["up"].ravel() - semicircle(frequencies(20.0, 300) + 0.3)).max() < 1e-9


@pytest.mark.parametrize("name", ["bethe_mott_triqs", "bethe_mott_arrays", "kanamori_loop"])
def test_examples(name, tmp_path):
    job = python(EXAMPLES / f"{name}.py", "--quick", cwd=tmp_path)
    assert job.returncode == 0 and "ConvergenceWarning" not in job.stderr, job.stderr
    assert (tmp_path / f"{name}.png").stat().st_size > 10_000
