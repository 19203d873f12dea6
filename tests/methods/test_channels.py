"""Under METTS, each group of orbitals gets the samples and the corrections that its own error needs."""

import numpy as np
import pytest
from cluster import Cluster
from exact import Exact
from problems import assert_agrees, assert_value, matsubara, one_band, solve

import lognmps_solver as ls
from lognmps_solver._methods.metts.channels import separate_groups
from lognmps_solver._methods.metts.sampler import Sampler
from lognmps_solver._model.anderson import AndersonModel, Arrangement
from lognmps_solver._storage.tree import read_tree

OPTIONS = {"method": "metts", "purify": "impurity", "tolerance": 1e-3, "seed": 1}


def two_orbitals(levels, couplings, energies=(0.15, 2.5)):
    bath, h_int = ls.Bath(energies, couplings), ls.h_int_kanamori(2, 1.5, 0.2)
    return ls.ImpurityProblem(5.0, {"up": levels, "dn": levels}, h_int, {"up": bath, "dn": bath})


METAL_AND_EMPTY = two_orbitals(np.diag([-0.5, 2.0]), np.diag([0.45, 0.3]))


def groups_of(problem, basis="given"):
    return separate_groups(problem, AndersonModel(problem, problem.delta, Arrangement(basis=basis)))


def test_orbitals_that_nothing_connects_are_separate_and_keep_their_spins_together():
    assert groups_of(METAL_AND_EMPTY) == ((0, 2), (1, 3))
    assert groups_of(one_band(5.0, field=0.1, delta=ls.Bath([0.1], [0.3]))) == ((0, 1),)


@pytest.mark.parametrize("basis", ["given", "levels"])
def test_a_hopping_or_a_symmetry_joins_orbitals(basis):
    hopping = two_orbitals(np.array([[-0.5, 0.2], [0.2, -0.5]]), np.diag([0.3, 0.3]), (0.1, 0.1))
    degenerate = two_orbitals(-0.5 * np.eye(2), np.diag([0.3, 0.3]), (0.1, 0.1))
    assert groups_of(hopping, basis) == groups_of(degenerate, basis) == ((0, 1, 2, 3),)


def test_a_tetragonal_d_shell_has_four_groups_although_it_is_one_block():
    levels, bath = np.diag([0.0, 0.1, 0.5, 0.1, 0.9]), ls.Bath(np.zeros(5), 0.3 * np.eye(5))
    h_int = ls.h_int_slater("d", 4.0, 0.7)
    problem = ls.ImpurityProblem(10.0, {"up": levels, "dn": levels}, h_int, {"up": bath, "dn": bath})
    assert groups_of(problem) == ((0, 5), (1, 3, 6, 8), (2, 7), (4, 9))


def counts_in(path):
    channels = read_tree(path)["states"]["metts"]["ensemble"]["channels"]
    return {each["modes"][0]: sum(len(x["tally"]["history"]) for x in each["series"]) for each in channels}


@pytest.mark.parametrize("ranks", [1, 4])
def test_an_empty_orbital_gets_fewer_samples_than_a_metallic_one(ranks, tmp_path):
    result = Cluster(ranks).solve(METAL_AND_EMPTY, checkpoint=tmp_path / "work", **OPTIONS)
    counts = counts_in(tmp_path / "work")
    assert result.converged and result.n_samples == counts[0] >= 2 * counts[1] >= 32
    assert_agrees(result, Exact(METAL_AND_EMPTY), 4)


def test_observables_and_correlators_get_every_sample():
    moment = ls.n("up", 1) - ls.n("dn", 1) + ls.n("up", 0) - ls.n("dn", 0)
    asked = {"observables": {"moment": moment * moment}, "correlators": {"chi": (moment, moment)}}
    result, exact = solve(METAL_AND_EMPTY, **OPTIONS, **asked), Exact(METAL_AND_EMPTY)
    assert_value(result.observables["moment"], exact.expectation(moment * moment), 4, largest=1e-2)
    chi, tau = result.correlators["chi"], np.linspace(0, 5, 6)
    assert np.all(np.abs(chi.tau(tau) - exact.correlator(moment, moment, tau)) < 4 * chi.tau_error(tau))
    assert chi.tau_error(tau).max() < 3e-2


def test_an_orbital_that_needs_more_later_measures_the_configurations_that_the_walk_has_left(
    tmp_path, monkeypatch
):
    options, iw = OPTIONS | {"checkpoint": tmp_path / "work"}, matsubara(5.0)
    first, before = solve(METAL_AND_EMPTY, **options), counts_in(tmp_path / "work")
    monkeypatch.setattr(Sampler, "advance", lambda *given: pytest.fail("the walk has gone on"))
    with pytest.warns(ls.ConvergenceWarning, match="raise n_samples"):
        result = solve(METAL_AND_EMPTY, **options | {"tolerance": 1e-4, "n_samples": before[0]})
    assert counts_in(tmp_path / "work") == {0: before[0], 1: before[0]}
    assert result.g_iw_error(iw)["up"][0, 1, 1] < first.g_iw_error(iw)["up"][0, 1, 1]
    assert_agrees(result, Exact(METAL_AND_EMPTY), 4, largest=OPTIONS["tolerance"])


def test_sigma_from_two_trajectories_has_the_right_tail_with_off_diagonal_elements(monkeypatch):
    """The levels are deep, so Σ_H is large, and any noise that F and G do not share would show."""
    monkeypatch.setattr("lognmps_solver._methods.metts.method._EASY", -1.0)
    monkeypatch.setattr("lognmps_solver._methods.metts.method._FEASIBLE", -1.0)
    monkeypatch.setattr("lognmps_solver._methods.metts.method.repays_q", lambda *given: False)
    levels = np.array([[-3.0, 0.2j], [-0.2j, -2.6]])
    problem = two_orbitals(levels, [[0.4, 0.2], [0.1j, 0.4]], (0.15, -0.3))
    result, exact, iw = (
        solve(problem, method="metts", tolerance=3e-3, seed=1),
        Exact(problem),
        matsubara(5.0, 400),
    )
    assert result.converged and result.errors["sampling"] > 1e-5
    assert_agrees(result, exact, 4)
    ours, true = (each.sigma_iw(iw)["up"][-1].diagonal().imag for each in (result, exact))
    np.testing.assert_allclose(ours, true, rtol=0.03)


def test_channels_of_different_lengths_resume_on_more_ranks(tmp_path):
    """The new walks have to be longer for the short channel than the limit lets them be for the long one."""
    options = OPTIONS | {"checkpoint": tmp_path / "work"}
    count = solve(METAL_AND_EMPTY, **options).n_samples + 2
    with pytest.warns(ls.ConvergenceWarning, match="raise n_samples"):
        result = Cluster(3).solve(METAL_AND_EMPTY, **options | {"tolerance": 3e-5, "n_samples": count})
    assert counts_in(tmp_path / "work") == {0: count, 1: count}
    assert_agrees(result, Exact(METAL_AND_EMPTY), 4, largest=2 * OPTIONS["tolerance"])
