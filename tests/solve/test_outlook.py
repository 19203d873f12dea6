"""Forecasts, the warning of a hopeless job, and the progress bar. Clocks are mocked, so nothing is timed."""

import math
import re
import sys
from dataclasses import replace

import numpy as np
import pytest
from problems import matsubara, one_band

import lognmps_solver as ls
from lognmps_solver._accuracy.convergence import Convergence
from lognmps_solver._accuracy.limits import Limits
from lognmps_solver._evolution.effort import Effort
from lognmps_solver._evolution.sweep import Sweeper
from lognmps_solver._methods.metts.trend import CorrectionTrend, SampleTrend
from lognmps_solver._methods.purification.trend import RungTrend
from lognmps_solver._options import Options
from lognmps_solver._runtime.clock import Clock
from lognmps_solver._runtime.progress import Progress, rough_duration
from lognmps_solver._solve import forecast, outlook

BATH = ls.Bath(np.linspace(-1, 1, 9), np.full(9, 0.17))


def test_a_forecast_names_what_the_solves_then_use():
    problem = one_band(20.0, delta=BATH)
    rows = ls.forecast(problem, [1e-4, 1e-2], method="purification")
    assert [row.tolerance for row in rows] == [1e-2, 1e-4]
    for row in rows:
        result = ls.solve(problem, method="purification", tolerance=row.tolerance, verbosity=0)
        assert (row.method, row.bath_modes) == (result.method, result.bath.n_modes)
        assert 0.5 < row.bond_dimension / result.bond_dimension < 2
        assert 0 < row.seconds < math.inf and 0.05 < row.gigabytes < 1
    assert re.search(r"tolerance +method.*\n +0.01 +purification.* s ", str(rows))


def test_a_forecast_knows_diagonalisation_and_what_noise_rules_out():
    iw, rng = matsubara(10.0, 200), np.random.default_rng(0)
    delta = ls.Bath([-0.4, 0.5], [0.4, 0.3])(iw)
    noisy = ls.MatsubaraData(iw, delta + 1e-3 * rng.normal(size=delta.shape))
    loose, tight = ls.forecast(one_band(10.0, delta=noisy), [5e-2, 1e-6])
    assert loose.method == "exact" and loose.seconds < math.inf == tight.seconds


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [({"tolerances": 1e-3}, "list"), ({"tolerances": [2.0]}, "between"), ({"ranks": 0}, "ranks")],
)
def test_a_forecast_refuses_bad_input(arguments, cause):
    with pytest.raises(ls.InputError, match=cause):
        ls.forecast(one_band(2.0), **arguments)


def test_more_ranks_shorten_sampling_far_more_than_a_purification():
    one = Effort(flops=1e10, visits=1000, nbytes=10**6, seconds=2.0)
    for trend, least, most in (
        (RungTrend(Convergence(181, 0.1, 2.0), one, Limits()), 1.5, 2),
        (SampleTrend(48, one, 0.05, 0, [CorrectionTrend(0.01, 0, one, one)], 1.7, Limits()), 40, 64),
    ):
        alone, many = (trend.predict(1e-3, ranks).seconds for ranks in (1, 64))
        assert least < alone / many <= most


def test_a_forecast_says_how_many_ranks_pay_and_its_rows_keep_their_six_items():
    bath = ls.Bath([-0.5, 0.2], [0.4, 0.3])
    survey = forecast._survey(
        one_band(6.0, delta=bath), Options("metts", 2e-2, purify="impurity", seed=1), math.inf
    )
    loose, tight = rows = forecast.Forecast(forecast.cost_of(survey, x, 1, "metts") for x in (2e-2, 1e-4))
    assert len(loose) == 6 and 1 < loose.ranks_that_pay < 16 < tight.ranks_that_pay
    assert re.search(rf"ranks that pay\n.* {loose.ranks_that_pay}\n.* {tight.ranks_that_pay}$", str(rows))
    assert ls.forecast(one_band(6.0, delta=BATH), [1e-3], method="purification")[0].ranks_that_pay <= 2


def lasting(trend, seconds):
    return trend._replace(effort=replace(trend.effort, seconds=seconds))


class Warned(Exception):
    pass


@pytest.mark.parametrize("limit", ["time", "memory"])
def test_a_hopeless_job_says_what_is_within_reach(limit, monkeypatch):
    def complain(self, text):
        raise Warned(text)

    monkeypatch.setattr(Progress, "complain", complain)
    monkeypatch.setattr(outlook, "_NOTICE", 0.0)
    if limit == "time":
        monkeypatch.setattr(
            RungTrend,
            "predict",
            lambda trend, *given, real=RungTrend.predict: real(lasting(trend, 3000.0), *given),
        )
    options = {"method": "purification", "tolerance": 1e-7, "max_memory": 0.16 if limit == "memory" else None}
    with pytest.raises(Warned, match=r"a tolerance of \S+ is within reach, in about \d") as caught:
        ls.solve(one_band(100.0, delta=BATH), **options)
    assert limit == "time" or "GB, but there are 0.16 GB" in str(caught.value)
    assert float(re.search(r"of (\S+) is within", str(caught.value))[1]) > 1e-7


def test_the_bar_never_goes_back_and_cuts_no_number(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(Clock, "elapsed", property(lambda self: now[0]))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    progress = Progress(1, clock := Clock(0.0, None))
    progress.update("purification, error 8.6e-05, bond 1448")
    for now[0], left in enumerate([10, 5, 48, 9, 8.5e7, 3, 1], 1):
        progress.expect(left)
        clock.poll()
    progress.close()
    lines = [line.rstrip() for line in capsys.readouterr().err.split("\r") if "left" in line]
    percents = [int(line.split("%")[0]) for line in lines]
    assert len(lines) == 7 and percents == sorted(percents) and percents[-1] > 50
    assert all(len(line) < 80 and line.endswith(("purification", "8.6e-05", "1448")) for line in lines)
    assert "2.7 years" in lines[4] and rough_duration(100) == "100 s"


def test_the_first_rungs_alone_raise_no_alarm(monkeypatch):
    """They are made to promise weeks of work."""
    monkeypatch.setattr(Clock, "elapsed", property(lambda self: 1.0))
    monkeypatch.setattr(
        RungTrend,
        "predict",
        lambda trend, *given, real=RungTrend.predict: real(
            lasting(trend, 1e6 if trend.is_early else 1e-6), *given
        ),
    )
    monkeypatch.setattr(Progress, "complain", lambda self, text: pytest.fail(text))
    assert ls.solve(one_band(20.0, delta=BATH), method="purification", tolerance=1e-4).converged


def test_the_time_left_follows_the_first_samples(monkeypatch):
    seen = []

    def review(self, stage, real=outlook.Outlook.review):
        seen.append(stage.answer.n_samples if stage.trends else math.inf)
        real(self, stage)

    monkeypatch.setattr(outlook.Outlook, "review", review)
    bath = ls.Bath([-0.5, 0.5], [0.3, 0.3])
    result = ls.solve(one_band(4.0, delta=bath), purify="impurity", tolerance=0.1, seed=1, verbosity=0)
    assert seen[0] < result.n_samples / 4


def test_reading_a_survey_starts_no_work(monkeypatch):
    survey = forecast._survey(one_band(10.0), Options(tolerance=1e-4, method="purification"), math.inf)
    monkeypatch.setattr(Sweeper, "sweep", lambda *given: pytest.fail("a forecast has started a run"))
    loose, tight = (forecast.cost_of(survey, tolerance, 1, "purification") for tolerance in (1e-2, 1e-7))
    assert loose.seconds < tight.seconds and loose.bath_modes < tight.bath_modes
    assert "would take about" in outlook.verdict(*survey[0], 1e-9)


def seconds_in(text):
    units = {"s": 1, "min": 60, "h": 3600, "days": 86400}
    return [float(count) * units[unit] for count, unit in re.findall(r"about ([\d.]+) (\w+)", text)]


def test_no_verdict_contradicts_the_time_spent_or_the_error_reached():
    survey = forecast._survey(one_band(20.0, delta=BATH), Options("purification", 1e-4), math.inf)
    stage = survey[0][0]
    reached = stage.answer.estimate.total
    assert seconds_in(outlook.verdict(stage, 1000.0, 3600.0))[0] > 1000
    text = outlook.verdict(stage, 1000.0, 1e-9)
    offered = float(re.search(r"of (\S+) is within", text)[1])
    assert reached <= offered < 2.1 * reached and seconds_in(text)[1] < seconds_in(text)[0]
    hopeless = stage._replace(target=stage.target._replace(rounding=2e-4))
    assert "tolerance 0.0001" not in outlook.verdict(hopeless, 1.0, 3600.0)


@pytest.mark.parametrize("seconds, warns", [(300.0, False), (1000.0, True)])
def test_a_forecast_within_its_own_doubt_of_the_limit_gives_no_warning(seconds, warns, monkeypatch, recwarn):
    def predict(trend, *given, real=RungTrend.predict):
        return real(trend, *given)._replace(work=1.0, pace=seconds)

    monkeypatch.setattr(Clock, "elapsed", property(lambda self: 20.0))
    monkeypatch.setattr(RungTrend, "predict", predict)
    monkeypatch.setattr(RungTrend, "is_early", False)
    ls.solve(one_band(20.0, delta=BATH), method="purification", tolerance=1e-4, max_time=120, verbosity=0)
    assert any("would take" in str(each.message) for each in recwarn) == warns


def test_the_deadline_of_a_survey_does_not_steer_its_solve(monkeypatch):
    """A solve with little time left would not turn to METTS."""
    seen = []

    def stages(*given, real=forecast.stages):
        for stage in real(*given):
            yield stage
            seen.append(given[3].seconds_left)

    monkeypatch.setattr(forecast, "stages", stages)
    ls.forecast(one_band(20.0, delta=BATH), [1e-3], method="purification")
    assert set(seen) == {math.inf}
