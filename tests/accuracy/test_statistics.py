"""Error bars of correlated samples, against autoregressive series whose variance is known."""

import numpy as np
import pytest
from scipy.signal import lfilter

from lognmps_solver._accuracy.statistics import Tally, skew_factor, student_factor, summarise


def chain(rng, rho, length, offset=0.0):
    series = lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=length + 200))[200:] + offset
    tally = Tally()
    for value in series:
        tally.add(np.array([value]), np.array([value]))
    return tally


@pytest.mark.parametrize(
    ("rho", "chains", "length"), [(0.0, 1, 40), (0.8, 1, 600), (0.5, 16, 20), (0.0, 64, 4), (0.3, 64, 4)]
)
def test_two_error_bars_cover_the_mean(rho, chains, length):
    rng = np.random.default_rng(0)
    summaries = [summarise([chain(rng, rho, length) for _ in range(chains)]) for _ in range(300)]
    covered = np.mean([abs(s.mean[0]) < 2 * np.linalg.norm(s.shifts) for s in summaries])
    assert covered == pytest.approx(0.954, abs=3 * np.sqrt(0.05 * 0.95 / 300))


def test_two_error_bars_cover_the_mean_of_skewed_values_more_nearly_as_they_should():
    values = np.random.default_rng(0).exponential(size=(20_000, 32))
    deviations = values - values.mean(axis=1, keepdims=True)
    bars = np.abs(values.mean(axis=1) - 1) / (values.std(axis=1, ddof=1) / np.sqrt(32) * student_factor(32))
    factors = np.array([skew_factor(each[:, None]) for each in deviations])
    plain, widened = np.mean(bars < 2), np.mean(bars < 2 * factors)
    assert plain + 0.01 < widened < 0.954


def test_the_skewness_of_vectors_does_not_depend_on_their_direction():
    deviations = np.random.default_rng(0).exponential(size=(64, 1)) - 1
    squared = np.sum(deviations**3) ** 2 / np.sum(deviations**2) ** 3
    assert skew_factor(deviations * [0.3, -2j, 1 + 1j]) == pytest.approx(1 + 7 / 6 * squared)
    assert (
        skew_factor(np.vstack([deviations, -deviations])) == pytest.approx(1) == skew_factor(0 * deviations)
    )


def test_autocorrelation_time_and_mean_survive_rebinning():
    tally = chain(np.random.default_rng(1), 0.8, 20_001)
    summary = summarise([tally])
    assert len(tally.sums) <= 64 and summary.samples == 20_001
    assert summary.mean[0] == pytest.approx(np.mean(tally.history))
    assert summary.inefficiency == pytest.approx(1.8 / 0.2, rel=0.2)


def test_chains_stuck_in_different_places_count_as_correlated():
    rng = np.random.default_rng(2)
    assert summarise([chain(rng, 0.0, 100, offset) for offset in (-3, 3)]).inefficiency > 30


@pytest.mark.parametrize("start", [0.0, 1.5])
def test_a_start_that_many_short_chains_remember_is_counted_as_an_error(start):
    """Their bias is many times the noise of their mean."""
    rng, tallies = np.random.default_rng(0), [Tally() for _ in range(500)]
    for tally in tallies:
        for x in rng.normal(size=(8, 1)) + start * 0.4 ** np.arange(8)[:, None]:
            tally.add(x, x)
    summary = summarise(tallies)
    noise = np.linalg.norm(summary.shifts)
    assert (
        len(summary.drift) == (start > 0)
        and noise < 0.03
        and summary.mean[0] >= 7 * start * noise - 3 * noise
    )
    assert abs(summary.mean - summary.drift.sum(axis=0)) < 3 * noise


def test_chains_that_are_warm_seldom_seem_to_drift():
    rng, alarms = np.random.default_rng(1), 0
    for chains in (1, 4, 30) * 30:
        tallies = [Tally() for _ in range(chains)]
        for k, x in enumerate(rng.normal(size=(240, 10))):
            tallies[k % chains].add(x, x)
        alarms += len(summarise(tallies).drift)
    assert alarms <= 2
