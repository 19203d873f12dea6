"""METTS against exact diagonalisation and closed forms, judged by its error bars."""

import re
from contextlib import nullcontext

import numpy as np
import pytest
from exact import Exact
from problems import (
    DOCC,
    SZ,
    assert_agrees,
    assert_value,
    falicov_kimball,
    matsubara,
    one_band,
    random_problem,
    solve,
)

import lognmps_solver as ls
from lognmps_solver._evolution.trajectory import Stepping
from lognmps_solver._measure import dlr
from lognmps_solver._measure.quantities import Quantities
from lognmps_solver._methods.exact import method as exact_method
from lognmps_solver._methods.metts import ancillas as ancilla_rules
from lognmps_solver._methods.metts import method, pure_states, sampling, trend
from lognmps_solver._methods.metts.ancillas import few_ancillas, purified_modes
from lognmps_solver._methods.metts.multilevel import Combined
from lognmps_solver._methods.metts.sampler import Sampler
from lognmps_solver._methods.purification.trend import RungTrend
from lognmps_solver._model.anderson import AndersonModel
from lognmps_solver._runtime.clock import Clock, OutOfTime

pytestmark = pytest.mark.filterwarnings("ignore:.*raise n_samples")


def two_levels(field=0.1):
    return one_band(6.0, level=-0.7, field=field, delta=ls.Bath([-0.5, 0.2], [0.4, 0.3]))


@pytest.mark.parametrize("purify", ["none", "impurity", "auto"])
def test_every_kind_of_purification(purify):
    problem = (
        two_levels()
        if purify != "auto"
        else one_band(6.0, level=-0.7, delta=ls.Bath([-2.5, 0.2], [0.8, 0.3]))
    )
    options = {"observables": {"docc": DOCC}, "correlators": {"mixed": (SZ, DOCC)}}
    result = solve(problem, method="metts", purify=purify, tolerance=2e-3, n_samples=120, seed=1, **options)
    exact, tau = Exact(problem), np.linspace(0, 6, 7)
    assert result.errors["sampling"] > 0
    assert_agrees(result, exact, 4, largest={"none": 3e-2, "impurity": 1e-2, "auto": 2e-3}[purify])
    assert_value(result.observables["docc"], exact.expectation(DOCC), 4)
    mixed = result.correlators["mixed"]
    assert np.all(np.abs(mixed.tau(tau) - exact.correlator(SZ, DOCC, tau)) < 4 * mixed.tau_error(tau))
    assert result.entropy is None and result.autocorrelation_time >= 0.5
    assert result.effective_samples == pytest.approx(result.n_samples / (2 * result.autocorrelation_time))


def test_complex_off_diagonal_elements():
    bath = ls.Bath([-0.3, 0.4], [[0.4, 0.2j], [0.1 - 0.2j, 0.4]])
    problem = ls.ImpurityProblem(
        4.0, {"b": [[-0.5, 0.3j], [-0.3j, -0.9]]}, 1.5 * ls.n("b", 0) * ls.n("b", 1), {"b": bath}
    )
    result = solve(problem, purify="impurity", tolerance=1e-2, seed=2)
    assert result.method == "metts" and result.converged
    assert_agrees(result, Exact(problem), 4)


@pytest.mark.parametrize("seed", [4, 5, 8, 11])
def test_random_models(seed):
    """These have levels without an ancilla that are neither always full nor always empty."""
    problem = random_problem(seed, max_modes=7)
    result = solve(problem, purify="impurity", tolerance=2e-2, seed=seed)
    assert result.converged and result.n_samples >= 32 and result.errors["sampling"] > 0
    assert_agrees(result, Exact(problem), 4)


def test_a_charge_correlator_does_not_feel_what_truncation_does_to_a_norm():
    """At long times, the product of the means is nearly all of it."""
    bath = ls.Bath(np.tile([-0.4, 0.02], 2), np.kron(np.eye(2), [0.3, 0.12]))
    h_loc0, h_int = dict.fromkeys(("up", "dn"), np.diag([-3.6, -3.5])), ls.h_int_kanamori(2, 2.0, 0.3)
    problem = ls.ImpurityProblem(150.0, h_loc0, h_int, {"up": bath, "dn": bath})
    pair = sum(ls.n(spin, a) for spin in ("up", "dn") for a in range(2)), ls.n("up", 0)
    tau = [0.0, 1.0, 75.0, 149.0]
    result = solve(problem, method="metts", tolerance=1e-2, correlators={"n": pair}, seed=0)
    errors = result.correlators["n"].tau_error(tau)
    assert np.all(
        np.abs(result.correlators["n"].tau(tau) - Exact(problem).correlator(*pair, tau)) < 3 * errors
    )
    assert errors.max() < 2e-3


def test_a_level_without_a_bath_is_sampled_ergodically():
    problem, g, density = falicov_kimball(20.0)
    result, iw = solve(problem, method="metts", tolerance=2e-2, seed=3), matsubara(20.0)
    assert result.converged
    assert np.all(np.abs(result.g_iw(iw)["up"][:, 0, 0] - g(iw)) < 4 * result.g_iw_error(iw)["up"][:, 0, 0])
    assert abs(result.density["dn"][0, 0] - density) < 4 * result.density_error["dn"][0, 0]


def test_sampling_stops_at_the_tolerance():
    result = solve(two_levels(), purify="impurity", tolerance=4e-3, seed=4)
    assert result.converged and result.n_samples > 32 and 1e-3 < result.error <= 4e-3


def test_a_long_run_measures_its_correction_on_more_configurations(capsys):
    ls.solve(two_levels(), purify="impurity", tolerance=3e-4, seed=4, verbosity=2)
    samples, pairs = map(int, re.findall(r"(\d+) samples \+- \S+ (\d+) pairs", capsys.readouterr().out)[-1])
    assert samples > 400 and pairs >= min(samples // 64, 32)


def test_many_rare_neighbours_are_measured_and_their_pairs_allowed_for():
    """Each level is out of its usual state in a few samples of a thousand."""
    bath = ls.Bath([1.4, -1.4, 0.8, -0.8, 0.65, -0.75], [0.23, 0.23, 0.2, 0.2, 0.14, 0.14])
    problem, iw, tau = one_band(7.0, delta=bath, level=-0.7), matsubara(7.0), [0.7, 3.5]
    result = solve(problem, purify="impurity", tolerance=1e-2, correlators={"s": (SZ, SZ)}, seed=0)
    exact, spin = Exact(problem), result.correlators["s"]
    assert result.converged and result.n_samples < 200
    assert np.all(np.abs(result.g_iw(iw)["up"] - exact.g_iw(iw)["up"]) < 3 * result.g_iw_error(iw)["up"])
    assert np.all(np.abs(spin.tau(tau) - exact.correlator(SZ, SZ, tau)) < 3 * spin.tau_error(tau))
    assert spin.tau_error(tau).max() < 5e-3


def test_the_seed_reproduces_the_result():
    def run(seed):
        with pytest.warns(ls.ConvergenceWarning, match="raise n_samples"):
            return solve(two_levels(0.0), purify=1, tolerance=1e-2, n_samples=5, seed=seed)

    first, iw = run(None), matsubara(6.0)
    g = first.g_iw(iw)
    assert first.n_samples == 5 and not first.converged
    assert np.array_equal(g["up"], g["dn"]), "equivalent blocks are averaged"
    assert np.array_equal(run(first.seed).g_iw(iw)["up"], g["up"])
    assert not np.array_equal(run(5).g_iw(iw)["up"], run(6).g_iw(iw)["up"])


@pytest.mark.parametrize("seed", [1, 3])
def test_error_bars_allow_for_configurations_that_were_missed(seed):
    problem = one_band(6.0, level=-0.75, field=0.15, delta=ls.Bath([-0.6, 0.4], [0.4, 0.35]))
    result = solve(problem, purify="impurity", tolerance=4e-2, n_samples=24, seed=seed)
    assert_agrees(result, Exact(problem), 4, largest=0.12)


def test_a_run_that_time_ends_before_it_has_moved_claims_no_precision(monkeypatch):
    def stop(*arguments):
        monkeypatch.setattr(Clock, "left", -1.0)
        raise OutOfTime

    monkeypatch.setattr(sampling, "look_around", stop)
    problem = one_band(6.0, level=-0.75, field=0.15, delta=ls.Bath([-0.9], [0.3]))
    with pytest.warns(ls.ConvergenceWarning, match="raise max_time"):
        result = solve(problem, purify="impurity", tolerance=4e-2, seed=1, max_time=1e3)
    assert result.errors["sampling"] >= 1 / result.n_samples
    assert_agrees(result, Exact(problem), 2, largest=2 / result.n_samples)


@pytest.mark.parametrize(("beta", "u"), [(10.0, 2.0), (15.0, 2.0), (1.0, 0.0)])
def test_the_atom(beta, u):
    problem = one_band(beta, u=u, level=-u / 2, delta=None)
    assert_agrees(solve(problem, method="metts", seed=0), Exact(problem), 3)


def test_chains_without_an_ancilla_on_the_impurity_reach_every_charge_and_parity():
    """Pair hopping leaves each spin's number and each orbital's parity conserved. One orbital has no bath."""
    bath, levels = ls.Bath([0.05, 4.0], [[0.5, 0.9], [0.0, 0.0]]), np.diag([-0.3, -0.1])
    problem = ls.ImpurityProblem(
        4.0, {"up": levels, "dn": levels}, ls.h_int_kanamori(2, 0.6, 0.1), {"up": bath, "dn": bath}
    )
    model, rng = AndersonModel(problem, problem.delta), np.random.default_rng(0)
    ancillas = few_ancillas(model)
    assert sorted(set(ancillas) & set(model.orbitals)) == [("dn", 1), ("up", 1)]
    quantities = Quantities(problem, dlr.build(4.0, 20.0), {}, {}, [])
    sampler, stepping = (
        Sampler(model, quantities, list(map(model.modes.index, ancillas))),
        Stepping(1e-8, 1.0),
    )
    configuration, vectors, charges = [0] * len(model.modes), [], set()
    for turn in range(24):
        run = sampler.statics(configuration, stepping, turn)
        configuration = sampler.advance(configuration, stepping, rng)
        vectors.append(quantities.layout.view(run.vector, ("density", 0))[0].diagonal().real)
        filled = [
            mode for mode, x in zip(model.modes, configuration, strict=True) if x and mode not in ancillas
        ]
        charges.add(tuple(sum(block == spin for block, _ in filled) % 2 for spin in ("up", "dn")))
    assert len(charges) == 4
    deviation = np.abs(np.mean(vectors, axis=0) - Exact(problem).density["up"].diagonal())
    assert np.all(deviation < 4 * np.std(vectors, axis=0) / np.sqrt(len(vectors)))


@pytest.mark.parametrize("purify", [1, "auto"])
def test_a_level_that_the_chain_cannot_flip_gets_an_ancilla_or_a_warning(purify, monkeypatch):
    """At this U the impurity's charge is frozen, so the bath's levels hardly feel each other."""
    monkeypatch.setattr(ancilla_rules, "few_ancillas", lambda model: purified_modes(model, 1))
    problem = one_band(1.0, u=300, level=-150, delta=ls.Bath([-1.0, 0.5], [0.4, 0.4]))
    with nullcontext() if purify == "auto" else pytest.warns(ls.ConvergenceWarning, match="cannot reach"):
        result = solve(problem, method="metts", purify=purify, tolerance=1e-3, seed=1)
    assert result.converged == (purify == "auto")
    assert_agrees(result, Exact(problem), 3, largest=1e-3 if purify == "auto" else 1.5)


class Seen(Exception):
    pass


def test_a_long_run_tries_other_ancillas_and_keeps_the_better_through_a_restart(monkeypatch, capsys):
    """It is made to begin with few ancillas, and to find its samples too coarse once the others have won."""
    started, start = [], sampling.Sampling.start

    def noting(self, *samples):
        started.append(len(self.ensemble.ancillas))
        if len(started) == 3:
            raise Seen
        start(self, *samples)

    monkeypatch.setattr(sampling.Sampling, "start", noting)
    monkeypatch.setattr(method, "_EASY", -1.0)
    monkeypatch.setattr(Combined, "is_distorted", lambda *given: len(started) == 2)
    problem = one_band(30.0, level=-0.7, field=0.02, delta=ls.Bath([-0.5, 0.1], [0.4, 0.15]))
    with pytest.raises(Seen):
        solve(problem, method="metts", tolerance=3e-4, seed=1, verbosity=1)
    log = capsys.readouterr().out
    assert started == [2, 4, 4] and log.index("with 4 ancillas rather than 2") < log.index("are too coarse")


def test_a_run_that_changes_its_ancillas_is_right(monkeypatch, capsys):
    monkeypatch.setattr(method, "_EASY", -1.0)
    problem = one_band(30.0, level=-0.7, field=0.02, delta=ls.Bath([-0.5, 0.1], [0.4, 0.15]))
    result = solve(problem, method="metts", tolerance=3e-4, seed=1, verbosity=1)
    assert result.converged and "going on with 4 ancillas rather than 2" in capsys.readouterr().out
    assert_agrees(result, Exact(problem), 4)


def test_the_pilots_stay_within_max_memory(monkeypatch):
    """The samples are made to begin with a bond that is far too small."""
    bonds, weigh = [], Sampler.weigh

    def stop(*given):
        raise Seen

    monkeypatch.setattr(Sampler, "weigh", lambda *given: bonds.append(given[2].max_bond) or weigh(*given))
    monkeypatch.setattr(pure_states, "SAMPLE_BOND", 3)
    monkeypatch.setattr(sampling.Sampling, "start", stop)
    largest = []
    for memory in (None, 1e-5):
        bonds.clear()
        with pytest.raises(Seen):
            solve(one_band(400.0), purify=1, max_memory=memory)
        largest.append(max(bonds))
    assert largest[1] == 3 < largest[0]


def test_a_small_bond_is_corrected_by_larger_ones(monkeypatch):
    monkeypatch.setattr(pure_states, "SAMPLE_BOND", 6)
    problem = two_levels()
    result = solve(problem, purify=1, tolerance=3e-2, n_samples=40, seed=1)
    assert result.bond_dimension > 6 and result.error < 0.1
    assert_agrees(result, Exact(problem), 4)


def test_auto_changes_to_metts_when_that_is_cheaper_and_keeps_the_entropy(monkeypatch, capsys):
    monkeypatch.setattr(exact_method, "MOST_MODES", 0)
    monkeypatch.setattr(RungTrend, "is_early", False)
    monkeypatch.setattr(trend, "_TRAJECTORY", 1e-9)
    bath, levels = ls.Bath([-0.5, 0.1] * 2, np.kron(np.eye(2), [0.45, 0.35])), -2 * np.eye(2)
    problem = ls.ImpurityProblem(
        8.0, {"up": levels, "dn": levels}, ls.h_int_kanamori(2, 2.4, 0.4), {"up": bath, "dn": bath}
    )
    result, exact = (
        solve(problem, method="auto", tolerance=5e-3, n_samples=8, seed=1, verbosity=1),
        Exact(problem),
    )
    assert result.converged and result.errors["sampling"] < 1e-12, "every mode has an ancilla"
    assert result.method == "metts" and "METTS samples with corrections" in capsys.readouterr().out
    assert_agrees(result, exact, 4)
    assert_value(result.entropy, exact.entropy, largest=0.15)
