"""The set-up of METTS by pure states, and how "auto" and `start_from` reach it."""

import math

import numpy as np
import pytest
from exact import Exact
from problems import assert_agrees, falicov_kimball, matsubara, one_band, solve

import lognmps_solver as ls
from lognmps_solver._methods.metts import method, pure_states
from lognmps_solver._methods.metts.ancillas import few_ancillas
from lognmps_solver._methods.metts.fillings import configuration_of, filling_of
from lognmps_solver._methods.metts.sampler import Sampler
from lognmps_solver._methods.purification import runs
from lognmps_solver._methods.purification.purifier import Purifier
from lognmps_solver._model.anderson import AndersonModel, Arrangement
from lognmps_solver._model.mode_order import exchanged_orders
from lognmps_solver._pilots.bath_choice import Baths
from lognmps_solver._runtime.pool import Pool
from lognmps_solver._solve import handover, method_choice


class Seen(Exception):
    pass


def forbid(monkeypatch, owner, name):
    monkeypatch.setattr(owner, name, lambda *given: pytest.fail(f"{name} was called"))


def two_bands(level=-2.0):
    bath, levels = ls.Bath([-2.0, 0.1] * 2, np.kron(np.eye(2), [0.45, 0.3])), level * np.eye(2)
    h_int = ls.h_int_kanamori(2, 2.4, 0.4)
    return ls.ImpurityProblem(8.0, {"up": levels, "dn": levels}, h_int, {"up": bath, "dn": bath})


def test_metts_runs_no_purification_for_the_noise_or_a_first_answer(monkeypatch):
    forbid(monkeypatch, Purifier, "run")
    forbid(monkeypatch, runs, "rough_free_energy")
    monkeypatch.setattr(method_choice, "is_fast", lambda *given: False)
    bath, iw = ls.Bath([-0.9, -0.2, 0.4], [0.3, 0.25, 0.35]), matsubara(8.0, 300)
    noise = 1e-3 * np.random.default_rng(1).normal(size=(len(iw), 2)) @ [1, 1j]
    noisy = one_band(8.0, level=-0.8, delta=ls.MatsubaraData(iw, bath(iw).ravel() + noise))
    result = solve(noisy, method="metts", tolerance=1e-2, seed=1, max_time=1e6)
    assert result.converged and result.errors["noise"] > 0
    assert_agrees(result, Exact(one_band(8.0, level=-0.8, delta=bath)), 4)


def test_without_any_time_metts_returns_one_sample_of_unknown_error():
    problem = one_band(8.0, delta=ls.Bath([-0.5, 0.3], [0.3, 0.3]))
    with pytest.warns(ls.ConvergenceWarning, match="the error is unknown"):
        result = solve(problem, method="metts", max_time=1e-6)
    assert (result.method, result.n_samples) == ("metts", 1) and math.isnan(result.errors["truncation"])
    assert_agrees(result, Exact(problem), 1, largest=3.0)


def test_the_bar_of_a_first_rough_correlator_covers_one_that_is_far_too_large():
    couplings = [[0.007, 0.004, 0.482, -0.215], [-0.182, -0.23, 0.201, 0.417], [0.343, 0.37, 0.196, 0.189]]
    levels = -np.array([[5.091, 0.069, 0.064], [0.069, 5.0, 0.037], [0.064, 0.037, 4.993]])
    bath = ls.Bath([0.46, -0.541, -0.157, 0.136], couplings)
    h_int, tau = ls.h_int_kanamori(3, 3.165, 0.671), np.linspace(0, 275.4, 9)
    problem = ls.ImpurityProblem(275.4, {"up": levels, "dn": levels}, h_int, {"up": bath, "dn": bath})
    pair = (sum(ls.n(spin, k) for spin in ("up", "dn") for k in range(3)),) * 2
    with pytest.warns(ls.ConvergenceWarning, match="the error is unknown"):
        found = solve(problem, method="metts", max_time=1e-6, correlators={"nn": pair}).correlators["nn"]
    assert np.all(np.abs(found.tau(tau) - Exact(problem).correlator(*pair, tau)) < found.tau_error(tau))


def test_a_filling_keeps_the_charge_of_each_orbital_in_another_bath():
    def model(energies):
        problem = one_band(100.0, delta=ls.Bath(energies, [0.3] * len(energies)))
        return AndersonModel(problem, problem.delta)

    old, new = model([-0.9, 0.01, 0.8]), model([-1.0, -0.5, -0.02, 0.3, 0.9])
    for filling in ([1, 0], [2, -1], [0, 1]):
        moved = configuration_of(filling_of(configuration_of(filling, old), old), new)
        for spin, electrons in zip(("up", "dn"), filling, strict=True):
            cold = [
                x
                for mode, x in zip(new.modes, moved, strict=True)
                if mode[0] == spin and mode not in few_ancillas(new)
            ]
            assert sum(cold) == 2 + electrons


def test_only_exchanges_of_orbitals_that_differ_are_tried():
    modes, h_int = [(spin, a) for spin in ("up", "dn") for a in range(3)], ls.h_int_kanamori(3, 2.0, 0.3)
    order = "<0 <3 <1 >4 >2 >5"
    assert exchanged_orders(order, modes, h_int, [0] * 6) == []
    assert exchanged_orders(order, modes, h_int, [0, 1, 1] * 2) == ["<1 <4 <0 >3 >2 >5", "<2 <5 <1 >4 >0 >3"]


def set_up_of(problem, monkeypatch, **options):
    def stop(self, ensemble, reason):
        raise Seen(ensemble)

    monkeypatch.setattr(method.Metts, "_begin", stop)
    with pytest.raises(Seen) as caught:
        solve(problem, method="metts", tolerance=1e-2, **options)
    return caught.value.args[0]


def test_the_orbital_that_is_least_entangled_goes_between_the_others(monkeypatch):
    monkeypatch.setattr(pure_states, "SAMPLE_BOND", 16)
    bath = ls.Bath(
        [1.5, -0.3, 0.3, -0.3, 0.3], [[0.05, 0, 0, 0, 0], [0, 0.4, 0.4, 0, 0], [0, 0, 0, 0.4, 0.4]]
    )
    levels, h_int = np.diag([6.0, -2.0, -2.1]), ls.h_int_kanamori(3, 2.0, 0.3)
    problem = ls.ImpurityProblem(6.0, {"up": levels, "dn": levels}, h_int, {"up": bath, "dn": bath})
    order = set_up_of(problem, monkeypatch, max_bond=16).setting.arrangement.order
    outer = {int(word[1:].split(",")[0]) % 3 for word in (order.split()[0], order.split()[-1])}
    assert 0 not in outer


def test_spin_orbit_coupling_gets_a_real_basis_of_definite_j_z(monkeypatch):
    monkeypatch.setattr(pure_states, "SAMPLE_BOND", 16)
    levels = ls.spin_orbit_matrix("t2g", 0.3) + np.diag([0.1, 0, 0] * 2) - 5 * np.eye(6)
    h_int, bath = ls.h_int_kanamori(3, 2.0, 0.3, spins=("ud", "ud")), ls.Bath(np.zeros(6), 0.3 * np.eye(6))
    problem = ls.ImpurityProblem(5.0, {"ud": levels}, h_int, {"ud": bath})
    setting = set_up_of(problem, monkeypatch, max_bond=16).setting
    model = AndersonModel(problem, setting.bath, setting.arrangement)
    assert model.dtype is float and len(set(model.charges)) == 4


def test_a_bath_whose_effect_the_pilot_has_missed_is_found_out_on_the_walks(monkeypatch, capsys):
    """Two states compete here, so the first bath moves G by far more than its own error."""
    forbid(monkeypatch, Purifier, "run")
    judge = Baths._judge
    monkeypatch.setattr(Baths, "_judge", lambda self, fit, vector, shift: judge(self, fit, vector, 0 * shift))
    monkeypatch.setattr("lognmps_solver._pilots.bath_choice._COMPETING", 0.0)
    monkeypatch.setattr("lognmps_solver._pilots.bath_choice.LEAST_RESPONSE", 0.01)
    problem, g, _ = falicov_kimball(20.0)
    result, iw = solve(problem, method="metts", tolerance=3e-3, seed=3, verbosity=1), matsubara(20.0)
    assert result.converged and "are too coarse" in capsys.readouterr().out
    assert np.all(np.abs(result.g_iw(iw)["up"][:, 0, 0] - g(iw)) < 4 * result.g_iw_error(iw)["up"][:, 0, 0])


@pytest.fixture
def hopeless(monkeypatch):
    """Two bands are made to count as beyond purification."""
    monkeypatch.setattr(handover, "_HOPELESS", 0.0)
    monkeypatch.setattr(handover, "_EASILY_LEFT", 1e6)
    monkeypatch.setattr(method_choice, "is_small", lambda *given: False)


def test_auto_climbs_no_rung_of_a_hopeless_purification_and_a_warm_start_none_at_all(
    hopeless, monkeypatch, tmp_path
):
    forbid(monkeypatch, Purifier, "run")
    first = ls.solve(two_bands(), tolerance=2e-2, seed=1, verbosity=0)
    assert first.method == "metts" and first.converged and "entropy" not in str(first)
    assert math.isnan(first.entropy.value) and math.isnan(first.free_energy.error)
    first.save(tmp_path / "first.h5")
    for owner, name in ((runs, "rough_free_energy"), (Sampler, "seed"), (pure_states.PureStates, "scores")):
        forbid(monkeypatch, owner, name)
    problem = two_bands(-2.1)
    result = ls.solve(problem, tolerance=2e-2, seed=2, start_from=ls.load(tmp_path / "first.h5"), verbosity=0)
    assert result.method == "metts" and result.converged
    assert result._record.arrangement == first._record.arrangement != Arrangement()
    assert_agrees(result, Exact(problem), 4)


def test_auto_stays_with_the_purification_if_metts_would_not_answer_in_time(hopeless, monkeypatch):
    monkeypatch.setattr(Pool, "seconds_left", 1e-3)
    monkeypatch.setattr("lognmps_solver._methods.metts.trend._TRAJECTORY", 1e-3)
    monkeypatch.setattr("lognmps_solver._methods.purification.trend.RungTrend.is_early", False)
    result = ls.solve(two_bands(), tolerance=2e-2, max_time=1e6, verbosity=0)
    assert result.method == "purification" and result.converged
