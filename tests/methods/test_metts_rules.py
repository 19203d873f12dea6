"""The rules of METTS that need no solve, on made-up samples whose right answer is known."""

import numpy as np
import pytest
from exact import Exact
from problems import matsubara, one_band, relative_error

import lognmps_solver as ls
from lognmps_solver._accuracy.convergence import remainder
from lognmps_solver._accuracy.limits import Limits
from lognmps_solver._evolution.effort import Effort
from lognmps_solver._evolution.trajectory import Stepping
from lognmps_solver._measure.averages import Averages
from lognmps_solver._measure.prepared import prepare
from lognmps_solver._measure.setting import Setting
from lognmps_solver._methods.exact.diagonaliser import Diagonaliser
from lognmps_solver._methods.metts.ancillas import candidates, carried_over
from lognmps_solver._methods.metts.channels import MISMATCHES, Partition
from lognmps_solver._methods.metts.control_variates import Residuals, regression
from lognmps_solver._methods.metts.multilevel import Combined, power_after
from lognmps_solver._methods.metts.trend import EnsembleTrend, SampleTrend
from lognmps_solver._methods.metts.walks import Channel, Correction, Ensemble, Neighbour, Series, Walk
from lognmps_solver._model.anderson import PLAIN, AndersonModel
from lognmps_solver._options import Options

PROBLEM = one_band(6.0, level=-0.7, field=0.1, delta=ls.Bath([-0.5, 0.2], [0.4, 0.3]))
BATH, PREPARED, IW = ls.BathFit(PROBLEM.delta), prepare(PROBLEM, Options()), matsubara(6.0)
PARTITION = Partition(PREPARED.quantities, ((0, 1),))


def averages_of(problem):
    vector = Diagonaliser(AndersonModel(problem, problem.delta), PREPARED.quantities).run(lambda: None).vector
    return PARTITION.values(0, vector, np.zeros((2, MISMATCHES)))


RIGHT = averages_of(PROBLEM)
BREAKING = averages_of(one_band(6.0, level=-0.6, field=0.1, delta=PROBLEM.delta["up"])) - RIGHT
"""Another level breaks the equations of motion."""
KEEPING = averages_of(one_band(6.0, 2.1, -0.7, 0.1, PROBLEM.delta["up"])) - RIGHT
"""Another U does not, since its q obeys them too."""


def g_of(vector):
    delta = PREPARED.dyson.delta.exact(IW)
    return {block: PREPARED.dyson.g(vector, block, IW, delta[block]) for block in delta}


def ensemble_of(vectors):
    """Of one walk, whose configurations all differ."""
    walk, series = Walk(visited=[[k, 0] for k in range(len(vectors))]), Series()
    for k, vector in enumerate(vectors):
        series.tally.add(vector, np.array([(-1.0) ** k]))
    setting = Setting(BATH, PLAIN, Stepping(1e-12, 1.0, 48))
    return Ensemble(
        0, setting, 1, [1], {}, {}, 0, True, [Channel([0, 1], [series])], True, neighbours=[], walks=[walk]
    )


def pairs_of(changes, log_weights):
    return [
        (
            Averages(RIGHT - change, Effort(discarded=1e-4), 0, k),
            Averages(RIGHT, Effort(discarded=1e-5), 0, k + log),
        )
        for k, (change, log) in enumerate(zip(changes, log_weights, strict=True))
    ]


def test_exact_averages_obey_the_equations_of_motion():
    residuals = Residuals(PREPARED.dyson, ensemble_of([]), PARTITION, 0, RIGHT)
    assert np.abs(residuals(RIGHT[None], 1.0)).max() < 1e-7 and np.abs(residuals(KEEPING[None])).max() < 1e-7
    assert np.abs(residuals(BREAKING[None])).max() > 1e-2


def test_the_regression_removes_what_breaks_the_equations_and_hides_nothing_else():
    x, y = np.random.default_rng(0).normal(size=(2, 200, 1))
    scatter = (x - x.mean()) * BREAKING + (y - y.mean()) * KEEPING
    fit = regression(Residuals(PREPARED.dyson, ensemble_of([]), PARTITION, 0, RIGHT), scatter, 0.1)
    assert np.linalg.norm(fit.cleaned(BREAKING[None])) < 0.15 * np.linalg.norm(BREAKING)
    assert np.linalg.norm(fit.scatter) == pytest.approx(np.linalg.norm((y - y.mean()) * KEEPING), rel=0.05)


def test_the_sampling_error_is_not_too_small_on_average():
    """The samples are Gaussian and independent, so the mean square of the bars must be that of the errors."""
    rng, exact, errors, bars = np.random.default_rng(1), Exact(PROBLEM).g_iw(IW), [], []
    for _ in range(100):
        x, y = 0.3 * rng.normal(size=(2, 32, 1))
        found = Combined(PREPARED, ensemble_of(RIGHT + x * BREAKING + y * KEEPING), PARTITION)
        errors.append(relative_error(g_of(found.estimate.mean), exact))
        bars.append(found.standings[0].sampling_errors[0])
    assert 0.9 < np.linalg.norm(bars) / np.linalg.norm(errors) < 1.4


def with_neighbours(drawn, values, odds):
    """So often `drawn` are the configurations with these `values`. The first few have known `odds`."""
    kinds = np.random.default_rng(0).permutation(np.repeat(np.arange(len(drawn)), drawn))
    ensemble = ensemble_of([values[k] for k in kinds])
    ensemble.walks[0].visited = [[k, 0] for k in kinds]
    ensemble.neighbours = [Neighbour([k, 0], [0] * (k > 0), False, x) for k, x in enumerate(odds)]
    ensemble.channels[0].outliers = np.array(values[: len(odds)])
    return ensemble


@pytest.mark.parametrize("drawn", [(32, 0), (30, 2), (18, 14), (150, 90)])
def test_configurations_of_known_weight_count_by_that_however_often_they_were_drawn(drawn):
    ensemble = with_neighbours(drawn, [RIGHT - KEEPING, RIGHT + 4 * KEEPING], [0.6, 0.15])
    found = Combined(PREPARED, ensemble, PARTITION).estimate
    assert relative_error(g_of(found.mean), Exact(PROBLEM).g_iw(IW)) < 1e-7
    assert found.by_source["sampling"] < 1e-10


def test_the_neighbours_of_neighbours_are_allowed_for_if_none_was_drawn():
    """Two levels flip independently, and their effects add up."""
    odds = np.array([0.81, 0.09, 0.09])
    values = [RIGHT + (flips - 0.2) * KEEPING for flips in (0, 1, 1)]
    found = Combined(PREPARED, with_neighbours((28, 3, 1), values, odds), PARTITION).estimate
    assert 0.4 < found.by_source["sampling"] / relative_error(g_of(found.mean), Exact(PROBLEM).g_iw(IW)) < 1.5


def test_a_mean_that_breaks_the_equations_beyond_its_scatter_has_a_wider_bar():
    """The samples scatter along one way of breaking them, and all lack the same along another."""
    other = averages_of(one_band(6.0, level=-0.7, field=0.2, delta=PROBLEM.delta["up"])) - RIGHT
    noise = 0.02 * np.random.default_rng(0).normal(size=(32, 2)) @ [KEEPING, BREAKING]
    errors = []
    for lack in (0.0, 0.01):
        ensemble = ensemble_of(RIGHT + noise + lack * other)
        ensemble.channels[0].corrections.append(Correction(96, pairs_of([1e-3 * KEEPING] * 3, [0.0] * 3)))
        errors.append(Combined(PREPARED, ensemble, PARTITION).standings[0].sampling_errors[0])
    assert errors[1] > 2 * errors[0]


@pytest.mark.parametrize("paired, narrow", [((0, 0, 0), True), ((0, 0, 1), False)])
def test_pairs_that_lack_the_configurations_which_deviate_are_narrow(paired, narrow):
    """Truncation spoils a third of the samples, and nothing else makes them scatter."""
    ensemble = ensemble_of(RIGHT - np.outer(np.arange(96) % 3 == 0, KEEPING))
    ensemble.channels[0].corrections.append(Correction(96, pairs_of(np.outer(paired, KEEPING), [0.0] * 3)))
    assert Combined(PREPARED, ensemble, PARTITION).standings[0].has_narrow_pairs == narrow


def test_a_correction_removes_the_error_that_it_has_measured():
    ensemble = ensemble_of([RIGHT - KEEPING] * 32)
    ensemble.channels[0].corrections.append(Correction(96, pairs_of([KEEPING] * 3, [0.0] * 3)))
    found, exact = Combined(PREPARED, ensemble, PARTITION), Exact(PROBLEM).g_iw(IW)
    removed = relative_error(g_of(RIGHT - KEEPING), exact)
    assert relative_error(g_of(found.estimate.mean), exact) < 1e-6 < removed
    assert found.standings[0].changes == [pytest.approx(removed, rel=0.1)]
    assert 0.1 * removed < found.estimate.by_source["truncation"] < 2 * removed


@pytest.mark.parametrize(("log", "distorted"), [(0.1, False), (3.0, True)])
def test_a_correction_that_changes_the_weights_too_much_is_noticed(log, distorted):
    ensemble = ensemble_of([RIGHT] * 6)
    ensemble.channels[0].corrections.append(Correction(96, pairs_of([KEEPING] * 3, [0.0, 0.0, log])))
    assert Combined(PREPARED, ensemble, PARTITION).is_distorted(0, 1e-3) == distorted


def test_one_large_correction_is_not_taken_to_leave_a_small_error():
    left = [remainder(power_after(size, 0.0, 0.16), 2) for size in (1e-3, 3e-2, 0.1)]
    assert left[0] < 0.5 < left[1] < 1 < left[2]


def test_a_correction_that_discards_nearly_as_much_as_the_last_is_taken_to_leave_more():
    left = [remainder(power_after(1e-3, 0.0, discarded), 2) for discarded in (0.0, 0.15, 0.3)]
    assert 0.1 < left[0] < 0.2 < left[1] < 0.5 < left[2]


def test_ancillas_carry_over_to_a_finer_bath():
    def model(energies):
        problem = one_band(100.0, delta=ls.Bath(energies, [0.3] * len(energies)))
        return AndersonModel(problem, problem.delta)

    def energies(model, sites):
        return sorted(level.energy for level in model.levels if model.modes.index(level.mode) in sites)

    old, new = model([-0.9, -0.3, 0.01, 0.8]), model([-1.0, -0.5, -0.2, 0.02, 0.3, 0.9])
    (few, many), (_, more) = candidates(old, "auto"), candidates(new, "auto")
    assert carried_over(many, old, new, "auto") == more
    freed = [old.modes.index(level.mode) for level in old.levels if level.energy == 0.8][:1]
    assert energies(new, carried_over(few + freed, old, new, "auto")) == [0.02, 0.02, 0.9]


def test_other_ancillas_are_tried_only_in_a_long_run_and_again_at_four_times_the_samples():
    def trend(samples):
        return EnsembleTrend([SampleTrend(48, Effort(flops=1e9), 0.1, samples, [], 2.0, Limits())])

    assert trend(32).is_worth_a_trial(1e-3, 0) and not trend(32).is_worth_a_trial(2e-2, 0)
    assert [trend(n).is_worth_a_trial(1e-3, 32) for n in (32, 127, 128)] == [False, False, True]


@pytest.mark.parametrize("rare", [0, 4])
def test_halves_of_g_that_never_meet_show_that_rare_configurations_are_missing(rare):
    """The common samples all have one mismatch, which the rare ones make up for."""
    jump = PARTITION.values(0, PREPARED.dyson.layout.zeros(), np.tile([0.02, 0, 0, 0], (2, 1)))
    noise = 0.01 * np.random.default_rng(0).normal(size=(32, 2)) @ [KEEPING, BREAKING]
    ensemble = ensemble_of(RIGHT + noise + np.where(np.arange(32) < rare, -7, 1)[:, None] * jump)
    ensemble.channels[0].corrections.append(Correction(96, pairs_of([1e-3 * KEEPING] * 3, [0.0] * 3)))
    error = Combined(PREPARED, ensemble, PARTITION).estimate.by_source["sampling"]
    amounts_to = 0.02 * PROBLEM.beta / np.pi / max(np.abs(g).max() for g in Exact(PROBLEM).g_iw(IW).values())
    assert error < amounts_to / 10 if rare else error == pytest.approx(amounts_to, rel=0.01)
